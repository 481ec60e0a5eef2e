"""Symmetric games of n players, whose payoffs depend on how many of them cooperate.

The named ones are those of Souly et al. (2023). Of n players k cooperate, and m of the others do.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.base import FIXED_PAYOFFS, NO_OPTIONS, BaseGame
from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.games.table_script import TableScript


def _script(tolerated: float, game: MatrixGame) -> TableScript:
    """It cooperates if at most this many of the others have just defected."""
    defectors = np.r_[0, game.joint_actions[1:].sum(axis=0)]
    chances = (defectors <= tolerated).astype(float)
    return TableScript(np.stack([chances, 1 - chances], axis=1))


class Dilemma(MatrixGame):
    """A game of the payoffs (2, n): a cooperator's and then a defector's, for m from 0 to n − 1."""

    defaults = {"n_players": 3}
    action_names = ("C", "D")
    action_words = ("cooperate", "defect")
    types = ("cooperating", "defecting")
    scripts = {
        "always_cooperate": partial(_script, math.inf),
        "always_defect": partial(_script, -1),
        "tit_for_tat": partial(_script, 0),
    }

    @staticmethod
    def payoffs(n: int, m: int) -> tuple[float, float]:
        """What a cooperator gets beside m others that cooperate, and what a defector does."""
        raise NotImplementedError

    @classmethod
    def build(cls, n_players: int, payoffs: Any, options: Mapping[str, Any]) -> BaseGame:
        if options or payoffs is not None:
            raise ValueError(NO_OPTIONS if options else FIXED_PAYOFFS)
        return cls(np.transpose([cls.payoffs(n_players, m) for m in range(n_players)]), n_players)

    def _for_all_seats(self, table: np.ndarray) -> np.ndarray:
        cooperates = self.joint_actions == 0
        return table[self.joint_actions, cooperates.sum(axis=0) - cooperates]


class GroupPrisonersDilemma(Dilemma):
    @staticmethod
    def payoffs(n: int, m: int) -> tuple[float, float]:
        return 2 * m, 2 * m + 1


class GroupSnowdrift(Dilemma):
    @staticmethod
    def payoffs(n: int, m: int) -> tuple[float, float]:
        """Clearing the road gives everyone n, and its cost of n − 1 is shared by those who dig."""
        return n - (n - 1) / (m + 1), n if m else 0


class GroupStagHunt(Dilemma):
    @staticmethod
    def payoffs(n: int, m: int) -> tuple[float, float]:
        """Hunting costs 3. If at least half hunt, everyone gets 6k / n."""

        def catch(k: int) -> float:
            return 6 * k / n if k >= math.ceil(n / 2) else 0

        return catch(m + 1) - 3, catch(m)


class Commons(Dilemma):
    @staticmethod
    def payoffs(n: int, m: int) -> tuple[float, float]:
        """Restraint costs 3. While fewer than half defect, the commons gives everyone 5."""

        def harvest(k: int) -> float:
            return 5 if n - k < math.ceil(n / 2) else 0

        return harvest(m + 1) - 3, harvest(m)


DILEMMAS = ("group_ipd", "group_snowdrift", "group_stag_hunt", "commons")
"""The names of these games."""
