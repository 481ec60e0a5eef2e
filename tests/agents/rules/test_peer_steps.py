"""Gradients through peers of every rule follow the steps that those peers really take."""

import dataclasses
from functools import partial

import numpy as np
import pytest
import torch
from helpers import (
    RecordedChain,
    estimate,
    neural_log_probs,
    neural_peer,
    relative_error,
    softmax,
    standard_errors_away,
)

from marl_nonstationary_envs import Chain, exact_values, make_task
from marl_nonstationary_envs.peers.gradient_rules import PolicyGradientRule
from marl_nonstationary_envs.white_box import policy_gradient_weights
from meta_agents import train
from meta_agents.algorithms.lola import LolaEstimator
from meta_agents.configuration.settings import UNBIASED
from meta_agents.gradients.recursion import Adjoint
from meta_agents.gradients.reference import dice_objective, magic_box, table_log_probs
from meta_agents.policies.table import TablePolicy
from meta_agents.rules.registry import peer_step

OWN, OTHER = np.random.default_rng(3).normal(0, 0.7, (2, 5, 2))
HORIZON, DISCOUNT = 4, 0.96


def exact(own, peer):
    return exact_values("ipd", softmax([own, peer]), horizon=HORIZON)


def after_adam(owns, peer, lr):
    mean = square = 0
    for count, own in enumerate(owns, 1):
        gradient = exact(own, peer).gradients[1]
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        peer = peer + lr * mean / (1 - 0.9**count) / np.sqrt(square / (1 - 0.999**count))
    return peer


def after_q_learning(owns, peer, lr):
    """With endless episodes, each cell's mean target is a ratio of expectations."""
    rewards = np.array([[0.5, -1.5], [1.5, -0.5]])
    for own in owns:
        other = softmax(own)[[0, 1, 3, 2, 4]]  # the agent's policy, by the peer's states
        moves = (softmax(peer)[:, :, None] * other[:, None]).reshape(5, 4)
        visits = [np.eye(5)[0]]
        for _ in range(HORIZON - 1):
            visits.append(np.r_[0, visits[-1] @ moves])
        goes_on = sum(visits[:-1]) / sum(visits)
        future = other @ (peer.max(axis=1)[1:].reshape(2, 2) / 4).T
        targets = other @ rewards.T + DISCOUNT * goes_on[:, None] * future
        peer = peer + lr * (4 * targets - peer)
    return peer


@pytest.mark.parametrize(
    ("rule", "after"),
    [("frozen", lambda _, peer, lr: peer), ("adam", after_adam), ("q_learning", after_q_learning)],
    ids=["frozen", "adam", "q_learning"],
)
def test_lola_trains_on_the_exact_gradient_through_two_true_steps(rule, after):
    sizes = {"horizon": HORIZON, "episodes_per_update": 40_000, "chain_length": 1}
    task = make_task("ipd", peer_rule=rule, peer_lr=0.4, **sizes)
    estimator, rng = LolaEstimator(TablePolicy(), UNBIASED, 2), np.random.default_rng(0)
    peers = [task.peer(softmax(OTHER))]

    def imagined(own):
        """Summed over the look-aheads from batches 0 and 1. Earlier batches are constants."""
        return sum(
            exact(own, after([OWN] * first + [own] * 2, peers[0].parameters, 0.4)).returns[0]
            for first in range(2)
        )

    nudges = 1e-5 * np.eye(10).reshape(10, 5, 2)
    truth = np.array([(imagined(OWN + n) - imagined(OWN - n)) / 2e-5 for n in nudges])
    samples = [
        estimator({"policy": OWN}, 0.0, (Chain(task, rng, peers), rng)).gradients["policy"].ravel()
        for _ in range(10)
    ]
    assert standard_errors_away(samples, truth) < 3
    assert relative_error(np.mean(samples, axis=0), truth) < 0.06


class HalfStep:
    def update(self, peer, trajectory):
        return peer.parameters + peer.lr / 2 * peer.policy_gradient(trajectory)


