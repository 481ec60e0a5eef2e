"""The payoffs of the named matrix games, and checks on a user's own."""

import string
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.matrix import MatrixGame

MAX_ACTIONS = 16
MAX_PAYOFF = 1e6

# The row player's table, or one table per seat, with a letter for each action.
NAMED_PAYOFFS: dict[str, tuple[list, str]] = {
    "ipd": ([[0.5, -1.5], [1.5, -0.5]], "CD"),
    "rps": ([[0, -1, 1], [1, 0, -1], [-1, 1, 0]], "RPS"),
    "chicken": ([[0, -1], [1, -5]], "CD"),
    "stag_hunt": ([[2, -2], [1, 0]], "SH"),
    "matching_pennies": ([[[1, -1], [-1, 1]], [[-1, 1], [1, -1]]], "HT"),
}


def named_game(name: str, n_players: int = 2) -> MatrixGame:
    """A game of `NAMED_PAYOFFS`. Only symmetric games take more than two players."""
    table, letters = NAMED_PAYOFFS[name]
    payoffs = np.array(table, dtype=np.float64)
    return MatrixGame(payoffs if payoffs.ndim == 3 else round_robin(payoffs, n_players), letters)


def custom_game(payoffs: np.ndarray) -> MatrixGame:
    """A two-player game from checked payoffs. Its actions are called A, B, C and so on."""
    letters = string.ascii_uppercase[: payoffs.shape[-1]]
    return MatrixGame(payoffs if payoffs.ndim == 3 else round_robin(payoffs, 2), letters)


def round_robin(table: np.ndarray, n_players: int) -> np.ndarray:
    """r_i(a) = mean over j ≠ i of table[a_i, a_j], with shape (players, A, ..., A)."""
    actions = np.indices((len(table),) * n_players)
    pairs = table[actions[:, None], actions[None, :]]
    opponents = ~np.eye(n_players, dtype=bool)
    return np.array([pairs[seat, opponents[seat]].mean(axis=0) for seat in range(n_players)])


def checked_payoffs(payoffs: Any) -> np.ndarray:
    """Return `payoffs` as an array of shape (A, A) or (2, A, A), or raise `ValueError`."""
    forms = "a square table such as [[3, 0], [5, 1]], or two such tables, one per seat"
    try:
        table = np.array(payoffs, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"payoffs must hold numbers in rows of equal length: {forms}.") from None
    # With two actions, a table of reward pairs has the same shape as two tables.
    if table.ndim == 3 and isinstance(payoffs[0], list) and isinstance(payoffs[0][0], tuple):
        raise ValueError(
            "payoffs looks like a table of (reward, reward) pairs. Give one table per seat: "
            "numpy.moveaxis(pairs, 2, 0) makes them."
        )
    size = table.shape[-1] if table.ndim else 0
    if table.shape not in ((size, size), (2, size, size)):
        raise ValueError(f"payoffs has shape {table.shape}. Give {forms}.")
    if not 2 <= size <= MAX_ACTIONS:
        raise ValueError(f"payoffs must have from 2 to {MAX_ACTIONS} actions, not {size}.")
    if not np.all(np.abs(table) <= MAX_PAYOFF):
        raise ValueError(f"payoffs must be finite numbers within ±{MAX_PAYOFF:,.0f}.")
    return table
