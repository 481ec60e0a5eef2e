"""A batch of a finite game as plain arrays, for a compiled player to fill in at once."""

from typing import NamedTuple

import numpy as np


class WholeBatch(NamedTuple):
    """What `Chain.play` hands to an actor's `play_batch`. It holds the peers: do not peek.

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
