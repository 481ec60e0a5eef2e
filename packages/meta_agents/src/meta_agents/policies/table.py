"""The peers' softmax table, in the agent's seat."""

from typing import Any

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.white_box import Actor, Score, TabularPolicy, WholeBatch
from meta_agents.kernels.whole_batches import check_batch, play_table


class _TableActor:
    def __init__(self, plain: Any) -> None:
        self._plain = plain

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        return self._plain(observations)

    def play_batch(self, batch: WholeBatch) -> None:
        edges, draws = self._plain.edges, self._plain.draws
        check_batch(batch, edges.shape[0], edges.shape[1], draws.shape)
        play_table(batch, edges, draws)


class TablePolicy:
    """Parameters are logits of shape (states, actions)."""

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        return _TableActor(TabularPolicy().actor(parameters, horizon, episodes, rng))

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> Score:
        return TabularPolicy().score(parameters, trajectory)
