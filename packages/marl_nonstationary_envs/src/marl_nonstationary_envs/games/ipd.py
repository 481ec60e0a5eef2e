"""The iterated prisoner's dilemma, with its populations and scripts."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from marl_nonstationary_envs.arena.population import (
    Arena,
    axelrod_strategies,
    own_copies,
    sb3_learners,
)
from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.games.table_script import TableScript
from marl_nonstationary_envs.populations.league import SMALL_LEAGUE
from marl_nonstationary_envs.populations.neural import NEURAL, draw_neural
from marl_nonstationary_envs.populations.population import STANDARD_SPLITS, Population
from marl_nonstationary_envs.populations.scripted import SCRIPTED, scripted_population
from marl_nonstationary_envs.sparring.machines import reciprocator
from marl_nonstationary_envs.sparring.population import SPARRING, draw_sparring
from marl_nonstationary_envs.trajectory import Trajectory

# P(C) at the start and after CC, CD, DC and DD, own action first.
CLASSIC_STRATEGIES = {
    "tit_for_tat": (1, 1, 0, 1, 0),
    "grim": (1, 1, 0, 0, 0),
    "win_stay_lose_shift": (1, 1, 0, 0, 1),
    "always_cooperate": (1, 1, 1, 1, 1),
    "always_defect": (0, 0, 0, 0, 0),
    # Press and Dyson's (2012) family on our payoffs: χ = 3, and φ = 1/14, half its limit.
    "extortioner": (1, 6 / 7, 1 / 2, 5 / 14, 0),
}
# From `benchmarks/calibrate_neural.py`, and frozen with the population's hash.
_NEURAL_STEPS = {
    "mlp_adam": (0.002, 0.02),
    "mlp_actor_critic": (0.002, 0.02),
    "lstm_adam": (0.002, 0.02),
    "lstm_actor_critic": (0.005, 0.05),
    "mlp_ppo": (0.0005, 0.005),
    "lstm_ppo": (0.0003, 0.003),
}


def memory_one_table(cooperation: Sequence[float], n_players: int) -> np.ndarray:
    """A memory-one strategy as a table. Among several others it watches the next seat."""
    chances = np.r_[cooperation[0], np.repeat(cooperation[1:], 2 ** (n_players - 2))].astype(float)
    return np.stack([chances, 1 - chances], axis=1)


class LateDefector(TableScript):
    """Opens with D and then copies its peer. From batch 1 on, it always defects from step 60.

    The standard peer weighs step t by γ^t, so it hardly notices what the score counts in full.
    """

    def update(self, own: Trajectory, peers: Sequence[Trajectory]) -> None:
        self.ending = 60, 1


def _script(
    cooperation: Sequence[float], game: MatrixGame, kind: type = TableScript
) -> TableScript:
    return kind(memory_one_table(cooperation, game.n_players))


class PrisonersDilemma(MatrixGame, name="ipd"):
    env_id = "PeerLearningIPD-v0"
    table = [[0.5, -1.5], [1.5, -0.5]]
    action_names = ("C", "D")
    action_words = ("cooperate", "defect")
    types = ("cooperating", "defecting")
    population_names = (
        "standard",
        "league",
        SMALL_LEAGUE,
        NEURAL,
        "arena",
        SPARRING,
        "large",
        "ood",
        "classic",
        SCRIPTED,
    )
    scripts = {
        **{
            name: partial(_script, CLASSIC_STRATEGIES[name])
            for name in ("always_cooperate", "always_defect", "tit_for_tat", "extortioner")
        },
        "late_defector": partial(_script, (0, 1, 0, 1, 0), kind=LateDefector),
    }

    def population(self, name: str) -> Population:
        if name == "arena":
            return _arena()
        if name == NEURAL:
            return _neural(self.n_states)
        if name == SPARRING:
            return _sparring(super().population("league"))
        if name == SCRIPTED:
            return scripted_population(*self.scripts)
        if name == "classic":
            return _classic_strategies(self.n_players)
        if name == "ood":
            return _out_of_distribution(super().population("standard"))
        return super().population(name)


@cache
def _arena() -> Population:
    return Arena.of(*sb3_learners(), *axelrod_strategies(), *own_copies())


@cache
def _neural(n_states: int) -> Population:
    return draw_neural(np.eye(n_states), 2, _NEURAL_STEPS)


@cache
def _sparring(league: Population) -> Population:
    return draw_sparring(league, np.array(PrisonersDilemma.table), {"reciprocator": reciprocator})


@cache
def _out_of_distribution(standard: Population) -> Population:
    """Split the IPD personas anew, with the 20 most extreme of each type as the test set.

    Extreme means a large |mean over states of log(P(C) / P(D))|. The others keep their order.
    """
    tables = standard.personas
    extremity = np.abs(np.log(tables[..., 0] / tables[..., 1]).mean(axis=1))
    splits = np.empty(len(standard), dtype=object)
    for label in dict.fromkeys(standard.types):
        members = np.flatnonzero(np.array(standard.types) == label)
        ranked = members[np.argsort(extremity[members], kind="stable")]
        splits[np.concatenate([np.sort(ranked[:-20]), ranked[-20:]])] = STANDARD_SPLITS
    return Population(tables, standard.types, splits.tolist(), name="ood")


@cache
def _classic_strategies(n_players: int) -> Population:
    """Six well-known strategies, each its own type. Every split holds them all."""
    tables = [memory_one_table(chances, n_players) for chances in CLASSIC_STRATEGIES.values()]
    return Population(tables, list(CLASSIC_STRATEGIES), name="classic")
