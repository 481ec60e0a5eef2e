"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit` with fused multiply-adds, cached on disk where that is possible.

    Numba renews a function's cache only when its own file changes. After editing `matmul.py`,
    delete the `__pycache__` beside it.
    """
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder for the cache is writable, so compile in every process.
        return numba.njit(**options)(function)
