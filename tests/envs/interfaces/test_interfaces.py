"""Every id through the standard checkers, and the contracts that they are too weak to see."""

import copy
import hashlib
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import IDS, TINY, peer_tables
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from marl_nonstationary_envs import (
    Chain,
    ChainAsEpisode,
    ParallelChainAsEpisode,
    VectorChainAsEpisode,
    aec_env,
    make_task,
    parallel_env,
)

IPD = "PeerLearningIPD-v0"
VARIANTS = [
    *((env_id, {}) for env_id in IDS),
    ("PeerLearningRPS-v0", {"n_players": 4, "one_hot": True, "peer_rule": "adam", **TINY}),
]

# Gymnasium's own cheetah has unbounded observations too.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*infinity")


def actions_for(env, count):
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def play(env, actions):
    history = []
    for action in actions:
        history.append(env.step(action))
        if history[-1][3] is True:
            history.append(env.reset())
    return history


def test_every_built_in_game_has_its_id():
    assert len(IDS) == 7


@pytest.mark.parametrize(("env_id", "settings"), VARIANTS)
def test_gymnasium_and_sb3_checkers(env_id, settings):
    check_env(gymnasium.make(env_id, **settings).unwrapped)
    sb3_check_env(gymnasium.make(env_id, **settings))


@pytest.mark.filterwarnings("ignore::UserWarning:pettingzoo")
@pytest.mark.parametrize(("env_id", "settings"), VARIANTS)
@pytest.mark.parametrize("n_peers", [0, 1])
def test_pettingzoo_api_and_seed_tests(env_id, settings, n_peers):
    def make(kind):
        return pettingzoo.make(kind, env_id, n_peers=n_peers, **settings)

    parallel_api_test(make("parallel"), num_cycles=250)
    parallel_seed_test(lambda: make("parallel"))
    api_test(make("aec"), num_cycles=250)
    seed_test(lambda: make("aec"), num_cycles=250)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("make", [gymnasium.make, lambda *a, **k: gymnasium.make_vec(*a, 4, **k)])
def test_a_seeded_reset_replays_across_updates_and_chains(env_id, make):
    rule = None if make_task(env_id).personas.has_learners else "adam"
    used, fresh = (make(env_id, peer_rule=rule, **TINY) for _ in range(2))
    actions = actions_for(used, 50)
    used.reset(seed=9)
    play(used, actions[:11])
    histories = [[env.reset(seed=1), *play(env, actions)] for env in (used, fresh)]
    np.testing.assert_equal(*histories)
    np.testing.assert_equal(peer_tables(used.unwrapped), peer_tables(fresh.unwrapped))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gymnasium.make, lambda *a, **k: gymnasium.make_vec(*a, 2, **k)])
def test_copies_made_in_mid_chain_share_nothing(env_id, clone, make):
    env = make(env_id, **TINY | {"horizon": 20})
    actions = actions_for(env, 150)
    env.reset(seed=0)
    play(env, actions[:57])
    twin = clone(env)
    np.testing.assert_equal(play(env, actions[57:]), play(twin, actions[57:]))


@pytest.mark.parametrize("make", [parallel_env, aec_env])
def test_pettingzoo_views_pickle(make):
    env = make("rps", n_players=3, n_peers=1)
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal(peer_tables(twin.unwrapped), peer_tables(env.unwrapped))


@pytest.mark.parametrize("env_id", IDS)
def test_all_interfaces_give_the_numbers_of_the_one_chain(env_id):
    single = gymnasium.make(env_id, **TINY)
    vector = gymnasium.make_vec(env_id, 1, **TINY)
    parallel, aec = parallel_env(env_id, **TINY), aec_env(env_id, **TINY)
    chain = Chain(make_task(env_id, **TINY), np.random.default_rng(5))
    actions = iter(actions_for(single, 18))
    for episode in range(6):
        chain.begin()
        for env in (single, vector, parallel, aec):
            env.reset(seed=None if episode else 5)
        for _ in range(3):
            action = next(actions)
            step = chain.step([np.array([action])])
            aec.step(action)
            outcomes = [
                single.step(action)[:2],
                [x[0] for x in vector.step(np.array([action]))[:2]],
                [x["player_0"] for x in parallel.step({"player_0": action})[:2]],
                aec.last()[:2],
            ]
            for observation, reward in outcomes:
                np.testing.assert_array_equal(observation, step.observations[0, 0])
                assert reward == step.rewards[0, 0]
    assert chain.done


