"""A user's spaces in the benchmark's form: Discretes that start at 0, and flat Boxes of floats."""

from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.checks import shown

MAX_SIZE = 2048
"""The most states, actions or numbers in one space."""


class Converter:
    """Checks one of the game's spaces, and converts its values (episodes, ...) both ways."""

    def __init__(self, space: Any, what: str) -> None:
        if not isinstance(space, spaces.Discrete | spaces.Box):
            raise ValueError(
                f"{what} is {shown(space)}, but only Discrete and Box spaces are supported. Wrap "
                "the game so that it flattens this one."
            )
        if not 0 < spaces.flatdim(space) <= MAX_SIZE:
            raise ValueError(
                f"{what} has size {spaces.flatdim(space):,}, but the peers' small networks take "
                f"from 1 to {MAX_SIZE:,}. Wrap the game so that it shrinks this space."
            )
        self.original: Any = space
        self._what = what
        self._dtype: Any = np.float64 if space.dtype == np.float64 else np.float32

    def space(self) -> spaces.Space[Any]:
        """A new copy of the space in our form."""
        if isinstance(space := self.original, spaces.Discrete):
            return spaces.Discrete(int(space.n))
        low, high = (bound.ravel().astype(self._dtype) for bound in (space.low, space.high))
        return spaces.Box(low, high, dtype=self._dtype)

    def ours(self, values: Any, episodes: int) -> np.ndarray:
        space, array = self.original, np.asarray(values)
        if array.shape == (episodes, *space.shape):
            if isinstance(space, spaces.Box):
                if np.isfinite(array).all():
                    return array.reshape(episodes, -1).astype(self._dtype)
            else:
                states = array.astype(np.int64) - space.start
                if 0 <= states.min() <= states.max() < space.n:
                    return states
        raise ValueError(
            f"{self._what} is {shown(space)}, but for {episodes} episode(s) the game gave "
            f"{shown(array.tolist())}. Give finite values within the space."
        )

    def theirs(self, values: np.ndarray) -> np.ndarray:
        if isinstance(space := self.original, spaces.Discrete):
            return values + space.start
        return values.reshape(-1, *space.shape).clip(space.low, space.high).astype(space.dtype)
