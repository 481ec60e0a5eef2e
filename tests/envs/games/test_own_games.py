"""Users' games: PettingZoo's and batched ones, through the chain and every interface."""

import copy
import pickle
from functools import partial

import gymnasium
import numpy as np
import pettingzoo
import pytest
import torch
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from helpers import peer_tables, relative_error
from mpe2 import simple_push_v3
from own_games import Awkward, Guess
from pettingzoo.test import api_test, parallel_api_test
from sb3_contrib import MaskablePPO
from toy_games import Toy

from marl_nonstationary_envs import (
    Chain,
    ChainAsEpisode,
    ParallelChainAsEpisode,
    Population,
    VectorChainAsEpisode,
    evaluate,
    make_task,
    parallel_env,
    vector_env,
)
from marl_nonstationary_envs.peers.returns import linear_baseline

AWKWARD = "own_games:Awkward"
SMALL = {"episodes_per_update": 4, "chain_length": 2, "peer_lr": 0.1}


def best_allowed(observations, masks):
    return 2 - masks[:, ::-1].argmax(axis=1)


@pytest.mark.filterwarnings("error")
def test_an_early_end_is_padded_with_steps_of_no_reward_and_no_gradient():
    task = make_task(Awkward, **SMALL)
    assert (task.name, task.n_players, task.horizon) == (AWKWARD, 3, 10)
    chain = Chain(task, np.random.default_rng(0))
    peers = chain.peers
    own, *others = chain.play(best_allowed)
    assert set(own.alive.sum(axis=0)) <= {3, 4, 5}
    assert (others[1].alive.sum(axis=0) == 2).all()
    np.testing.assert_array_equal(own.rewards, own.alive * (own.actions + 1))
    for peer, seen in zip(peers, others, strict=True):
        assert not seen.rewards[~seen.alive].any()
        assert not peer.score(seen).gradient(1.0 * ~seen.alive).any()
        assert peer.policy_gradient(seen).any()
    assert pickle.loads(pickle.dumps(own))._replace(rewards=None).masks.shape == (10, 4, 3)


@pytest.mark.parametrize("shape", [(), (2,)], ids=["states", "vectors"])
def test_padding_stays_out_of_the_baseline(shape):
    rng = np.random.default_rng(0)
    seen, returns = rng.integers(3, size=(9, 20, *shape)), rng.normal(size=(9, 20))
    alive = np.broadcast_to(np.arange(9)[:, None] < 6, (9, 20))
    padded = linear_baseline(seen, returns, alive)
    np.testing.assert_allclose(padded[:6], linear_baseline(seen[:6], returns[:6]), atol=1e-6)
    assert not padded[6:].any()


@pytest.mark.parametrize("seat", [1, 2], ids=["gaussian", "masked categorical"])
def test_a_network_peers_gradient_matches_torch(seat):
    chain = Chain(make_task(Awkward, **SMALL), rng := np.random.default_rng(0))
    peer, seen = chain.peers[seat - 1], chain.play(best_allowed)[seat]
    tensors = [torch.tensor(x, requires_grad=True) for x in peer.policy.split(peer.parameters)]
    encoder, encoder_bias, head, head_bias, log_std = tensors
    inputs = torch.tensor(seen.observations).double().asinh()
    outputs = torch.cat([(inputs @ encoder + encoder_bias).tanh(), inputs], 2) @ head + head_bias
    actions, weights = torch.tensor(seen.actions), rng.normal(size=seen.rewards.shape)
    if seat == 1:
        log_probs = (
            torch.distributions.Normal(outputs, log_std.exp()).log_prob((actions - 15) / 5).sum(2)
        )
    else:
        logits = outputs.masked_fill(torch.tensor(~seen.masks), -torch.inf)
        log_probs = torch.distributions.Categorical(logits=logits).log_prob(actions)
    total = (log_probs * torch.tensor(weights * seen.alive)).sum() / 4
    wanted = torch.autograd.grad(total, tensors, materialize_grads=True)
    assert (
        relative_error(
            peer.score(seen).gradient(weights), np.concatenate([g.ravel() for g in wanted])
        )
        < 1e-9
    )


@pytest.mark.parametrize("rule", ["policy_gradient", "adam", "actor_critic", "ppo", "frozen"])
def test_with_a_calibrated_step_every_rule_visibly_learns(rule):
    task = make_task(Awkward, peer_rule=rule, episodes_per_update=16, horizon=5)
    result = evaluate(lambda seen, masks: masks.argmax(), task, "val")
    gain = result.peer_curve[-1] - result.peer_curve[0]
    assert abs(gain) < 0.15 if rule == "frozen" else gain > 0.4


