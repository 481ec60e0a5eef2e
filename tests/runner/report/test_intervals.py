"""Each interval that we print covers the truth, in seeded simulations whose truth is known."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT

from marl_nonstationary_envs import Population, evaluate, make_task
from marl_nonstationary_envs.populations.sampling import PersonaSample
from meta_bench.report.grouping import find_runs, group_runs
from meta_bench.report.intervals import Scored, margin_over_seeds_and_personas, over_seeds

TRIALS = 400
EACH = np.arange(48)
TYPES = EACH // 16
SIZES = np.repeat(range(6), [24, 8, 8, 4, 2, 2])


def simulated(rng, seeds, by_seed, by_persona, clusters=EACH, peers=1, types=TYPES, skewed=False):
    """Tests whose true mean AUC is 0, whatever the types' fixed offsets."""
    draw = (lambda n: rng.exponential(size=n) - 1) if skewed else rng.standard_normal
    effects = by_persona * (draw(48)[clusters] + 0.3 * draw(48)) + 5 * (types - types.mean())
    tests = []
    for offset in by_seed * rng.standard_normal(seeds):
        seated = np.c_[EACH, rng.integers(48, size=(48, peers - 1))]
        aucs = offset + effects[seated].mean(axis=1) + 0.1 * rng.standard_normal(48)
        tests.append(Scored(PersonaSample(types, types, clusters, seated), aucs))
    return tests