def test_the_clock_of_a_chain_and_new_peers_after_it():
    env = gymnasium.make(IPD, **TINY).unwrapped
    env.reset(seed=0)
    start = peer_tables(env)[0]
    steps = [entry for entry in play(env, [0, 1] * 9) if len(entry) == 5]
    infos = [step[4] for step in steps]
    assert set(infos[0]) == {
        "chain_step",
        "peer_actions",
        "peer_rewards",
        "peers_updated",
        "chain_done",
    }
    assert [step[3] for step in steps] == [False, False, True] * 6
    assert not any(step[2] for step in steps)
    assert [info["chain_step"] for info in infos] == [0] * 6 + [1] * 6 + [2] * 6
    assert [i for i, info in enumerate(infos) if info["peers_updated"]] == [5, 11]
    assert [i for i, info in enumerate(infos) if info["chain_done"]] == [17]
    drawn = np.exp(peer_tables(env)[0])
    assert not np.allclose(drawn, np.exp(start))
    assert np.isclose(env.task.personas.personas, drawn).all(axis=(1, 2)).any()


def test_an_abandoned_episode_is_dropped_and_rewards_stay_per_player():
    env = gymnasium.make(IPD, **TINY).unwrapped
    env.reset(seed=0, options={"personas": [[[1, 0]] * 5]})
    for _ in range(5):
        _, reward, _, _, info = env.step(1)
        assert (reward, info["peer_rewards"].tolist(), info["peer_actions"].tolist()) == (
            1.5,
            [-1.5],
            [0],
        )
        assert env.reset()[1]["chain_step"] == 0
    play(env, [0] * 6)
    assert (env._drivers[0].chain.last_batch[0].rewards == 0.5).all()


