"""Finds the training personas against which an agent scores least.

Peers that are easy to exploit give reward at once, so training on them may never find shaping.
"""

import math

import numpy as np


def lowest_of_each_type(aucs: np.ndarray, types: np.ndarray, share: float) -> np.ndarray:
    """The positions, in order, of the ⌈share · n⌉ lowest `aucs` among each type's n."""
    chosen = []
    for label in np.unique(types):
        members = np.flatnonzero(types == label)
        count = math.ceil(round(share * len(members), 9))
        chosen += members[np.argsort(aucs[members], kind="stable")[:count]].tolist()
    return np.sort(chosen)
