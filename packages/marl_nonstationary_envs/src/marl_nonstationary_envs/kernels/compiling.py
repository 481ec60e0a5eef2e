"""How the kernels are compiled, and cached where that works."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

# Kernels allocate nothing. Without Numba's runtime they count no references, and compile sooner.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

index: Any = np.uint64
"""In compiled code an unsigned index is faster, as a negative one would count from the end."""


def helper(function: Callable[..., Any]) -> Any:
    """`numba.njit` for a function that only compiled code calls."""
    return numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` that is copied into its callers. A call costs more than a step of few episodes."""
    return numba.njit(**_OPTIONS | {"no_cpython_wrapper": True, "forceinline": True})(function)


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit` for one that Python calls. Without a usable cache, every process compiles."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse
    dispatcher: Any = numba.njit(**_OPTIONS, nogil=True)(function)
    with suppress(Exception):  # No folder is writable, or this Numba caches in another way.
        from marl_nonstationary_envs.kernels.caching import OptionalCache

        dispatcher._cache = OptionalCache(function)
    return dispatcher


def _refuse(*arguments: Any) -> None:
    raise ValueError("The kernels run only when Numba compiles them. Unset NUMBA_DISABLE_JIT.")
