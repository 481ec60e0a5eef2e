"""The peers' softmax table, in the agent's seat."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import RESOLUTION, Actor, CompiledActor, Kernel
from marl_nonstationary_envs.white_box import Likelihood, TabularPolicy
from meta_agents.kernels.moves import table_move
from meta_agents.kernels.tables import edges_of


class TableActor(CompiledActor):
    """Acts for len(phases) steps, in step t by the table logits[phases[t]]. It draws as a peer."""

    def __init__(
        self, logits: np.ndarray, phases: np.ndarray, episodes: int, rng: np.random.Generator
    ) -> None:
        self._edges, self._phases, self._time = edges_of(logits), phases, -1
        self._draws = rng.integers(RESOLUTION, size=(len(phases), episodes))

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._time += 1
        edges = self._edges[self._phases[self._time], observations]
        return (edges <= self._draws[self._time, :, None]).sum(axis=1)

    def kernel(self) -> Kernel:
        _, states, actions = self._edges.shape
        play = self._edges, self._phases, self._draws
        return Kernel(table_move, play, states, actions, self._draws.shape)


class TablePolicy:
    """Parameters are logits of shape (states, actions)."""

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        return TableActor(parameters[None], np.zeros(horizon, np.int64), episodes, rng)

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> Likelihood:
        return TabularPolicy().score(parameters, trajectory)
