"""Reads a user's own payoffs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import known_name

MAX_ACTIONS = 16
MAX_PAYOFF = 1e6
BY_COOPERATORS = "by_cooperators"
_FORMS = (
    'a square table such as [[3, 0], [5, 1]] for a symmetric game, {"per_seat": [table, table]}, '
    '{"pairs": a table of (reward, reward) pairs}, or {"by_cooperators": [list, list]}'
)


def checked_payoffs(payoffs: Any) -> list | dict[str, list]:
    """Return `payoffs` as plain values, or raise `ValueError`.

    A symmetric game's table (A, A) stays bare. The form `pairs` becomes {"per_seat": (2, A, B)}.
    """
    if not isinstance(payoffs, Mapping):
        table = _numbers(payoffs)
        if table.ndim == 3:
            raise ValueError(
                'payoffs needs a label: {"per_seat": [table, table]} or {"pairs": a table of '
                "(reward, reward) pairs}. In settings, set env.payoffs.per_seat or "
                "env.payoffs.pairs."
            )
        return _checked_tables(table, table.ndim == 2 and table.shape == table.T.shape)
    if len(payoffs) != 1:
        raise ValueError(f"payoffs has {len(payoffs)} labels. Give {_FORMS}.")
    ((label, content),) = payoffs.items()
    table = _numbers(content)
    form = known_name(label, ("per_seat", "pairs", BY_COOPERATORS), "form of payoffs")
    if form == BY_COOPERATORS:
        if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2:
            raise ValueError(
                f"payoffs' by_cooperators must have shape (2, players), not {table.shape}: what a "
                "cooperator gets, and then a defector, beside 0, 1, ... others who cooperate."
            )
        return {BY_COOPERATORS: _bounded(table)}
    if form == "pairs":
        if table.shape[2:] != (2,):
            raise ValueError(f"payoffs' pairs must have shape (A, B, 2), not {table.shape}.")
        table = np.moveaxis(table, 2, 0)
    return {"per_seat": _checked_tables(table, table.ndim == 3 and len(table) == 2)}


def _numbers(payoffs: Any) -> np.ndarray:
    try:
        return np.array(payoffs, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"payoffs must hold numbers in rows of equal length: {_FORMS}.") from None


def _checked_tables(table: np.ndarray, has_its_form: bool) -> list:
    if not has_its_form:
        raise ValueError(f"payoffs has shape {table.shape}. Give {_FORMS}.")
    for size in table.shape[-2:]:
        if not 2 <= size <= MAX_ACTIONS:
            raise ValueError(f"payoffs must have from 2 to {MAX_ACTIONS} actions, not {size}.")
    return _bounded(table)


def _bounded(table: np.ndarray) -> list:
    if not np.all(np.abs(table) <= MAX_PAYOFF):
        raise ValueError(f"payoffs must be finite numbers within ±{MAX_PAYOFF:,.0f}.")
    return table.tolist()
