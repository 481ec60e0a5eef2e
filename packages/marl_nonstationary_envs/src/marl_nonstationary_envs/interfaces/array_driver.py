"""Steps all the chains of a vector environment at once, through `TableChains` in NumPy."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from marl_nonstationary_envs._support.arrays import backend_named
from marl_nonstationary_envs.chain.chain import Step
from marl_nonstationary_envs.functional.table_chains import (
    ArrayState,
    ArrayStep,
    TableChains,
    why_no_array_form,
)
from marl_nonstationary_envs.interfaces.driver import Driver
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.task import Task

_MOST_MEMORY = 2**25
"""Numbers in all the peers' memories. Beyond it, a `Chain` for each keeps them in less space."""


class ArrayDriver(Driver):
    """Plays as one `ChainDriver` for each chain would, with the same draws in the same order."""

    def __init__(self, task: Task, tables: TableChains, count: int) -> None:
        super().__init__(task, task.n_players - 1, count * task.episodes_per_update)
        self._tables, self._count = tables, count
        self._state: ArrayState | None = None
        self._done = False

    @classmethod
    def of(cls, task: Task, count: int) -> "ArrayDriver | None":
        """The driver of this many chains, if they have an array form."""
        n_peers = task.n_players - 1
        if why_no_array_form(task, n_peers):
            return None
        tables = TableChains(task, n_peers, backend_named("numpy"))
        fits = count * n_peers * tables.memory_width <= _MOST_MEMORY
        return cls(task, tables, count) if fits else None

    @property
    def state(self) -> ArrayState:
        if self._state is None:
            raise ResetNeeded("There are no peers yet. Call reset() first.")
        return self._state

    @property
    def peers(self) -> list[Peer]:
        task, state, found = self._task, self.state, []
        for chain, peer in np.ndindex(state.personas.T.shape):
            persona = int(state.personas[peer, chain])
            found.append(
                Peer(
                    policy=task.game.peer_policy(peer + 1),
                    parameters=state.logits[peer, chain].copy(),
                    rule=self._tables.rule_of(state, peer, chain),
                    lr=task.learner_of(persona)[1],
                    discount=task.discount,
                    reward_scale=task.reward_scale,
                    task=task,
                    persona=persona,
                )
            )
        return found

    def _begin(self, rng: np.random.Generator, afresh: bool, peers: Any) -> None:
        task, tables, n_peers = self._task, self._tables, self._n_peers
        is_new = afresh or self._state is None or self._done
        if is_new:
            self._rng, self._done = rng, False
        steps = task.horizon, task.episodes_per_update
        places = np.empty((n_peers, self._count), np.int64)
        states = np.empty((self._count, steps[1]), np.int64)
        self._draws = np.empty((self._count, n_peers, *steps))
        for chain in range(self._count):
            if is_new:
                places[:, chain] = self._rng.integers(len(tables.drawn_personas), size=n_peers)
            episodes: Any = task.game.start(steps[1], self._rng)
            states[chain] = episodes.states
            self._rng.random(out=self._draws[chain])
        self._state = tables.start(places, states) if is_new else tables.enter(self.state, states)
        shape = task.horizon, n_peers, *states.shape
        self._record = ArrayStep(*(np.empty(shape, kind) for kind in (np.int64, np.int64, float)))
        self._time = 0

    def _play(self, actions: Any) -> Step:
        tables, shape, time = self._tables, self.state.views.shape[1:], self._time
        chance = self._rng.random(shape) if tables.has_chance else None
        own, draws = actions[0].reshape(1, *shape), self._draws[:, :, time].swapaxes(0, 1)
        self._state, step = tables.advance(self.state, own, draws, chance)
        for recorded, field in zip(self._record, step, strict=True):
            recorded[time] = field[1:]
        self._time += 1
        chain_step, truncated = self._chain_step, self._time == self._task.horizon
        self._done = truncated and chain_step == self._task.chain_length
        if updated := truncated and not self._done:
            with np.errstate(under="ignore"):
                self._state = tables.learn(self.state, self._record, self.state.views[0])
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
