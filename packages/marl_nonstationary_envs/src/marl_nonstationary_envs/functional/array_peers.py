"""Many peers of a finite game as functions over arrays: where they start, how they act and learn.

Arrays have the peer first, then the chain, and then the episode. A *place* is a position among the
personas that can be drawn.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays, Backend
from marl_nonstationary_envs.peers.array_rule import Experience
from marl_nonstationary_envs.peers.neural import LSTM_UNITS, RecurrentPolicy, recurrent_move
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.rules import PEER_RULES
from marl_nonstationary_envs.peers.tabular import TabularPolicy, flat, logits_of, shares_of
from marl_nonstationary_envs.task import Task
from marl_nonstationary_envs.trajectory import Trajectory


class Learner(NamedTuple):
    """A policy and a rule, with the shape of one peer's parameters."""

    policy: Any
    rule: Any
    shape: tuple[int, ...]

    def own(self, parameters: Array) -> Array:
        """Its part of rows that are wide enough for any learner."""
        return parameters[..., : self.shape[-1]]

    @property
    def memory_shapes(self) -> list[tuple[int, ...]]:
        return self.rule.memory_shapes(self.shape)


class ArrayPeers:
    """The task's peers, with their tables on one backend's device.

    Attributes:
        personas: The position in the population of the persona at each place.
        memory_width: How many numbers each peer's rule keeps.
        recurrent_width: How many each episode's LSTM keeps, if any peer is one.
    """

    def __init__(self, task: Task, drawn: np.ndarray, backend: Backend, device: Any) -> None:
        self._task, self._backend = task, backend
        moved, population = partial(backend.asarray, device=device), task.personas
        table_shape, table = task.game.persona_shape, TabularPolicy()
        policies = population.policies or (table,) * len(population)
        rows = [(policies[i], *task.learner_of(i)) for i in drawn.tolist()]
        kinds = list(dict.fromkeys(row[:2] for row in rows))
        self._learners = [
            Learner(x, PEER_RULES[str(rule)](), table_shape if x is table else (x.size,))
            for x, rule in kinds
        ]
        self._learner_numbers = moved(np.array([kinds.index(row[:2]) for row in rows], int))
        self._lrs = moved(np.array([lr for *_, lr in rows], float))
        self.personas = moved(drawn)
        starts = population.personas[drawn] if rows else np.zeros((0, *table_shape))
        self._starts = moved(starts if rows and population.policies else logits_of(starts))

        # A population has at most one policy that acts as a table, and one that remembers.
        by_memory = {isinstance(x.policy, RecurrentPolicy): x for x in self._learners}
        self._tabular, self._recurrent = by_memory.get(False), by_memory.get(True)
        self._remembers = moved(np.array([isinstance(x[0], RecurrentPolicy) for x in rows], int))
        self.recurrent_width = 2 * LSTM_UNITS if self._recurrent else 0
        widths = (sum(map(math.prod, learner.memory_shapes)) for learner in self._learners)
        self.memory_width = max(widths, default=0)

    def starts(self, places: Array) -> Array:
        """The parameters (peers, chains, ...) of new peers."""
        return self._starts[places]

    def shares(self, parameters: Array) -> Array:
        """`shares_of` the tables (peers, chains, states, actions). An LSTM's mean nothing."""
        if self._tabular is None:
            shape = (*parameters.shape[:2], *self._task.game.persona_shape)
            return self._backend.like(np.zeros(shape), parameters)
        return shares_of(self._tabular.policy.table(self._tabular.own(parameters)))

    def moves(self, state: Any, seen: Array, draws: Array) -> tuple[Array, Array]:
        """The actions (peers, chains, K) in an `ArrayState`, and the LSTMs' next states.

        A peer's action is the number of its shares that end at or below its uniform draw.
        """
        backend, xp, n_actions = self._backend, self._backend.xp, state.shares.shape[-1]
        tables, rows = flat(state.shares), n_actions * seen[:, :, None]
        moves = xp.astype(backend.lookup(tables, rows)[:, :, 0] <= draws, seen.dtype)
        for action in range(1, n_actions - 1):
            moves = moves + (backend.lookup(tables, rows + action)[:, :, 0] <= draws)
        if self._recurrent is None:
            return moves, state.recurrent
        policy = self._recurrent.policy
        network = policy.network(self._recurrent.own(state.parameters))
        before = xp.astype(state.recurrent, xp.float32)
        encoded = network.encode(policy.inputs(network, seen))
        with backend.full_precision():
            halves = before[..., :LSTM_UNITS], before[..., LSTM_UNITS:]
            after, own_moves = recurrent_move(network, halves, encoded, draws)
        remembers = self._remembers[self._places(state.personas)][..., None] > 0
        recurrent = xp.astype(xp.concat(after, axis=-1), state.recurrent.dtype)
        return xp.where(remembers, xp.astype(own_moves, moves.dtype), moves), recurrent

    def learn(self, state: Any, steps: Arrays) -> Arrays:
        """The parameters and the memory after learning from the steps (H, peers, chains, K)."""
        backend, xp = self._backend, self._backend.xp

        def by_peer(array: Array) -> Array:
            """(peers, chains, ...) as (peers · chains, ...)."""
            return xp.reshape(array, (math.prod(array.shape[:2]), *array.shape[2:]))

        places = self._places(by_peer(state.personas))
        batch = [by_peer(xp.permute_dims(x, (1, 2, 0, 3))) for x in steps]
        parameters, memory = by_peer(state.parameters), by_peer(state.memory)
        inputs, numbers = (self._lrs[places], *batch), self._learner_numbers[places]
        with backend.full_precision():
            for number, learner in enumerate(self._learners):
                update = partial(backend.update_rows, numbers == number, self._update(learner))
                if learner.memory_shapes:
                    parameters, memory = update((parameters, memory), inputs)
                else:
                    parameters, _ = update((parameters, memory[:, :0]), inputs)
        return xp.reshape(parameters, state.parameters.shape), xp.reshape(
            memory, state.memory.shape
        )

    def peer_at(self, state: Any, peer: int, chain: int) -> Peer:
        """A copy of one peer of a NumPy `ArrayState`, with its rule's memory as it is now."""
        task, persona = self._task, int(state.personas[peer, chain])
        learner = self._learners[self._learner_numbers[self._places(persona)]]
        rule = type(learner.rule)()
        memory = self._unpacked(learner, state.memory[peer, chain, None])
        rule.restore(tuple(part[0].copy() for part in memory))
        parameters, lr = learner.own(state.parameters[peer, chain]), task.learner_of(persona)[1]
        scales = task.discount, task.reward_scale
        return Peer(learner.policy, parameters.copy(), rule, lr, *scales, task, persona)

    def _places(self, personas: Array) -> Array:
        return self._backend.xp.searchsorted(self.personas, personas)

    def _update(self, learner: Learner) -> Any:
        """The learner's step for several peers, whose memories are packed in rows."""
        xp, task, n_states = self._backend.xp, self._task, self._task.game.persona_shape[0]

        def update(parameters: Array, memory: Array, lrs: Array, *batch: Array) -> Arrays:
            scales, lrs = (task.discount, task.reward_scale), _for_each_peer(lrs, learner)
            experience = Experience(Trajectory(*batch), learner.policy, *scales, n_states)
            own, parts = learner.rule.step(
                learner.own(parameters), self._unpacked(learner, memory), experience, lrs
            )
            rows = [xp.reshape(part, (memory.shape[0], -1)) for part in parts]
            unused = memory[:, sum(row.shape[1] for row in rows) :]
            rest = parameters[..., learner.shape[-1] :]
            return xp.concat([own, rest], axis=-1), xp.concat([*rows, unused], axis=1)

        return update

    def _unpacked(self, learner: Learner, memory: Array) -> Arrays:
        """The rule's arrays from rows (peers, n)."""
        parts, start = [], 0
        for shape in learner.memory_shapes:
            part = memory[:, start : (start := start + math.prod(shape))]
            parts.append(part.reshape(-1, *shape) if shape else _for_each_peer(part, learner))
        return tuple(parts)


def _for_each_peer(numbers: Array, learner: Learner) -> Array:
    """One number for each of several peers, shaped to broadcast against their parameters."""
    return numbers.reshape(-1, *(1,) * len(learner.shape))