def test_calibration_does_not_depend_on_the_games_scale_and_follows_the_rule():
    small, large = (
        make_task(Awkward, game_kwargs={"scale": scale}, episodes_per_update=8)
        for scale in (1, 1024)
    )
    assert (small.peer_lr, small.reward_scale) == (large.peer_lr, 1024 * large.reward_scale)
    assert small.replace(peer_rule="adam").peer_lr != small.peer_lr
    assert small.replace(peer_rule="adam", peer_lr=0.5).peer_lr == 0.5


def test_an_environment_replaces_a_forbidden_action():
    env = gymnasium.make("PeerLearning-v0", game=Awkward, **SMALL)
    banned, _ = env.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == [action != banned for action in range(3)]
    with pytest.warns(UserWarning, match="replaced by a random allowed one"):
        assert env.step(banned)[1] in {1, 2, 3} - {banned + 1}


class Limited(Toy):
    """The game ends by a time limit."""

    def step(self, actions):
        observations, rewards, ended, never, infos = super().step(actions)
        return observations, rewards, never, ended, infos


def is_set(flag):
    return flag["player_0"] if isinstance(flag, dict) else np.all(flag)


def endings(env, action, steps):
    """The flags, terminated and truncated, of each step in which one of them is set."""
    env.reset(seed=0)
    flags = [tuple(map(is_set, env.step(action)[2:4])) for _ in range(steps)]
    return {time: pair for time, pair in enumerate(flags, 1) if any(pair)}


@pytest.mark.parametrize(("game", "terminates"), [(Toy, True), (Limited, False)])
def test_the_end_of_a_game_that_terminates_is_a_termination(game, terminates):
    settings, move = {"game": game, "horizon": 7, **SMALL}, {"player_0": 0}
    padded, prompt = (terminates, True), (terminates, not terminates)
    for name, last, flags in (("PeerLearning-v0", 7, padded), ("PeerLearning-v1", 5, prompt)):
        assert endings(gymnasium.make(name, **settings), 0, last) == {last: flags}
        assert endings(pettingzoo.make("parallel", name, **settings), move, last) == {last: flags}
        assert endings(gymnasium.make_vec(name, 2, **settings), [0, 0], 7) == {7: padded}
        whole = ChainAsEpisode(gymnasium.make(name, **settings))
        assert endings(whole, 0, 12 * last) == {12 * last: flags}
        whole = ParallelChainAsEpisode(pettingzoo.make("parallel", name, **settings))
        assert endings(whole, move, 12 * last) == {12 * last: flags}
    vector = vector_env(num_envs=4, **settings)
    assert endings(VectorChainAsEpisode(vector), [0] * 4, 21) == {21: padded}
    vector.reset(seed=0)
    shown = [vector.step([0] * 4)[4]["terminated"].all() for _ in range(7)]
    assert shown == [False] * 4 + [terminates] * 3


def test_without_padding_the_peers_learn_the_same():
    def learned(name, steps):
        env = gymnasium.make(name, game=Toy, horizon=7, **SMALL)
        for episode in range(4):
            env.reset(seed=None if episode else 0)
            infos = [env.step(1)[4] for _ in range(steps)]
        assert infos[-1]["peers_updated"]
        return peer_tables(env.unwrapped)

    np.testing.assert_equal(learned("PeerLearning-v1", 5), learned("PeerLearning-v0", 7))


@pytest.mark.filterwarnings("error:An action")
def test_maskable_ppo_trains_within_the_masks():
    env = gymnasium.make("PeerLearning-v1", game=Awkward, **SMALL)
    assert MaskablePPO("MlpPolicy", env, n_steps=32, batch_size=32).learn(32).num_timesteps == 32


def play(env, steps):
    history, info = [], env.step(0)[4]
    for _ in range(steps):
        history.append(env.step(info["action_mask"].argmax(axis=-1)))
        info = env.reset()[1] if np.all(history[-1][3]) else history[-1][4]
    return history


@pytest.mark.filterwarnings("ignore:An action that its mask")
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_plays_on_alike(clone):
    env = gymnasium.make("PeerLearning-v0", game=Awkward, **SMALL)
    env.reset(seed=0)
    play(env, 11)
    twin = clone(env)
    np.testing.assert_equal(play(env, 100), play(twin, 100))


def test_a_pettingzoo_factory_is_named_by_its_module_and_its_copies_keep_their_state():
    env = gymnasium.make("PeerLearning-v0", game=simple_push_v3.parallel_env, **SMALL)
    assert env.unwrapped.task.name == "mpe2.simple_push_v3:parallel_env"
    env.reset(seed=0)
    env.step(1)
    np.testing.assert_equal(copy.deepcopy(env).step(2), env.step(2))
    assert pickle.loads(pickle.dumps(env.unwrapped.task)).game is env.unwrapped.task.game


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("game", [AWKWARD, Guess, "pettingzoo.classic.rps_v2:parallel_env"])
@pytest.mark.parametrize("name", ["PeerLearning-v0", "PeerLearning-v1"])
def test_the_standard_checkers_pass(name, game):
    settings = {"game": game, "horizon": 20, **SMALL}
    check_env(gymnasium.make(name, **settings).unwrapped, skip_render_check=True)
    api_test(pettingzoo.make("aec", name, n_peers=0, **settings), num_cycles=30)
    for n_peers in (0, 1):
        env = pettingzoo.make("parallel", name, n_peers=n_peers, **settings)
        parallel_api_test(env, num_cycles=50)
        seen = env.reset(seed=0)[0]
        assert all(env.observation_space(agent).contains(x) for agent, x in seen.items())
        assert env.state_space.contains(env.state())


