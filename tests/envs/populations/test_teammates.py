"""The cheetah's league: who is in it, and that their learning matters."""

import json
from collections import Counter

import numpy as np
import pytest
from helpers import ROOT

from benchmarks.calibrate_teammates import GAME, RandomLeg, trial
from marl_nonstationary_envs import Population, evaluate, make_task
from marl_nonstationary_envs.populations.teammates import LEAGUE_ITERATIONS, LEAGUE_RUNS, LEARNERS


def test_it_is_frozen_and_small():
    task = make_task(GAME)
    assert task.personas.hash == "832d5c33db54e667"
    assert (task.episodes_per_update, task.horizon, task.chain_length) == (16, 200, 4)
    assert Counter(task.personas.splits) == {"train": 216, "val": 72, "test": 192}
    (shipped,) = ROOT.glob("packages/*/src/*/populations/league_teammates.npz")
    assert shipped.stat().st_size < 3e6


def test_the_test_shares_no_run_with_training_and_has_a_learner_of_its_own():
    league = make_task(GAME).personas
    assert league.unseen_types("test") == ("ppo",)
    train, test = (league.personas[league.indices(split)] for split in ("train", "test"))
    # Checkpoints of one run are alike, and those of two runs began from independent weights.
    likeness = np.corrcoef(np.vstack([train[:72], test[:48]]))
    assert likeness[0, :12].min() > 0.7
    assert np.abs(likeness[:72, 72:]).max() < 0.1


def test_every_split_has_pairs_that_ran_left_and_pairs_that_ran_right():
    assert len(set(LEAGUE_RUNS)) == 6
    record = json.loads((ROOT / "benchmarks/results/league_teammates.json").read_text())
    assert np.array(record["returns"])[:, LEAGUE_ITERATIONS[-1]].min() > 250
    last = make_task(GAME).personas.personas[len(LEAGUE_ITERATIONS) - 1 :: len(LEAGUE_ITERATIONS)]
    ways = [way for _, way in LEAGUE_RUNS]
    settings = {"episodes_per_update": 1, "chain_length": 1, "peer_rule": "frozen"}
    scores = evaluate(RandomLeg(), GAME, population=Population(last[:12], ways), **settings)
    assert scores.by_type["left"].auc < scores.by_type["right"].auc - 100


def test_a_teammates_learning_lifts_a_random_leg():
    task = trial("policy_gradient", max(LEARNERS["policy_gradient"].lrs))
    curve = evaluate(RandomLeg(), task, population=Population(task.personas.personas[2:4])).curve
    assert curve[-1] > curve[0] + 30


def test_asking_the_papers_cheetah_for_a_league_names_this_game():
    with pytest.raises(ValueError, match=GAME):
        make_task("half_cheetah", population="league")
