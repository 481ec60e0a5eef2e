"""Opponent modelling, LOLA-DiCE, REINFORCE and the paper's zero-sum example."""

import sys

import numpy as np
import pytest
import torch
from helpers import (
    EXACT_CASES,
    estimate,
    exact_case_chain,
    relative_error,
    softmax,
    standard_errors_away,
)

from benchmarks.self_play import self_play
from examples import zero_sum
from marl_nonstationary_envs import Chain, evaluate, exact_values, make_task
from marl_nonstationary_envs.white_box import policy_gradient_weights
from meta_agents import train
from meta_agents.algorithms.lola import LolaEstimator
from meta_agents.configuration.settings import UNBIASED
from meta_agents.gradients.opponent_model import OpponentModel
from meta_agents.policies.table import TablePolicy


def test_zero_sum_gradients_equal_the_closed_forms():
    agent, opponent = torch.tensor(np.random.default_rng(0).uniform(-1, 1, (2, 50)))
    agent_1, opponent_1 = agent + 0.75 * opponent, opponent - 0.75 * agent
    value, gradient = zero_sum.meta_gradient(agent, opponent, peer_learning=True)
    torch.testing.assert_close(value, agent_1 * opponent_1)
    torch.testing.assert_close(gradient, opponent_1 - 0.75 * agent_1)
    torch.testing.assert_close(zero_sum.meta_gradient(agent, opponent, False)[1], opponent_1)


