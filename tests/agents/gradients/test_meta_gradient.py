"""The shipped estimator against exact values, and against DiCE under autograd."""

import dataclasses
import functools

import numpy as np
import pytest
import torch
from helpers import (
    EXACT_CASES,
    EXACT_IDS,
    SMALL,
    RecordedChain,
    estimate,
    exact_case_chain,
    relative_error,
    standard_errors_away,
    teammate_log_probs,
)

from marl_nonstationary_envs import Chain, Trajectory, make_task
from meta_agents import Round, configure
from meta_agents.algorithms.meta import MetaLearner
from meta_agents.configuration.settings import UNBIASED, GradientSettings, PolicySettings
from meta_agents.gradients.recursion import signal_to_noise
from meta_agents.gradients.reference import reference_meta_gradient, table_log_probs
from meta_agents.policies.factory import make_policy, make_users_policy
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork, mlp_network
from meta_agents.policies.table import TablePolicy


@functools.cache
def samples(algo, index):
    case = EXACT_CASES[index]
    start, episodes = np.array(case["agent_logits"]), 200_000 // case["horizon"]
    chains = [exact_case_chain(case, episodes, seed) for seed in range(16)]
    return [
        estimate(algo, TablePolicy(), start, case["agent_lr"], chain, 100 + seed)["policy"]
        for seed, chain in enumerate(chains)
    ]


@pytest.mark.parametrize("algo", ["meta_mapg", "meta_pg", "no_own_learning"])
@pytest.mark.parametrize("index", range(len(EXACT_CASES)), ids=EXACT_IDS)
def test_matches_the_exact_gradient_within_sampling_error(algo, index):
    truth = EXACT_CASES[index][algo]
    assert standard_errors_away(samples(algo, index), truth) < 3
    assert relative_error(np.mean(samples(algo, index), axis=0), truth) < 0.1


@pytest.mark.parametrize("index", range(len(EXACT_CASES)), ids=EXACT_IDS)
def test_dropping_the_peer_term_fails_that_test(index):
    truth = EXACT_CASES[index]["meta_mapg"]
    assert standard_errors_away(samples("meta_pg", index), truth) > 6
    assert relative_error(np.mean(samples("meta_pg", index), axis=0), truth) > 0.2


def compare_with_reference(
    task, kind, hidden, algo, seed, lr, peer_log_probs=table_log_probs, against_full=False
):
    """The errors of the policy's and the step sizes' gradients, on the same trajectories."""
    rng = np.random.default_rng(seed)
    if kind == "own module":
        torch.manual_seed(seed)
        policy, _ = make_users_policy(task, PolicySettings(), rng, LstmNetwork(5, 2, hidden))
        start = policy.own_parameters()
    else:
        policy, start = make_policy(task, PolicySettings(kind=kind, hidden=hidden), rng)
    chain = RecordedChain(task, rng)
    starts = [start, *(peer.parameters for peer in chain.peers)]
    fast = estimate(algo, policy, start, lr, chain, seed)
    own_log_probs, layout = table_log_probs, Layout.of(task, PolicySettings())
    if kind != "tabular":
        network = (mlp_network if kind == "mlp" else LstmNetwork)(*layout.sizes, hidden)
        own_log_probs = ModulePolicy(network.double(), layout).log_probs
    by_policy, by_lrs = reference_meta_gradient(
        task,
        chain.batches,
        [own_log_probs, *[peer_log_probs] * (task.n_players - 1)],
        [torch.tensor(parameters) for parameters in starts],
        torch.full((task.chain_length,), lr, dtype=torch.float64),
        peer_learning=against_full or algo == "meta_mapg",
    )
    return (
        relative_error(fast["policy"], by_policy.numpy()),
        relative_error(fast["log_lrs"], lr * by_lrs.numpy()),
    )


