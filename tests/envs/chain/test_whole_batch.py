"""A whole batch earns its real score, and never takes the place of an agent's own `act`."""

import numpy as np
import pytest
from helpers import small_score

from marl_nonstationary_envs import Chain, make_task
from meta_agents import load_agent


class FirstAction:
    """Always plays action 0, through whatever actor it is given."""

    def __init__(self, actor=None):
        self.actor = actor

    def act(self, observations, step):
        return np.zeros_like(observations)

    def batch_actor(self, horizon, episodes):
        return self.actor


class Peeking:
    def play_batch(self, batch):
        raise AssertionError("It was handed the peers' tables.")


class CallablePeeking(Peeking):
    def __call__(self, observations):
        return np.zeros_like(observations)


@pytest.mark.parametrize("actor", [Peeking(), CallablePeeking()])
def test_an_outsiders_actor_is_never_handed_the_peers(actor):
    result = small_score(FirstAction(actor))
    assert (result.auc, result.white_box) == (small_score(FirstAction()).auc, False)


def test_a_chain_refuses_an_actor_that_cannot_be_called():
    with pytest.raises(ValueError, match="must be an agent, or a callable"):
        Chain(make_task("ipd"), np.random.default_rng(0)).play(Peeking())


@pytest.mark.parametrize("game", ["ipd", "coin_game"])
def test_a_games_rewards_cannot_be_changed(game):
    with pytest.raises(ValueError, match="read-only"):
        make_task(game).game.transitions.rewards[:] = 0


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
    assert small_score(agent, **sizes).auc == small_score("always_cooperate", **sizes).auc
