"""The difference between two methods, paired so that the luck of their shared test cancels."""

import math

from marl_nonstationary_envs.internal import MeanAuc
from meta_bench.report.intervals import Scored, Spread, margin_over_seeds
from meta_bench.report.rows import Row


def paired_difference(method: Row, baseline: Row) -> MeanAuc:
    """The method's mean test AUC less the baseline's, with the report's kind of interval.

    Both met the same personas, so the margin over personas is that of their differences. Runs with
    the same seed of play also met the same co-players and luck, so if the two rows have the same
    seeds, the margin over seeds is that of their differences too.
    """
    rows, means = (method, baseline), [row.values("test", "auc") for row in (method, baseline)]
    trained = [bool(row.first["train"]["chains"]) or row.seeds_alone for row in rows]
    if _seeds_of_play(method) == _seeds_of_play(baseline):
        margin = margin_over_seeds(means[0] - means[1], any(trained))
    else:
        margin = math.hypot(*map(margin_over_seeds, means, trained))
    if not method.seeds_alone:
        margin = math.hypot(margin, _margin_over_personas(method, baseline))
    mean = float(means[0].mean() - means[1].mean())
    return MeanAuc(mean, None if math.isnan(margin) else margin, method.seeds_alone)


def _seeds_of_play(row: Row) -> list[list[int]]:
    seeds = [run.results.get("test_seed", run.results["seed"]) for run in row.runs]
    return [[seeds[position] for position in positions] for positions in row.seeds]


def _margin_over_personas(method: Row, baseline: Row) -> float:
    if not all("sample" in test for test in (*method.tests, *baseline.tests)):
        return math.nan
    types = range(len(method.first["test"]["by_type"]))
    ours, theirs = (
        Spread.of(list(map(Scored.of, row.tests)), types, row.seeds) for row in (method, baseline)
    )
    return ours._replace(influences=ours.influences - theirs.influences).margin_over_personas()
