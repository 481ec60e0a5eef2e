"""The kernels' cache. It builds on private classes of Numba's, so importing it may fail."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from marl_nonstationary_envs._support.fingerprints import names_in


class OptionalCache(FunctionCache):
    """Numba's cache, with three changes.

    A file that cannot be read or written is only a miss. Files are named after all that is
    compiled in, where Numba looks at one source file alone. And a hit does not load Numba's
    compiler and runtime, which takes most of a second.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            digest = _digest(self._function)  # Only now are all of its globals defined.
            name = f"{self._impl.filename_base}.{digest}"
            self._cache_file = IndexDataCacheFile(self._cache_path, name, digest)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba's own key pickles a closure's kernels, which differ from process to process."""
        return signature, codegen.magic_tuple()


def _digest(function: Any) -> str:
    """A hash of all that is compiled into the function.

    That is the sources in this folder and beside each kernel that it calls, and their constants.
    """
    kernels: list[FunctionType] = []
    constants = list(_constants(function, kernels))
    files = [__file__, *(kernel.__code__.co_filename for kernel in kernels)]
    folders = dict.fromkeys(Path(file).parent for file in files)
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join([*sources, *constants])).hexdigest()[:12]


def _constants(function: FunctionType, kernels: list[FunctionType]) -> Iterator[bytes]:
    """What Numba freezes into a function and the kernels that it calls, which join `kernels`."""
    kernels.append(function)
    names = sorted(names_in(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [vars(value) for value in values if isinstance(value, ModuleType)]
    for value in [*values, *(module.get(name) for module in modules for name in names)]:
        if isinstance(value, np.ndarray):
            yield value.tobytes()
        elif isinstance(value, Number | str | tuple):
            yield repr(value).encode()
        elif isinstance(inner := getattr(value, "py_func", None), FunctionType):
            yield f"{inner.__module__}.{inner.__qualname__}".encode()
            if inner not in kernels:
                yield from _constants(inner, kernels)
