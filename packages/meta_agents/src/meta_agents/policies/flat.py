"""Makes the flat vectors that `split_flat` cuts into a network's tensors."""

import math
from collections.abc import Sequence

import numpy as np

from marl_nonstationary_envs.internal import Shapes


def join_flat(*tensors: np.ndarray) -> np.ndarray:
    """The inverse of `split_flat` for one NumPy vector, in float64."""
    return np.concatenate([tensor.ravel() for tensor in tensors], dtype=np.float64)


def random_flat(shapes: Shapes, gains: Sequence[float], rng: np.random.Generator) -> np.ndarray:
    """Each tensor is N(0, gain² / its number of rows)."""
    pairs = zip(shapes, gains, strict=True)
    return np.concatenate([rng.normal(0, g / x[0] ** 0.5, math.prod(x)) for x, g in pairs])
