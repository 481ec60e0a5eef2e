"""Rock-paper-scissors, with its scripts."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from marl_nonstationary_envs.arena.population import Arena, roshambo_bots, sb3_learners
from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.games.table_script import TableScript
from marl_nonstationary_envs.populations.league import SMALL_LEAGUE
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.sparring.population import SPARRING, draw_sparring
from marl_nonstationary_envs.sparring.predictors import predictor
from marl_nonstationary_envs.trajectory import Trajectory


class BeatMostCommon(TableScript):
    """Plays uniformly in batch 0, and then what beats its peers' most common move of the last."""

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        counts = np.bincount(np.ravel([peer.actions for peer in peers]))
        self.ending = 0, (int(counts.argmax()) + 1) % 3


def _uniform(game: MatrixGame, kind: type = TableScript) -> TableScript:
    return kind(np.full(game.persona_shape, 1 / 3))


class RockPaperScissors(MatrixGame, name="rps"):
    env_id = "PeerLearningRPS-v0"
    defaults = {"discount": 0.9}
    table = [[0, -1, 1], [1, 0, -1], [-1, 1, 0]]
    action_names = ("R", "P", "S")
    action_words = types = ("rock", "paper", "scissors")
    population_names = ("standard", "league", SMALL_LEAGUE, "arena", SPARRING, "large")
    scripts = {"uniform": _uniform, "beat_most_common": partial(_uniform, kind=BeatMostCommon)}

    def population(self, name: str) -> Population:
        if name == SPARRING:
            return _sparring(super().population("league"))
        return _arena() if name == "arena" else super().population(name)


@cache
def _sparring(league: Population) -> Population:
    return draw_sparring(league, np.array(RockPaperScissors.table, float), {"predictor": predictor})


@cache
def _arena() -> Population:
    """It has no copy of the agent, since in a zero-sum game the mean of both seats is 0."""
    return Arena.of(*sb3_learners(sb3_ppo=9e-4), *roshambo_bots())
