"""`meta-bench check` tells a game worth a study from one that is not."""

import sys
from pathlib import Path

import pytest

GAMES = """
import numpy as np
from gymnasium import spaces

class Gift:
    n_players = 2

    def __init__(self, own=1.0, other=1.0):
        self.own, self.other = own, other

    def observation_space(self):
        return spaces.Discrete(1)

    def action_space(self):
        return spaces.Discrete(2)

    def start(self, episodes, rng):
        self.observations, self.rng = np.zeros((2, episodes), int), rng
        return self

    def step(self, actions):
        self.infos = {"gifts": actions}
        return self.own * actions + self.other * actions[::-1] + self.rng.normal(size=actions.shape)
"""


@pytest.mark.parametrize(
    ("own", "other", "verdict"),
    [(1, 1, "worth a study"), (0, 0, "do not clearly learn"), (1, 0, "does not clearly change")],
)
def test_the_verdict_follows_what_the_peers_learn(cli, monkeypatch, own, other, verdict):
    Path("gifts.py").write_text(GAMES)
    monkeypatch.delitem(sys.modules, "gifts", raising=False)
    settings = {"game_kwargs.own": own, "game_kwargs.other": other, "horizon": 3, "chain_length": 3}
    flags = " ".join(f"--set env.{key}={x}" for key, x in (settings | {"peer_lr": 0.1}).items())
    text = " ".join(cli(f"check --env gifts:Gift {flags}").stdout.split())
    assert verdict in text
    for fact in (
        "seat 0, 1 sees Discrete(1)",
        "peer_lr=0.1",
        "default run about",
        "measures gifts",
    ):
        assert fact in text
