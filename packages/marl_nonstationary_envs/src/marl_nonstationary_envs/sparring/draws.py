"""Draws that rest on `random()` alone, the one method whose stream Python promises to keep."""

import random
from collections.abc import Sequence
from typing import TypeVar

Option = TypeVar("Option")


def whole_between(low: int, high: int, source: random.Random) -> int:
    """A whole number from `low` to `high`, both included."""
    return low + int(source.random() * (high - low + 1))


def pick(options: Sequence[Option], source: random.Random) -> Option:
    return options[whole_between(0, len(options) - 1, source)]
