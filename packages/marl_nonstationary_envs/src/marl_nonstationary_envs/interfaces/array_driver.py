"""Steps all the chains of a vector environment at once, through `ArrayChains` in NumPy."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from marl_nonstationary_envs._support.arrays import backend_named
from marl_nonstationary_envs.chain.chain import Step
from marl_nonstationary_envs.functional.array_chains import (
    ArrayChains,
    ArrayState,
    ArrayStep,
    why_no_array_form,
)
from marl_nonstationary_envs.interfaces.driver import Driver
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.task import Task

_MOST_MEMORY = 2**25
"""Numbers in all the peers' memories. Beyond it, a `Chain` for each keeps them in less space."""


class ArrayDriver(Driver):
    """Plays as one `ChainDriver` for each chain would, with the same draws in the same order."""

    def __init__(self, task: Task, chains: ArrayChains, count: int) -> None:
        super().__init__(task, task.n_players - 1, count * task.episodes_per_update)
        self._chains, self._count = chains, count
        self._state: ArrayState | None = None
        self._done = False

    @classmethod
    def of(cls, task: Task, count: int) -> "ArrayDriver | None":
        """The driver of this many chains, if they have an array form."""
        n_peers = task.n_players - 1
        if why_no_array_form(task, n_peers):
            return None
        chains = ArrayChains(task, n_peers, backend_named("numpy"))
        fits = count * n_peers * chains.peers.memory_width <= _MOST_MEMORY
        return cls(task, chains, count) if fits else None

    @property
    def state(self) -> ArrayState:
        if self._state is None:
            raise ResetNeeded("There are no peers yet. Call reset() first.")
        return self._state

    @property
    def peers(self) -> list[Peer]:
        seats = np.ndindex(self.state.personas.T.shape)
        return [self._chains.peers.peer_at(self.state, peer, chain) for chain, peer in seats]

    def _begin(self, rng: np.random.Generator, afresh: bool, peers: Any) -> None:
        task, chains, n_peers = self._task, self._chains, self._n_peers
        is_new = afresh or self._state is None or self._done
        if is_new:
            self._rng, self._done = rng, False
        steps = task.horizon, task.episodes_per_update
        places = np.empty((n_peers, self._count), np.int64)
        states = np.empty((self._count, steps[1]), np.int64)
        self._draws = np.empty((self._count, n_peers, *steps))
        for chain in range(self._count):
            if is_new:
                places[:, chain] = self._rng.integers(len(chains.peers.personas), size=n_peers)
            episodes: Any = task.game.start(steps[1], self._rng)
            states[chain] = episodes.states
            self._rng.random(out=self._draws[chain])
        self._state = chains.start(places, states) if is_new else chains.begin(self.state, states)
        shape = task.horizon, n_peers, *states.shape
        self._record = ArrayStep(*(np.empty(shape, kind) for kind in (np.int64, np.int64, float)))
        self._time = 0

    def _play(self, actions: Any) -> Step:
        chains, shape, time = self._chains, self.state.views.shape[1:], self._time
        chance = self._rng.random(shape) if chains.has_chance else None
        own, draws = actions[0].reshape(1, *shape), self._draws[:, :, time].swapaxes(0, 1)
        self._state, step = chains.advance(self.state, own, draws, chance)
        for recorded, field in zip(self._record, step, strict=True):
            recorded[time] = field[1:]
        self._time += 1
        chain_step, truncated = self._chain_step, self._time == self._task.horizon
        self._done = truncated and chain_step == self._task.chain_length
        if updated := truncated and not self._done:
            with np.errstate(under="ignore"):
                self._state = chains.learn(self.state, self._record, self.state.views[0])
        actions, rewards = (field.reshape(-1, self._width) for field in step[1:])
        return Step(
            self._observations(), actions, rewards, chain_step, truncated, updated, self._done
        )

    @property
    def _chain_step(self) -> int:
        return int(self.state.chain_step[0])

    def _position(self) -> tuple[Any, int]:
        return self._observations(), self._chain_step

    def _observations(self) -> Any:
        """The first seat's observations alone, in an array that the caller may write on."""
        seen = self.state.observations
        if seen.ndim == 3:
            return seen.reshape(1, self._width, -1).astype(np.float32)
        return seen.reshape(1, self._width).copy()