def test_zero_sum_curves_have_the_papers_shape(tmp_path):
    mapg, pg = (zero_sum.learning_curves(flag).mean(axis=1) for flag in (True, False))
    assert np.all(np.diff(mapg) > -1e-12)
    assert mapg[-1] == pytest.approx(0.27, abs=0.04)
    assert pg.max() == pytest.approx(0.19, abs=0.04)
    assert 60 < pg.argmax() < 140
    assert abs(pg[-1]) < 0.01
    zero_sum.main(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_in_self_play_lola_cooperates_and_naive_learners_defect():
    assert np.max([self_play(0, seed) for seed in range(5)]) < -0.45
    assert np.mean([self_play(1, seed) for seed in range(5)]) > 0.25


def exact_peer_after(steps, own, peer):
    for _ in range(steps):
        peer = peer + 0.5 * exact_values("ipd", softmax([own, peer]), horizon=10).gradients[1]
    return peer


def exact_lola_gradient(lookaheads, own, peer):
    def imagined_return(logits):
        tables = softmax([logits, exact_peer_after(lookaheads, logits, peer)])
        return exact_values("ipd", tables, horizon=10).returns[0]

    nudges = 1e-5 * np.eye(10).reshape(10, 5, 2)
    return np.array([(imagined_return(own + n) - imagined_return(own - n)) / 2e-5 for n in nudges])


@pytest.mark.parametrize("training", [False, True])
@pytest.mark.parametrize("lookaheads", [1, 3])
def test_lolas_sampled_gradient_matches_the_exact_one(lookaheads, training):
    own, other = (np.array(EXACT_CASES[1][key]) for key in ("agent_logits", "peer_logits"))
    task = make_task("ipd", horizon=10, episodes_per_update=20_000, chain_length=2, peer_lr=0.5)
    rule, rng = LolaEstimator(TablePolicy(), UNBIASED, lookaheads), np.random.default_rng(0)
    peers = [task.peer(softmax(other))]

    def sample():
        if training:
            return rule({"policy": own}, 0.0, (Chain(task, rng, peers), rng)).gradients["policy"]
        return rule.look_ahead(own, task, peers, rng)

    starts = [exact_peer_after(steps, own, other) for steps in range(3 if training else 1)]
    truth = sum(exact_lola_gradient(lookaheads, own, peer) for peer in starts)
    samples = [sample().ravel() for _ in range(12)]
    assert standard_errors_away(samples, truth) < 3
    assert relative_error(np.mean(samples, axis=0), truth) < 0.06


def test_reinforce_trains_on_the_plain_policy_gradient():
    case = EXACT_CASES[0]
    start, chain = np.array(case["agent_logits"]), exact_case_chain(case, 100_000, 0, peer_lr=0)
    job = chain, np.random.default_rng(1)
    sampled = LolaEstimator(TablePolicy(), UNBIASED)({"policy": start}, 0.0, job).gradients[
        "policy"
    ]
    exact = exact_values("ipd", softmax([start, case["peer_logits"]]), horizon=10).gradients[0]
    assert relative_error(sampled, 2 * exact) < 0.02


def test_reinforce_goes_on_learning_in_a_chain():
    agent = train("reinforce", "ipd", preset="smoke", settings={"inner.lr": 0.3})
    agent.reset(np.random.default_rng(0))
    steps = iter(range(20))
    chain = Chain(make_task("ipd", horizon=20), np.random.default_rng(1))
    own, *peers = chain.play(lambda seen: agent.act(seen, next(steps)))
    agent.update(own, peers)
    gradient = agent.policy.score(agent.start, own).gradient(policy_gradient_weights(own, 0.96))
    assert relative_error(agent.parameters - agent.start, 0.3 * gradient) < 1e-5


@pytest.mark.parametrize("lookaheads", [1, 3, 5])
def test_lola_is_marked_white_box_and_its_samples_are_counted(lookaheads):
    settings = {"lola.lookaheads": lookaheads, "train.chains": 1}
    agent = train("lola_dice", "ipd", preset="smoke", settings=settings)
    sizes = {"horizon": 5, "episodes_per_update": 4, "chain_length": 3}
    result = evaluate(agent, "ipd", population="classic", peer_rule="adam", **sizes)
    assert result.white_box
    assert result.lookahead_steps == 3 * (lookaheads + 1) * 5 * 4
    assert not np.array_equal(agent.parameters, agent.start)


@pytest.mark.parametrize("env", ["ipd", "half_cheetah"])
def test_opponent_modelling_never_reads_the_true_peers(env, monkeypatch):
    build = Chain.__init__

    class Sealed(list):
        """Only the chain's own module may look at its peers."""

        def __iter__(self):
            caller = sys._getframe(1)
            in_benchmark = caller.f_globals["__name__"].startswith("marl_nonstationary_envs")
            own_work = in_benchmark and caller.f_code.co_name != "peers"
            assert own_work, "read the true peers"
            return super().__iter__()

        def __getitem__(self, index):
            raise AssertionError("read the true peers")

    def sealed(self, *arguments):
        build(self, *arguments)
        self._peers = Sealed(self._peers)

    monkeypatch.setattr(Chain, "__init__", sealed)
    settings = {"train.chains": 1, "env.horizon": 4, "env.episodes_per_update": 2}
    train("meta_mapg_om", env, preset="smoke", settings=settings)
    with pytest.raises(AssertionError, match="read the true peers"):
        train("meta_mapg", env, preset="smoke", settings=settings)


def test_with_enough_data_opponent_modelling_approaches_meta_mapg():
    case = EXACT_CASES[1]

    def gap(algo, episodes):
        first, second = (
            estimate(
                name,
                TablePolicy(),
                np.array(case["agent_logits"]),
                0.1,
                exact_case_chain(case, episodes, 0),
                1,
            )["policy"]
            for name in (algo, "meta_mapg")
        )
        return relative_error(first, second)

    assert gap("meta_mapg_om", 50_000) < min(0.02, gap("meta_mapg_om", 50) / 5)
    assert gap("meta_pg", 50_000) > 0.3


def test_the_model_of_a_recurrent_peer_comes_to_explain_its_actions():
    task, rng = (
        make_task("half_cheetah", episodes_per_update=8, horizon=40),
        np.random.default_rng(0),
    )
    chain = Chain(task, rng, task.draw_peers(rng, first=325))
    (truth,) = chain.peers
    seen = chain.play(lambda observations: rng.normal(size=(8, 3)))[1]
    best, barely, fitted = (
        peer.score(seen).log_probs.mean()
        for peer in (
            truth,
            *(OpponentModel(task, 1, 0.005, n, 0.01, rng).observe(seen) for n in (1, 30)),
        )
    )
    assert best - fitted < (best - barely) / 4
