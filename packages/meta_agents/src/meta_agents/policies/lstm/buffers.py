"""Reuses the LSTM kernel's activation buffers, since touching fresh pages is slow."""

import math
import threading
import weakref
from collections import deque

import numpy as np

Buffers = tuple[np.ndarray, np.ndarray, np.ndarray]

_spare: deque[Buffers] = deque(maxlen=4)
_lock = threading.Lock()


def borrow_buffers(owner: object, horizon: int, episodes: int, hidden: int, rows: int) -> Buffers:
    """Lend the kernel's stack, gates and cells, with a zero first state, for the owner's life."""
    shapes = [
        (horizon + 1, rows, episodes),
        (horizon, 4, hidden, episodes),
        (horizon + 1, hidden, episodes),
    ]
    stack, gates, cells = _take_spare(shapes) or map(_aligned, shapes)
    stack[0, :hidden] = cells[0] = 0
    weakref.finalize(owner, _spare.append, (stack, gates, cells))
    return stack, gates, cells


def _take_spare(shapes: list) -> Buffers | None:
    with _lock:
        for _ in range(len(_spare)):
            buffers = _spare.pop()
            if [buffer.shape for buffer in buffers] == shapes:
                return buffers
            _spare.appendleft(buffers)
    return None


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """A float32 array that starts on a cache line."""
    size = math.prod(shape)
    memory = np.empty(size + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)
