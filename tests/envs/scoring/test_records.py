"""Recorded tables agree with the score, and with each other."""

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL, TINY, small_score

from marl_nonstationary_envs import Chain, evaluate, make_task, scripted_agent

ALL = ["steps", "visits", "policies"]


@pytest.fixture(scope="module")
def recorded():
    result = small_score("late_defector", record=ALL, n_players=3, workers=2)
    return result, *(pd.DataFrame(result.tables[name]) for name in ALL)


def test_steps_add_up_to_the_curves_and_recording_changes_no_score(recorded):
    result, steps, *_ = recorded
    assert list(steps) == [
        "chain",
        "type",
        "batch",
        "episode",
        "step",
        "seat",
        "observation",
        "action",
        "reward",
    ]
    own = steps[steps.seat == 0]
    np.testing.assert_allclose(own.groupby("batch").reward.mean(), result.curve)
    np.testing.assert_allclose(
        steps[steps.seat > 0].groupby("batch").reward.mean(), result.peer_curve
    )
    by_type = own[own.type == "defecting"].groupby("batch").reward.mean()
    np.testing.assert_allclose(by_type, result.by_type["defecting"].curve)
    assert result.to_dict() == small_score("late_defector", n_players=3).to_dict()
    assert (own[own.step == 0].action == 1).all()


def test_visits_count_the_steps(recorded):
    _, steps, visits, _ = recorded
    counted = steps.groupby(["chain", "batch", "seat", "observation", "action"]).size()
    np.testing.assert_array_equal(visits["count"], counted)
    np.testing.assert_array_equal(visits.state, counted.index.get_level_values("observation"))


def test_policies_are_those_that_played_each_batch(recorded):
    policies, task = recorded[3], make_task("ipd", n_players=3)
    first = policies.query("chain == 0 and seat == 1 and batch == 0").probability
    np.testing.assert_allclose(
        first, task.personas.personas[task.personas.indices("test")[0]].ravel()
    )
    assert policies.batch.unique().tolist() == [0, 1, 2]
    assert policies.query("action == 0").groupby("batch").probability.sum().nunique() == 3


def test_only_peers_that_act_as_tables_have_policies():
    tables = evaluate(
        "tit_for_tat", "ipd", population="neural", personas=6, record=ALL, **TINY
    ).tables
    assert {label[:3] for label in tables["policies"]["type"]} == {"mlp"}


def test_vectors_and_early_endings_are_recorded():
    def first_free(seen, masks):
        return int(masks.argmax())

    result = small_score(
        first_free, "classic/tictactoe-v3", record="steps", peer_lr=0.1, personas=2
    )
    steps = pd.DataFrame(result.tables["steps"])
    assert steps.observation[0].shape == (18,)
    assert steps.step.max() < 9
    returns = steps[steps.seat == 0].groupby(["batch", "chain", "episode"]).reward.sum()
    np.testing.assert_allclose(returns.groupby("batch").mean(), result.curve)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"population": "league", "record": ALL}, r"3\.\d GiB.*personas=N.*table steps"),
        ({"population": "scripts", "record": "policies"}, "these peers are agents"),
        ({"record": ["step"]}, "Did you mean 'steps'"),
    ],
)
def test_a_record_that_cannot_be_made_is_refused_before_any_play(settings, message):
    with pytest.raises(ValueError, match=message):
        evaluate(lambda seen: 1 / 0, "ipd", **settings)


def test_a_chain_plays_an_agent_and_updates_it():
    task = make_task("ipd", **SMALL | {"horizon": 62})
    for agent in ("late_defector", scripted_agent("late_defector", task)):
        chain = Chain(task, np.random.default_rng(0), ["always_cooperate"])
        assert [chain.play(agent)[0].actions[-1, 0] for _ in range(3)] == [0, 1, 1]
        assert chain.done
