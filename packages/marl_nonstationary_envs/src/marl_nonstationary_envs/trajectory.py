"""What one player lived through in one batch."""

from typing import Any, NamedTuple

import numpy as np


class Trajectory(NamedTuple):
    """K episodes of H steps from one seat, time first.

    Attributes:
        observations: (H, K) integers if they are finite, else (H, K, features).
        actions: (H, K) integers if they are finite, else (H, K, joints), before clipping.
        rewards: (H, K).
    """

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray

    @property
    def alive(self) -> np.ndarray | None:
        """(H, K) booleans, False for the padding after an early end. None if there is none."""
        return None

    @property
    def masks(self) -> np.ndarray | None:
        """(H, K, actions) booleans of what was allowed. None if everything was."""
        return None


class RestrictedTrajectory(Trajectory):
    """One with padding or masks. It still unpacks into three arrays."""

    alive: np.ndarray | None = None
    masks: np.ndarray | None = None

    def _replace(self, **changes: Any) -> "RestrictedTrajectory":
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


def restricted(plain: Trajectory, alive: np.ndarray | None, masks: np.ndarray | None) -> Trajectory:
    """`plain` with those of the two that restrict anything."""
    alive, masks = (None if x is None or x.all() else x for x in (alive, masks))
    if alive is None and masks is None:
        return plain
    trajectory = RestrictedTrajectory(*plain)
    trajectory.alive, trajectory.masks = alive, masks
    return trajectory
