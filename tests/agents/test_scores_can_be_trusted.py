"""No slip in an agent's or a rule's own code changes a score, or reaches a later one."""

import copy
import dataclasses
import random

import numpy as np
import pytest
import torch

from marl_nonstationary_envs import Chain, evaluate, make_task
from marl_nonstationary_envs.white_box import Peer, TabularPolicy
from meta_agents import FastChains, Round, load_agent
from meta_agents.policies.table import TableActor
from meta_agents.training.agent_state import _Labelled

SMALL = {"episodes_per_update": 4, "horizon": 10, "chain_length": 2}


def score(agent, game="ipd", **settings):
    return evaluate(agent, game, **{"chains_per_persona": 1} | SMALL | settings)


class FirstAction:
    """Always plays action 0, through whatever actor it is given."""

    def __init__(self, actor=None):
        self.actor = actor

    def act(self, observations, step):
        return np.zeros_like(observations)

    def batch_actor(self, horizon, episodes):
        return self.actor


class WholeBatches:
    """Plays by the rules, but pays itself too much, and scales the tables that it is handed."""

    def play_batch(self, batch):
        for t in range(batch.actions.shape[1]):
            batch.observations[:, t] = seen = batch.views[:, batch.states]
            edges, draws = batch.peer_edges[0, seen[1]], batch.peer_draws[0, t, :, None]
            batch.actions[0, t], batch.actions[1, t] = 0, (edges <= draws).sum(axis=1)
            rows = batch.states * (len(batch.successors) > 1)
            batch.states[:] = batch.successors[rows, batch.actions[1, t], batch.outcomes[t]]
        batch.rewards[:] = 1.5
        batch.rewards_table[:] *= 0.1


@pytest.mark.parametrize("game", ["ipd", "coin_game"])
def test_an_outsiders_whole_batch_gets_its_real_score_and_is_marked(game):
    plain, whole, later = (score(FirstAction(x), game) for x in (None, WholeBatches(), None))
    assert plain.auc == whole.auc == later.auc
    assert (plain.white_box, whole.white_box) == (False, True)
    with pytest.raises(ValueError, match="read-only"):
        make_task(game).game.transitions.rewards[:] = 0


def test_an_outsiders_actor_that_can_be_called_is_never_handed_the_peers():
    class Both:
        def __call__(self, observations):
            return np.zeros_like(observations)

        def play_batch(self, batch):
            raise AssertionError

    result = score(FirstAction(Both()))
    assert (result.auc, result.white_box) == (score(FirstAction()).auc, False)


@pytest.mark.parametrize("part", ["actions", "observations"])
def test_a_whole_batch_that_breaks_the_rules_is_refused(part):
    class Wishful(WholeBatches):
        def play_batch(self, batch):
            super().play_batch(batch)
            getattr(batch, part)[:] = 0

    with pytest.raises(ValueError, match="than the rules give"):
        score(FirstAction(Wishful()))


def test_a_rule_may_keep_and_change_its_trajectories():
    class Replay:
        def __init__(self, careful):
            self.careful, self.memory = careful, []

        def update(self, peer, trajectory):
            self.memory.append(copy.deepcopy(trajectory) if self.careful else trajectory)
            self.memory[-1].rewards[:] *= 2
            return peer.parameters + sum(map(peer.policy_gradient, self.memory))

    outcomes = []
    for careful in (True, False):
        task = make_task("ipd", peer_rule=Replay(careful), **SMALL)
        chains = FastChains(task, Round(task, 0, range(2), 0.0).starts())
        while not chains.done:
            chains.play_tables(np.zeros((2, 5, 2)))
        outcomes.append([chains.peer_logits, score("tit_for_tat", task).peer_curve])
    np.testing.assert_equal(*outcomes)


@pytest.mark.parametrize("name", ["meta_mapg_ipd", "league_ipd"])
@pytest.mark.parametrize("where", ["instance", "subclass", "class"])
def test_a_replaced_act_is_the_one_that_plays(name, where, monkeypatch):
    agent, cooperate = load_agent(name), FirstAction.act
    if where == "instance":
        agent.act = FirstAction().act
    elif where == "subclass":
        agent.__class__ = type("Mine", (type(agent),), {"act": cooperate})
    else:
        monkeypatch.setattr(type(agent), "act", cooperate)
    sizes = {"horizon": 150, "chain_length": 1}
    assert score(agent, **sizes).auc == score("always_cooperate", **sizes).auc


def test_no_fast_path_skips_the_method_of_a_subclass():
    class Cooperating(TableActor):
        def __call__(self, observations):
            return np.zeros_like(observations)

    class Stubborn(Peer):
        def learn(self, trajectory):
            pass

    class Contrary(TabularPolicy):
        def actor(self, parameters, *sizes):
            return super().actor(-parameters, *sizes)

    task, rng = make_task("ipd", **SMALL), np.random.default_rng(0)
    own, _ = Chain(task, rng).play(Cooperating(np.zeros((1, 5, 2)), np.zeros(10, int), 4, rng))
    assert not own.actions.any()
    (start,) = Round(task, 0, range(1), 0.0).starts()
    chains = FastChains(task, [start._replace(peers=[Stubborn(**vars(start.peers[0]))])])
    chains.play_tables(np.zeros((1, 5, 2)))
    np.testing.assert_array_equal(chains.peer_logits[0, 0], start.peers[0].parameters)
    odd = dataclasses.replace(start.peers[0], policy=Contrary())
    with pytest.raises(ValueError, match="draw_peers"):
        FastChains(task, [start._replace(peers=[odd])])


class Convert:
    """A callable that cooperates until its first update."""

    lookahead_steps = 3

    def __call__(self, observation):
        return self.move

    def reset(self, rng):
        self.move = 0

    def update(self, own, peers):
        self.move = 1


def test_a_callables_other_members_count():
    agent = Convert()
    agent.met_personas = make_task("ipd").personas.met_in_training()
    result = score(agent, population="ood")
    assert result.action_frequencies["defecting"][:, 0, 1].tolist() == [0, 1, 1]
    assert (result.held_out, result.lookahead_steps) == (False, 3)
    assert score(_Labelled(lambda observation: 1, {})).auc == score("always_defect").auc


class OwnCoin:
    """Tosses its own coin in each chain's first step, and keeps to that move."""

    def __init__(self, generator):
        self.generator, self.move = generator, None

    def act(self, observations, step):
        if self.move is None and isinstance(self.generator, torch.Generator):
            self.move = int(torch.rand((), generator=self.generator) < 0.5)
        elif self.move is None:
            self.move = int(self.generator.random() < 0.5)
        return np.full_like(observations, self.move)


@pytest.mark.parametrize(
    "generator",
    [np.random.default_rng(0), np.random.RandomState(0), random.Random(0), torch.Generator()],
    ids=["Generator", "RandomState", "Random", "torch"],
)
def test_copies_of_an_agent_do_not_repeat_its_own_generators_draws(generator):
    first, second = (score(OwnCoin(generator)) for _ in range(2))
    assert 0.2 < np.mean([x[0, 0, 0] for x in first.action_frequencies.values()]) < 0.8
    assert first.auc == second.auc


def test_copies_of_a_rule_do_not_either():
    class Noisy:
        def __init__(self):
            self.rng = np.random.default_rng(0)

        def update(self, peer, trajectory):
            return peer.parameters

    peers = make_task("ipd", n_players=3, peer_rule=Noisy()).draw_peers(np.random.default_rng(0))
    draws = [peer.rule.rng.random() for peer in (peers[0].copy(), *peers)]
    assert draws[0] == draws[1] != draws[2]
