"""A user's finite game, given as tables."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from marl_nonstationary_envs._support.checks import shown, whole_number
from marl_nonstationary_envs._support.fingerprints import digest_of
from marl_nonstationary_envs.games.finite import FiniteEpisodes, FiniteGame
from marl_nonstationary_envs.games.transitions import Transitions
from marl_nonstationary_envs.populations import favourites
from marl_nonstationary_envs.populations.population import SUM_TOLERANCE, Population

MAX_STATES, MAX_ACTIONS, MAX_PLAYERS = 4096, 64, 6
MAX_ENTRIES = 20_000_000
"""The most states × joint actions × outcomes."""


class TableGame(FiniteGame):
    """A finite game as data. It gets table peers, a league and the compiled path.

    Every seat has the same A actions, and the arrays have one axis of actions for each seat in
    turn. Episodes last for the whole horizon, so model an end as a state that is never left. The
    score is the reward per step, and the league's step sizes suit rewards of about 1.

    Args:
        transitions: The next state, as whole numbers of shape (states, A, ..., A). Or each next
            state's probability, with one more axis of length `states`.
        rewards: (players, states, A, ..., A), what each seat earns.
        start: The first state, or each state's probability of being the first.
        views: (players, states), the number by which each seat knows each state. The first seat
            sees the state itself, and by default so do the others.
        action_names: By default "0", "1" and so on. They also name the personas' types.
        state_names: What a population's CSV calls the states. By default their numbers.
        horizon: The default H.
    """

    population_names = ("standard", "league")

    def __init__(
        self,
        transitions: ArrayLike,
        rewards: ArrayLike,
        start: int | ArrayLike = 0,
        views: ArrayLike | None = None,
        action_names: Sequence[str] | None = None,
        state_names: Sequence[str] | None = None,
        horizon: int = 150,
    ) -> None:
        paid = _numbers(rewards, "rewards")
        if paid.ndim < 4 or paid.shape[2:] != paid.shape[2:3] * len(paid):
            raise ValueError(
                "rewards must have shape (players, states, A, ..., A), with an axis of the same A "
                f"actions for each of two or more players, not {paid.shape}."
            )
        players = whole_number(len(paid), "The number of players", 2, MAX_PLAYERS)
        states = whole_number(paid.shape[1], "The number of states", 1, MAX_STATES)
        actions = whole_number(paid.shape[2], "The number of actions", 2, MAX_ACTIONS)
        self.action_names = tuple(_names(action_names, actions, "action_names"))
        self.state_names = _names(state_names, states, "state_names")
        super().__init__(states, players)
        successors, edges = _successors(_numbers(transitions, "transitions"), paid.shape[1:])
        seen = _views(views, players, states)
        self.transitions = Transitions(successors, paid.reshape(players, states, -1), seen, edges)
        self.transitions = self.transitions.locked()
        if np.ndim(start) == 0:
            start = np.arange(states) == whole_number(start, "start", 0, states - 1)
        self._start = _distributions(_numbers(start, "start"), (states,), "start")
        self.defaults = {"horizon": horizon}
        self.fingerprint = digest_of(x for x in (*self.transitions, self._start) if x is not None)

    def itself(self) -> Self:
        """The factory of a game that is already made."""
        return self

    @property
    def start_chances(self) -> np.ndarray:
        return self._start

    def start(self, episodes: int, rng: np.random.Generator) -> FiniteEpisodes:
        if self._start.max() == 1:
            return FiniteEpisodes(self, np.full(episodes, self._start.argmax()), rng)
        return FiniteEpisodes(self, rng.choice(self.n_states, episodes, p=self._start), rng)

    def population(self, name: str) -> Population:
        return favourites.population(name, self.n_states, self.action_names)


def _successors(given: np.ndarray, steps: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray | None]:
    """The `successors` and `outcome_edges` of `Transitions`, for steps of shape (states, A, ...).

    One uniform draw decides a step. Every cumulative probability of any step cuts [0, 1), and each
    piece is an outcome, so the probabilities are kept exactly.
    """
    states = steps[0]
    if given.shape == steps:
        return _states(given, states, "transitions").reshape(states, -1, 1), None
    if given.shape != (*steps, states):
        raise ValueError(
            f"To fit the rewards, transitions must have shape {steps} for next states, or "
            f"{(*steps, states)} for their probabilities, not {given.shape}."
        )
    ends = _distributions(given, given.shape, "transitions").cumsum(axis=-1).round(12)
    ends = ends.reshape(-1, states)
    edges = np.unique(ends[(ends > 0) & (ends < 1)])
    if len(ends) * (len(edges) + 1) > MAX_ENTRIES:
        raise ValueError(
            "transitions holds too many different probabilities for a game of this size. Round "
            "them to fewer digits, or give the game as a batched Game."
        )
    successors = np.array([row.searchsorted(np.r_[0, edges], "right") for row in ends])
    return successors.reshape(states, -1, len(edges) + 1), edges


def _views(views: ArrayLike | None, players: int, states: int) -> np.ndarray:
    own = np.tile(np.arange(states), (players, 1))
    seen = own if views is None else _states(_numbers(views, "views"), states, "views")
    if seen.shape != own.shape or (seen[0] != own[0]).any():
        raise ValueError(f"views must have shape {own.shape}, with 0, 1, 2, ... as its first row.")
    return seen


def _numbers(given: Any, what: str) -> np.ndarray:
    try:
        array = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must hold numbers, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must hold finite numbers, but one is NaN or infinite.")
    return array


def _states(array: np.ndarray, states: int, what: str) -> np.ndarray:
    if not np.isin(array, range(states)).all():
        raise ValueError(f"{what} must hold states: whole numbers from 0 to {states - 1}.")
    return array.astype(np.int64)


def _distributions(array: np.ndarray, shape: tuple[int, ...], what: str) -> np.ndarray:
    """The array, whose last axis must hold probabilities, scaled to sum to 1 exactly."""
    if array.shape != shape:
        raise ValueError(f"{what} must have shape {shape}, not {array.shape}.")
    totals = array.sum(axis=-1, keepdims=True)
    if (array < 0).any() or (np.abs(totals - 1) > SUM_TOLERANCE).any():
        raise ValueError(f"{what} must hold probabilities that sum to 1 along its last axis.")
    return array / totals


def _names(names: Sequence[str] | None, count: int, what: str) -> list[str]:
    listed = list(map(str, range(count) if names is None else names))
    if len({name.casefold() for name in listed}) != count or len(listed) != count:
        raise ValueError(f"{what} must give {count} different names, not {shown(names)}.")
    return listed
