"""Independent random streams from one seed, and for the generators that users' code holds."""

import copy
import random
import sys
import zlib
from typing import Any, TypeVar

import numpy as np

Copied = TypeVar("Copied")


def random_stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """Return the generator of (seed, purpose, index), whichever process asks for it."""
    key = (zlib.crc32(purpose.encode()), index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def independent_copy(original: Copied, rng: np.random.Generator | None) -> Copied:
    """A deep copy whose generators go their own way, where a plain copy would repeat their draws.

    Each is seeded from its own state and from `rng`, which is used only if there are any. Without
    an `rng`, the copy is a plain one.
    """
    parts: dict[int, Any] = {}
    duplicate = copy.deepcopy(original, parts)
    if rng is None:
        return duplicate
    torch_generator = getattr(sys.modules.get("torch"), "Generator", ())

    def mixed(own_draw: Any) -> int:
        return int(own_draw) ^ int(rng.integers(2**62))

    for part in parts.values():
        if isinstance(part, np.random.BitGenerator):
            fresh = type(part)(mixed(part.random_raw()))
            part.__setstate__(fresh.__getstate__())  # type: ignore[attr-defined]
        elif isinstance(part, random.Random):
            part.seed(mixed(part.getrandbits(62)))
        elif isinstance(part, torch_generator):
            part.manual_seed(mixed(zlib.crc32(part.get_state().numpy())))
    return duplicate
