"""Diplomat's parts against plain references and known answers."""

import itertools

import numpy as np
import pytest

from marl_nonstationary_envs import Chain, Population, evaluate, make_task
from meta_agents import configure, train
from meta_agents.algorithms.diplomat import forecaster
from meta_agents.algorithms.diplomat.actor import ExpertsActor, ExpertTables
from meta_agents.algorithms.diplomat.features import unexplained_by_state
from meta_agents.algorithms.diplomat.forecaster import MOVES, Forecasts, Knowledge
from meta_agents.algorithms.diplomat.gate import q_targets
from meta_agents.algorithms.diplomat.learner import DiplomatLearner
from meta_agents.algorithms.diplomat.repertoire import REPERTOIRES


def plain_predictions(own, other):
    """What one episode's past predicts of the next step, straight from the definition."""
    t, pairs = len(own), np.c_[MOVES[other], MOVES[own]]

    def means(steps):
        weights = np.ones(len(steps)), forecaster.RECENCY ** (t - steps)
        return [x for w in weights for x in w @ pairs[steps] / (1 + w.sum())]

    def last(steps):
        return list(pairs[steps[-1]]) if len(steps) else [0, 0]

    z = []
    for stream in (list(other), list(own), list(3 * own + other)):
        followers = [
            np.array([i for i in range(n, t) if stream[i - n : i] == stream[t - n :]], int)
            for n in range(1, t + max(forecaster.ORDERS))
        ]
        for order in forecaster.ORDERS:
            z += means(followers[order - 1]) + last(followers[order - 1])
        z += last(next((steps for steps in reversed(followers) if len(steps)), []))
    z += means(np.arange(1, t))
    return z + [x for lag in (1, 2, 3) for x in last([t - lag] if lag <= t else [])]


def test_the_forecaster_follows_its_equations():
    horizon, episodes, rng = 40, 2, np.random.default_rng(0)
    own, other = (rng.choice(3, (horizon, episodes), p=[0.75, 0.15, 0.1]) for _ in range(2))
    states = np.vstack([np.zeros(episodes, int), 1 + 3 * own + other])
    forecasts = Forecasts.begin(Knowledge.blank(), horizon, episodes)
    zeros = np.zeros((horizon, episodes), int)
    tables = ExpertTables(np.zeros((1, 1, 10, 3), int), zeros[:, 0].copy(), zeros[0], zeros)
    actor, z = ExpertsActor(tables, forecasts), np.zeros((episodes, forecaster.N_PREDICTORS))
    actor(states[0])
    c = e = 0
    for t in range(1, horizon):
        actor(states[t])
        c = forecaster.MEMORIES[:, None] * c + MOVES[other[t - 1]] @ z.conj()
        e = forecaster.MEMORIES[:, None] * e + (abs(z) ** 2).sum(axis=0)
        rows = [plain_predictions(own[:t, k], other[:t, k]) for k in range(episodes)]
        for k, decay in itertools.product(range(episodes), forecaster.TABLE_MEMORIES):
            weights = decay ** np.arange(t)[::-1, None] * (states[:t] == states[t, k])
            rows[k].append((weights * MOVES[other[:t]]).sum() / (1 + weights.sum()))
        z, weights = np.array(rows), np.exp(abs(c) ** 2 / (e + 2))
        np.testing.assert_allclose(forecasts.predictions, z, atol=1e-12)
        gains = (weights / weights.sum() * c / (e + 2)).sum(axis=0)
        np.testing.assert_allclose(forecasts.gains, gains, atol=1e-5)


def untrained(game):
    return DiplomatLearner(configure("diplomat", game)).agent()


def beats_our_last(observation):
    return ((observation - 1) % 3 + 1) % 3


def cycles(observation):
    return ((observation - 1) // 3 + 1) % 3


@pytest.mark.parametrize("peer", [beats_our_last, cycles, lambda _: 2])
def test_the_forecaster_adapts_within_one_episode(peer):
    peers = Population.of_agents({"peer": peer})
    result = evaluate(
        untrained("rps"), "rps", population=peers, episodes_per_update=1, chain_length=1
    )
    assert result.curve[0] > 0.85


def test_groups_explain_nothing_of_one_table_and_all_of_two_opposite_ones():
    rng = np.random.default_rng(0)
    draws = [rng.multinomial(5, [[0.7, 0.3], [0.5, 0.5]], (6, 2)) for _ in range(2000)]
    variance, explained = np.mean([unexplained_by_state(counts) for counts in draws], axis=0)
    assert variance == pytest.approx((0.42 + 0.5) / 2, abs=0.005)
    assert explained == pytest.approx(0, abs=0.003)
    opposite = 1000 * np.eye(2)[:, None]
    assert unexplained_by_state(opposite) == pytest.approx((0.5, 0.5), abs=0.001)


def test_a_target_follows_the_chain_only_while_its_plans_are_the_best():
    values = np.tile([[0.0, 0], [4, 1], [8, 2]], (2, 1, 1))
    plans, scores = np.array([[0, 0, 0], [0, 1, 0]]), np.tile([1.0, 2, 3], (2, 1))
    np.testing.assert_allclose(q_targets(values, plans, scores, 1), [[2, 2.5, 3], [3, 2.5, 3]])
    np.testing.assert_allclose(q_targets(values, plans, scores, 0), [[3, 5, 3]] * 2)


def test_a_survey_finds_the_table_that_a_peer_lets_win_and_the_best_is_then_repeated():
    agent, plans = untrained("ipd"), list(REPERTOIRES["ipd"].plans)
    chain = Chain(make_task("ipd", horizon=20), np.random.default_rng(0), ["always_cooperate"])
    for batch, plan in enumerate(["survey", "repeat the best"], 1):
        agent.exploration = {batch: plans.index(plan)}
        own, *others = chain.play(agent.batch_actor(20, 64))
        agent.update(own, others)
        assert agent.plan == plan
    assert chain.play(agent.batch_actor(20, 64))[0].rewards.mean() == 1.5


def test_the_gate_learns_to_cooperate_with_one_peer_and_to_exploit_another():
    peers = Population.of_agents({"mirror": "tit_for_tat", "pushover": "always_cooperate"})
    task = {"population": peers, "horizon": 8, "episodes_per_update": 16, "chain_length": 1}
    budget = {"chains": 240, "chains_per_step": 24, "validate_every": 240, "selves": 0}
    settings = {"env": task, "train": budget, "diplomat": {"teacher_share": 0, "lr": 3e-3}}
    result = evaluate(train("diplomat", "ipd", settings=settings), "ipd", **task)
    assert result.by_type["mirror"].auc > 0.45
    assert result.by_type["pushover"].auc > 0.7


def test_a_game_without_experts_is_refused():
    with pytest.raises(ValueError, match="experts for ipd and rps"):
        configure("diplomat", "coin_game")


def test_as_a_peer_its_experts_take_turns_even_one_episode_at_a_time():
    chain = Chain(
        make_task("ipd", horizon=1, episodes_per_update=4),
        np.random.default_rng(0),
        [untrained("ipd")],
    )
    for _ in range(4):
        chain.begin(1)
        chain.step([[0]])
    assert chain.last_batch[1].actions.tolist() == [[0, 1, 0, 1]]