@pytest.mark.parametrize(
    "setting",
    [
        {"seeds": 3, "by_seed": 1, "by_persona": 0.1},
        {"seeds": 2, "by_seed": 1, "by_persona": 4},
        {"seeds": 3, "by_seed": 0.5, "by_persona": 2},
        {"seeds": 5, "by_seed": 0.01, "by_persona": 3},
        {"seeds": 3, "by_seed": 0.01, "by_persona": 3, "skewed": True},
        {"seeds": 3, "by_seed": 0.01, "by_persona": 3, "peers": 2},
        {"seeds": 3, "by_seed": 0.01, "by_persona": 9, "peers": 5},
        {"seeds": 3, "by_seed": 0.1, "by_persona": 3, "clusters": EACH % 4},
        {"seeds": 3, "by_seed": 0.1, "by_persona": 3, "clusters": EACH // 4},
        {"seeds": 3, "by_seed": 0.1, "by_persona": 3, "clusters": SIZES, "types": 0 * EACH},
    ],
    ids=[
        "seeds dominate",
        "two seeds",
        "both count",
        "personas dominate",
        "skewed personas",
        "two peers",
        "five peers",
        "clusters across types",
        "clusters within types",
        "unequal clusters",
    ],
)
def test_the_default_interval_covers_the_truth_and_is_not_far_too_wide(setting):
    rng, errors, margins = np.random.default_rng(0), [], []
    for _ in range(TRIALS):
        tests = simulated(rng, **setting)
        errors.append(np.mean([test.aucs for test in tests]))
        margins.append(margin_over_seeds_and_personas(tests, range(3)))
    assert np.mean(np.abs(errors) <= margins) >= 0.9
    assert np.median(margins) < (10 if setting["seeds"] == 2 else 4.5) * np.std(errors)


@pytest.mark.parametrize("peers", [1, 3])
def test_so_does_that_of_one_type(peers):
    rng, covered = np.random.default_rng(0), []
    for _ in range(TRIALS):
        tests = simulated(rng, 3, 0.1, 3, peers=peers)
        error = np.mean([test.aucs[TYPES == 1] for test in tests])
        covered.append(abs(error) <= margin_over_seeds_and_personas(tests, [1]))
    assert np.mean(covered) >= 0.9


def test_the_interval_over_seeds_covers_the_mean_of_these_personas():
    mean, margin = over_seeds(np.random.default_rng(0).standard_normal((3, TRIALS)))
    assert 0.92 < np.mean(np.abs(mean) <= margin) < 0.98


def test_what_cannot_be_estimated_gets_no_interval():
    rng = np.random.default_rng(0)
    one_seed, one_run = simulated(rng, 1, 1, 1), simulated(rng, 3, 1, 1, clusters=0 * EACH)
    assert np.isnan(margin_over_seeds_and_personas(one_seed, range(3)))
    assert margin_over_seeds_and_personas(one_seed, range(3), trained=False) > 0
    assert np.isnan(margin_over_seeds_and_personas(one_run, range(3)))


@pytest.mark.parametrize("players", [2, 3, 6])
def test_the_standard_error_counts_a_persona_in_every_seat(players):
    """Defecting earns 2 p − 0.5 against P(C) = p, so 20 uniform p leave 2 / √(12 · 20) = 0.13."""
    chances = (np.arange(20) + 0.5)[:, None, None] / 20
    tables = np.broadcast_to(np.concatenate([chances, 1 - chances], 2), (20, 1 + 2**players, 2))
    sizes = {"n_players": players, "horizon": 10, "episodes_per_update": 8, "chain_length": 1}
    result = evaluate("always_defect", "ipd", population=tables, peer_rule="frozen", **sizes)
    assert result.standard_error == pytest.approx(0.13, rel=0.25)


def test_personas_of_one_start_or_one_run_count_once():
    tables = np.random.default_rng(0).dirichlet([1, 1], (4, 5))
    sizes = {"horizon": 50, "chain_length": 1, "chains_per_persona": 1, "peer_rule": "frozen"}
    copies, near = tables.repeat(9, axis=0), tables.repeat(9, axis=0) + 1e-6 * EACH[:36, None, None]
    errors = [
        evaluate("always_defect", "ipd", population=population, **sizes).standard_error
        for population in (tables, copies, Population(near, runs=EACH[:36] // 9), near)
    ]
    assert errors[1:3] == pytest.approx([errors[0]] * 2, rel=0.1)
    assert errors[3] < errors[0] / 3


def method_in(folder):
    (condition,) = group_runs(find_runs([ROOT / folder]))
    (method,) = condition.methods
    return method


def test_runs_of_the_last_release_get_their_populations_strata_and_clusters():
    league = make_task("coin_game", population="league").personas
    seen = [x for x in dict.fromkeys(league.types) if x not in league.unseen_types("test")]
    margin = method_in("tests/data/league_runs_of_c4a6fbd/always_defect").interval(seen).margin
    assert margin == pytest.approx(0.16, abs=0.01)  # Across the kinds of start it would be 0.64.
    margin = method_in("tests/data/league_runs_of_c4a6fbd/meta_mapg").interval(seen).margin
    assert margin == pytest.approx(1.5, abs=0.1)
    cheetah = method_in("benchmarks/results/half_cheetah_league/half_cheetah_league/meta_pg")
    test = cheetah.first["test"]
    sample, aucs = Scored.of(test)
    variance, freedom = sample.variance(sample.influences(aucs))
    assert (freedom, test["standard_error"] < 30 < 45 < variance**0.5 < 110) == (3, True)


def test_a_report_has_one_kind_of_interval_and_names_it(cli):
    tiny = "--algo reinforce --env rps --preset smoke --workers 1 --set env.n_players=3"
    for seed in range(2):
        cli(f"run {tiny} --seed {seed} --out runs/{seed}")
    both = cli("report runs --plots auc,adaptation").stdout
    assert ("over seeds and personas" in both, " to " in both.split("##")[1]) == (True, True)
    assert "±" not in both
    alone = cli("report runs --plots none --interval seeds").stdout
    assert ("over seeds alone" in alone, "±" in alone.split("##")[1]) == (True, True)
    results = json.loads((file := Path("runs/0/results.json")).read_text())
    del results["test"]["sample"], results["test"]["persona_aucs"]  # as the first release wrote it
    file.write_text(json.dumps(results))
    assert cli("report runs --plots none").stdout == alone
