"""A batch of a finite game as plain arrays, for a compiled player to fill in at once."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.tabular import RESOLUTION, TabularPolicy
from marl_nonstationary_envs.shortcuts import is_trusted
from marl_nonstationary_envs.trajectory import Trajectory

SPARE_BITS = np.uint64(65 - RESOLUTION.bit_length())
"""How many of a random word's 64 bits a table's draw leaves out."""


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

    def play(self, actor: Any) -> None:
        """Have the actor fill in the arrays."""
        np.right_shift(self.words, SPARE_BITS, self.arrays.peer_draws.view(np.uint64))
        if is_trusted(actor.play_batch):
            actor.play_batch(self.arrays)
        else:
            _play_and_check(actor, self.arrays)


def acts_as_a_table(peer: Any) -> bool:
    """Whether a peer's logits say all that it does in a batch."""
    return isinstance(peer, Peer) and type(peer.policy).actor is TabularPolicy.actor


def random_words(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Random words of 64 bits, whose top bits are what a table's actor would draw."""
    if type(rng.bit_generator) is np.random.PCG64:
        return rng.bit_generator.random_raw(shape)
    return rng.integers(1 << 64, size=shape, dtype=np.uint64)


def _play_and_check(actor: Any, batch: WholeBatch) -> None:
    """Let an outsider's actor play a copy of the batch, and take only its own actions from there.

    The states and the peers' actions must be those that the rules give.
    """
    theirs = WholeBatch(*(array.copy() for array in batch))
    theirs.observations[:] = theirs.actions[:] = -1
    actor.play_batch(theirs)
    states, actions = theirs.observations[0], theirs.actions
    _, n_states, n_actions = batch.peer_edges.shape
    if not all(0 <= x.min() <= x.max() < n for x, n in ((states, n_states), (actions, n_actions))):
        raise ValueError(
            "play_batch wrote states or actions that the game does not have, or left some out. "
            "Fill in every step."
        )
    seen = batch.views[:, states]
    edges = np.array([table[own] for table, own in zip(batch.peer_edges, seen[1:], strict=True)])
    joint = np.ravel_multi_index(tuple(actions), (n_actions,) * len(actions))
    rows = states if len(batch.successors) > 1 else 0
    successors = batch.successors[rows, joint, batch.outcomes]
    if not (
        np.array_equal(states, np.vstack([batch.states, successors[:-1]]))
        and np.array_equal(actions[1:], (edges <= batch.peer_draws[..., None]).sum(axis=3))
    ):
        raise ValueError(
            "play_batch wrote other states, or other actions of the peers, than the rules give. "
            "Follow the docstring of WholeBatch, or remove play_batch."
        )
    batch.states[:], batch.observations[:], batch.actions[:] = successors[-1], seen, actions
    batch.rewards[:] = batch.rewards_table[:, rows, joint]
