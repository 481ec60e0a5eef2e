"""The compiled LSTM against torch, and the agent that plays with it."""

import itertools

import numba
import numpy as np
import pytest
import torch
from helpers import relative_error
from scipy.stats import norm

from marl_nonstationary_envs import Chain, Trajectory, evaluate, make_task
from meta_agents.configuration.settings import PolicySettings
from meta_agents.gradients.advantages import Returns, gae
from meta_agents.gradients.critic import LstmCritic
from meta_agents.kernels.matmul import ADD, ADD_TRANSPOSED, SET, matmul
from meta_agents.policies.agent import AdaptiveAgent
from meta_agents.policies.distributions import Sampler, log_probs_and_slopes
from meta_agents.policies.factory import make_policy
from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape
from meta_agents.policies.lstm.policy import LstmPolicy
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork

LAYOUTS = {
    "few states": Layout(True, True, 5, 2),
    "wide": Layout(True, True, 28, 3),
    "gaussian": Layout(False, False, 7, 6),
    "narrow": Layout(False, False, 17, 6, PolicySettings(log_std=-1, log_std_limit=0.3), 0.5),
    "clipped": Layout(False, False, 7, 6, bounds=([-1, -np.inf, 0], [1, 0.5, 2])),
}


def random_trajectory(layout, rng, shape=(20, 9)):
    if layout.finite_states:
        seen, played = (rng.integers(size, size=shape) for size in layout.sizes)
    else:
        seen, played = rng.normal(size=(*shape, layout.n_inputs)), rng.normal(size=(*shape, 3))
    return Trajectory(seen, played, rng.normal(size=shape))


def twin_policies(layout, rng):
    plain = ModulePolicy(LstmNetwork(*layout.sizes, 8).double(), layout)
    return LstmPolicy(LstmShape(layout, 8)), plain, rng.normal(0, 0.4, len(plain.own_parameters()))


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_kernel_matches_torch_to_second_order(layout):
    rng = np.random.default_rng(0)
    *policies, parameters = twin_policies(layout, rng)
    trajectory = random_trajectory(layout, rng)
    weights, extra = rng.normal(size=(2, 20, 9))
    fast, plain = (policy.score(parameters, trajectory) for policy in policies)
    assert relative_error(fast.log_probs, plain.log_probs) < 1e-4
    assert relative_error(fast.gradient(weights), plain.gradient(weights)) < 1e-4
    direction = plain.gradient(extra)
    fast, plain = fast.along(direction, weights), plain.along(direction, weights)
    assert relative_error(fast.slopes, plain.slopes) < 0.01
    assert relative_error(fast.backward(extra), plain.backward(extra)) < 0.01


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_interleaved_actors_act_as_torch_does_and_keep_their_activations(layout):
    rng = np.random.default_rng(1)
    fast, plain, parameters = twin_policies(layout, rng)
    trajectory = random_trajectory(layout, rng)
    actors = [
        policy.actor(values, 20, 9, np.random.default_rng(5))
        for policy, values in [(fast, parameters), (plain, parameters), (fast, -parameters)]
    ]
    for observations in trajectory.observations:
        first, second, _ = (actor(observations) for actor in actors)
        np.testing.assert_allclose(first, second, atol=1e-3)
    reused = fast.score(parameters, trajectory, actors[0]).gradient(trajectory.rewards)
    replayed = fast.score(parameters, trajectory).gradient(trajectory.rewards)
    assert relative_error(reused, replayed) < 1e-5


def test_sampled_actions_follow_the_softmax():
    sample = Sampler(Layout(True, True, 1, 3), 1, 50_000, np.random.default_rng(0))
    actions = sample(np.log([[0.1], [0.3], [0.6]]), 0)
    np.testing.assert_allclose(np.bincount(actions) / 50_000, [0.1, 0.3, 0.6], atol=0.01)


def test_a_gaussians_deviation_stays_within_its_limits():
    sample = Sampler(LAYOUTS["narrow"], 1, 50_000, np.random.default_rng(0))
    actions = sample(np.array([[0], [0], [0], [-100], [0], [100]]), 0)
    np.testing.assert_allclose(np.log(actions.std(axis=0)), [-1.3, -1, -0.7], atol=0.02)


def test_counting_clipped_tails_whole_keeps_the_gradient_and_lessens_its_noise():
    task, rng = make_task("half_cheetah"), np.random.default_rng(0)
    means, outputs = np.array([1.5, 0.0, -1.0]), np.zeros((1, 6, 200_000))
    outputs[0, :3] = means[:, None]
    actions = rng.normal(means, 1, (1, 200_000, 3))
    rewards = actions.clip(-1, 1).sum(axis=2) - actions.clip(-1, 1).sum(axis=2).mean()
    plain, clipped = (
        rewards * log_probs_and_slopes(layout, outputs, Trajectory(None, actions, rewards))[1][0]
        for layout in (Layout.of(task, PolicySettings(clipped=x)) for x in (False, True))
    )
    inside = norm.cdf(1 - means) - norm.cdf(-1 - means)  # The slope of E clip(a) by its mean.
    np.testing.assert_allclose(clipped[:3].mean(axis=1), inside, atol=0.01)
    np.testing.assert_allclose(clipped.mean(axis=1), plain.mean(axis=1), atol=0.015)
    assert (clipped.std(axis=1) < 0.97 * plain.std(axis=1)).all()


