"""Reads a user's own payoffs."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs.checks import known_name

MAX_ACTIONS = 16
MAX_PAYOFF = 1e6
_FORMS = (
    'a square table such as [[3, 0], [5, 1]], {"per_seat": [table, table]}, or '
    '{"pairs": a square table of (reward, reward) pairs}'
)


def checked_payoffs(payoffs: Any) -> list | dict[str, list]:
    """Return `payoffs` as plain values, or raise `ValueError`.

    Bare tables stay bare, with shape (A, A) or (2, A, A). Both labelled forms, {"per_seat": ...}
    and {"pairs": ...}, become the first.
    """
    if not isinstance(payoffs, Mapping):
        table = _numbers(payoffs)
        rows_are_lists = table.ndim == 3 and table.size and isinstance(payoffs[0], list)
        if rows_are_lists and isinstance(payoffs[0][0], tuple):
            raise ValueError(
                "payoffs looks like a table of (reward, reward) pairs, not one table per seat. "
                'If it is, give {"pairs": ...}.'
            )
        return _checked_tables(table, (2, 3)).tolist()
    if len(payoffs) != 1:
        raise ValueError(f"payoffs has {len(payoffs)} labels. Give {_FORMS}.")
    ((label, content),) = payoffs.items()
    table = _numbers(content)
    if known_name(label, ("per_seat", "pairs"), "form of payoffs") == "pairs":
        if table.ndim != 3 or table.shape[1:] != (len(table), 2):
            raise ValueError(f"payoffs' pairs must have shape (A, A, 2), not {table.shape}.")
        table = np.moveaxis(table, 2, 0)
    return {"per_seat": _checked_tables(table, (3,)).tolist()}


def warn_if_ambiguous(checked: object) -> None:
    """With two actions, a bare table of reward pairs has the shape of one table per seat."""
    if not isinstance(checked, list) or np.shape(checked) != (2, 2, 2):
        return
    as_pairs = np.moveaxis(np.array(checked), 2, 0).tolist()
    if as_pairs != checked:
        warnings.warn(
            f"payoffs can be read in two ways. It is played as one table per seat: seat 0 earns "
            f"{checked[0]} and seat 1 earns {checked[1]}. As a table of (reward, reward) pairs, "
            f"they would earn {as_pairs[0]} and {as_pairs[1]}. Say which you mean with "
            '{"per_seat": ...} or {"pairs": ...}; in settings, env.payoffs.per_seat or '
            "env.payoffs.pairs.",
            stacklevel=3,
        )


def _numbers(payoffs: Any) -> np.ndarray:
    try:
        return np.array(payoffs, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"payoffs must hold numbers in rows of equal length: {_FORMS}.") from None


def _checked_tables(table: np.ndarray, ranks: tuple[int, ...]) -> np.ndarray:
    size = table.shape[-1] if table.ndim else 0
    if table.ndim not in ranks or table.shape not in ((size, size), (2, size, size)):
        raise ValueError(f"payoffs has shape {table.shape}. Give {_FORMS}.")
    if not 2 <= size <= MAX_ACTIONS:
        raise ValueError(f"payoffs must have from 2 to {MAX_ACTIONS} actions, not {size}.")
    if not np.all(np.abs(table) <= MAX_PAYOFF):
        raise ValueError(f"payoffs must be finite numbers within ±{MAX_PAYOFF:,.0f}.")
    return table
