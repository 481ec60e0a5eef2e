"""A whole batch earns its real score, and never takes the place of an agent's own `act`."""

import numpy as np
import pytest
from helpers import small_score

from marl_nonstationary_envs import make_task
from meta_agents import load_agent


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
    plain, whole, later = (small_score(FirstAction(x), game) for x in (None, WholeBatches(), None))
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

    result = small_score(FirstAction(Both()))
    assert (result.auc, result.white_box) == (small_score(FirstAction()).auc, False)


@pytest.mark.parametrize("part", ["actions", "observations"])
def test_a_whole_batch_that_breaks_the_rules_is_refused(part):
    class Wishful(WholeBatches):
        def play_batch(self, batch):
            super().play_batch(batch)
            getattr(batch, part)[:] = 0

    with pytest.raises(ValueError, match="than the rules give"):
        small_score(FirstAction(Wishful()))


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
