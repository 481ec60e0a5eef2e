"""Seating finds every member of an agent, and gives each copy its own random draws."""

import random

import numpy as np
import pytest
import torch
from helpers import small_score

from marl_nonstationary_envs import make_task
from meta_agents.training.agent_state import _Labelled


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
    result = small_score(agent, population="ood")
    assert result.action_frequencies["defecting"][:, 0, 1].tolist() == [0, 1, 1]
    assert (result.held_out, result.lookahead_steps) == (False, 3)
    assert small_score(_Labelled(lambda observation: 1, {})).auc == small_score("always_defect").auc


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
    first, second = (small_score(OwnCoin(generator)) for _ in range(2))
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
