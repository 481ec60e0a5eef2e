"""`gradient.estimator=theorem` against the true gradient of the expected objective."""

import dataclasses
import functools
import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch
from helpers import RecordedChain, estimate, relative_error, softmax, standard_errors_away

from marl_nonstationary_envs import Chain, Trajectory, make_task
from marl_nonstationary_envs.white_box import policy_gradient_weights
from meta_agents import configure
from meta_agents.configuration.settings import UNBIASED
from meta_agents.gradients.reference import table_log_probs
from meta_agents.gradients.theorem import theorem_weights
from meta_agents.policies.table import TablePolicy

K, AGENT_LR = 4, 1.0
TASK = make_task("ipd", episodes_per_update=K, horizon=2, chain_length=1, peer_lr=4.0)
AGENT, PEER = np.random.default_rng(1).normal(0, 0.5, (2, 5, 2))


def theorem():
    return configure("meta_mapg", "ipd", settings={"gradient.estimator": "theorem"}).gradient


@functools.cache
def true_gradient():
    """∇E[J], by listing every batch 0 of four two-step episodes, and batch 1 in closed form."""
    game = TASK.game
    _, payoffs, views, _ = game.transitions
    batches = list(itertools.combinations_with_replacement(range(16), K))
    orders = [
        math.factorial(K) / math.prod(map(math.factorial, Counter(b).values())) for b in batches
    ]
    joint = np.stack(np.divmod(np.array(batches), 4), axis=1)  # (batches, H, K)
    start = torch.tensor(AGENT, requires_grad=True)
    chance, after = torch.tensor(orders), []
    for seat, (logits, lr) in enumerate([(start, AGENT_LR), (torch.tensor(PEER), TASK.peer_lr)]):
        states = np.stack([0 * joint[:, 0], views[seat, 1 + joint[:, 0]]], axis=1)
        actions, rewards = game.joint_actions[seat, joint], payoffs[seat, 0, joint]
        seen = map(Trajectory, states, actions, rewards)
        weights = np.array([policy_gradient_weights(each, TASK.discount) for each in seen])
        totals = torch.tensor(
            np.einsum("bhk,bhks,bhka->bsa", weights, np.eye(5)[states], np.eye(2)[actions])
        )
        policy = logits.softmax(1)
        chance = chance * policy[states, actions].flatten(1).prod(1)
        after.append((logits + lr * (totals - policy * totals.sum(2, keepdim=True)) / K).softmax(2))
    moves = (after[0][..., None] * after[1][:, [0, 1, 3, 2, 4], None]).flatten(2)
    reward = moves @ torch.tensor(game.rewards[0])
    value = reward[:, 0] + TASK.discount * (moves[:, 0] * reward[:, 1:]).sum(1)
    assert chance.sum().item() == pytest.approx(1)
    return torch.autograd.grad(chance @ value, start)[0].numpy()


def samples(settings, count):
    rng, peers = np.random.default_rng(0), [TASK.peer(softmax(PEER))]
    return [
        estimate(
            "meta_mapg", TablePolicy(), AGENT, AGENT_LR, Chain(TASK, rng, peers), seed, settings
        )["policy"]
        for seed in range(1, count + 1)
    ]


def test_at_four_episodes_the_theorem_is_unbiased_and_the_default_is_not():
    unbiased = samples(theorem(), 4000)
    assert standard_errors_away(unbiased, true_gradient()) < 3
    assert relative_error(np.mean(unbiased, axis=0), true_gradient()) < 0.2
    assert standard_errors_away(samples(UNBIASED, 2000), true_gradient()) > 6


@pytest.mark.parametrize("objective", ["discounted", "score"])
def test_on_a_longer_chain_it_is_the_theorems_sum_under_autograd(objective):
    task = make_task("ipd", episodes_per_update=K, horizon=6, chain_length=3)
    chain = RecordedChain(task, np.random.default_rng(0))
    tables = [torch.tensor(x, requires_grad=True) for x in (AGENT, chain.peers[0].parameters)]
    settings = dataclasses.replace(theorem(), objective=objective)
    fast = estimate("meta_mapg", TablePolicy(), AGENT, 0.3, chain, 1, settings)["policy"]

    factors = task.discount ** np.arange(6) if objective == "discounted" else np.ones(6) / 6
    returns = [(factors @ batch[0].rewards).mean() for batch in chain.batches]
    start, total = tables[0], 0
    for index, batch in enumerate(chain.batches):
        log_probs = list(map(table_log_probs, tables, batch))
        baseline = returns[index - 1] if index else 0
        total += sum(later - baseline for later in returns[index + 1 :]) * sum(log_probs).sum()
        for t, k in itertools.product(range(6 if index else 0), range(K)):
            to_go = factors[t:] @ batch[0].rewards[t:]
            total += (to_go[k] - np.delete(to_go, k).mean()) * sum(log_probs)[t, k] / K
        for seat, lr in enumerate((0.3, task.peer_lr)):
            weights = torch.tensor(policy_gradient_weights(batch[seat], task.discount))
            own = (weights * log_probs[seat]).sum() / K
            step = torch.autograd.grad(own, tables[seat], create_graph=True)[0]
            tables[seat] = tables[seat] + lr * step
    assert relative_error(fast, torch.autograd.grad(total, start)[0].numpy()) < 1e-4


def test_counting_the_first_batch_adds_its_own_advantages():
    rewards = [np.array([[1.0, 3.0]]), np.array([[5.0, 9.0]])]
    counted, plain = (np.array(theorem_weights(rewards, 1.0, first)) for first in (True, False))
    np.testing.assert_array_equal(counted - plain, [[[-2, 2]], [[0, 0]]])


@pytest.mark.parametrize(
    ("algo", "extra", "message"),
    [("lola_dice", {}, "no meta-gradient"), ("meta_pg", {"gae_lambda": 0.5}, "plain returns")],
)
def test_settings_that_it_would_ignore_are_refused(algo, extra, message):
    with pytest.raises(ValueError, match=message):
        configure(algo, "ipd", settings={"gradient": {"estimator": "theorem", **extra}})
