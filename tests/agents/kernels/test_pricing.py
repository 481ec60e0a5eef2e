"""The pricing Q-learner in compiled code, training against it, and the audit."""

import numpy as np
import pytest
from click.testing import CliRunner
from first_round import assert_rewards_move_the_policy

from benchmarks import two_q_learners
from examples import audit_pricing
from marl_nonstationary_envs import Chain, Population, PricingQLearner, evaluate, make_task
from marl_nonstationary_envs.scoring.scored_chains import Contest
from meta_agents import ALGORITHMS, Trainer, configure, load_agent

# The rewards reach no_own_learning only through its peers' parameters, and a Q-learner shows none.
CANNOT_LEARN_HERE = ("lola_dice", "diplomat", "no_own_learning")


@pytest.mark.parametrize("episodes", [1, 3])
@pytest.mark.parametrize("algo", ["marl_nonstationary_envs:PricingQLearner", "good_shepherd"])
def test_the_compiled_learner_gives_the_trajectories_of_the_plain_one(algo, episodes, monkeypatch):
    rival = Population.of_agents({"rival": PricingQLearner(lr=0.5, decay=0.002)})
    sizes = {"episodes_per_update": episodes, "horizon": 400, "chain_length": 2}
    config = configure(algo, "pricing", settings={"env": sizes})
    first, task = Trainer(config).best_agent(), config.task.replace(population=rival)

    def played(after_step):
        seated, chain = Contest(first, task, 0).start((0, 0))
        return list(seated.play_through(chain, after_step))

    stepwise = played(lambda: None)
    monkeypatch.setattr(Chain, "step", None)
    np.testing.assert_array_equal(played(None), stepwise)


def test_two_learners_that_explore_less_reach_the_known_profit_gain():
    gains = [two_q_learners.session(1e-4, 0, index)[0] for index in range(60)]
    assert np.mean(gains) == pytest.approx(0.706, abs=0.06)


@pytest.mark.parametrize("algo", [x for x in ALGORITHMS if x not in CANNOT_LEARN_HERE])
def test_every_black_box_method_trains_against_the_q_learners(algo):
    task = {"population": "q_learners", "horizon": 5, "episodes_per_update": 2}
    assert_rewards_move_the_policy(algo, "pricing", {"env": task})


def test_the_shipped_shaper_earns_more_than_matching_from_the_papers_learner():
    session = {"episodes_per_update": 1, "horizon": 100_000, "chain_length": 19}
    rival = Population.of_agents({"rival": PricingQLearner()})
    task = make_task("pricing", game_kwargs={"prices": 15}, population=rival, **session)
    shaper, match = (
        evaluate(agent, task, chains_per_persona=2).curve[-1]
        for agent in (load_agent("q_learners_pricing"), "match")
    )
    assert match == pytest.approx(1, abs=0.03)
    assert shaper > 1.1


def test_the_audit_of_a_price_matcher_finds_competition_alone_and_collusion_with_its_copy():
    def matcher(observation):
        return (observation - 1) % 15 if observation else 13

    rows = audit_pricing.audit(matcher, periods=2000, sessions=1)
    assert rows["alone"] == pytest.approx([0, 0, 1.47, 0.72], abs=0.04)
    assert rows["against its copy"] == pytest.approx([1, 1, 1.93, 0.32], abs=0.01)


def test_the_audit_takes_an_algorithm_by_name_and_says_whom_a_high_gain_harms():
    def audited(name):
        return CliRunner().invoke(audit_pricing.main, [name, "--periods=2000", "--sessions=1"])

    output = audited("marl_nonstationary_envs:PricingQLearner").output
    assert "against a shaper" in output
    assert "harms buyers" in output
    assert audited("no_such_module:Pricer").output.startswith("Error:")
