"""Agents that set a table for each batch, from the counts of the batches before."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from marl_nonstationary_envs import Task, Trajectory
from marl_nonstationary_envs.internal import Actor
from marl_nonstationary_envs.white_box import Peer
from meta_agents.policies.agent import SeededAgent


class TableSetter(Protocol):
    """A policy over batches, along several chains at once."""

    @property
    def logits(self) -> Any:
        """(chains, phases, states, actions), for the next batch."""

    def observe(self, moves: Any, scores: Any, peer_logits: Any = None) -> None:
        """Take in a batch: counts (chains, players, states, actions) and (chains, players) scores.

        `peer_logits` (chains, peers, states, actions) is given to white-box setters only.
        """


def phases_of(steps: np.ndarray, horizon: int, count: int) -> np.ndarray:
    """Each step's phase, min(⌊count · √(t / H)⌋, count − 1).

    Early phases are shorter, since a peer's discounted return weighs early steps most.
    """
    return np.minimum(count * np.sqrt(steps / horizon), count - 1).astype(np.int64)


class TableSettingAgent(SeededAgent):
    """Plays the tables of a `TableSetter`, which it starts anew for each chain."""

    def __init__(self, new_setter: Callable[[], TableSetter], task: Task) -> None:
        self._new_setter, self._horizon = new_setter, task.horizon
        super().__init__(task)

    def reset(self, rng: np.random.Generator) -> None:
        self._rng, self._setter = rng, self._new_setter()
        self._peer_logits: np.ndarray | None = None

    @property
    def logits(self) -> np.ndarray:
        """(phases, states, actions), for the current batch."""
        return self._setter.logits[0]

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        return self._actor(np.array([step]), len(observations))(observations)

    def batch_actor(self, horizon: int, episodes: int) -> Actor:
        return self._actor(np.arange(horizon), episodes)

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        (states, actions), seats = self.logits.shape[1:], (own, *peers)
        cells = [np.ravel(seat.observations * actions + seat.actions) for seat in seats]
        moves = np.array([np.bincount(each, None, states * actions) for each in cells])
        scores = np.array([[seat.rewards.mean() for seat in seats]])
        self._setter.observe(moves.reshape(1, -1, states, actions), scores, self._peer_logits)

    def _actor(self, steps: np.ndarray, episodes: int) -> Actor:
        from meta_agents.policies.table import TableActor

        logits = self.logits
        return TableActor(logits, phases_of(steps, self._horizon, len(logits)), episodes, self._rng)


class TableReadingAgent(TableSettingAgent):
    """Its setter also gets the peers' true tables, so it is white-box."""

    def inspect(self, peers: Sequence[Peer]) -> None:
        self._peer_logits = np.array([[peer.parameters for peer in peers]])
