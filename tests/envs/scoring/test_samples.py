"""A sample of the personas is balanced, unbiased, and has a true interval."""

from collections import Counter

import numpy as np
import pytest
from helpers import TINY

from marl_nonstationary_envs import evaluate, leaderboard, make_task
from marl_nonstationary_envs.populations.sampling import PersonaSample, balanced_sample

LEAGUE = make_task("ipd", population="league").personas


def test_it_keeps_the_types_the_starts_and_the_held_out_mark():
    result = evaluate("tit_for_tat", "ipd", population="league", personas=36, **TINY)
    assert (result.held_out, len(result.unseen_types)) == (True, 3)
    assert set(Counter(result.sample.strata.tolist()).values()) == {2}
    whole = evaluate("tit_for_tat", "ipd", population="league", personas=10**6, **TINY)
    assert set(result.chain_aucs) <= set(whole.chain_aucs)
    assert len(whole.chain_aucs) == 540
    assert result.interval[0] < result.auc < result.interval[1]
    with pytest.raises(ValueError, match="a sample of 36"):
        leaderboard(result)
    with pytest.raises(ValueError, match="at least 9"):
        evaluate("tit_for_tat", "ipd", population="league", personas=8)


@pytest.fixture(scope="module")
def whole():
    result = evaluate(
        "late_defector",
        "ipd",
        population="league",
        episodes_per_update=4,
        horizon=20,
        chain_length=2,
    )
    return result.auc, dict(zip(LEAGUE.indices("test"), result.chain_aucs, strict=True))


@pytest.mark.parametrize("count", [40, 54])
def test_over_many_seeds_the_mean_is_right_and_the_interval_covers(whole, count):
    truth, aucs = whole
    estimates = []
    for seed in range(400):
        some = balanced_sample(LEAGUE, "test", count, np.random.default_rng(seed))
        sample = PersonaSample.of(LEAGUE, "test", np.c_[list(some)], some)
        estimates.append(sample.estimate(np.array([aucs[i] for i in some])))
    means, margins = np.transpose(estimates)
    assert means.mean() == pytest.approx(truth, abs=3 * means.std() / 20)
    assert 0.92 < np.mean(np.abs(means - truth) < margins) < 0.99


@pytest.mark.parametrize(
    ("game", "digest"), [("ipd", "1f52c95b66346a53"), ("rps", "a125448840c80436")]
)
def test_the_small_league_is_frozen_and_takes_at_most_50_000_decisions(game, digest):
    task, league = (make_task(game, population=name) for name in ("small_league", "league"))
    test = task.personas.indices("test")
    assert task.personas.hash == digest
    assert len(test) * task.steps_per_chain <= 50_000
    assert task.personas.met_in_training() == league.personas.met_in_training()
    assert (
        len(
            set(
                Counter(
                    (task.personas.types[i], task.personas.start_kinds[i]) for i in test
                ).values()
            )
        )
        == 1
    )