@pytest.mark.filterwarnings("error:An action")
def test_infos_hold_the_mask_of_the_observation_that_they_come_with():
    vector = vector_env(AWKWARD, 8, horizon=3, **SMALL)
    whole = ChainAsEpisode(gymnasium.make("PeerLearning-v0", game=AWKWARD, horizon=2, **SMALL))
    for env, steps in ((vector, 2), (whole, 20)):
        seen, info = env.reset(seed=0)
        for _ in range(steps):
            np.testing.assert_array_equal(info["action_mask"].argmin(axis=-1), seen)
            seen, *_, info = env.step(info["action_mask"].argmax(axis=-1))
        assert info["peer_actions"].shape[-2:] == (2, 2)


def test_it_renders_through_the_games_own_render():
    env = parallel_env(Awkward, render_mode="ansi", **SMALL)
    infos = env.reset(seed=0)[1]
    assert env.render() == "time 0"
    env.step({"player_0": infos["player_0"]["action_mask"].argmax()})
    assert env.render() == "time 1"


def changed(**parts):
    game = Guess()
    vars(game).update(parts)
    return game


@pytest.mark.parametrize(
    ("game", "settings", "message"),
    [
        (
            partial(changed, action_space=lambda: spaces.Tuple([spaces.Box(0, 1)] * 2)),
            {},
            "one Box, or finite choices",
        ),
        (partial(changed, observation_space=lambda: spaces.Box(0, 1, (84, 84))), {}, "shrinks"),
        (partial(changed, action_space=lambda: spaces.Box(0, 5, (1,), int)), {}, "or floats"),
        (
            partial(changed, observation_space=lambda: spaces.Box(0, 1, (2,))),
            {},
            "within the space",
        ),
        (partial(changed, n_players=1), {}, "number of players"),
        (partial(changed, observation_space=lambda: spaces.Text(5)), {}, "must consist of"),
        (lambda: gymnasium.make("CartPole-v1"), {}, "no seats for peers"),
        (lambda env=Awkward(): env, {}, "same environment each time"),  # noqa: B008
        (Guess(), {}, "a function that makes it"),
        ("own_games:Awkard", {}, "Did you mean 'Awkward'"),
        (Awkward, {"game_kwargs": {"scal": 2}}, "do not fit"),
        (simple_push_v3.parallel_env, {"game_kwargs": {"scal": 2}}, "do not fit"),
        (Awkward, {"peer_rule": "q_learning"}, "peers are tables"),
        (Awkward, {"n_players": 2}, "3 players"),
    ],
)
def test_anything_else_is_refused_before_any_work(game, settings, message):
    with pytest.raises(ValueError, match=message):
        make_task(game, **settings)


def test_a_game_that_ignores_its_seed_is_refused():
    class Unseeded(Guess):
        def start(self, episodes, rng):
            return super().start(episodes, np.random.default_rng())

    with pytest.raises(ValueError, match="plays differently"):
        make_task(Unseeded, peer_lr=1)


def test_a_factory_that_has_changed_is_a_new_game():
    settings = {"scale": 1}

    def factory():
        return Awkward(**settings)

    first = make_task(factory, **SMALL)
    settings["scale"] = 4
    assert make_task(factory, **SMALL).reward_scale == first.reward_scale / 4


def test_the_horizon_follows_the_game_or_is_asked_for():
    rps = make_task("pettingzoo.classic.rps_v2:parallel_env", **SMALL)
    assert (rps.horizon, rps.replace(game_kwargs={"max_cycles": 4}).horizon) == (15, 4)
    assert rps.replace(horizon=9).replace(game_kwargs={"max_cycles": 4}).horizon == 9
    with pytest.raises(ValueError, match="not over after 200 steps"):
        make_task(Guess, **SMALL)


def test_a_step_that_cannot_be_calibrated_is_named():
    with pytest.warns(UserWarning, match="could not be calibrated"):
        make_task(Awkward, game_kwargs={"scale": 0}, episodes_per_update=2)


def test_a_population_without_training_personas_needs_a_step_size():
    personas = make_task(Toy, peer_lr=1).personas.personas[:2]
    with pytest.raises(ValueError, match="Set peer_lr"):
        make_task(Toy, population=Population(personas, splits=["test"] * 2))
