"""Compiled play gives the trajectories of the plain loop."""

import numpy as np
import pytest

from marl_nonstationary_envs import Chain, evaluate, make_task
from meta_agents import load_agent
from meta_agents.configuration.settings import PolicySettings
from meta_agents.policies.factory import make_policy

SMALL = {"episodes_per_update": 5, "horizon": 12, "chain_length": 3}
GAMES = [
    ("ipd", {}),
    ("ipd", {"population": "league"}),
    ("rps", {"n_players": 4}),
    ("matching_pennies", {}),
    ("coin_game", {}),
]


@pytest.mark.parametrize("kind", ["lstm", "tabular"])
@pytest.mark.parametrize(("game", "settings"), GAMES)
def test_a_whole_batch_equals_its_steps(game, settings, kind, monkeypatch):
    task, histories = make_task(game, **SMALL, **settings), []
    policy, start = make_policy(task, PolicySettings(kind, hidden=8), np.random.default_rng(0))
    start = start + np.random.default_rng(1).normal(0, 0.3, start.shape)
    for whole in (False, True):
        chain, history = Chain(task, rng := np.random.default_rng(2)), []
        while not chain.done:
            actor = policy.actor(start, 12, 5, rng)
            batch = chain.play(actor if whole else actor.__call__)
            gradient = policy.score(start, batch[0], actor).gradient(batch[0].rewards)
            history.append([batch, gradient, chain.observations, chain.render("ansi", 3)])
        histories.append([history, [peer.parameters for peer in chain.peers]])
        monkeypatch.delattr(Chain, "step", raising=False)
    np.testing.assert_equal(*histories)


def test_an_actor_of_another_game_or_size_is_refused():
    policy, start = make_policy(make_task("ipd"), PolicySettings(), rng := np.random.default_rng(0))
    for game, size in (("rps", (12, 5)), ("ipd", (12, 4)), ("ipd", (11, 5))):
        with pytest.raises(ValueError, match="another game, or another size"):
            Chain(make_task(game, **SMALL), rng).play(policy.actor(start, *size, rng))


def test_a_wrapper_that_forwards_attributes_keeps_its_own_act():
    class Forwarding:
        def __init__(self):
            self.agent, self.steps = load_agent("meta_mapg_rps"), 0

        def __getattr__(self, name):
            return getattr(self.agent, name)

        def act(self, observations, step):
            self.steps += 1
            return self.agent.act(observations, step)

    few = {"population": make_task("rps").personas.personas[:1], "chain_length": 1}
    wrapper = Forwarding()
    assert evaluate(wrapper, "rps", **few).auc == evaluate(wrapper.agent, "rps", **few).auc
    assert wrapper.steps == (4 + 1) * 2 * 150  # The first chain is played again, as a check.