@pytest.mark.parametrize("algo", ["meta_mapg", "meta_pg"])
@pytest.mark.parametrize(
    ("kind", "hidden", "tolerance"),
    [
        ("tabular", 1, 1e-4),
        ("mlp", 8, 1e-3),
        ("lstm", 4, 0.02),
        ("lstm", 16, 0.02),
        ("own module", 16, 0.02),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_fast_gradient_matches_the_float64_reference(algo, kind, hidden, tolerance, seed):
    task = make_task("ipd", episodes_per_update=32, horizon=30, chain_length=3)
    assert np.max(compare_with_reference(task, kind, hidden, algo, seed, lr=0.1)) < tolerance


def test_fast_gradient_matches_the_reference_at_the_papers_size():
    errors = compare_with_reference(make_task("ipd"), "lstm", 64, "meta_mapg", seed=0, lr=0.1)
    assert np.max(errors) < 0.02


@pytest.mark.parametrize("settings", [UNBIASED, GradientSettings()], ids=["plain", "stabilised"])
def test_meta_mapg_equals_meta_pg_exactly_when_peers_do_not_learn(settings):
    def gradients(algo, peer_lr):
        task = make_task("ipd", episodes_per_update=8, horizon=20, chain_length=3, peer_lr=peer_lr)
        rng = np.random.default_rng(0)
        policy, start = make_policy(task, PolicySettings(), rng)
        return estimate(algo, policy, start, 0.1, Chain(task, rng), settings=settings)

    np.testing.assert_equal(gradients("meta_mapg", 0), gradients("meta_pg", 0))
    assert (
        relative_error(gradients("meta_pg", 1)["policy"], gradients("meta_mapg", 1)["policy"]) > 0.1
    )


def test_the_entropy_bonus_is_the_gradient_of_the_mean_entropy():
    task = make_task("ipd", episodes_per_update=200_000, horizon=1, chain_length=1)
    start = np.tile([1.0, 0.0], (5, 1))
    with_bonus, without = (
        estimate(
            "meta_pg", TablePolicy(), start, 0.1, Chain(task, np.random.default_rng(0)), entropy=e
        )
        for e in (1.0, 0.0)
    )
    p = 1 / (1 + np.exp(-1))  # dH/dz = −z p (1 − p), at z = 1
    bonus = (with_bonus["policy"] - without["policy"])[0]
    np.testing.assert_allclose(bonus, [-p * (1 - p), p * (1 - p)], atol=0.005)


def from_uniform_play(algo, task, settings, lr=0.1, seed=0):
    """The gradient of a table that starts at zero, in the task's chain of seed 0."""
    start, chain = np.zeros(task.game.persona_shape), Chain(task, np.random.default_rng(0))
    return estimate(algo, TablePolicy(), start, lr, chain, seed, settings)["policy"]


def test_counting_the_first_batch_adds_the_gradient_of_its_return():
    task = make_task("ipd", episodes_per_update=100_000, horizon=1, chain_length=1, peer_lr=0)
    counted, plain = (
        from_uniform_play("meta_mapg", task, dataclasses.replace(UNBIASED, first_batch=x), seed=1)
        for x in (True, False)
    )
    # Defecting earns 1 more against any move, so the gradient is ∓p (1 − p) at p = 1/2.
    np.testing.assert_allclose((counted - plain)[0], [-0.25, 0.25], atol=0.01)


def test_the_objective_may_have_a_discount_of_its_own():
    task = make_task("ipd", episodes_per_update=8, horizon=10, chain_length=1, peer_lr=0)
    halving = dataclasses.replace(UNBIASED, discount=0.5)
    own = from_uniform_play("meta_pg", task.replace(discount=0.9), halving, lr=1e-12)
    plain = from_uniform_play("meta_pg", task.replace(discount=0.5), UNBIASED, lr=1e-12)
    np.testing.assert_allclose(own, plain, atol=1e-9)


def test_the_cap_bounds_what_later_batches_pass_back():
    task = make_task("ipd", episodes_per_update=8, horizon=20, chain_length=2)
    free = from_uniform_play("meta_mapg", task, UNBIASED)
    tight = from_uniform_play("meta_mapg", task, dataclasses.replace(UNBIASED, adjoint_cap=1e-6))
    assert np.linalg.norm(tight) < 1e-3 < np.linalg.norm(free)


@pytest.mark.parametrize("players", [3, 4])
def test_gradient_through_several_peers_matches_the_reference(players):
    task = make_task("rps", n_players=players, episodes_per_update=16, horizon=15, chain_length=3)
    assert np.max(compare_with_reference(task, "lstm", 16, "meta_mapg", 0, lr=0.1)) < 0.02


def test_gradient_through_a_recurrent_gaussian_peer_matches_the_reference():
    # At the standard step size the peer's term would hide inside the tolerance.
    task = make_task("half_cheetah", episodes_per_update=6, horizon=20, peer_lr=0.5)
    errors = compare_with_reference(task, "lstm", 16, "meta_mapg", 0, 0.1, teammate_log_probs)
    assert np.max(errors) < 0.02
    without = compare_with_reference(task, "lstm", 16, "meta_pg", 0, 0.1, teammate_log_probs, True)
    assert without[0] > 0.2


def default_settings(env="ipd"):
    return configure("meta_mapg", env).gradient


def test_the_default_stabilisers_are_one_set_and_ignore_the_scale_of_the_rewards():
    def direction(scale, settings):
        payoffs = scale * np.array([[0.5, -1.5], [1.5, -0.5]])
        sizes = {"episodes_per_update": 4, "horizon": 100, "chain_length": 4}
        task = make_task("matrix_game", payoffs=payoffs, peer_lr=10 / scale, **sizes)
        return from_uniform_play("meta_mapg", task, settings, lr=0.1 / scale, seed=1) / scale

    def caps(settings):
        return settings.adjoint_cap, settings.influence_cap, settings.noise_cap

    assert len({caps(default_settings(env)) for env in ("ipd", "rps", "coin_game")}) == 1
    usual = direction(1, default_settings())
    assert relative_error(direction(1000, default_settings()), usual) < 1e-3
    uncapped = dataclasses.replace(default_settings(), influence_cap=0, noise_cap=0)
    assert relative_error(direction(1, uncapped), usual) > 0.5
    assert (
        relative_error(direction(1000, GradientSettings()), direction(1, GradientSettings())) > 0.5
    )


def test_signal_to_noise_known_answer():
    # With one state and a uniform policy, each episode's gradient is ±(weight) / 2 in both logits.
    rng, episodes = np.random.default_rng(0), 50
    seen = Trajectory(*np.zeros((3, 1, episodes), dtype=int))
    score = TablePolicy().score(np.zeros((1, 2)), seen)
    samples = [(score, rng.normal(1, 5, (1, episodes))) for _ in range(3000)]
    assert signal_to_noise(samples) == pytest.approx(episodes / 25, rel=0.1)


def test_a_noisy_peers_term_no_longer_drowns_the_coin_games_gradient():
    task = make_task("coin_game", chain_length=7, peer_lr=100, episodes_per_update=32)

    def length(algo, settings):
        return np.linalg.norm(from_uniform_play(algo, task, settings, seed=1))

    own = length("meta_pg", default_settings())
    assert (
        length("meta_mapg", default_settings())
        < 3 * own
        < length("meta_mapg", GradientSettings()) / 10
    )


def test_every_lstm_tensor_moves_in_the_inner_step_and_gets_a_meta_gradient():
    task, rng = make_task("ipd", **SMALL), np.random.default_rng(0)
    policy, start = make_policy(task, PolicySettings(), rng)
    chain = RecordedChain(task, rng)
    outer = estimate("meta_mapg", policy, start, 0.1, chain)["policy"]
    own = chain.batches[0][0]
    inner = policy.score(start, own).gradient(own.rewards)
    assert all(tensor.any() for flat in (inner, outer) for tensor in policy.shape.split(flat))


def test_the_policy_loss_gives_the_critic_no_gradient():
    def critic_gradient(**changes):
        settings = {"gradient.critic": "lstm"} | {f"gradient.{k}": v for k, v in changes.items()}
        config = configure("meta_mapg", "ipd", preset="smoke", settings=settings)
        learner, (job,) = MetaLearner(config), Round(config.task, 0, range(1), 0.0).chains()
        return learner.estimator()(learner.optimiser.values, 1.0, job).gradients

    first, second = critic_gradient(), critic_gradient(objective="discounted", gae_lambda=1.0)
    assert relative_error(first["policy"], second["policy"]) > 0.1
    assert first["critic"].any()
    np.testing.assert_array_equal(first["critic"], second["critic"])


@pytest.mark.parametrize("algo", ["meta_mapg", "meta_mapg_om"])
@pytest.mark.parametrize("kind", ["lstm", "mlp", "tabular"])
@pytest.mark.parametrize(
    ("name", "settings", "gain"),
    [
        ("rps", {"n_players": 4, "episodes_per_update": 1, "horizon": 2}, 1),
        ("matrix_game", {"payoffs": [[1, 1], [1, 1]]}, 1),
        ("ipd", {"population": "classic"}, 1000),
    ],
    ids=["unvisited states", "constant rewards", "saturated policies"],
)
def test_meta_gradients_stay_finite(algo, kind, name, settings, gain):
    task, rng = make_task(name, **SMALL | settings), np.random.default_rng(0)
    policy, start = make_policy(task, PolicySettings(kind=kind), rng)
    start = gain * (start + 0.1 * rng.normal(size=start.shape))
    gradients = estimate(
        algo, policy, start, 0.1, Chain(task, rng), settings=GradientSettings(), entropy=1
    )
    assert all(np.isfinite(gradient).all() for gradient in gradients.values())
