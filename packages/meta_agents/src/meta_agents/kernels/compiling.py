"""How the kernels are compiled, and cached where that works."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

# Kernels allocate nothing. Without Numba's runtime they count no references, and compile sooner.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

index: Any = np.uint64
"""In compiled code an unsigned index is faster, as a negative one would count from the end."""


def helper(function: Callable[..., Any]) -> Any:
    """`numba.njit` for a function that only compiled code calls."""
    return numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function)


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit` for one that Python calls. Without a usable cache, every process compiles."""
    dispatcher: Any = numba.njit(**_OPTIONS, nogil=True)(function)
    with suppress(Exception):  # No folder is writable, or this Numba caches in another way.
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


class _OptionalCache(FunctionCache):
    """Numba's cache, with three changes.

    A file that cannot be read or written is only a miss. Files are named after all the sources
    beside the function and in this folder, where Numba looks at one file alone. And a hit does
    not load Numba's compiler and runtime, which takes most of a second.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = _digest(Path(function.__code__.co_filename).parent)
        name = f"{self._impl.filename_base}.{digest}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def _digest(folder: Path) -> str:
    paths = {*folder.glob("*.py"), *Path(__file__).parent.rglob("*.py")}
    sources = b"".join(path.read_bytes() for path in sorted(paths))
    return hashlib.sha256(sources).hexdigest()[:12]
