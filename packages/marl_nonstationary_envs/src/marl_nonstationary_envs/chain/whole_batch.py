"""Prepares a batch of a finite game, for an actor to fill in at once."""

from typing import Any

import numpy as np

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.kernels.actors import WholeBatchActor
from marl_nonstationary_envs.kernels.batch import WholeBatch
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.tabular import RESOLUTION, TabularPolicy
from marl_nonstationary_envs.trajectory import Trajectory

SPARE_BITS = np.uint64(65 - RESOLUTION.bit_length())
"""How many of a random word's 64 bits a table's draw leaves out."""


class TableBatch:
    """Owns the arrays of a batch whose game and peers are tables, and deals its chance.

    Attributes:
        arrays: What `play_batch` fills in.
        trajectories: Each seat's trajectory, as views of those arrays.
        words: (peers, H, K) random words of 64 bits, whose top bits are the peers' draws.
    """

    def __init__(self, game: BaseGame, horizon: int, episodes: int) -> None:
        self._game, steps, players = game, (horizon, episodes), game.n_players
        self.arrays = arrays = WholeBatch(
            game.transitions.successors,
            game.transitions.rewards,
            game.transitions.views,
            outcomes=np.zeros(steps, np.int64),
            peer_edges=np.empty((players - 1, *game.persona_shape), np.int64),
            peer_draws=np.empty((players - 1, *steps), np.int64),
            states=np.empty(episodes, np.int64),
            observations=np.empty((players, *steps), np.int64),
            actions=np.empty((players, *steps), np.int64),
            rewards=np.empty((players, *steps)),
        )
        self.trajectories = tuple(map(Trajectory, *arrays[-3:]))

    def deal(self, rng: np.random.Generator) -> Any:
        """Draw all chance, in the order of play step by step. Return the episodes at the start."""
        arrays = self.arrays
        self._start: Any = self._game.start(len(arrays.states), rng)
        self.words = random_words(rng, arrays.peer_draws.shape)
        self.deal_outcomes(rng)
        return self._start

    def deal_outcomes(self, rng: np.random.Generator) -> None:
        """Draw the game's own chance in each step."""
        if (arrays := self.arrays).successors.shape[2] > 1:
            arrays.outcomes[:] = self._game.transitions.draw_outcomes(rng, arrays.outcomes.shape)

    def seat(self, peer_edges: np.ndarray) -> None:
        """Go to the start of what was dealt, with these peers."""
        self.arrays.states[:], self.arrays.peer_edges[:] = self._start.states, peer_edges

    def play(self, actor: WholeBatchActor) -> None:
        """Have the actor fill in the arrays."""
        np.right_shift(self.words, SPARE_BITS, self.arrays.peer_draws.view(np.uint64))
        actor.play_batch(self.arrays)


def acts_as_a_table(peer: Any) -> bool:
    """Whether a peer's logits say all that it does in a batch."""
    return isinstance(peer, Peer) and type(peer.policy).actor is TabularPolicy.actor


def table_of(peer: Any) -> np.ndarray:
    """The logits (states, actions) of a peer that `acts_as_a_table`."""
    return peer.policy.table(peer.parameters)


def random_words(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Random words of 64 bits, whose top bits are what a table's actor would draw."""
    if type(rng.bit_generator) is np.random.PCG64:
        return rng.bit_generator.random_raw(shape)
    return rng.integers(1 << 64, size=shape, dtype=np.uint64)
