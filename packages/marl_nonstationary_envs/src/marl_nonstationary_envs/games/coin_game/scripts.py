"""The Coin Game's scripted agents."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.table_script import TableScript


class _Script(TableScript):
    """Picks among its best moves at random."""

    def __init__(self, cooperates: bool, game: Any) -> None:
        self._board, moves = game.board, game.board.best_moves(cooperates)
        super().__init__(moves / moves.sum(axis=1, keepdims=True))

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        return super().act(self._board.states_in(observations), step)


class _Reciprocator:
    """Cooperates, but takes any coin for three steps after the other has taken one of its own."""

    def __init__(self, game: Any) -> None:
        self._board, self._moods = game.board, (_Script(True, game), _Script(False, game))

    def reset(self, rng: np.random.Generator) -> None:
        for mood in self._moods:
            mood.reset(rng)

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        board, states = self._board, self._board.states_in(observations)
        if step == 0:
            self._anger, self._own_coin = np.zeros(len(states), int), np.full(len(states), -1)
        self._anger = np.where(board.other[states] == self._own_coin, 3, self._anger - 1)
        kind, angry = (mood.act(states, step) for mood in self._moods)
        actions = np.where(self._anger > 0, angry, kind)
        coins = board.minus(board.coin[states], board.moves[actions])
        self._own_coin = np.where(board.theirs[states], -1, coins)
        return actions


SCRIPTS: dict[str, Callable[[Any], Any]] = {
    "always_cooperate": partial(_Script, True),
    "always_defect": partial(_Script, False),
    "reciprocator": _Reciprocator,
}