def test_standardised_inputs_have_unit_spread_under_random_torques():
    task, rng = make_task("half_cheetah"), np.random.default_rng(0)
    episodes, seen = task.game.start(64, rng), []
    for _ in range(task.horizon):
        episodes.step(rng.uniform(-1, 1, (2, 64, 3)))
        seen.append(episodes.observations[0])
    features = Layout.of(task, PolicySettings(standardise=True)).features(np.concatenate(seen))
    assert np.abs(np.log(features.std(axis=0))).max() < np.log(1.6)


def test_critic_matches_torch_and_climbs_towards_the_returns():
    task, rng = make_task("ipd", episodes_per_update=16, horizon=20), np.random.default_rng(0)
    critic = LstmCritic(task, PolicySettings(hidden=8))
    own = Chain(task, rng).play(lambda seen: rng.integers(2, size=16))[0]
    returns = Returns.of(own, task.discount, 1.0)
    parameters = critic.initial_parameters(rng)
    values, _ = critic.assess(parameters, own.observations, returns, 0.5)
    np.testing.assert_array_equal(values, returns.baseline)
    for _ in range(30):
        values, gradient = critic.assess(parameters, own.observations, returns, 0.5)
        parameters = parameters + 0.5 * gradient
    assert np.var(returns.returns - values) < np.var(returns.returns - returns.baseline)

    network, context = LstmNetwork(5, 1, 8, n_context=3), rng.normal(size=(20, 16, 3))
    torch.nn.utils.vector_to_parameters(torch.tensor(parameters), network.parameters())
    outputs, _ = network(torch.tensor(np.dstack([np.eye(5)[own.observations], context])))
    expected = torch.autograd.grad(outputs.sum(), list(network.parameters()))
    fast = LstmPass(critic.shape, parameters, 20, 16)
    ones = np.ones_like(fast.run(own.observations, context))
    assert relative_error(fast.backward(ones), np.concatenate([g.ravel() for g in expected])) < 1e-4


def test_gae_known_answers():
    rewards, values = np.array([[1.0], [2.0]]), np.array([[0.5], [1.0]])
    assert gae(rewards, values, 0.5, 0)[:, 0].tolist() == [1 + 0.5 - 0.5, 2 - 1]
    assert gae(rewards, values, 0.5, 1)[:, 0].tolist() == [1 + 1 - 0.5, 2 - 1]


def test_an_agent_keeps_its_memory_in_episodes_longer_than_it_knows():
    task = make_task("ipd", episodes_per_update=4, horizon=5, chain_length=1)
    policy, start = make_policy(task, PolicySettings(), np.random.default_rng(0))
    agent = AdaptiveAgent(policy, start, np.array([0.1]), task)
    seen = np.random.default_rng(1).integers(5, size=(17, 4))
    for step, observations in enumerate(seen):
        agent.act(observations, step)
    expected = LstmPass(policy.shape, start, 17, 4).run(seen)
    np.testing.assert_allclose(agent._actor.activations.outputs[:17], expected, atol=1e-6)
    assert len(evaluate(agent, task, horizon=17, chain_length=3, chains_per_persona=1).curve) == 4


@pytest.mark.parametrize("hidden", [3, 20])
def test_episodes_with_one_history_share_their_work_and_change_nothing(hidden):
    rng, layout = np.random.default_rng(0), LAYOUTS["few states"]
    plain = ModulePolicy(LstmNetwork(*layout.sizes, hidden).double(), layout)
    parameters = rng.normal(0, 0.4, len(plain.own_parameters()))
    _, played, weights = random_trajectory(layout, rng, (20, 40))
    trajectory = Trajectory(rng.choice(3, (20, 40), p=[0.94, 0.03, 0.03]), played, weights)
    fast = LstmPolicy(LstmShape(layout, hidden)).score(parameters, trajectory)
    distinct = len(np.unique(trajectory.observations, axis=1).T)
    assert fast._activations._histories.counts[-1] == distinct < 40
    plain = plain.score(parameters, trajectory)
    assert relative_error(fast.log_probs, plain.log_probs) < 1e-4
    assert relative_error(fast.gradient(weights), plain.gradient(weights)) < 1e-4


@numba.njit
def product(a, b, out, rows, inner, columns, mode):
    matmul(a, b, out, rows, inner, columns, mode)


@pytest.mark.parametrize("mode", [SET, ADD, ADD_TRANSPOSED])
def test_matmul_matches_numpy_for_every_kind_of_remainder(mode):
    a, b, before = np.random.default_rng(0).normal(size=(3, 80, 80)).astype(np.float32)
    for rows, inner, columns in itertools.product([1, 3, 4, 7], [1, 21], range(8, 80, 8)):
        out, expected = before.copy(), before.copy()
        product(a, b, out, rows, inner, columns, mode)
        expected[:rows, :columns] *= mode != SET
        left = a.T if mode == ADD_TRANSPOSED else a
        expected[:rows, :columns] += left[:rows, :inner] @ b[:inner, :columns]
        np.testing.assert_allclose(out, expected, atol=1e-4)
        np.testing.assert_array_equal(out[rows:], before[rows:])
        np.testing.assert_array_equal(out[:, columns:], before[:, columns:])
