"""The league: a population whose types are kinds of learner, some of them kept for the test."""

import random
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.populations.population import Population


class Learner(NamedTuple):
    """One type of a league: its rule, the range of its step size, and whether training meets it."""

    rule: str
    lrs: tuple[float, float]
    seen: bool = True

    def draw_lr(self, source: random.Random) -> float:
        return log_uniform(*self.lrs, source) if self.lrs[0] else 0.0


def log_uniform(low: float, high: float, source: random.Random) -> float:
    """A draw to three digits, so that no hash hangs on how a platform rounds a power."""
    return float(f"{low * (high / low) ** source.random():.3g}")


# Frozen with the populations' hashes. `benchmarks/calibrate_league.py` repeats the calibration.
LEARNERS = {
    "slow_gradient": Learner("policy_gradient", (0.1, 0.5)),
    "policy_gradient": Learner("policy_gradient", (0.5, 3.0)),
    "adam": Learner("adam", (0.1, 1.0)),
    "q_learning": Learner("q_learning", (0.3, 1.0)),
    "actor_critic": Learner("actor_critic", (0.05, 0.3)),
    "frozen": Learner("frozen", (0.0, 0.0)),
    "ppo": Learner("ppo", (0.015, 0.1), seen=False),
    "natural_gradient": Learner("natural_gradient", (0.15, 0.5), seen=False),
    "model_based": Learner("model_based", (0.07, 0.5), seen=False),
}
_TEST = ("test",) * 60
SEEN_SPLITS = ("train",) * 100 + ("val",) * 20 + _TEST

SMALL_LEAGUE = "small_league"
# Chosen on validation personas, by `benchmarks/choose_small_league.py`.
SMALL_SIZES = {"episodes_per_update": 2, "horizon": 57}
_SMALL_TEST = 6


def draw_league(
    draw_starts: Callable[[Sequence[int], random.Random], np.ndarray],
    n_kinds: int,
    learners: Mapping[str, Learner] = LEARNERS,
) -> Population:
    """Give each learner its personas, with log-uniform step sizes.

    Args:
        draw_starts: The game's standard recipe. It draws a starting policy of each given kind.
        n_kinds: How many kinds it has. They take turns within each learner's splits.
    """
    source, rows = random.Random(2), []
    for label, learner in learners.items():
        for index, split in enumerate(SEEN_SPLITS if learner.seen else _TEST):
            rows.append((index % n_kinds, label, split, learner.rule, learner.draw_lr(source)))
    kinds, types, splits, rules, lrs = zip(*rows, strict=True)
    starts = draw_starts(kinds, source)
    population = Population(starts, types, splits, "league", rules=rules, lrs=lrs)
    population.chains_per_persona, population.start_kinds = 1, kinds
    return population


@cache
def small_league(league: Population) -> Population:
    """The league with only the first test personas of each type, which hold every kind of start."""
    groups, kept = Counter[tuple[str, str]](), []
    for index, group in enumerate(zip(league.types, league.splits or (), strict=True)):
        groups[group] += 1
        if group[1] != "test" or groups[group] <= _SMALL_TEST:
            kept.append(index)
    labels: Any = league.types, league.splits, league.rules, league.lrs, league.start_kinds
    types, splits, rules, lrs, kinds = map(itemgetter(*kept), labels)
    population = Population(
        league.personas[kept], types, splits, SMALL_LEAGUE, rules=rules, lrs=lrs
    )
    population.chains_per_persona, population.start_kinds = 1, kinds
    return population
