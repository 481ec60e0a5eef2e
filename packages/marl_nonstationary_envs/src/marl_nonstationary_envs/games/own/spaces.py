"""A user's spaces in the benchmark's form: Discretes that start at 0, and flat Boxes of floats."""

import math
import operator
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs.games.own.masks import allowed_combinations, flat_mask, sizes_of

MAX_SIZE = 2048
"""The most states, actions or numbers in one space."""
_COUNTED = spaces.Discrete | spaces.MultiDiscrete


class ObservationConverter:
    """Flattens one seat's observations as `gymnasium.spaces.flatten` does, many episodes at once.

    A lone `Discrete` stays a number. The game's values are first written, with no cast, into
    float64 *buffers*: one of shape (episodes, ...) for each part of the space.
    """

    def __init__(self, space: Any, what: str) -> None:
        self.original, self._what = space, what
        self._paths, self._parts = zip(*_parts_of(space, what), strict=True)
        _check_size(spaces.flatdim(space), what)
        self._finite = isinstance(space, spaces.Discrete)
        doubles = any(part.dtype == np.float64 for part in self._parts)
        self._dtype: Any = np.float64 if doubles else np.float32
        self._unreadable: str | None = None

    def space(self) -> spaces.Space[Any]:
        """A new copy of the space in our form."""
        if self._finite:
            return spaces.Discrete(int(self.original.n))
        boxes: list[Any] = list(map(spaces.flatten_space, self._parts))
        low = np.concatenate([box.low.astype(self._dtype) for box in boxes])
        high = np.concatenate([box.high.astype(self._dtype) for box in boxes])
        return spaces.Box(low, high, dtype=self._dtype)

    def buffers(self, episodes: int) -> list[np.ndarray]:
        """New buffers, which hold what a seat is shown before its first observation."""
        return [np.zeros((episodes, *x.shape)) + getattr(x, "start", 0) for x in self._parts]

    def write(self, buffers: list[np.ndarray], episode: int | slice, value: Any) -> None:
        """Store one episode's observation, or all episodes'. What cannot be read becomes NaN."""
        for path, buffer in zip(self._paths, buffers, strict=False):
            try:
                part = reduce(operator.getitem, path, value) if path else value
                array = np.asarray(part, np.float64)
                wanted = buffer.shape if type(episode) is slice else buffer.shape[1:]
                if (
                    array.shape != wanted
                    and array.squeeze().shape != buffer[episode].squeeze().shape
                ):
                    raise ValueError("Only axes of length 1 may differ from the space's.")
                buffer[episode] = array.reshape(wanted)
            except (TypeError, ValueError, LookupError):
                buffer[episode], self._unreadable = np.nan, shown(value)

    def ours(self, buffers: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The observations in our form, and for each episode whether its observation is valid."""
        columns, checks = zip(*map(self._converted, self._parts, buffers), strict=True)
        if len(columns) == 1:
            return columns[0], checks[0]
        return np.concatenate(columns, axis=1), np.all(checks, axis=0)

    def complaint(self, buffers: list[np.ndarray], episode: int) -> str:
        """The error message for an episode whose observation is not valid."""
        values = [buffer[episode].tolist() for buffer in buffers]
        given = self._unreadable or shown(values if len(values) > 1 else values[0])
        return (
            f"{self._what} is {shown(self.original)}, but the game gave {given}. Give finite "
            "values within the space, in its shape, and whole numbers where it counts."
        )

    def _converted(self, part: Any, buffer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = buffer.reshape(len(buffer), -1)
        if not isinstance(part, _COUNTED):
            with np.errstate(over="ignore"):
                values = values.astype(self._dtype)
            return values, np.isfinite(values).all(axis=1)
        sizes, counted = sizes_of(part), values - np.ravel(part.start)
        valid = (counted >= 0) & (counted < sizes) & (counted == np.trunc(counted))
        states = np.where(valid, counted, 0).astype(np.int64)
        if self._finite:
            return states[:, 0], valid[:, 0]
        one_hot = np.zeros((len(states), sum(sizes)), self._dtype)
        np.put_along_axis(one_hot, states + np.cumsum([0, *sizes[:-1]]), 1, axis=1)
        return one_hot, valid.all(axis=1)


class ActionConverter:
    """Turns our actions into one seat's own.

    A space of several finite choices, such as a `MultiDiscrete`, becomes one `Discrete` that
    numbers their combinations. The last choice changes fastest, as in `np.unravel_index`.
    """

    def __init__(self, space: Any, what: str) -> None:
        self.original, self._what = space, what
        parts = [part for _, part in _parts_of(space, what)]
        self._continuous = isinstance(space, spaces.Box)
        if self._continuous and not np.issubdtype(space.dtype, np.floating):
            raise ValueError(f"{what} is a Box of {space.dtype}. Use a Discrete, or floats.")
        if not self._continuous and any(isinstance(part, spaces.Box) for part in parts):
            raise ValueError(
                f"{what} is {shown(space)}, but actions must be one Box, or finite choices alone. "
                "Wrap the game so that it takes one of those."
            )
        self._sizes = [] if self._continuous else sizes_of(space)
        self._count = spaces.flatdim(space) if self._continuous else math.prod(self._sizes)
        _check_size(self._count, what)

    def space(self) -> spaces.Space[Any]:
        """A new copy of the space in our form."""
        if not self._continuous:
            return spaces.Discrete(self._count)
        box = self.original
        dtype: Any = np.float64 if box.dtype == np.float64 else np.float32
        return spaces.Box(
            box.low.ravel().astype(dtype), box.high.ravel().astype(dtype), dtype=dtype
        )

    def theirs(self, actions: np.ndarray) -> Any:
        """The actions (episodes, ...) in the game's own form, in new arrays."""
        space = self.original
        if self._continuous:
            return actions.reshape(-1, *space.shape).clip(space.low, space.high).astype(space.dtype)
        if isinstance(space, spaces.Discrete):
            return actions + space.start
        return _assembled(space, iter(np.unravel_index(actions, self._sizes)))

    def by_episode(self, actions: np.ndarray) -> Any:
        """A sequence with one action in the game's own form for each episode."""
        if isinstance(self.original, spaces.Discrete):
            return self.theirs(actions).tolist()
        return self.theirs(actions) if self._continuous else list(map(self.theirs, actions))

    def mask(self, given: Any, batch: tuple[int, ...] = ()) -> np.ndarray:
        """Our booleans (*batch, actions), from the game's mask."""
        if not self._continuous:
            with suppress(ValueError):
                return allowed_combinations(flat_mask(self.original, given, batch), self._sizes)
        rows = ", and a row for each episode" if batch else ""
        raise ValueError(
            f"{self._what} is {shown(self.original)}, but its mask is {shown(given)}. A mask has 1 "
            f"(allowed) or 0 (forbidden) for each value of each finite choice{rows}."
        )


def _parts_of(space: Any, what: str, path: tuple = ()) -> list[tuple[tuple, Any]]:
    """The spaces inside any Dicts and Tuples, each with the keys that lead to it."""
    if isinstance(space, spaces.Box | spaces.MultiBinary | _COUNTED):
        return [(path, space)]
    if isinstance(space, spaces.Dict | spaces.Tuple) and len(space):
        inner = space.items() if isinstance(space, spaces.Dict) else enumerate(space)
        return [found for key, part in inner for found in _parts_of(part, what, (*path, key))]
    raise ValueError(
        f"{what} holds {shown(space)}, but it must consist of Discrete, MultiDiscrete, MultiBinary "
        "and Box spaces. Wrap the game so that it does."
    )


def _assembled(space: Any, choices: Iterator[Any]) -> Any:
    """A value of a finite space, from the next of its choices, which count from 0."""
    if isinstance(space, spaces.Dict):
        return {key: _assembled(part, choices) for key, part in space.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_assembled(part, choices) for part in space)
    stacked = np.stack([next(choices) for _ in sizes_of(space)], axis=-1)
    values = stacked.reshape(stacked.shape[:-1] + space.shape) + getattr(space, "start", 0)
    return values.astype(space.dtype)


def _check_size(size: int, what: str) -> None:
    if not 0 < size <= MAX_SIZE:
        raise ValueError(
            f"{what} has size {size:,}, but the peers' small networks take from 1 to "
            f"{MAX_SIZE:,}. Wrap the game so that it shrinks this space."
        )
