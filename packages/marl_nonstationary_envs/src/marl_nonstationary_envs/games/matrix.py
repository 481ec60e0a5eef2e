"""Repeated matrix games in which every player sees the last joint action."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from marl_nonstationary_envs.games.base import FIXED_PAYOFFS, NO_OPTIONS, BaseGame
from marl_nonstationary_envs.games.finite import FiniteGame
from marl_nonstationary_envs.games.transitions import Transitions
from marl_nonstationary_envs.populations import favourites
from marl_nonstationary_envs.populations.league import SMALL_LEAGUE, small_league
from marl_nonstationary_envs.populations.population import Population

MAX_SIZE = 400_000
"""Of states × actions², with which a population grows. Six players with five actions fit."""
NOT_SYMMETRIC = "Only a symmetric game takes more than two players. Set n_players=2."
NAMED_PAYOFFS: dict[str, type["MatrixGame"]] = {}
"""The games that `payoffs` knows by name."""


class MatrixGame(FiniteGame):
    """A game given by a payoff for every seat and joint action.

    The observation is 0 at the start. After that it is 1 + the last joint action read as a
    base-A number: the observer's own action first, then the others in seat order from it.

    A subclass gives its `table`, its `action_names` and the `types` of its personas.

    Args:
        table: The row player's payoffs (A, A) in a symmetric game, or both seats' (2, A, A).
    """

    is_matrix = True
    table: ClassVar[list]
    types: tuple[str, ...]
    population_names: tuple[str, ...] = ("standard", "league")

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            NAMED_PAYOFFS[name] = cls

    @classmethod
    def build(cls, n_players: int, payoffs: Any, options: Mapping[str, Any]) -> BaseGame:
        if options:
            raise ValueError(NO_OPTIONS)
        if payoffs is not None:
            raise ValueError(FIXED_PAYOFFS)
        return cls(np.array(cls.table, dtype=np.float64), n_players)

    def __init__(self, table: np.ndarray, n_players: int = 2) -> None:
        super().__init__(1 + len(self.action_names) ** n_players, n_players)
        payoffs = table if table.ndim == 3 and n_players == 2 else self._for_all_seats(table)
        turned = [np.roll(self.joint_actions, -seat, axis=0) for seat in range(n_players)]
        seen_next = 1 + self.place_values @ np.array(turned)
        self.transitions = Transitions(
            successors=seen_next[:1, :, None],
            rewards=payoffs.reshape(n_players, 1, -1).astype(np.float64),
            views=np.hstack([np.zeros((n_players, 1), np.int64), seen_next]),
        ).locked()
        self.rewards = self.transitions.rewards[:, 0]

    @cached_property
    def state_names(self) -> list[str]:  # type: ignore[override]
        moves = itertools.product(self.action_names, repeat=self.n_players)
        return ["start", *map("".join, moves)]

    def population(self, name: str) -> Population:
        if name == SMALL_LEAGUE:
            return small_league(self.population("league"))
        return favourites.population(name, self.n_states, self.types)

    def _for_all_seats(self, table: np.ndarray) -> np.ndarray:
        if table.ndim == 3 and not np.array_equal(table[0], table[1].T):
            raise ValueError(NOT_SYMMETRIC)
        if self.n_states * self.n_actions**2 > MAX_SIZE:
            raise ValueError(
                f"With {self.n_players} players and {self.n_actions} actions there are "
                f"{self.n_states:,} states, too many for a population of tables. Lower n_players."
            )
        return round_robin(table if table.ndim == 2 else table[0], self.n_players)


def round_robin(table: np.ndarray, n_players: int) -> np.ndarray:
    """r_i(a) = mean over j ≠ i of table[a_i, a_j], with shape (players, A, ..., A)."""
    actions = np.indices((len(table),) * n_players)
    pairs = table[actions[:, None], actions[None, :]]
    opponents = ~np.eye(n_players, dtype=bool)
    return np.array([pairs[seat, opponents[seat]].mean(axis=0) for seat in range(n_players)])
