"""The numbers in a user's infos become measures."""

import numpy as np
import pytest
from gymnasium import spaces
from helpers import TINY
from pettingzoo import ParallelEnv
from pettingzoo.utils import parallel_to_aec

from marl_nonstationary_envs import evaluate

SETTINGS = TINY | {"peer_lr": 0.0, "personas": 2}


class Chatty(ParallelEnv):
    def __init__(self):
        self.metadata, self.render_mode, self.possible_agents = {"name": "chatty"}, None, ["a", "b"]

    def observation_space(self, agent):
        return spaces.Discrete(1)

    def action_space(self, agent):
        return spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        self.agents, self.time = ["a", "b"], 0
        return dict.fromkeys("ab", 0), {"a": {}, "b": {}}

    def step(self, actions):
        self.time += 1
        last = {"won": np.True_} if self.time == 3 else {}
        infos = {
            x: {"seat": np.array([i]), "note": "hi", "gap": np.nan} | last
            for i, x in enumerate("ab")
        }
        self.agents = [] if last else self.agents
        over = dict.fromkeys("ab", bool(last))
        return dict.fromkeys("ab", 0), actions, over, dict.fromkeys("ab", False), infos


def test_each_name_is_its_mean_over_the_times_that_it_was_given():
    result = evaluate(lambda seen: 0, Chatty, **SETTINGS)
    assert result.measures == {"seat": 0.5, "seat (agent)": 0, "won": 1}
    assert result.measure_curves["seat"].tolist() == [0.5] * 3


def test_a_game_with_turns_gives_them_too():
    result = evaluate(
        lambda seen: 0, lambda: parallel_to_aec(Chatty()), **SETTINGS | {"horizon": 6}
    )
    assert result.measures["won"] == 1


class Batched:
    n_players = 2

    def observation_space(self):
        return spaces.Discrete(1)

    def action_space(self):
        return spaces.Discrete(2)

    def start(self, episodes, rng):
        self.observations = np.zeros((2, episodes), int)
        return self

    def step(self, actions):
        self.infos = {"moved": actions, "both": actions.all(axis=0), "picture": np.zeros((4, 4, 3))}
        return actions


def test_a_batched_games_infos_are_arrays():
    result = evaluate(lambda seen: 1, Batched, **SETTINGS)
    theirs = result.peer_curve.mean() / 3
    assert result.measures == pytest.approx(
        {"moved": (1 + theirs) / 2, "moved (agent)": 1, "both": theirs}
    )
