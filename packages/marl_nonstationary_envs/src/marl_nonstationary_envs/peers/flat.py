"""A network's tensors as one flat vector, in any backend."""

import math
from collections.abc import Sequence

from marl_nonstationary_envs._support.arrays import Array, backend_of

Shapes = Sequence[tuple[int, ...]]


def size_of(shapes: Shapes) -> int:
    """How many numbers tensors of these shapes hold."""
    return sum(map(math.prod, shapes))


def split_flat(parameters: Array, shapes: Shapes) -> list[Array]:
    """Views of the tensors in `parameters` (..., size). Leading axes are kept."""
    if (size := size_of(shapes)) != parameters.shape[-1]:
        raise ValueError(f"This network has {size} parameters, not {parameters.shape[-1]}.")
    start, tensors = 0, []
    for shape in shapes:
        part = parameters[..., start : (start := start + math.prod(shape))]
        tensors.append(part.reshape(*parameters.shape[:-1], *shape))
    return tensors


def flat_like(tensors: Sequence[Array], parameters: Array) -> Array:
    """The inverse of `split_flat`, with the leading axes of `parameters`."""
    rows = [tensor.reshape(*parameters.shape[:-1], -1) for tensor in tensors]
    return backend_of(parameters).xp.concat(rows, axis=-1)
