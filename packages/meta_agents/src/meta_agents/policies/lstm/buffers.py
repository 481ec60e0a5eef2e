"""Reuses the LSTM kernel's activation buffers, since touching fresh pages is slow."""

import math
import threading
import weakref
from collections import deque

import numpy as np

Buffers = tuple[np.ndarray, ...]

_spare: deque[Buffers] = deque(maxlen=4)
_lock = threading.Lock()


def borrow_buffers(owner: object, shapes: list[tuple[int, ...]]) -> Buffers:
    """Lend float32 arrays of these shapes, with any content, for the owner's life."""
    buffers = _take_spare(shapes) or tuple(map(aligned, shapes))
    weakref.finalize(owner, _spare.append, buffers)
    return buffers


def _take_spare(shapes: list) -> Buffers | None:
    with _lock:
        for _ in range(len(_spare)):
            buffers = _spare.pop()
            if [buffer.shape for buffer in buffers] == shapes:
                return buffers
            _spare.appendleft(buffers)
    return None


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Float32 zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, np.float32)
    start = -memory.__array_interface__["data"][0] % 64 // 4
    return memory[start : start + size].reshape(shape)
