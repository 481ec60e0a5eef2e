"""What compiled code reads and writes when it plays a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class WholeBatch(NamedTuple):
    """A batch of a finite game as plain arrays, which are filled in at once.

    Attributes:
        successors, rewards_table, views: The game's `Transitions`.
        outcomes: (H, K), the chance in each step.
        peer_edges, peer_draws: (peers, states, actions) and (peers, H, K). A peer's action is the
            number of its observation's edges that are at most its draw.
        states: (K,), seat 0's observations. Advance them in place.
        observations, actions, rewards: (players, H, K), to be filled in.
    """

    successors: np.ndarray
    rewards_table: np.ndarray
    views: np.ndarray
    outcomes: np.ndarray
    peer_edges: np.ndarray
    peer_draws: np.ndarray
    states: np.ndarray
    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray


class Kernel(NamedTuple):
    """An actor as compiled code sees it. It can take either seat.

    Attributes:
        move: A `helper` that fills in the K actions of step t: `move(state, t, seen, actions)`.
        state: A tuple of what it reads, and may change. No two moves may share a type of
            state, since Numba tells cached loops apart by their arguments' types.
        n_states, n_actions: The game that it was made for.
        shape: The (H, K) that it was made for.
    """

    move: Callable[[Any, int, np.ndarray, np.ndarray], None]
    state: Any
    n_states: int
    n_actions: int
    shape: tuple[int, ...]
