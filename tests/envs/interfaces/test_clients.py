"""What TorchRL, SuperSuit and their like rely on. `nox -s clients` runs the real ones."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from helpers import IDS, TINY, peer_tables
from pettingzoo.test.state_test import test_parallel_env as check_parallel_state

from marl_nonstationary_envs import ChainAsEpisode, aec_env, evaluate, parallel_env, vector_env

IPD = "PeerLearningIPD-v0"


def form(info):
    return {key: (type(x), np.shape(x), np.asarray(x).dtype) for key, x in info.items()}


@pytest.mark.parametrize("env_id", IDS)
def test_reset_and_step_infos_have_one_form(env_id):
    for env in (gymnasium.make(env_id), vector_env(env_id, 4, **TINY)):
        assert form(env.reset(seed=0)[1]) == form(env.step(env.action_space.sample())[4])
    for n_peers in (0, 1):
        env = parallel_env(env_id, n_peers)
        first = env.reset(seed=0)[1]["player_0"]
        actions = {agent: env.action_space(agent).sample() for agent in env.agents}
        assert form(first) == form(env.step(actions)[4]["player_0"])


def test_a_reset_info_laid_over_the_last_steps_hides_no_update():
    env = parallel_env("ipd", episodes_per_update=1, horizon=1)
    env.reset(seed=0)
    last = env.step({"player_0": 1})[4]["player_0"]
    np.testing.assert_equal(last | env.reset()[1]["player_0"], last | {"chain_step": 1})
    assert last["peers_updated"]
    env.step({"player_0": 1})
    assert not env.reset(seed=0)[1]["player_0"]["peers_updated"]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    "make", [parallel_env, aec_env, lambda _: gymnasium.make(IPD), lambda name: vector_env(name, 2)]
)
def test_copies_of_an_unseeded_env_draw_different_peers(make, clone):
    env, peers = make("ipd"), set()
    for twin in [clone(env) for _ in range(8)]:
        twin.reset()
        peers.add(peer_tables(twin.unwrapped)[0].tobytes())
    assert len(peers) > 3  # of 400; three or fewer has odds below 1e-9


@pytest.mark.parametrize(
    "make",
    [
        lambda **k: gymnasium.make(IPD, **k),
        lambda **k: gymnasium.make_vec(IPD, 2, **k),
        lambda **k: parallel_env("ipd", **k),
    ],
)
def test_an_unknown_argument_is_pythons_own_type_error_and_a_value_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(frameskip=1)
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize("env_id", IDS)
def test_the_global_state_lies_in_its_space(env_id):
    check_parallel_state(parallel_env(env_id))
    for env in (parallel_env(env_id), aec_env(env_id)):
        env.reset(seed=0)
        assert env.state_space.contains(env.state())


def test_the_global_state_shows_every_seat():
    env = parallel_env("ipd")
    env.reset(options={"personas": [[[0, 1]] * 5]})
    env.step({"player_0": 0})
    assert env.state().tolist() == [0, 0, 1, 0, 0, 0, 0, 0, 1, 0]


def test_whatever_the_space_contains_is_an_action():
    single, vector, parallel = gymnasium.make(IPD), vector_env("ipd", 2), parallel_env("ipd")
    cheetah = gymnasium.make("PeerLearningHalfCheetah-v0")
    for env in (single, vector, parallel, cheetah):
        env.reset(seed=0)
    assert single.step(True)[0] in (3, 4)
    assert single.step(np.float32(0))[0] in (1, 2)
    assert ((vector.step(np.array([False, True]))[0] - 1) // 2).tolist() == [0, 1]
    assert parallel.step({"player_0": True})[0]["player_0"] in (3, 4)
    assert np.isfinite(cheetah.step(np.ones(3, dtype=bool))[1])
    as_bool, as_int = (
        evaluate(lambda seen, kind=kind: kind(seen == 2), "ipd", **TINY).auc for kind in (bool, int)
    )
    assert as_bool == as_int


def test_seeds_come_as_numpy_integers_and_as_one_per_copy():
    parallel, vector = parallel_env("ipd"), vector_env("ipd", 2)
    for env, seed in ((parallel, np.int64(3)), (vector, [3, 4])):
        env.reset(seed=seed)
        first = peer_tables(env)
        env.reset(seed=seed)
        np.testing.assert_equal(peer_tables(env), first)


def play_episodes(env, count, steps, **reset):
    for _ in range(count):
        env.reset(**reset)
        for _ in range(steps):
            env.step({"player_0": 0} if hasattr(env, "agents") else env.action_space.sample())


MAKERS = [
    lambda **k: gymnasium.make(IPD, **k),
    lambda **k: vector_env("ipd", 2, **k),
    lambda **k: parallel_env("ipd", **k),
]


@pytest.mark.parametrize("make", MAKERS)
def test_resets_that_keep_the_peers_from_learning_are_refused(make):
    make = partial(make, horizon=3, episodes_per_update=4)
    with pytest.raises(ValueError, match="set horizon"):
        play_episodes(make(), 10, steps=2)
    with pytest.raises(ValueError, match="Seed the first reset only"):
        play_episodes(make(), 10, steps=3, seed=0)
    play_episodes(make(peer_rule="frozen"), 10, steps=3, seed=0)
    play_episodes(make(episodes_per_update=20), 10, steps=3, seed=0)


def test_a_seed_after_every_whole_batch_is_refused():
    with pytest.raises(ValueError, match="Seed the first reset only"):
        play_episodes(vector_env("ipd", 4, horizon=3, episodes_per_update=4), 10, steps=3, seed=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", MAKERS)
def test_an_episode_cut_short_now_and_then_is_ordinary(make):
    env = make(horizon=3)
    for steps in (2, 3) * 10:
        play_episodes(env, 1, steps)


def test_a_chain_as_one_episode_refuses_a_time_limit():
    env = ChainAsEpisode(gymnasium.make(IPD, max_episode_steps=2))
    env.reset(seed=0)
    env.step(0)
    with pytest.raises(ValueError, match="set horizon"):
        env.step(0)


def test_a_vectors_time_limit_becomes_its_horizon():
    with pytest.warns(UserWarning, match="Set horizon"):
        assert gymnasium.make_vec(IPD, 2, max_episode_steps=100).task.horizon == 100
