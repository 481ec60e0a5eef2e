"""Many chains of a finite game against tables, as functions of their state and their draws.

Arrays have the seat or the peer first, then the chain, and then the episode.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays, Backend
from marl_nonstationary_envs.peers.array_rule import ArrayRule, Experience
from marl_nonstationary_envs.peers.rules import PEER_RULES, has_array_form
from marl_nonstationary_envs.peers.table_rules import MAX_MODEL_SIZE, ModelBasedRule
from marl_nonstationary_envs.peers.tabular import TabularPolicy, flat, logits_of, shares_of
from marl_nonstationary_envs.task import Task
from marl_nonstationary_envs.trajectory import Trajectory


class ArrayState(NamedTuple):
    """Where many chains stand. All but the first two fields are white-box.

    Attributes:
        observations: (chains, K), what you see. If you play several seats, the seat comes first.
        chain_step: (chains,), the index ℓ of the batch being played.
        views: (players, chains, K), what every seat sees.
        personas: (peers, chains), each peer's position in the population.
        logits: (peers, chains, states, actions), the peers' tables.
        shares: The same shape, where each action's share of [0, 1) ends.
        memory: (peers, chains, n), what each peer's rule keeps between updates.
    """

    observations: Array
    chain_step: Array
    views: Array
    personas: Array
    logits: Array
    shares: Array
    memory: Array


class ArrayStep(NamedTuple):
    """One step of many chains. Every field has the shape (players, chains, K).

    Attributes:
        observations: The state, as each seat saw it when it chose its action.
    """

    observations: Array
    actions: Array
    rewards: Array


def why_no_array_form(task: Task, n_peers: int) -> str | None:
    """What keeps `TableChains` from playing the task, if anything does."""
    if not task.game.is_finite:
        return (
            f"{task.name} has no array form, as it is not a finite game. Give it as a TableGame, "
            "or use vector_env."
        )
    drawn = task.drawn_personas.tolist() if n_peers else []
    if task.personas.agents and n_peers:
        return (
            f"The population {task.personas.name!r} has no array form, as it holds agents and not "
            "only tables. Choose another, or use vector_env."
        )
    n_states, n_actions = task.game.persona_shape
    for rule, _ in map(task.learner_of, drawn):
        if not has_array_form(rule):
            return "A rule of your own has no array form. Choose a built-in one, or use vector_env."
        if PEER_RULES[str(rule)] is ModelBasedRule and n_states**2 * n_actions > MAX_MODEL_SIZE:
            return (
                f"The rule model_based has an array form only up to states² · actions = "
                f"{MAX_MODEL_SIZE:,}. Choose a split without it, or use vector_env."
            )
    return None


class TableChains:
    """The rules of a task's chains, with its tables on one backend's device.

    Attributes:
        n_own: The number of seats that the caller plays, which come first.
        drawn_personas: The positions in the population of the personas that can be seated.
        memory_width: How many numbers each peer's memory takes.
    """

    def __init__(self, task: Task, n_peers: int, backend: Backend, device: Any = None) -> None:
        game: Any = task.game
        self.task, self.backend, self.n_own = task, backend, task.n_players - n_peers
        moved = partial(backend.asarray, device=device)

        rules = game.transitions
        depth, joints, self._n_outcomes = rules.successors.shape
        self._stride = joints if depth > 1 else 0
        self._successors, self._views = moved(rules.successors.ravel()), moved(rules.views)
        self._rewards = moved(rules.rewards.reshape(task.n_players, -1))
        self._outcome_edges = None if rules.outcome_edges is None else moved(rules.outcome_edges)
        self._shown_as = None if game.shown_as is None else moved(game.shown_as)
        first_states = np.flatnonzero(game.start_chances)
        self._first_states = moved(first_states)
        self._start_edges = moved(game.start_chances[first_states].cumsum()[:-1])

        drawn = task.drawn_personas if n_peers else np.zeros(0, int)
        learners = [task.learner_of(persona) for persona in drawn.tolist()]
        names = list(dict.fromkeys(str(rule) for rule, _ in learners))
        self._rules: list[Any] = [PEER_RULES[name]() for name in names]
        widths = [sum(map(math.prod, self._memory_shapes(rule))) for rule in self._rules]
        self.memory_width = max(widths, default=0)
        self.drawn_personas = moved(drawn)
        self._rule_numbers = moved(np.array([names.index(str(x)) for x, _ in learners], int))
        self._lrs = moved(np.array([lr for _, lr in learners], float))
        tables = task.personas.personas[drawn] if n_peers else np.zeros((0, *game.persona_shape))
        self._starts = moved(logits_of(tables))

    @property
    def has_chance(self) -> bool:
        """Whether a step of the game takes a draw of its own."""
        return self._n_outcomes > 1

    def first_states(self, draws: Array) -> Array:
        """The states in which episodes start, for uniform draws of any shape."""
        return self.backend.take(self._first_states, self._count_passed(self._start_edges, draws))

    def start(self, places: Array, states: Array) -> ArrayState:
        """New chains with the `drawn_personas` at these places (peers, chains), in these states."""
        xp = self.backend.xp
        logits = self._starts[places]
        return ArrayState(
            **self._entered(states),
            chain_step=xp.zeros_like(states[:, 0]),
            personas=self.drawn_personas[places],
            logits=logits,
            shares=shares_of(logits),
            memory=self.backend.like(np.zeros((*places.shape, self.memory_width)), logits),
        )

    def enter(self, state: ArrayState, states: Array) -> ArrayState:
        """The same peers, with their episodes in these states (chains, K)."""
        return state._replace(**self._entered(states))

    def advance(
        self, state: ArrayState, own: Array, draws: Array, chance: Array | None
    ) -> tuple[ArrayState, ArrayStep]:
        """Play the actions (own seats, chains, K), with uniform draws for the peers and the game.

        A peer's action is the number of its state's shares that end at or below its draw.
        """
        backend, xp, n_actions = self.backend, self.backend.xp, state.shares.shape[-1]
        seats = [own]
        if self.n_own < self.task.n_players:
            tables, rows = flat(state.shares), n_actions * state.views[self.n_own :, :, None]
            moves = xp.astype(backend.lookup(tables, rows)[:, :, 0] <= draws, own.dtype)
            for action in range(1, n_actions - 1):
                moves = moves + (backend.lookup(tables, rows + action)[:, :, 0] <= draws)
            seats.append(moves)
        actions = xp.concat(seats)

        cells = actions[0]
        for seat in range(1, actions.shape[0]):
            cells = n_actions * cells + actions[seat]
        if self._stride:
            cells = cells + self._stride * state.views[0]
        slots = cells if chance is None else self._n_outcomes * cells + self._outcomes(chance)
        step = ArrayStep(state.views, actions, backend.take(self._rewards, cells))
        return self.enter(state, backend.take(self._successors, slots)), step

    def learn(self, state: ArrayState, steps: ArrayStep, states: Array) -> ArrayState:
        """Update the peers on their steps (H, peers, chains, K), and begin episodes in `states`."""
        backend, xp = self.backend, self.backend.xp

        def by_peer(array: Array) -> Array:
            """(peers, chains, ...) as (peers · chains, ...)."""
            return xp.reshape(array, (math.prod(array.shape[:2]), *array.shape[2:]))

        places = xp.searchsorted(self.drawn_personas, by_peer(state.personas))
        batch = [by_peer(xp.permute_dims(x, (1, 2, 0, 3))) for x in steps]
        logits, memory = by_peer(state.logits), by_peer(state.memory)
        inputs = self._lrs[places][:, None, None], *batch
        rule_numbers = self._rule_numbers[places]
        with backend.full_precision():
            for number, rule in enumerate(self._rules):
                follows, update = rule_numbers == number, partial(self._update, rule)
                if self._memory_shapes(rule):
                    logits, memory = backend.update_rows(follows, update, (logits, memory), inputs)
                else:
                    logits, _ = backend.update_rows(
                        follows, update, (logits, memory[:, :0]), inputs
                    )
        logits = xp.reshape(logits, state.logits.shape)
        return self.enter(state, states)._replace(
            chain_step=state.chain_step + 1,
            logits=logits,
            shares=shares_of(logits),
            memory=xp.reshape(memory, state.memory.shape),
        )

    def rule_of(self, state: ArrayState, peer: int, chain: int) -> ArrayRule:
        """A copy of one peer's rule, with its memory as it is now."""
        place = np.searchsorted(self.drawn_personas, state.personas[peer, chain])
        rule = type(self._rules[self._rule_numbers[place]])()
        memory = self._unpacked(rule, state.memory[peer, chain, None])
        rule.restore(tuple(part[0].copy() for part in memory))
        return rule

    def _update(
        self, rule: ArrayRule, logits: Array, memory: Array, lrs: Array, *batch: Array
    ) -> Arrays:
        """A rule's step for several peers, whose memories are packed in rows."""
        xp, task = self.backend.xp, self.task
        experience = Experience(
            Trajectory(*batch), TabularPolicy(), task.discount, task.reward_scale, logits.shape[-2]
        )
        logits, parts = rule.step(logits, self._unpacked(rule, memory), experience, lrs)
        rows = [xp.reshape(part, (memory.shape[0], -1)) for part in parts]
        unused = memory[:, sum(row.shape[1] for row in rows) :]
        return logits, xp.concat([*rows, unused], axis=1)

    def _memory_shapes(self, rule: ArrayRule) -> list[tuple[int, ...]]:
        return rule.memory_shapes(self.task.game.persona_shape)

    def _unpacked(self, rule: ArrayRule, memory: Array) -> Arrays:
        """The rule's arrays from rows (peers, n). A single number broadcasts against a table."""
        parts, start = [], 0
        for shape in self._memory_shapes(rule):
            stop = start + math.prod(shape)
            parts.append(self.backend.xp.reshape(memory[:, start:stop], (-1, *(shape or (1, 1)))))
            start = stop
        return tuple(parts)

    def _entered(self, states: Array) -> dict[str, Array]:
        """The fields of an `ArrayState` that follow from the game's states (chains, K)."""
        views = self.backend.take(self._views, states)
        if self._shown_as is not None:
            return {"views": views, "observations": self._shown_as[states]}
        return {"views": views, "observations": states if self.n_own == 1 else views[: self.n_own]}

    def _outcomes(self, draws: Array) -> Array:
        if self._outcome_edges is not None:
            return self._count_passed(self._outcome_edges, draws)
        return self.below(self._n_outcomes, draws)

    def below(self, count: int, draws: Array) -> Array:
        """Whole numbers from 0 up to `count`, for uniform draws."""
        xp = self.backend.xp
        return xp.clip(xp.astype(count * draws, self._views.dtype), None, count - 1)

    def _count_passed(self, edges: Array, draws: Array) -> Array:
        return self.backend.xp.searchsorted(edges, draws, side="right")
