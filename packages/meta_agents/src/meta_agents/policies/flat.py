"""A network's tensors as one flat vector, in NumPy or in torch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

Shapes = Sequence[tuple[int, ...]]


def split_flat(parameters: Any, shapes: Shapes) -> list[Any]:
    """Views of the tensors in `parameters` (..., size). Leading axes are kept."""
    if (size := sum(map(math.prod, shapes))) != parameters.shape[-1]:
        raise ValueError(f"This network has {size} parameters, not {parameters.shape[-1]}.")
    start, tensors = 0, []
    for shape in shapes:
        part = parameters[..., start : (start := start + math.prod(shape))]
        tensors.append(part.reshape(*parameters.shape[:-1], *shape))
    return tensors


def join_flat(*tensors: np.ndarray) -> np.ndarray:
    """The inverse of `split_flat` for one NumPy vector, in float64."""
    return np.concatenate([tensor.ravel() for tensor in tensors], dtype=np.float64)


def random_flat(shapes: Shapes, gains: Sequence[float], rng: np.random.Generator) -> np.ndarray:
    """Each tensor is N(0, gain² / its number of rows)."""
    pairs = zip(shapes, gains, strict=True)
    return np.concatenate([rng.normal(0, g / x[0] ** 0.5, math.prod(x)) for x, g in pairs])
