"""What one player lived through in one batch."""

from typing import NamedTuple

import numpy as np


class Trajectory(NamedTuple):
    """K episodes of H steps from one seat, time first.

    Attributes:
        observations: (H, K) integers in matrix games, else (H, K, features).
        actions: (H, K) integers in matrix games, else (H, K, joints), before clipping.
        rewards: (H, K).
    """

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
