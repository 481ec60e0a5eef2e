"""What the Python array API lacks, for NumPy, torch and JAX: draws, scatter-add and loops.

Everything else is written once, on a backend's namespace `xp`. Torch and JAX are imported only when
their arrays are met, or their backend is asked for.
"""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from types import SimpleNamespace
from typing import Any

import array_api_compat
import numpy as np

Array = Any
"""An array of any backend."""
Arrays = tuple[Array, ...]
Step = Callable[[Arrays, Arrays], tuple[Arrays, Arrays]]

_ELEMENTS_AT_ONCE = 2**16
"""About how large a piece of work stays in a processor's cache."""


class Backend(ABC):
    """One array library.

    Attributes:
        xp: Its namespace of the array API.
        key_kind: What its source of randomness is, for error messages.
    """

    name: str
    xp: Any
    key_kind: str

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        return backend_named, (self.name,)

    def asarray(self, array: np.ndarray, device: Any = None) -> Array:
        """A copy of a NumPy array, in the library's usual type of floats or of integers."""
        usual = self.xp.asarray(0.0 if array.dtype.kind == "f" else 0).dtype
        return self.xp.asarray(np.array(array), dtype=usual, device=device)

    def floats(self, array: Array) -> Array:
        """The array as floats. NumPy's become float64."""
        return 1.0 * array if self.xp.isdtype(array.dtype, "integral") else array

    def like(self, values: np.ndarray, other: Array) -> Array:
        """NumPy's values, with another array's type and on its device."""
        return self.xp.asarray(values, dtype=other.dtype, device=self._device_of(other))

    def lookup(self, tables: Array, indices: Array) -> Array:
        """tables[i, indices[i]], for tables (..., n) and indices (..., H, K)."""
        return self.take(tables.reshape(-1), self._apart(indices, tables.shape[-1]))

    def totals(self, indices: Array, weights: Array, size: int) -> Array:
        """The sum (..., size) of the weights at each index. Both have the shape (..., H, K)."""
        leading = indices.shape[:-2]
        flat = self._apart(indices, size).reshape(-1), weights.reshape(-1)
        return self._scatter_add(*flat, size * math.prod(leading)).reshape(*leading, size)

    def counts(self, indices: Array, size: int, like: Array) -> Array:
        """How often (..., size) each index occurs, with the type of `like`."""
        one = self.like(np.ones(()), like)
        return self.totals(indices, self.xp.broadcast_to(one, indices.shape), size)

    def arange(self, count: int, like: Array) -> Array:
        """0, 1, ... below `count`, with the type of `like` and on its device."""
        return self.xp.arange(count, dtype=like.dtype, device=self._device_of(like))

    def repeat(self, count: int, function: Callable[[Array], Array], value: Array) -> Array:
        """Apply the function to the value this many times."""
        for _ in range(count):
            value = function(value)
        return value

    def scan(self, step: Step, carry: Arrays, inputs: Arrays, reverse: bool = False) -> Arrays:
        """The outputs of `carry, outputs = step(carry, row)` for each row of the inputs, stacked.

        With `reverse`, the last row comes first. The outputs keep the order of the inputs.
        """
        order, outputs = slice(None, None, -1 if reverse else 1), []
        for row in list(zip(*inputs, strict=True))[order]:
            carry, output = step(carry, row)
            outputs.append(output)
        return tuple(map(self.xp.stack, zip(*outputs[order], strict=True)))

    def update_rows(
        self, chosen: Array, update: Callable[..., Arrays], values: Arrays, inputs: Arrays
    ) -> Arrays:
        """New values, whose `chosen` rows come from `update(*values, *inputs)` on those rows."""
        xp, (rows,) = self.xp, self.xp.nonzero(chosen)
        results = tuple(xp.asarray(value, copy=True) for value in values)
        size = self._rows_at_once(inputs[-1])
        for first in range(0, rows.shape[0], size):
            part = rows[first : first + size]
            updated = update(*(array[part] for array in (*values, *inputs)))
            for result, new in zip(results, updated, strict=True):
                result[part] = new
        return results

    def can_read(self, array: Array) -> bool:
        """Whether the array's values are at hand, with no trace to break or device to wait for."""
        return True

    def full_precision(self) -> AbstractContextManager[Any]:
        """A context in which matrix products keep all the digits of their type."""
        return nullcontext()

    @abstractmethod
    def take(self, table: Array, indices: Array) -> Array:
        """table[..., indices], for a table with one or two axes and indices of any shape."""

    @abstractmethod
    def is_key(self, key: Any) -> bool:
        """Whether this is the library's source of randomness."""

    @abstractmethod
    def uniform(self, key: Any, shape: tuple[int, ...], like: Array) -> Array:
        """Draws from [0, 1), with the type and the device of `like`."""

    @abstractmethod
    def _scatter_add(self, indices: Array, weights: Array, size: int) -> Array:
        """`totals` for flat arrays."""

    def _device_of(self, array: Array) -> Any:
        return None

    def _rows_at_once(self, array: Array) -> int:
        return max(1, _ELEMENTS_AT_ONCE // math.prod(array.shape[1:]))

    def _apart(self, indices: Array, size: int) -> Array:
        """Indices (..., H, K) below `size`, moved so that each leading place has its own range."""
        if not (leading := indices.shape[:-2]):
            return indices
        starts = size * self.arange(math.prod(leading), indices)
        return indices + starts.reshape(*leading, 1, 1)


class _NumPy(Backend):
    name, key_kind = "numpy", "a numpy.random.Generator"
    # On one peer's small tables, the wrappers `np.sum` and `np.max` cost more than their work.
    xp = SimpleNamespace(**vars(np) | {"sum": np.add.reduce, "max": np.maximum.reduce})

    def floats(self, array: Array) -> Array:
        return np.asarray(array, np.float64)

    def take(self, table: Array, indices: Array) -> Array:
        return table.take(indices, axis=-1)

    def counts(self, indices: Array, size: int, like: Array) -> Array:
        leading = indices.shape[:-2]
        found = np.bincount(self._apart(indices, size).ravel(), None, size * math.prod(leading))
        return found.reshape(*leading, size).astype(like.dtype)

    def is_key(self, key: Any) -> bool:
        return isinstance(key, np.random.Generator)

    def uniform(self, key: Any, shape: tuple[int, ...], like: Array) -> Array:
        return key.random(shape)

    def _scatter_add(self, indices: Array, weights: Array, size: int) -> Array:
        return np.bincount(indices, weights, size)


class _Torch(Backend):
    name, key_kind = "torch", "a torch.Generator"

    def __init__(self) -> None:
        self._torch = importlib.import_module("torch")
        self.xp = array_api_compat.array_namespace(self._torch.zeros(0))

    def take(self, table: Array, indices: Array) -> Array:
        return table.index_select(-1, indices.reshape(-1)).view(*table.shape[:-1], *indices.shape)

    def lookup(self, tables: Array, indices: Array) -> Array:
        return tables.gather(-1, indices.flatten(-2)).view(indices.shape)

    def can_read(self, array: Array) -> bool:
        return array.is_cpu

    def full_precision(self) -> AbstractContextManager[Any]:
        kind = "cuda" if self._torch.is_autocast_enabled("cuda") else "cpu"
        return self._torch.autocast(kind, enabled=False)

    def is_key(self, key: Any) -> bool:
        return isinstance(key, self._torch.Generator)

    def uniform(self, key: Any, shape: tuple[int, ...], like: Array) -> Array:
        draws = self._torch.rand(shape, generator=key, dtype=like.dtype, device=key.device)
        return draws.to(like.device)

    def _scatter_add(self, indices: Array, weights: Array, size: int) -> Array:
        return weights.new_zeros(size).scatter_add_(0, indices, weights)

    def _device_of(self, array: Array) -> Any:
        return array.device

    def _rows_at_once(self, array: Array) -> int:
        return 4 * super()._rows_at_once(array) if array.is_cpu else len(array)


class _Jax(Backend):
    name, key_kind = "jax", "a key from jax.random.key or jax.random.split"

    def __init__(self) -> None:
        self._jax = importlib.import_module("jax")
        self.xp = self._jax.numpy

    def take(self, table: Array, indices: Array) -> Array:
        return self.xp.take(table, indices, axis=-1, mode="clip")

    def repeat(self, count: int, function: Callable[[Array], Array], value: Array) -> Array:
        return self._jax.lax.fori_loop(0, count, lambda _, x: function(x), value)

    def scan(self, step: Step, carry: Arrays, inputs: Arrays, reverse: bool = False) -> Arrays:
        return self._jax.lax.scan(step, carry, inputs, reverse=reverse)[1]

    def update_rows(
        self, chosen: Array, update: Callable[..., Arrays], values: Arrays, inputs: Arrays
    ) -> Arrays:
        """A trace cannot group rows by their values, so it updates all and then selects."""
        pairs = zip(update(*values, *inputs), values, strict=True)
        return tuple(self.xp.where(chosen, new.T, old.T).T for new, old in pairs)

    def can_read(self, array: Array) -> bool:
        return not isinstance(array, self._jax.core.Tracer)

    def full_precision(self) -> AbstractContextManager[Any]:
        return self._jax.default_matmul_precision("highest")

    def is_key(self, key: Any) -> bool:
        if not isinstance(key, self._jax.Array):
            return False
        is_typed = self._jax.dtypes.issubdtype(key.dtype, self._jax.dtypes.prng_key)
        return key.ndim == 0 if is_typed else (key.ndim, key.dtype) == (1, np.uint32)

    def uniform(self, key: Any, shape: tuple[int, ...], like: Array) -> Array:
        return self._jax.random.uniform(key, shape, like.dtype)

    def _scatter_add(self, indices: Array, weights: Array, size: int) -> Array:
        return self.xp.zeros(size, weights.dtype).at[indices].add(weights, mode="promise_in_bounds")


BACKENDS: dict[str, Callable[[], Backend]] = {"numpy": _NumPy, "torch": _Torch, "jax": _Jax}


@cache
def backend_named(name: str) -> Backend:
    return BACKENDS[name]()


def backend_of(array: Array) -> Backend:
    """The backend that an array belongs to."""
    if isinstance(array, (np.ndarray, np.generic)):
        return backend_named("numpy")
    return backend_named("torch" if array_api_compat.is_torch_array(array) else "jax")
