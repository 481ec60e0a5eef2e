"""The numbers in a user's infos, which become a score's measures."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.own.returned import MASK

OF_THE_AGENT = " (agent)"
"""It ends the name of a measure that counts the first seat alone."""


class InfoTotals:
    """The sum and the count of each name's numbers, over all seats and for the first alone."""

    def __init__(self) -> None:
        self._totals: dict[str, list[float]] = {}

    def add_step(self, infos: Any, seats: Mapping[Any, int]) -> None:
        """Take in a PettingZoo step's infos. Entries under other keys belong to no seat."""
        for key, info in infos.items() if isinstance(infos, Mapping) else ():
            for name, value in info.items() if isinstance(info, Mapping) else [(key, info)]:
                if (number := _number(value)) is not None and name != MASK:
                    self._add(str(name), number, 1, is_agent=seats.get(key) == 0)

    def add_arrays(self, infos: Any, alive: np.ndarray) -> None:
        """Take in a batched game's infos, which are (episodes,) or (players, episodes) by name."""
        for name, given in infos.items() if isinstance(infos, Mapping) else ():
            values = np.asarray(given)
            if values.dtype.kind not in "fiub" or values.shape not in (
                alive.shape,
                alive.shape[1:],
            ):
                continue
            by_seat = values.ndim == 2
            rows = zip(values, alive, strict=True) if by_seat else [(values, alive.any(axis=0))]
            for seat, (row, playing) in enumerate(rows):
                counted = row[playing & np.isfinite(row)]
                self._add(str(name), float(counted.sum()), len(counted), by_seat and seat == 0)

    def merge(self, other: "InfoTotals") -> None:
        for name, (total, count) in other._totals.items():
            self._add(name, total, count, is_agent=False)

    def means(self) -> dict[str, float]:
        return {name: total / count for name, (total, count) in self._totals.items() if count}

    def _add(self, name: str, total: float, count: float, is_agent: bool) -> None:
        for each in (name, name + OF_THE_AGENT) if is_agent else (name,):
            totals = self._totals.setdefault(each, [0.0, 0])
            totals[0] += total
            totals[1] += count


def _number(value: Any) -> float | None:
    """A finite number, a truth value or an array of one as a float. Anything else gives None."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None


def without_repeats(curves: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The measures, less the agent's own where they are the same as those of all seats."""
    return {
        name: curve
        for name, curve in curves.items()
        if (whole := name.removesuffix(OF_THE_AGENT)) == name
        or whole not in curves
        or not np.allclose(curve, curves[whole], rtol=1e-9, atol=0, equal_nan=True)
    }
