"""Three more textbook games, and the game of a user's own payoffs."""

import string
from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.base import NO_OPTIONS, BaseGame
from marl_nonstationary_envs.games.dilemmas import Dilemma
from marl_nonstationary_envs.games.matrix import NAMED_PAYOFFS, NOT_SYMMETRIC, MatrixGame
from marl_nonstationary_envs.games.payoffs import BY_COOPERATORS, checked_payoffs
from marl_nonstationary_envs.games.rectangular import rectangular_game


class Chicken(MatrixGame, name="chicken"):
    table = [[0, -1], [1, -5]]
    action_names = ("C", "D")
    action_words = ("yield", "dare")
    types = ("yielding", "daring")


class StagHunt(MatrixGame, name="stag_hunt"):
    table = [[2, -2], [1, 0]]
    action_names = ("S", "H")
    action_words = types = ("stag", "hare")


class MatchingPennies(MatrixGame, name="matching_pennies"):
    table = [[[1, -1], [-1, 1]], [[-1, 1], [1, -1]]]
    action_names = ("H", "T")
    action_words = types = ("heads", "tails")


class OwnPayoffs(MatrixGame):
    """Its actions, and the types of its personas, are called A, B, C and so on."""

    env_id = "PeerLearningMatrixGame-v0"
    defaults = {"payoffs": "chicken"}

    @classmethod
    def build(cls, n_players: int, payoffs: Any, options: Mapping[str, Any]) -> BaseGame:
        if isinstance(payoffs, str):
            return NAMED_PAYOFFS[payoffs].build(n_players, None, options)
        if options:
            raise ValueError(NO_OPTIONS)
        if BY_COOPERATORS in payoffs:
            table = np.array(payoffs[BY_COOPERATORS])
            if n_players != table.shape[1]:
                raise ValueError(
                    f"These payoffs are for {table.shape[1]} players. Leave n_players out."
                )
            return Dilemma(table, n_players)
        table = np.array(payoffs["per_seat"] if isinstance(payoffs, dict) else payoffs)
        if table.shape[-2] == table.shape[-1]:
            return cls(table, n_players)
        if n_players != 2:
            raise ValueError(NOT_SYMMETRIC)
        return rectangular_game(table.tobytes(), table.shape)

    @classmethod
    def implied_by(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        payoffs = settings.get("payoffs")
        checked: Any = checked_payoffs(payoffs) if isinstance(payoffs, Mapping) else {}
        return {"n_players": len(checked[BY_COOPERATORS][0])} if BY_COOPERATORS in checked else {}

    def __init__(self, table: np.ndarray, n_players: int = 2) -> None:
        self.action_names = self.types = tuple(string.ascii_uppercase[: table.shape[-1]])
        super().__init__(table, n_players)
