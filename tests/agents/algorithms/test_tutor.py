"""Tutor's model of a batch and of each learner, against exact values and real play."""

import numpy as np
import pytest
import torch
from helpers import relative_error, softmax

from marl_nonstationary_envs import Chain, exact_values, make_task
from meta_agents import FastChains, Round, Start, Trainer, configure
from meta_agents.algorithms.tutor.expected_batch import MatrixModel
from meta_agents.algorithms.tutor.gradient import PeerModels, capped, play_under_autograd
from meta_agents.algorithms.tutor.network import TutorNetwork
from meta_agents.policies.table_setter import phases_of


@pytest.mark.parametrize(("game", "players"), [("ipd", 2), ("rps", 3), ("matching_pennies", 2)])
def test_the_expected_batch_has_the_exact_scores_and_gradients(game, players):
    task = make_task(game, n_players=players, horizon=23)
    logits = np.random.default_rng(0).normal(size=(players, *task.game.persona_shape))
    model = MatrixModel(task, phases_of(np.arange(23), 23, 3))
    batch = model(torch.tensor(logits[None, [0, 0, 0]]), torch.tensor(logits[None, 1:]))
    exact = exact_values(game, list(map(softmax, logits)), n_players=players, horizon=23)
    np.testing.assert_allclose(batch.scores[0], exact.reward_per_step, atol=1e-12)
    np.testing.assert_allclose(batch.gradients[0], exact.gradients[1:], atol=1e-12)


@pytest.mark.parametrize(
    "rule", ["policy_gradient", "adam", "actor_critic", "q_learning", "frozen"]
)
def test_each_rules_model_is_its_step_on_a_huge_batch(rule):
    task = make_task("ipd", episodes_per_update=20_000, horizon=40, peer_rule=rule, peer_lr=0.5)
    rng, phases = np.random.default_rng(0), phases_of(np.arange(40), 40, 3)
    logits = rng.normal(size=(1, 3, 5, 2))
    chains = FastChains(task, [Start([task.peer(softmax(rng.normal(size=(5, 2))))], rng, rng)])
    model, before = MatrixModel(task, phases), torch.tensor(chains.peer_logits)
    peers, batch = PeerModels(chains.peers), model(torch.tensor(logits), before)
    tally = chains.play_tables(logits, phases)
    assert relative_error(batch.moves.numpy() * 20_000, tally.counts.sum(axis=2)) < 0.01
    modelled = peers.step(before, batch, 0 * before).numpy()
    true = chains.peer_logits - before.numpy()
    assert np.abs(modelled - true).max() <= 0.1 * np.abs(true).max()


class OneTable:
    def __init__(self, logits):
        self.logits = logits[None, None]

    def observe(self, moves, scores):
        pass


def test_its_gradient_is_the_slope_of_the_exact_chains_auc():
    task = make_task("ipd", episodes_per_update=20_000, horizon=10, chain_length=2, peer_lr=2.0)
    own, other = np.random.default_rng(0).normal(0, 0.5, (2, 5, 2))

    def exact_auc(logits, peer=other, total=0.0):
        for batch in range(3):
            exact = exact_values("ipd", [softmax(logits), softmax(peer)], horizon=10)
            total, peer = (
                total + (batch > 0) * exact.reward_per_step[0],
                peer + 2 * exact.gradients[1],
            )
        return total

    nudges = 1e-5 * np.eye(10).reshape(10, 5, 2)
    slope = [(exact_auc(own + nudge) - exact_auc(own - nudge)) / 2e-5 for nudge in nudges]
    logits, rng = torch.tensor(own, requires_grad=True), np.random.default_rng(1)
    chains = FastChains(task, [Start([task.peer(softmax(other))], rng, rng)])
    play_under_autograd(OneTable(logits), chains, np.zeros(10, int), cap=0)[0][1:].sum().backward()
    assert relative_error(logits.grad.numpy().ravel(), np.array(slope)) < 0.03


def test_the_cap_shortens_only_outliers():
    adjoints = torch.tensor([[1.0, 0], [0, 2], [30, 40]])
    np.testing.assert_allclose(capped(adjoints, 2.5), [[1, 0], [0, 2], [3, 4]])


def test_the_agent_in_numpy_earns_what_the_network_in_training_does():
    config = configure("tutor", "rps", preset="smoke", settings={"env.population": "league"})
    learner, round = Trainer(config).algorithm, Round(config.task, 0, range(6), 0.0)
    values = learner.optimiser.values
    values["policy"] = values["policy"] + np.random.default_rng(0).normal(
        0, 0.3, len(values["policy"])
    )
    network = TutorNetwork(learner._shape, torch.tensor(values["policy"]), 6, torch)
    chains, phases = FastChains(config.task, round.starts()), phases_of(np.arange(20), 20, 8)
    scores, agent = play_under_autograd(network, chains, phases, cap=0)[0], learner.agent()
    for expected, (peers, rng, agent_rng) in zip(scores.T, round.starts(), strict=True):
        chain = Chain(config.task, rng, peers)
        agent.reset(agent_rng)
        for score in expected.tolist():
            own, *others = chain.play(agent.batch_actor(20, 8))
            agent.update(own, others)
            assert own.rewards.mean() == pytest.approx(score)
