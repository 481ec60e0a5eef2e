"""COALA-PG against the exact gradient of a chain that is small enough to list."""

import copy
import functools
import itertools

import numpy as np
import pytest
import torch
from helpers import relative_error

from marl_nonstationary_envs import Trajectory, make_task
from meta_agents import Round, Trainer, configure
from meta_agents.algorithms.coala import sibling_starts
from meta_agents.algorithms.coala.advantages import CoalaSettings, coala_advantages, coala_terms
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork

K = 3
TASK = make_task("ipd", episodes_per_update=K, horizon=1, chain_length=1, peer_lr=4.0)


@functools.cache
def every_chain():
    """Each chain of two one-step batches: its chance, each lane's log π, its rewards and values.

    The agent has a logit of its own for batch 0, and for each joint action that a lane remembers.
    """
    logits = torch.tensor([0.3, -0.4, 0.8, 0.1, -0.9], dtype=torch.float64, requires_grad=True)
    game, chains = TASK.game, []
    for moves in itertools.product(range(4), repeat=2 * K):
        joint, peer = np.reshape(moves, (2, 1, K)), TASK.peer([[0.6, 0.4]] * 5)
        (own, other), chance = game.joint_actions[:, joint], 1.0
        for batch in range(2):
            seen = Trajectory(0 * other[batch], other[batch], game.rewards[1, joint[batch]])
            chance *= np.exp(peer.score(seen).log_probs.sum())
            if batch == 0:
                peer.learn(seen)
        remembered = np.array([0 * joint[0], 1 + joint[0]])
        chains.append((chance, remembered, own, game.rewards[0, joint]))
    chances, remembered, own, rewards = map(np.array, zip(*chains, strict=True))
    log_probs = torch.nn.functional.logsigmoid(logits[remembered] * torch.tensor(1 - 2 * own))
    chances = torch.tensor(chances) * log_probs.sum(dim=(1, 2, 3)).exp()
    assert chances.sum().item() == pytest.approx(1)
    return logits, chances, log_probs, rewards, np.array([0.5, 1, -2, 0, 3])[remembered]


def expected_estimate(critic, siblings=0, now_weight=1.0, **switches):
    """The estimate's mean. It is linear in a sibling's term, so that enters as its own mean."""
    logits, chances, log_probs, rewards, values = every_chain()
    settings, pairs = CoalaSettings(**switches), zip(rewards, values, strict=True)
    terms = np.array([coala_terms(r, critic * v, settings, 1.0) for r, v in pairs])
    others = [np.tensordot(chances.detach().numpy(), terms, 1)] * siblings
    weights = [coala_advantages(*np.stack([x, *others], axis=1), now_weight)[0] for x in terms]
    total = chances.detach() @ (torch.tensor(np.array(weights)) * log_probs).sum(dim=(1, 2, 3))
    return torch.autograd.grad(total, logits, retain_graph=True)[0].numpy()


def test_its_gradient_is_the_exact_one_and_its_ablations_are_not():
    logits, chances, _, rewards, _ = every_chain()
    objective = chances @ torch.tensor(rewards.mean(axis=3).sum(axis=(1, 2)))
    exact = torch.autograd.grad(objective, logits, retain_graph=True)[0].numpy()
    for critic, siblings in itertools.product((0, 1), (0, 1, 3)):
        assert relative_error(expected_estimate(critic, siblings), exact) < 1e-9
    assert relative_error(expected_estimate(0, now_weight=0.5), exact) > 0.05
    assert relative_error(expected_estimate(0, batch_aware=False), exact) > 0.05
    assert relative_error(expected_estimate(0, scaled=False), exact) > 0.5


def test_a_chains_baseline_is_the_mean_of_its_siblings_later_terms():
    now, later = np.array([10.0, 20, 30]), np.array([1.0, 2, 6])
    assert coala_advantages(now, later, 0.5).tolist() == [5 + 1 - 4, 10 + 2 - 3.5, 15 + 6 - 1.5]
    assert coala_advantages(now[:1], later[:1]).tolist() == [11]


def test_siblings_share_their_peers_and_no_random_numbers_and_every_type_has_its_turn():
    task = make_task("ipd", population="league")
    groups = sibling_starts(Round(task, 0, range(24, 48), 0.0), 4)
    assert [len({start.peers[0].persona for start in group}) for group in groups] == [1] * 6
    assert len({task.personas.types[group[0].peers[0].persona] for group in groups}) == 6
    assert len({x.random() for group in groups for start in group for x in start[1:]}) == 48


def test_the_advantages_are_those_of_its_papers_two_accumulators():
    rewards, values = np.random.default_rng(0).normal(size=(2, 3, 4, 5))
    expected, lane, overall, after = np.zeros_like(rewards), 0, 0, 0
    for batch, t in reversed(list(np.ndindex(3, 4))):
        errors = rewards[batch, t] + 0.9 * after - values[batch, t]
        lane = errors / 5 + 0.9 * 0.7 * (overall if t == 3 else lane)
        overall = errors.mean() + 0.9 * 0.7 * overall
        expected[batch, t], after = lane, values[batch, t]
    found = sum(coala_terms(rewards, values, CoalaSettings(discount=0.9), 0.7))
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("game", ["ipd", "half_cheetah"])
def test_it_acts_and_differentiates_as_one_lstm_over_the_whole_chain(game):
    config = configure("coala_pg", game, preset="smoke", settings={"env.horizon": 25})
    learner, task = Trainer(config).algorithm, config.task
    networks, values = learner._networks, learner.optimiser.values
    (start,) = Round(task, 0, range(1), 0.0).starts()
    agent = learner.agent()
    agent.reset(copy.deepcopy(start.agent_rng))
    (rollout,) = networks.roll_out(values, task, 1.0, [start])
    whole = Trajectory(*map(np.concatenate, zip(*rollout.batches, strict=True)))
    stepwise = [agent.act(seen, step % 25) for step, seen in enumerate(whole.observations)]
    np.testing.assert_allclose(stepwise, whole.actions, atol=1e-5)

    layout = networks.policy.layout
    score = ModulePolicy(LstmNetwork(*layout.sizes, 8).double(), layout).score(
        values["policy"], whole
    )
    assert relative_error(rollout.log_probs, score.log_probs) < 1e-4
    found = networks.gradient(values, 0.0, rollout).gradients["policy"]
    assert relative_error(found, 8 * score.gradient(rollout.advantages)) < 1e-3
    beyond_clip = rollout._replace(log_probs=rollout.log_probs - np.sign(rollout.advantages))
    assert not networks.gradient(values, 0.0, beyond_clip).gradients["policy"].any()
