"""Episodes that have seen the same states so far have the same activations, so they share a row.

Once policies are nearly deterministic, most of a batch does, and the work falls with it.
"""

from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.kernels.compiling import helper


class Histories(NamedTuple):
    """Which row holds each episode. A row keeps its place, and one that parts from it is added.

    Attributes:
        rows: (H + 1, K), each episode's row before step t.
        counts: (H + 1,), the rows in use before step t.
        states: (H, K), the state that each row sees in step t.
        parents: (K,), the row from which each parted.
    """

    rows: np.ndarray
    counts: np.ndarray
    states: np.ndarray
    parents: np.ndarray

    @classmethod
    def blank(cls, horizon: int, episodes: int, shared: bool) -> "Histories":
        """All episodes start in one row if they are `shared`, and else each in its own."""
        shapes = (horizon + 1, episodes), horizon + 1, (horizon, episodes), episodes
        histories = cls(*(np.zeros(shape, np.int32) for shape in shapes))
        histories.rows[0] = 0 if shared else np.arange(episodes)
        histories.counts[0] = 1 if shared else episodes
        return histories


@helper
def branch(histories: Histories, t: int, observations: np.ndarray) -> None:
    """Take in the states (K,) of step t."""
    rows, counts, states, parents = histories
    count = old = counts[t]
    for row in range(old):
        states[t, row] = -1
    for k in range(len(observations)):
        row, state = rows[t, k], observations[k]
        if states[t, row] < 0:
            states[t, row] = state
        elif states[t, row] != state:
            parent, row = row, old
            while row < count and (parents[row] != parent or states[t, row] != state):
                row += 1
            if row == count:
                parents[row], states[t, row] = parent, state
                count += 1
        rows[t + 1, k] = row
    counts[t + 1] = count
