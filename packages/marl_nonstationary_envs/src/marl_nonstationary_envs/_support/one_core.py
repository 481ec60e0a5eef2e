"""Keeps a process on one core, and away from denormal floats, which are many times slower."""

import ctypes
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import threadpool_limits

# Where Linux's fenv_t keeps the control register, in 32-bit words, and its flush-to-zero bits.
_FLUSH_BITS = {"x86_64": (7, 0x8040), "aarch64": (0, 1 << 24)}


@contextmanager
def one_core() -> Iterator[None]:
    """Limit the libraries that are loaded now, and undo it afterwards. It imports no torch."""
    with ExitStack() as undo:
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        with threadpool_limits(1):
            yield


@contextmanager
def denormals_flushed() -> Iterator[None]:
    """Round denormals to zero in this thread. One that it starts meanwhile does so for good."""
    before = float("5e-324") * 2 == 0
    _flush_denormals(True)
    try:
        yield
    finally:
        _flush_denormals(before)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def _flush_denormals(on: bool) -> None:
    if sys.platform == "linux" and platform.machine() in _FLUSH_BITS:
        word, bits = _FLUSH_BITS[platform.machine()]
        library, state = _c_library(), (ctypes.c_uint32 * 16)()
        library.fegetenv(state)
        state[word] = state[word] | bits if on else state[word] & ~bits
        library.fesetenv(state)
    elif torch := sys.modules.get("torch"):
        torch.set_flush_denormal(on)
