"""The one-coin Coin Game of POLA, LOQA and Advantage Alignment, on an n × n torus.

Two players move at once. Taking the coin pays 1, and costs its owner 2 if the other takes it.
If both reach it, both take it. The next coin has the other colour, and lies under neither.

A cell is n · row + column, counted from the observer. Its state is
2n² · the other's cell + 2 · the coin's cell + 1 if the coin is the other's.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.transitions import Transitions

USUAL_SIZE, LARGEST_SIZE = 3, 7


class Board:
    """The geometry and the rules for one size. Get one from `board_of`.

    Attributes:
        moves: Up, down, left and right, as cells.
        other, coin, theirs: (states,), the three parts of each state.
        n_draws: A multiple of both numbers of free cells, which are n² − 1 and n² − 2.
    """

    def __init__(self, size: int) -> None:
        self.size, self.n_cells, self.n_states = size, size**2, 2 * size**4
        self.moves = np.array([size * (size - 1), size, size - 1, 1])
        parts = np.indices((self.n_cells, self.n_cells, 2))
        self.other, self.coin, self.theirs = parts.reshape(3, self.n_states)
        self.n_draws = (self.n_cells - 1) * (self.n_cells - 2)

    def __reduce__(self) -> tuple[Any, tuple[int]]:
        return board_of, (self.size,)

    def plus(self, cell: Any, shift: Any) -> Any:
        n = self.size
        return n * ((cell // n + shift // n) % n) + (cell + shift) % n

    def minus(self, cell: Any, origin: Any) -> Any:
        """`cell` as it is seen from `origin`."""
        n = self.size
        return n * ((cell // n - origin // n) % n) + (cell - origin) % n

    def state_of(self, other: Any, coin: Any, theirs: Any) -> Any:
        return 2 * self.n_cells * other + 2 * coin + theirs

    def free_cell(self, other: Any, draw: Any) -> Any:
        """A cell that neither player is on. Each is equally likely for a draw below `n_draws`."""
        cell = 1 + draw % self._n_free(other)
        return cell + ((other > 0) & (cell >= other))

    @cached_property
    def transitions(self) -> Transitions:
        own_move, other_move = self.moves[np.indices((4, 4)).reshape(2, 1, 16)]
        other = self.minus(self.plus(self.other[:, None], other_move), own_move)
        coin, theirs = self.minus(self.coin[:, None], own_move), self.theirs[:, None]
        takes = np.array([coin == 0, coin == other])
        owns = np.array([1 - theirs, theirs])
        draws, edges = self._outcomes()
        new_coins = self.free_cell(other[..., None], draws[other])
        renewed = self.state_of(other[..., None], new_coins, 1 - theirs[..., None])
        kept = self.state_of(other, coin, theirs)[..., None]
        turned = self.minus(0, self.other), self.minus(self.coin, self.other), 1 - self.theirs
        return Transitions(
            successors=np.where(takes[..., None].any(axis=0), renewed, kept),
            rewards=takes - 2.0 * owns * takes[::-1],
            views=np.array([np.arange(self.n_states), self.state_of(*turned)]),
            outcome_edges=edges,
        ).locked()

    @cached_property
    def planes(self) -> np.ndarray:
        """(states, 4n²): the observer, the other, its coin and the other's coin, cell by cell."""
        planes = np.zeros((self.n_states, 4, self.n_cells), np.float32)
        states = np.arange(self.n_states)
        planes[:, 0, 0] = planes[states, 1, self.other] = 1
        planes[states, 2 + self.theirs, self.coin] = 1
        return planes.reshape(self.n_states, -1)

    @cached_property
    def features(self) -> np.ndarray:
        """The cells of the planes that are ever on."""
        return self.planes[:, self.planes.any(axis=0)]

    def states_in(self, observations: np.ndarray) -> np.ndarray:
        """The states (K,) that observations show, by number or as planes."""
        if observations.ndim == 1:
            return observations
        return (observations @ self.planes.T).argmax(axis=1)

    def best_moves(self, cooperates: bool) -> np.ndarray:
        """(states, 4) booleans: the moves that end nearest the coin, or farthest from theirs."""
        offsets = np.array(np.divmod(self.minus(self.coin[:, None], self.moves), self.size))
        distances = np.minimum(offsets, self.size - offsets).sum(axis=0)
        costs = np.where(cooperates & (self.theirs[:, None] == 1), -distances, distances)
        return costs == costs.min(axis=1, keepdims=True)

    def _n_free(self, other: Any) -> Any:
        return self.n_cells - 1 - (other > 0)

    def _outcomes(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The draw (other's cell, outcome) that each outcome stands for, and their edges.

        On the usual board every draw is an outcome. On a larger one that table would be huge, so
        [0, 1) is cut only where a free cell's share of it ends.
        """
        if self.size == USUAL_SIZE:
            return np.tile(np.arange(self.n_draws), (self.n_cells, 1)), None
        counts = self._n_free(np.arange(self.n_cells))
        firsts = np.union1d(*(np.arange(0, self.n_draws, self.n_draws // n) for n in counts[:2]))
        return firsts * counts[:, None] // self.n_draws, firsts[1:] / self.n_draws


@cache
def board_of(size: int) -> Board:
    return Board(size)