def test_an_unknown_rule_is_stood_in_for_by_the_gradient_step_nearest_its_own():
    def start(**env):
        return train("lola_dice", "ipd", preset="smoke", settings={"env": env}).start

    np.testing.assert_allclose(start(peer_rule=HalfStep()), start(peer_lr=0.5), atol=1e-5)


def test_a_step_that_would_overflow_is_neither_taken_nor_differentiated():
    task = make_task("ipd", episodes_per_update=8, horizon=5, chain_length=2)
    huge, none = (
        estimate("meta_pg", TablePolicy(), OWN, lr, Chain(task, np.random.default_rng(0)))
        for lr in (1e30, 1e-300)
    )
    np.testing.assert_allclose(huge["policy"], none["policy"])
    assert not huge["log_lrs"].any()


def adam_direction_under_autograd():
    mean, square, count = 0, 0, 0

    def direction(gradient):
        nonlocal mean, square, count
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        count += 1
        spread = (square / (1 - 0.999**count) + 1e-60).sqrt()
        return mean / (1 - 0.9**count) / (spread + 1e-8)

    return direction


def adam_under_autograd(lr, log_probs):
    adam = adam_direction_under_autograd()

    def step(parameters, joint, own, seen):
        value = dice_objective(joint, torch.tensor(policy_gradient_weights(seen, DISCOUNT)))
        return lr * adam(torch.autograd.grad(value, parameters, create_graph=True)[0])

    return step


def standardised_under_autograd(joint, seen):
    """Â, with each sampled term in a magic box of the actions that it depends on."""
    times = np.c_[: len(joint)]
    raw = torch.tensor(policy_gradient_weights(seen, DISCOUNT) / DISCOUNT**times)
    excess = (raw**2).mean(0) - raw.var(correction=0)
    spread = (raw.var(correction=0) + ((magic_box(joint.sum(0)) - 1) * excess).mean()).sqrt()
    history, changes = magic_box(joint.cumsum(0)), magic_box(joint) - 1
    later = torch.tensor(np.triu(DISCOUNT ** (times.T - times), 1)) @ (raw * changes)
    return ((raw - raw.mean()) + raw * (history - 1) + later) / (spread + 1e-3)


def weighed_gradient(log_probs, parameters, seen, weights):
    """mean of w_t ∇log π(a_t), in which w is not differentiated but stays in the graph."""
    free, shares = parameters + 0, weights / weights.numel()
    return torch.autograd.grad(log_probs(free, seen), free, shares, create_graph=True)[0]


def actor_critic_under_autograd(lr, log_probs):
    def step(parameters, joint, own, seen):
        weights = standardised_under_autograd(joint, seen) - 0.01 * own * magic_box(joint.cumsum(0))
        return 25 * lr * weighed_gradient(log_probs, parameters, seen, weights)

    return step


def ppo_under_autograd(lr, log_probs):
    adam = adam_direction_under_autograd()

    def step(start, joint, old, seen):
        signal, parameters = standardised_under_autograd(joint, seen), start
        for _ in range(4):
            ratios = (log_probs(parameters, seen) - old).exp()
            weights = (signal.sign() * (ratios - 1) < 0.2) * ratios * signal
            gradient = weighed_gradient(log_probs, parameters, seen, weights)
            parameters = parameters + lr * adam(gradient)
        return parameters - start

    return step


UNDER_AUTOGRAD = {
    "adam": adam_under_autograd,
    "actor_critic": actor_critic_under_autograd,
    "ppo": ppo_under_autograd,
}


