"""The neural learners: their networks, their population, and that each of them learns."""

import gymnasium
import numpy as np
import pytest
import torch
from helpers import SMALL, neural_log_probs, neural_peer, relative_error

from marl_nonstationary_envs import Chain, evaluate, make_task, parallel_env, scripted_agent

TYPES = [f"{net}_{rule}" for rule in ("adam", "actor_critic", "ppo") for net in ("mlp", "lstm")]


def at_random(task, rng):
    return lambda seen: rng.integers(len(task.game.action_names), size=len(seen))


@pytest.mark.parametrize(
    ("game", "digest"), [("ipd", "088aa1ac7714ed9e"), ("coin_game", "aa80b06bc365dbfc")]
)
def test_the_population_is_frozen_and_keeps_ppo_for_the_test(game, digest):
    population = make_task(game, population="neural").personas
    assert population.hash == digest
    assert [len(population.indices(split)) for split in ("train", "val", "test")] == [400, 40, 180]
    assert population.unseen_types("test") == ("mlp_ppo", "lstm_ppo")
    assert len(set(population.fingerprints)) == len(population)


def test_it_brings_its_own_sizes_unless_they_are_given():
    neural = make_task("coin_game", population="neural")
    assert neural.sizes[:3] == (32, 16, 63)
    assert neural.replace(population="league").sizes[:3] == (50, 64, 31)
    assert make_task("ipd").replace(population="neural", horizon=5).sizes[:3] == (5, 16, 63)
    assert make_task("ipd", population="neural", chain_length=9).sizes[:3] == (32, 16, 9)


@pytest.mark.parametrize("game", ["ipd", "coin_game"])
@pytest.mark.parametrize("label", TYPES[:2])
def test_log_probabilities_and_their_gradient_match_autograd(game, label):
    task, rng = make_task(game, population="neural", **SMALL), np.random.default_rng(0)
    peer = neural_peer(task, label)
    _, seen = Chain(task, rng, [peer]).play(at_random(task, rng))
    parameters, weights = torch.tensor(peer.parameters, requires_grad=True), seen.rewards + 0.3
    truth = neural_log_probs(peer.policy, parameters, seen)
    (truth * torch.tensor(weights)).sum(0).mean().backward()
    np.testing.assert_allclose(peer.score(seen).log_probs, truth.detach(), atol=1e-5)
    assert relative_error(peer.score(seen).gradient(weights), parameters.grad.numpy()) < 1e-5


@pytest.mark.parametrize("label", TYPES[:2])
def test_a_network_acts_with_the_probabilities_that_it_scores(label):
    task = make_task("coin_game", population="neural", episodes_per_update=20_000, horizon=3)
    rng, peer = np.random.default_rng(0), neural_peer(task, label)
    _, seen = Chain(task, rng, [peer]).play(at_random(task, rng))
    # Weighed by 1 / π, every action is taken once in each step on average.
    inverse = np.exp(-peer.score(seen).log_probs)
    for action in range(4):
        np.testing.assert_allclose((inverse * (seen.actions == action)).mean(axis=1), 1, atol=0.06)


@pytest.mark.parametrize("label", TYPES)
def test_with_its_smallest_step_a_learner_learns_to_exploit_a_cooperator(label):
    task = make_task("ipd", population="neural")
    chain = Chain(task, np.random.default_rng(0), [neural_peer(task, label)])
    earned = [chain.play(np.zeros_like)[1].rewards.mean() for _ in range(task.chain_length + 1)]
    assert earned[0] < 1.3 < 1.4 < earned[-1]


def test_a_coin_learner_learns_to_collect_coins():
    task, rng = make_task("coin_game", population="neural"), np.random.default_rng(0)
    chain, script = (
        Chain(task, rng, [neural_peer(task, "mlp_adam")]),
        scripted_agent("always_cooperate", task),
    )
    script.reset(rng)
    earned = [chain.play(lambda x: script.act(x, 0))[1].rewards.mean() for _ in range(64)]
    assert earned[0] < 0.2 < 0.3 < earned[-1]


def test_a_score_is_held_out_and_a_whole_batch_plays_as_single_steps_do():
    task = make_task("ipd", population="neural", **SMALL)
    by_batch = evaluate("tit_for_tat", task, "val")
    by_step = evaluate(lambda seen: int(seen in (2, 4)), task, "val")
    assert by_batch.held_out
    assert len(by_batch.by_type) == 4
    np.testing.assert_array_equal(by_batch.chain_aucs, by_step.chain_aucs)


def test_the_peers_of_a_single_environment_learn_after_a_batch():
    env = gymnasium.make("PeerLearningCoinGame-v0", population="neural", **SMALL)
    env.reset(seed=0)
    (before,) = env.unwrapped.peers
    for _ in range(40):
        if env.step(0)[3]:
            env.reset()
    assert not np.allclose(before.parameters, env.unwrapped.peers[0].parameters)
    several = parallel_env("ipd", population="neural", n_players=3, n_peers=1, **SMALL)
    several.reset(seed=0)
    assert several.unwrapped.peers[0].policy.features.shape == (9, 9)


def test_another_games_networks_are_refused():
    with pytest.raises(ValueError, match="made for another game"):
        make_task("coin_game", population=make_task("ipd", population="neural").personas)
