"""A vector environment's chains play all at once as they would one by one."""

import pickle

import numpy as np
import pytest
from helpers import peer_tables

from marl_nonstationary_envs import Trajectory, vector_env
from marl_nonstationary_envs.interfaces.array_driver import ArrayDriver

SIZES = {"horizon": 5, "episodes_per_update": 3, "chain_length": 2}
LEAGUE = {"population": "league", "split": "test"}


def pair(game, **settings):
    fast, plain = (vector_env(game, 36, **SIZES, **settings) for _ in range(2))
    plain._all_at_once = None
    return fast, plain


def assert_same_play(fast, plain, steps):
    rng = np.random.default_rng(0)
    for _ in range(steps):
        actions = rng.integers(2, size=36)
        ours, theirs = fast.step(actions), plain.step(actions)
        np.testing.assert_equal(ours, theirs)
        assert ours[0].dtype == theirs[0].dtype
        for array in (*ours[:2], ours[4]["peer_actions"], ours[4]["peer_rewards"]):
            array[:] = 0


@pytest.mark.parametrize(
    ("game", "settings"),
    [
        ("ipd", LEAGUE),
        ("ipd", {"population": "neural", "split": "test"}),
        ("coin_game", {"game_kwargs": {"size": 4}, "population": "neural"}),
        ("rps", {"n_players": 3, "one_hot": True}),
        ("coin_game", {"game_kwargs": {"planes": True}, **LEAGUE}),
    ],
)
def test_seeded_play_and_peers_are_the_same(game, settings):
    fast, plain = pair(game, **settings)
    np.testing.assert_equal(fast.reset(seed=1), plain.reset(seed=1))
    assert isinstance(fast._drivers[0], ArrayDriver)
    assert_same_play(fast, plain, 26)
    for options in (None, {"new_chain": True}):  # In mid-episode
        np.testing.assert_equal(fast.reset(options=options), plain.reset(options=options))
        assert_same_play(fast, plain, 8)
    assert_same_play(pickle.loads(pickle.dumps(fast)), pickle.loads(pickle.dumps(plain)), 8)
    batch = Trajectory(np.eye(5, 3, dtype=int), np.eye(5, 3, 1, dtype=int), np.eye(5, 3))
    for ours, theirs in zip(fast.peers, plain.peers, strict=True):
        assert (ours.persona, ours.lr, type(ours.rule)) == (
            theirs.persona,
            theirs.lr,
            type(theirs.rule),
        )
        ours.learn(batch), theirs.learn(batch)
        np.testing.assert_allclose(ours.parameters, theirs.parameters, atol=1e-6)


def test_given_personas_play_until_their_chain_ends():
    fast, plain = pair("ipd")
    for env in (fast, plain):
        env.reset(seed=0)
        env.reset(options={"personas": [np.tile([0.9, 0.1], (5, 1))]})
    np.testing.assert_allclose(np.exp(peer_tables(fast))[..., 0], 0.9)
    assert_same_play(fast, plain, 20)