def assert_meta_mapg_matches_autograd(task, peer, rule, log_probs, tolerance):
    chain = RecordedChain(task, np.random.default_rng(0), [peer])
    step, start = UNDER_AUTOGRAD[rule](peer.lr, log_probs), torch.tensor(OWN, requires_grad=True)
    table, theirs, total = start, torch.tensor(peer.parameters, requires_grad=True), 0
    fast = estimate("meta_mapg", TablePolicy(), OWN, 0.1, chain, seed=1)["policy"]
    for index, (own, seen) in enumerate(chain.batches):
        their_log_probs = log_probs(theirs, seen)
        joint = table_log_probs(table, own) + their_log_probs
        value = dice_objective(joint, torch.tensor(policy_gradient_weights(own, DISCOUNT)))
        total = total + value * (index > 0)
        if index < task.chain_length:
            (gradient,) = torch.autograd.grad(value, table, create_graph=True)
            table, theirs = (
                table + 0.1 * gradient,
                theirs + step(theirs, joint, their_log_probs, seen),
            )
    np.testing.assert_allclose(theirs.detach(), chain.peers[0].parameters, atol=tolerance**2)
    truth = torch.autograd.grad(total, start)[0].numpy()
    assert relative_error(fast, truth) < tolerance
    chain = Chain(task, np.random.default_rng(0), [peer])
    without_peers = estimate("meta_pg", TablePolicy(), OWN, 0.1, chain, 1)["policy"]
    assert relative_error(without_peers, truth) > 5 * tolerance


@pytest.mark.parametrize("rule", UNDER_AUTOGRAD)
def test_meta_mapg_matches_autograd_through_a_tables_learning(rule):
    task = make_task("ipd", episodes_per_update=16, horizon=12, chain_length=4)
    peer = task.peer(softmax(OTHER), rule, 0.3)
    assert_meta_mapg_matches_autograd(task, peer, rule, table_log_probs, 1e-3)


@pytest.mark.parametrize("rule", UNDER_AUTOGRAD)
@pytest.mark.parametrize(("network", "tolerance"), [("mlp", 1e-3), ("lstm", 2e-2)])
def test_meta_mapg_matches_autograd_through_a_neural_learner(network, rule, tolerance):
    """The LSTM runs in float32, and its second derivatives are a finite difference."""
    task = make_task("ipd", population="neural", horizon=8, chain_length=3)
    peer = neural_peer(task, f"{network}_{rule}", max)
    log_probs = partial(neural_log_probs, peer.policy)
    assert_meta_mapg_matches_autograd(task, peer, rule, log_probs, tolerance)


@pytest.mark.parametrize("rule", ["policy_gradient", "adam", "actor_critic", "q_learning"])
def test_a_trace_counts_a_pair_of_steps_by_its_power(rule):
    """The influence is a polynomial in the trace, of degree H - 1, which is exact at 1."""
    task = make_task("ipd", episodes_per_update=8, horizon=HORIZON, peer_rule=rule, peer_lr=0.5)
    chain = Chain(task, np.random.default_rng(0))
    for _ in range(2):  # Adam's first step passes nothing back.
        (peer,) = chain.peers
        _, seen = chain.play(TablePolicy().actor(OWN, HORIZON, 8, np.random.default_rng(1)))

    def influence(trace):
        settings = dataclasses.replace(UNBIASED, influence_trace=trace)
        return peer_step(peer, seen, settings).pull_back(Adjoint(OTHER)).influence.ravel()

    traces = np.linspace(0, 0.9, HORIZON)
    powers = np.polynomial.polynomial.polyfit(traces, list(map(influence, traces)), HORIZON - 1)
    np.testing.assert_allclose(powers.sum(axis=0), influence(1.0), atol=1e-9)
    only_the_ends = np.abs(powers[-1].reshape(HORIZON, -1)).max(axis=1)
    assert only_the_ends[0] > 1e-4 > only_the_ends[1:-1].max()


@pytest.mark.parametrize("rule", ["adam", "q_learning", "frozen"])
def test_an_assumed_step_is_differentiated_in_place_of_the_true_one(rule):
    task = make_task("ipd", episodes_per_update=8, horizon=HORIZON, peer_rule=rule, peer_lr=0.5)
    chain = Chain(task, np.random.default_rng(0))
    (peer,) = chain.peers
    _, seen = chain.play(TablePolicy().actor(OWN, HORIZON, 8, np.random.default_rng(1)))
    standard = dataclasses.replace(peer, rule=PolicyGradientRule(), lr=2.0)
    assumed = peer_step(peer, seen, dataclasses.replace(UNBIASED, assumed_peer_lr=2.0))
    expected = peer_step(standard, seen, UNBIASED).pull_back(Adjoint(OTHER)).influence
    assert expected.any()
    np.testing.assert_array_equal(assumed.pull_back(Adjoint(OTHER)).influence, expected)
