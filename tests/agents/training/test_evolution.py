"""The evolution strategy, and the three methods on it."""

import copy
from functools import partial

import numpy as np
import pytest

from marl_nonstationary_envs import Chain, evaluate, make_task
from meta_agents import Round, Trainer, Workers, configure, train
from meta_agents.algorithms.shaper import GoodShepherdLearner
from meta_agents.policies.flat import random_flat
from meta_agents.policies.gru import Gru, gru_shapes
from meta_agents.policies.layout import Layout
from meta_agents.policies.recurrent import RememberingAgent
from meta_agents.training.evolution import evolution_gradient
from meta_agents.training.rollouts import play_chain

SMALL = {"env.episodes_per_update": 6, "env.horizon": 12, "env.chain_length": 3}
PEAK = np.array([1.0, -2.0, 0.5, 3.0])


def test_the_estimate_is_a_quadratics_gradient():
    changes = np.random.default_rng(0).standard_normal((20_000, 4))
    fitness = -np.square(0.3 * np.stack([changes, -changes], axis=1) - PEAK).sum(axis=2)
    np.testing.assert_allclose(evolution_gradient(changes, fitness, 0.3), 2 * PEAK, atol=0.15)


class Climber(GoodShepherdLearner):
    def initial_parameters(self, rng):
        return np.zeros(4)

    def fitness(self, members, job):
        luck = np.repeat([100 * start.rng.normal() for start in job.starts()], 4)
        return luck - np.square(members - PEAK).sum(axis=1)


def test_it_climbs_a_known_function_through_luck_that_members_share():
    settings = {"evolution.pairs": 2, "evolution.noise": 0.1, "train.lr": 0.1}
    learner = Climber(config := configure("good_shepherd", "ipd", settings=settings))
    for step in range(150):
        learner.train(Round(config.task, 0, range(16 * step, 16 * step + 16), step / 150))
    np.testing.assert_allclose(learner.optimiser.values["policy"], PEAK, atol=0.02)


@pytest.mark.parametrize(
    ("algo", "game", "extra"),
    [
        ("m_fos", "ipd", {"env.population": "league"}),
        ("m_fos", "rps", {"env.n_players": 3}),
        ("m_fos", "coin_game", {}),
        ("shaper", "ipd", {"env.population": "league", "policy.hidden": 5}),
        ("shaper", "coin_game", {}),
        ("good_shepherd", "rps", {}),
        ("m_fos", "coin_game", {"evolution.on_features": True}),
        ("shaper", "coin_game", {"evolution.on_features": True}),
        ("good_shepherd", "coin_game", {"evolution.on_features": True}),
    ],
)
def test_a_members_fitness_is_its_agents_auc_in_the_plain_chain(algo, game, extra):
    config = configure(algo, game, settings=SMALL | extra)
    learner, round = Trainer(config).algorithm, Round(config.task, 0, range(3), 0.0)
    centre = learner.optimiser.values["policy"]
    members = centre + np.random.default_rng(0).normal(0, 0.2, (6, *centre.shape))

    def plain_auc(place):
        agent, twin = learner.agent_of(members[place]), learner.agent_of(members[place])
        steps = iter(list(range(12)) * 4)
        agent.batch_actor = lambda *size: lambda seen: twin.act(seen, next(steps))
        agent.reset, agent.update = twin.reset, getattr(twin, "update", slice)
        peers, rng, agent_rng = round.starts()[place // 2]
        return sum(play_chain(agent, Chain(config.task, rng, peers), agent_rng)[1])

    fast = learner.fitness(members, round)
    assert len(set(fast)) > 3
    np.testing.assert_allclose(fast, list(map(plain_auc, range(6))))


@pytest.mark.parametrize(("mixing", "shared"), [(0.0, False), (0.5, True)])
def test_shapers_memory_spans_batches_and_with_mixing_episodes(mixing, shared):
    task, layout = make_task("ipd"), Layout(True, True, 5, 2)
    parameters = random_flat(gru_shapes(layout, 8), [2, 0, 1, 1, 0], np.random.default_rng(0))
    agent = RememberingAgent(partial(Gru, layout, 8, mixing, parameters), layout, task)
    outputs = []
    for first in ([0, 0], [0, 4]):
        agent.reset(np.random.default_rng(0))
        agent.act(np.array(first), 149)
        outputs.append(agent._network.step(np.array([0, 0])))
    same = np.isclose(*outputs).all(axis=0)
    assert same.tolist() == [not shared, False]


@pytest.mark.parametrize("reads", [False, True])
def test_m_fos_sees_its_peers_table_only_if_it_is_marked_white_box(reads):
    agent = train("m_fos", "ipd", preset="smoke", settings={"m_fos.reads_table": reads})
    assert evaluate(agent, "ipd", "val", horizon=3, chain_length=1).white_box == reads
    chain = Chain(make_task("ipd", horizon=5), rng := np.random.default_rng(0))
    peers, (own, *others) = chain.peers, chain.play(lambda seen: rng.integers(2, size=len(seen)))
    tables = []
    for factor in (1, -1):
        twin, peers[0].parameters = copy.deepcopy(agent), factor * peers[0].parameters
        getattr(twin, "inspect", len)(peers)
        twin.update(own, others)
        tables.append(twin.logits)
    assert np.array_equal(*tables) != reads


def test_m_fos_learns_to_shape():
    settings = {"env.horizon": 30, "env.episodes_per_update": 16, "env.chain_length": 3}
    settings |= {"train.chains": 4800, "train.chains_per_step": 48, "train.validate_every": 4800}
    trainer = Trainer(configure("m_fos", "ipd", settings=settings))
    with Workers(1) as workers:
        *_, last = trainer.rounds(workers)
    assert last["val_auc"] > evaluate("always_defect", trainer.config.task, "val").auc + 1


@pytest.mark.parametrize(
    ("algo", "game", "settings", "message"),
    [
        ("m_fos", "half_cheetah", {}, "needs a game with finite states"),
        ("shaper", "ipd", {"policy.kind": "mlp"}, "network of its own"),
        ("shaper", "ipd", {"inner.lr": 0.5}, "no effect"),
        ("coala_pg", "ipd", {"gradient.critic": "lstm"}, "no effect"),
        ("m_fos", "ipd", {"evolution.pairs": 64}, "multiple of"),
        ("shaper", "ipd", {"evolution.on_features": True}, "have no features"),
        ("coala_pg", "ipd", {"coala.siblings": 5}, "multiple of coala.siblings"),
        ("tutor", "coin_game", {}, "needs a matrix game"),
        ("tutor", "rps", {"env.n_players": 5}, "at most 128 states"),
        ("good_shepherd", "ipd", {"shaper.mixing": 0.1}, "no effect"),
    ],
)
def test_what_a_method_cannot_do_is_refused(algo, game, settings, message):
    with pytest.raises(ValueError, match=message):
        train(algo, game, settings=settings)


def test_one_weight_on_a_feature_moves_every_state_that_has_it():
    settings = {"evolution.on_features": True}
    learner = Trainer(
        config := configure("good_shepherd", "coin_game", settings=settings)
    ).algorithm
    weights = learner.optimiser.values["policy"]
    assert weights.shape == (1 + 3 * 9, 4)  # Its own cell, the other's, and either coin's.
    weights[1 + 9 + 1, 3] = 1  # Its own coin lies one cell to the right, so it goes right.
    moved = np.argwhere(learner.agent().start)
    assert moved.tolist() == [[18 * other + 2, 3] for other in range(9)]
    assert config.task.game.action_names[3] == "R"
