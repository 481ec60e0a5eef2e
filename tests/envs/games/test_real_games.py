"""Every game that PettingZoo's registry can make here, and games in which the seats take turns."""

import copy
import warnings

import gymnasium
import mpe2  # noqa: F401  (registers its games)
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test
from toy_games import Countdown

from marl_nonstationary_envs import (
    Chain,
    ChainAsEpisode,
    aec_env,
    evaluate,
    make_task,
    parallel_env,
    vector_env,
)

SMALL = {"episodes_per_update": 3, "chain_length": 1, "peer_lr": 0.1}
NEEDS_MORE_THAN_THE_TEST_EXTRA = ("atari/", "classic/chess", "classic/hanabi", "sisl/multiwalker")
CANNOT_BE_PLAYED = {
    "butterfly/cooperative_pong-v6": "shrinks this space",
    "mpe/simple-v3": "number of players",
}
OPTIONS = {"classic/go-v6": {"board_size": 4}}
GAMES = [
    (kind, name)
    for kind, registry in (
        ("parallel", pettingzoo.parallel_registry),
        ("aec", pettingzoo.aec_registry),
    )
    for name in registry
    if not name.startswith(("PeerLearning", "butterfly/piston", *NEEDS_MORE_THAN_THE_TEST_EXTRA))
]


def raw_returns(env, seed, actions):
    """PettingZoo's own loop, on the actions (players, steps) of one of our episodes."""
    seats, totals, steps = env.possible_agents, dict.fromkeys(env.possible_agents, 0), actions.T
    env.reset(seed=seed)
    if isinstance(env, pettingzoo.ParallelEnv):
        for joint in steps.tolist():
            if env.agents:
                moves = {agent: joint[seats.index(agent)] for agent in env.agents}
                for agent, reward in env.step(moves)[1].items():
                    totals[agent] += reward
        return list(totals.values())
    turns = iter(steps.tolist())
    for agent in env.agent_iter():
        _, reward, terminated, truncated, _ = env.last()
        totals[agent] += reward
        env.step(None if terminated or truncated else next(turns)[seats.index(agent)])
    return list(totals.values())


@pytest.mark.parametrize(("kind", "name"), GAMES)
def test_our_returns_are_the_raw_games_for_the_same_actions(kind, name):
    short = {} if name.startswith("classic/") and "rps" not in name else {"max_cycles": 4}
    factory, options = pettingzoo.spec(kind, name).make, OPTIONS.get(name, short)
    if name in CANNOT_BE_PLAYED:
        with pytest.raises(ValueError, match=CANNOT_BE_PLAYED[name]):
            make_task(factory, game_kwargs=options)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The game|The episodes|An action")
        task = make_task(factory, game_kwargs=options, horizon=100, **SMALL)
        chain = Chain(task, rng := np.random.default_rng(0))
        policies = [
            lambda seen, masks: (rng.random(masks.shape) + masks).argmax(axis=1),
            lambda seen, masks: masks.shape[1] - 1 - masks[:, ::-1].argmax(axis=1),
        ]
        for policy in policies:  # Random play, and then always the last action that is allowed.
            seeds = copy.deepcopy(rng).integers(2**31, size=3).tolist()
            _, actions, rewards = zip(*chain.play(policy), strict=True)
            for episode, seed in enumerate(seeds):
                wanted = raw_returns(factory(**options), seed, np.array(actions)[..., episode])
                np.testing.assert_allclose(np.sum(rewards, axis=1)[:, episode], wanted, atol=1e-9)


def test_those_games_include_the_classics():
    names = {name for _, name in GAMES}
    assert {"classic/tictactoe-v3", "classic/connect_four-v3", "classic/leduc_holdem-v4"} < names
    assert len(GAMES) >= 35


def test_in_tic_tac_toe_the_peers_return_rises_along_a_chain():
    game = "pettingzoo.classic.tictactoe_v3:env"
    result = evaluate(lambda seen, masks: masks.argmax(), game, "val")
    assert result.peer_curve[-1] > result.peer_curve[0] + 0.5


@pytest.mark.filterwarnings("error")
def test_a_seat_acts_and_learns_only_in_its_own_turns():
    chain = Chain(make_task(Countdown, **SMALL), np.random.default_rng(0))
    (peer,) = chain.peers
    own, other = chain.play(lambda seen: np.zeros(3, int))
    np.testing.assert_array_equal(own.acting ^ other.acting, own.alive)
    np.testing.assert_array_equal(own.alive, other.alive)
    taken = own.acting * (1 + own.actions) + other.acting * (1 + other.actions)
    assert taken.sum(axis=0).tolist() == [7] * 3
    stones = other.observations[..., :8].argmax(axis=2)
    np.testing.assert_array_equal(stones[other.acting], (7 - taken.cumsum(0) + taken)[other.acting])
    last = own.alive.sum(axis=0) - 1, range(3)
    np.testing.assert_array_equal(own.rewards[last], np.where(own.acting[last], 1, -1))
    assert not peer.score(other).gradient(1.0 * ~other.acting).any()


@pytest.mark.filterwarnings("ignore")
def test_turns_work_in_every_interface():
    single = gymnasium.make("PeerLearning-v0", game=Countdown, **SMALL)
    check_env(single.unwrapped)
    parallel_api_test(parallel_env(Countdown, n_peers=0, **SMALL), num_cycles=50)
    api_test(aec_env(Countdown, n_peers=0, **SMALL), num_cycles=50)
    for env in (single, ChainAsEpisode(single), vector_env(Countdown, 3, **SMALL)):
        _, info = env.reset(seed=0)
        action, turns = np.ones(env.action_space.shape, int), [np.all(info["acting"])]
        for move in (action, 0 * action):
            turns.append(np.all(env.step(move)[4]["acting"]))
        assert turns == [True, True, False]