def test_peer_parameters_are_copies():
    env = gymnasium.make(IPD).unwrapped
    with pytest.raises(ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    peer_tables(env)[0][:] = 0
    assert peer_tables(env)[0].all()


@pytest.mark.parametrize(
    ("env_id", "bad"),
    [
        *((IPD, bad) for bad in (2, -1, 0.5, np.nan, [0, 1], "C", None, 2**70)),
        *(
            ("PeerLearningHalfCheetah-v0", bad)
            for bad in (0.5, [0.0] * 6, [0, np.nan, 0], [[0] * 3])
        ),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(env_id, bad):
    env, twin = (gymnasium.make(env_id, **TINY).unwrapped for _ in range(2))
    for each in (env, twin):
        each.reset(seed=0)
    with pytest.raises(ValueError, match="must"):
        env.step(bad)
    with pytest.raises(ValueError, match="must"):
        env.reset(seed=1, options={"personas": [np.full((5, 2), 0.7)] * (1 + (env_id != IPD))})
    actions = actions_for(env, 10)
    np.testing.assert_equal(play(env, actions), play(twin, actions))


def test_bad_vector_and_pettingzoo_actions_are_refused_whole():
    vector, twin = (gymnasium.make_vec(IPD, 4, **TINY) for _ in range(2))
    parallel, aec = parallel_env("ipd", n_peers=0), aec_env("ipd", n_peers=0)
    for env in (vector, twin, parallel, aec):
        env.reset(seed=0)
    for bad in (0, [0, 0, 0], [0, 0, 0, 2]):
        with pytest.raises(ValueError, match="must"):
            vector.step(bad)
    np.testing.assert_equal(play(vector, [[0] * 4] * 9), play(twin, [[0] * 4] * 9))
    for bad in ({"player_0": 0}, {"player_0": 0, "player_1": 0, "player_2": 0}, [0, 0]):
        with pytest.raises(ValueError, match="one action for each"):
            parallel.step(bad)
    with pytest.raises(ValueError, match="from 0 to 1"):
        aec.step(5)
    assert aec.agent_selection == "player_0"


@pytest.mark.parametrize(("num_envs", "chains", "episodes"), [(2, 1, 2), (4, 1, 1), (12, 3, 1)])
def test_vector_copies_share_chains(num_envs, chains, episodes):
    env = gymnasium.make_vec(IPD, num_envs, episodes_per_update=4, horizon=3)
    env.reset(seed=0)
    assert len({table.tobytes() for table in peer_tables(env.unwrapped)}) == chains
    steps = play(env, actions_for(env, 4 * episodes - 1))
    assert steps[-1][4]["peers_updated"].all()
    assert steps[-1][4]["peer_actions"].shape == (num_envs, 1)
    assert all(env.observation_space.contains(step[0]) for step in steps)


def test_peers_never_learn_from_a_reset_step():
    automatic, manual = (gymnasium.make_vec(IPD, 2, episodes_per_update=4, horizon=3) for _ in "ab")
    assert automatic.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    for env in (automatic, manual):
        env.reset(seed=0)
    for _ in range(4):
        np.testing.assert_equal(play(automatic, [[0, 1]] * 3), play(manual, [[0, 1]] * 3))
        observations, rewards, _, truncated, _ = automatic.step([1, 1])
        assert not np.any([observations, rewards, truncated])
        manual.reset()
    np.testing.assert_equal(peer_tables(automatic), peer_tables(manual))


def test_a_chain_as_one_episode():
    single = ChainAsEpisode(gymnasium.make(IPD, **TINY))
    vector = VectorChainAsEpisode(gymnasium.make_vec(IPD, 2, **TINY))
    parallel = ParallelChainAsEpisode(parallel_env("ipd", **TINY))
    for env, action, length in (
        (single, 0, 18),
        (vector, [0, 0], 9),
        (parallel, {"player_0": 0}, 18),
    ):
        env.reset(seed=0)
        for _ in range(7):
            env.step(action)
        env.reset()
        flags = [env.step(action)[3] for _ in range(length)]
        ends = [bool(np.all(flag["player_0"] if env is parallel else flag)) for flag in flags]
        assert ends == [False] * (length - 1) + [True]


def test_one_hot_observations_and_rendering():
    env = gymnasium.make(IPD, one_hot=True, render_mode="ansi")
    assert env.reset(seed=0, options={"personas": [[[0, 1]] * 5]})[0].tolist() == [1, 0, 0, 0, 0]
    assert env.step(0)[0].tolist() == [0, 0, 1, 0, 0]
    assert env.render().split() == ["step", "1", "player_0", "-1.50", "C", "player_1", "+1.50", "D"]


@pytest.mark.parametrize("env_id", IDS)
def test_frames_change_as_the_game_goes_on(env_id):
    env = gymnasium.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    play(env, actions_for(env, 3))
    assert env.render().shape == first.shape
    assert (env.render() != first).any()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_chain_is_one_episode_in_gymnasiums_own_vectors(mode):
    options = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    env = VectorChainAsEpisode(gymnasium.make_vec(IPD, 2, **options, **TINY))
    env.reset(seed=0)
    assert [env.step([0, 0])[3].all() for _ in range(18)] == [False] * 17 + [True]


def test_a_list_of_seeds_has_an_entry_for_each_copy():
    env = gymnasium.make_vec(IPD, 4, **TINY)
    env.reset(seed=[1, None, 3, 4])
    before = peer_tables(env.unwrapped)
    env.reset(seed=[None] * 4)
    np.testing.assert_equal(peer_tables(env.unwrapped), before)
    assert env.unwrapped.action_masks().tolist() == [[True, True]] * 4
    with pytest.raises(ValueError, match="a list of 4"):
        env.reset(seed=[1, 2])


def test_a_misspelt_reset_option_is_refused_and_a_foreign_one_is_not():
    env = gymnasium.make(IPD)
    env.reset(options={"new_chain": True, "options": 1})
    with pytest.raises(ValueError, match="Did you mean 'new_chain'"):
        env.reset(options={"newchain": True})


@pytest.mark.parametrize(
    ("env_id", "settings", "digest"),
    [
        ("PeerLearningIPD-v0", {}, "c8c361a28082"),
        ("PeerLearningRPS-v0", {"n_players": 3, "peer_rule": "adam"}, "bd1cc33afd3d"),
        ("PeerLearningMatrixGame-v0", {"peer_rule": "q_learning"}, "970561b52bdb"),
    ],
)
def test_seeded_play_is_what_the_first_release_gave(env_id, settings, digest):
    env = gymnasium.make(env_id, episodes_per_update=4, horizon=6, chain_length=2, **settings)
    seen = [env.reset(seed=1)[0]]
    for step in range(200):
        observation, _, _, truncated, _ = env.step(step * step % 7 % env.action_space.n)
        seen += [observation, env.reset()[0]] if truncated else [observation]
    assert hashlib.sha256(bytes(map(int, seen))).hexdigest()[:12] == digest
