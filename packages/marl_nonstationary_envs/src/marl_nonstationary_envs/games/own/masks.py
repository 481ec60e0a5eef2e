"""Reads an action mask in any form that Gymnasium's `Space.sample` takes, or as one flat array."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from gymnasium import spaces


def sizes_of(space: Any) -> list[int]:
    """The number of values of each choice in a finite space."""
    if isinstance(space, spaces.Discrete):
        return [int(space.n)]
    if isinstance(space, spaces.MultiBinary):
        return [2] * math.prod(space.shape)
    if isinstance(space, spaces.MultiDiscrete):
        return space.nvec.ravel().tolist()
    return [size for part in _children(space) for size in sizes_of(part)]


def flat_mask(space: Any, given: Any, batch: tuple[int, ...]) -> np.ndarray:
    """Booleans (*batch, values), for each value of each choice in turn.

    None allows all of a space. A mask that does not fit raises `ValueError`.
    """
    sizes = sizes_of(space)
    if given is None:
        return np.ones((*batch, sum(sizes)), dtype=bool)
    array = np.empty(0)
    with suppress(TypeError, ValueError):  # A mask in parts need not make an array.
        array = np.asarray(given, np.float64)
    if array.shape == (*batch, sum(sizes)) and ((array == 0) | (array == 1)).all():
        return array == 1
    is_binary = isinstance(space, spaces.MultiBinary) and array.shape == (*batch, *space.shape)
    if is_binary and np.isin(array, (0, 1, 2)).all():  # 0 and 1 fix a bit, and 2 leaves it free.
        return np.stack([array != 1, array != 0], axis=-1).reshape(*batch, -1)
    if isinstance(given, Mapping) and isinstance(space, spaces.Dict) and set(given) == set(space):
        given = [given[key] for key in space]
    if not (isinstance(given, tuple | list) or array.ndim > 1):
        raise ValueError("The mask does not fit its space.")
    parts = _children(space)
    if len(parts) != len(given):
        parts = list(map(spaces.Discrete, sizes))
    pairs = zip(parts, given, strict=True)
    return np.concatenate([flat_mask(part, mask, batch) for part, mask in pairs], axis=-1)


def allowed_combinations(flat: np.ndarray, sizes: list[int]) -> np.ndarray:
    """Booleans (..., combinations) from a `flat_mask`, with the last choice changing fastest.

    As in Gymnasium, a choice with nothing allowed takes its first value. If no choice has anything
    allowed, then neither has the result.
    """
    if len(sizes) == 1:
        return flat
    starts, flat = np.cumsum([0, *sizes[:-1]]), flat.copy()
    open_choices = np.logical_or.reduceat(flat, starts, axis=-1)
    flat[..., starts] |= ~open_choices & open_choices.any(axis=-1, keepdims=True)
    places = starts[:, None] + np.indices(sizes).reshape(len(sizes), -1)
    return np.asarray(flat[..., places].all(axis=-2))


def _children(space: Any) -> list[Any]:
    """The spaces one level inside this one, if it has levels."""
    if isinstance(space, spaces.MultiDiscrete) and space.nvec.ndim > 1:
        return list(map(spaces.MultiDiscrete, space.nvec))
    if isinstance(space, spaces.Dict):
        return list(space.values())
    return list(space) if isinstance(space, spaces.Tuple) else []
