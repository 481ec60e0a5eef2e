"""Many chains of a finite game, as functions of their state and their draws.

Arrays have the seat or the peer first, then the chain, and then the episode.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Backend
from marl_nonstationary_envs.functional.array_peers import ArrayPeers
from marl_nonstationary_envs.peers.rules import PEER_RULES, has_array_form
from marl_nonstationary_envs.peers.table_rules import MAX_MODEL_SIZE, ModelBasedRule
from marl_nonstationary_envs.task import Task


class ArrayState(NamedTuple):
    """Where many chains stand. All but the first two fields are white-box.

    Attributes:
        observations: (chains, K), what you see. If you play several seats, the seat comes first.
        chain_step: (chains,), the index ℓ of the batch being played.
        views: (players, chains, K), what every seat sees.
        personas: (peers, chains), each peer's position in the population.
        parameters: (peers, chains, states, actions), the logits of tables. Or (peers, chains, n),
            the weights of networks, of which a smaller one uses only the first.
        shares: (peers, chains, states, actions), where each action's share of [0, 1) ends.
        recurrent: (peers, chains, K, n), the h and c of the peers that are LSTMs.
        memory: (peers, chains, n), what each peer's rule keeps between updates.
    """

    observations: Array
    chain_step: Array
    views: Array
    personas: Array
    parameters: Array
    shares: Array
    recurrent: Array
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
    """What keeps `ArrayChains` from playing the task, if anything does."""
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


class ArrayChains:
    """The rules of a task's chains, with its game's tables on one backend's device.

    Attributes:
        n_own: The number of seats that the caller plays, which come first.
        peers: The rest of the seats.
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
        self.peers = ArrayPeers(task, drawn, backend, device)

    @property
    def has_chance(self) -> bool:
        """Whether a step of the game takes a draw of its own."""
        return self._n_outcomes > 1

    def first_states(self, draws: Array) -> Array:
        """The states in which episodes start, for uniform draws of any shape."""
        return self.backend.take(self._first_states, self._count_passed(self._start_edges, draws))

    def start(self, places: Array, states: Array) -> ArrayState:
        """New chains with the personas at these places (peers, chains), in these states."""
        peers, parameters = self.peers, self.peers.starts(places)
        recurrent = np.zeros((*places.shape, states.shape[1], peers.recurrent_width))
        return ArrayState(
            **self._entered(states),
            chain_step=self.backend.xp.zeros_like(states[:, 0]),
            personas=peers.personas[places],
            parameters=parameters,
            shares=peers.shares(parameters),
            recurrent=self.backend.like(recurrent, parameters),
            memory=self.backend.like(np.zeros((*places.shape, peers.memory_width)), parameters),
        )

    def begin(self, state: ArrayState, states: Array) -> ArrayState:
        """The same peers, with new episodes in these states (chains, K)."""
        forgotten = self.backend.xp.zeros_like(state.recurrent)
        return state._replace(**self._entered(states), recurrent=forgotten)

    def advance(
        self, state: ArrayState, own: Array, draws: Array, chance: Array | None
    ) -> tuple[ArrayState, ArrayStep]:
        """Play the actions (own seats, chains, K), with the peers' and the game's uniform draws."""
        backend, n_actions = self.backend, state.shares.shape[-1]
        seats, recurrent = [own], state.recurrent
        if self.n_own < self.task.n_players:
            moves, recurrent = self.peers.moves(state, state.views[self.n_own :], draws)
            seats.append(moves)
        actions = backend.xp.concat(seats)

        cells = actions[0]
        for seat in range(1, actions.shape[0]):
            cells = n_actions * cells + actions[seat]
        if self._stride:
            cells = cells + self._stride * state.views[0]
        slots = cells if chance is None else self._n_outcomes * cells + self._outcomes(chance)
        step = ArrayStep(state.views, actions, backend.take(self._rewards, cells))
        entered = self._entered(backend.take(self._successors, slots))
        return state._replace(**entered, recurrent=recurrent), step

    def learn(self, state: ArrayState, steps: ArrayStep, states: Array) -> ArrayState:
        """Update the peers on their steps (H, peers, chains, K), and begin episodes in `states`."""
        parameters, memory = self.peers.learn(state, steps)
        return self.begin(state, states)._replace(
            chain_step=state.chain_step + 1,
            parameters=parameters,
            shares=self.peers.shares(parameters),
            memory=memory,
        )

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
