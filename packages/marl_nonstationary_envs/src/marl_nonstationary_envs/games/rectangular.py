"""Matrix games whose seats differ in their number of actions, so that no one table fits a peer."""

from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.finite import FiniteGame
from marl_nonstationary_envs.games.own.factories import Factory
from marl_nonstationary_envs.games.own.game import OwnGame


class _Rounds:
    """A batched game of payoffs (2, A, B), with the observations of a `MatrixGame`."""

    n_players = 2

    def __init__(self, payoffs: np.ndarray) -> None:
        self._payoffs = payoffs

    def observation_space(self, seat: int) -> spaces.Discrete:
        return spaces.Discrete(1 + self._payoffs[0].size)

    def action_space(self, seat: int) -> spaces.Discrete:
        return spaces.Discrete(self._payoffs.shape[1 + seat])

    def start(self, episodes: int, rng: np.random.Generator) -> Self:
        self.observations = np.zeros((2, episodes), np.int64)
        return self

    def step(self, actions: np.ndarray) -> np.ndarray:
        _, rows, columns = self._payoffs.shape
        self.observations = 1 + np.array([[columns], [rows]]) * actions + actions[::-1]
        return self._payoffs[:, actions[0], actions[1]]


class RectangularGame(OwnGame):
    """It has the network peers of a user's game, and the score of a matrix game."""

    score_name = FiniteGame.score_name

    def __init__(self, payoffs: np.ndarray) -> None:
        factory = Factory("matrix_game", partial(_Rounds, payoffs), {})
        super().__init__(factory, factory.rules())
        self._payoffs, self.fingerprint, self.defaults = payoffs, None, {}

    def __reduce__(self) -> tuple[Any, tuple]:
        return rectangular_game, (self._payoffs.tobytes(), self._payoffs.shape)

    def score(self, rewards: np.ndarray) -> float:
        return float(rewards.mean())


@lru_cache(maxsize=8)
def rectangular_game(payoffs: bytes, shape: tuple[int, ...]) -> RectangularGame:
    """The game of these float64 payoffs, which is probed only once."""
    return RectangularGame(np.frombuffer(payoffs).reshape(shape))
