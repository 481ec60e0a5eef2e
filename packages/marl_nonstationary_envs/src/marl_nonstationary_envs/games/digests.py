"""Short hashes, by which games and their play are recognised."""

import hashlib
from collections.abc import Iterable

import numpy as np


def digest_of(arrays: Iterable[np.ndarray], text: str = "") -> str:
    """The start of a SHA-256 over a text, and the arrays' shapes and values."""
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()[:16]
