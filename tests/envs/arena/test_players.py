"""Other people's players in our seats, each checked against its own library's driver."""

import copy
import ctypes
import random
import sys
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import axelrod
import gymnasium
import numpy as np
import pyspiel
import pytest
import torch
from axelrod.strategy_transformers import NoisyTransformer
from sb3_contrib import ARS, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv

from marl_nonstationary_envs import (
    Chain,
    Population,
    evaluate,
    imported_agent,
    make_task,
    vector_env,
)
from marl_nonstationary_envs._support.global_generators import global_generators
from marl_nonstationary_envs.arena import AxelrodStrategy, RoshamboBot, SB3Learner
from marl_nonstationary_envs.arena.axelrod_strategy import quick_strategies
from marl_nonstationary_envs.arena.roshambo_bot import bot_names, repeated_game
from marl_nonstationary_envs.chain.seating import SeatedAgent

H, K, L = 10, 3, 3
SIZES = {"horizon": H, "episodes_per_update": K, "chain_length": L}
LEARNERS = {
    PPO: {"n_steps": H, "batch_size": 15, "n_epochs": 2},
    A2C: {"n_steps": 4},  # Its updates then straddle the episodes' ends.
    DQN: {"train_freq": 1, "learning_starts": 20, "buffer_size": 200, "target_update_interval": 9},
}


class Replay:
    def __init__(self, moves):
        self.moves = moves

    def act(self, observations, step):
        return np.full(len(observations), self.moves[step])


class SaysC(axelrod.Player):
    def strategy(self, opponent):
        return "C"


def seated(first, second, game, seed=0, **sizes):
    """Seat both agents, and return the chain with an iterator that plays its batches."""
    task = make_task(game, **sizes)
    chain = Chain(task, np.random.default_rng(seed), [second])
    if hasattr(first, "reset"):
        first.reset(np.random.default_rng(seed))
    return chain, SeatedAgent(first, task.game, task.sizes).play_through(chain)


def match(first, second, game, horizon, seed=0):
    """Both seats' trajectories of one episode."""
    return next(seated(first, second, game, seed, horizon=horizon, episodes_per_update=1)[1])


def moves_of(seat):
    return seat.actions[:, 0].tolist()


def librarys_match(players, turns, seed=0):
    reference = axelrod.Match(players, turns)
    reference._random = SimpleNamespace(random_seed_int=lambda: seed)  # It seeds the players.
    return [[move.value for move in moves] for moves in zip(*reference.play(), strict=True)]


def test_every_strategy_plays_as_in_the_librarys_match():
    names, seed = quick_strategies(), int(np.random.default_rng(0).integers(2**32))
    kinds = {kind.__name__: kind for kind in axelrod.short_run_time_strategies}
    moves = (np.random.default_rng(1).random(70) < 0.3).astype(int).tolist()
    assert names == sorted(kinds)
    for name in names:
        opponent = axelrod.MockPlayer([axelrod.Action(move) for move in moves])
        expected = librarys_match((kinds[name](), opponent), len(moves), seed)
        played = match(AxelrodStrategy(name), Replay(moves), "ipd", len(moves))
        assert list(map(moves_of, played)) == expected, name


@pytest.mark.parametrize("first", [axelrod.Prober(), axelrod.Cycler("CCD"), axelrod.BackStabber()])
@pytest.mark.parametrize("second", [axelrod.Gradual, axelrod.DoubleCrosser, axelrod.Adaptive])
def test_two_strategies_begin_a_new_match_in_every_episode(first, second):
    expected = np.array(librarys_match((first.clone(), second()), H * 3))
    players = AxelrodStrategy(first), AxelrodStrategy(second)
    for batch in seated(*players, "ipd", **SIZES | {"horizon": H * 3})[1]:
        assert (np.array([seat.actions for seat in batch]) == expected[:, :, None]).all()


@pytest.mark.parametrize(
    ("bot", "opponent", "total"),
    [
        ("copybot", "rockbot", 1000),
        ("copybot", "rotatebot", 1),
        ("multibot", "freqbot2", 999),
        ("textbot", "rotatebot", -11),
    ],
)
def test_the_exact_cells_of_the_published_table_hold_in_both_seats(bot, opponent, total):
    bots = RoshamboBot(bot), RoshamboBot(opponent)
    assert match(*bots, "rps", 1000)[0].rewards.sum() == total
    assert match(*reversed(bots), "rps", 1000)[1].rewards.sum() == total


def test_every_bot_plays_as_in_the_librarys_own_loop():
    moves, seed = np.arange(60) ** 2 // 7 % 3, int(np.random.default_rng(0).integers(1, 2**31))
    assert len(bot_names()) == 43
    for name in bot_names():
        ctypes.CDLL(None).srandom(seed)
        bot, state = pyspiel.make_roshambo_bot(0, name), repeated_game().new_initial_state()
        for move in moves:
            state.apply_actions([bot.step(state), move])
        played, _ = match(RoshamboBot(name), Replay(moves), "rps", len(moves))
        assert moves_of(played) == state.history()[::2], name


def test_a_bot_and_its_caller_do_not_share_the_c_generator():
    c = ctypes.CDLL(None)
    plays, draws = [], []
    for callers_seed, seed in ((1, 0), (2, 0), (1, 1)):
        c.srandom(callers_seed)
        plays.append(moves_of(match(Replay([0] * 30), RoshamboBot("randbot"), "rps", 30, seed)[1]))
        draws.append(c.random())
    c.srandom(1)
    assert plays[0] == plays[1] != plays[2]
    assert draws[0] == draws[2] == c.random()


class AgainstTitForTat(gymnasium.Env):
    """The prisoner's dilemma, written again."""

    def __init__(self):
        self.observation_space = gymnasium.spaces.Discrete(5)
        self.action_space = gymnasium.spaces.Discrete(2)

    def reset(self, seed=None, options=None):
        self.time = self.reply = 0
        return 0, {}

    def step(self, action):
        other, self.reply, self.time = self.reply, int(action), self.time + 1
        reward = [[0.5, -1.5], [1.5, -0.5]][action][other]
        return 1 + 2 * int(action) + other, reward, False, self.time == H, {}


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters())


class Meddler:
    """Tit for tat, which also seeds and draws from every global generator at each step."""

    def __init__(self):
        self.draws = []

    def act(self, observations, step):
        if step == 0:
            for generator in global_generators().values():
                generator.seed(0)
        self.draws.append([random.random(), np.random.random(), torch.rand(())])  # noqa: NPY002
        return np.isin(observations, (2, 4)).astype(int)


@pytest.mark.parametrize("seat", [0, 1])
@pytest.mark.parametrize("algorithm", LEARNERS)
def test_a_seated_learner_ends_with_the_weights_of_plain_learn(algorithm, seat):
    arguments = LEARNERS[algorithm] | {"seed": 3}
    plain = algorithm("MlpPolicy", DummyVecEnv([AgainstTitForTat] * K), **arguments)
    untrained = weights(plain)
    plain.learn(H * K * (L + 1))

    learner, meddler = SB3Learner(algorithm, **arguments), Meddler()
    chain, batches = seated(*((meddler, learner) if seat else (learner, meddler)), "ipd", **SIZES)
    (peer,) = chain._peers
    with torch.no_grad():
        list(batches)
    learner, meddler = (peer.agent, meddler) if seat else (learner, peer.agent)
    assert torch.equal(weights(learner.finish()), weights(plain))
    assert not torch.equal(untrained, weights(plain))

    alone = Meddler()
    for step in range(H):
        alone.act(np.zeros(K), step)
    assert meddler.draws == alone.draws * (L + 1)


def test_a_learner_starts_each_chain_anew_with_a_seed_from_the_chain():
    peers = Population.of_agents({"peer": "tit_for_tat"})
    learner = SB3Learner(A2C)
    first, again = (evaluate(learner, "ipd", population=peers, **SIZES) for _ in range(2))
    assert first.chain_aucs.tolist() == again.chain_aucs.tolist()
    assert len(set(first.chain_aucs)) > 1


def test_a_learner_with_continuous_actions_takes_a_seat():
    peers = Population.of_agents({"sac": SB3Learner(SAC, learning_starts=4, buffer_size=99)})
    sizes = {"horizon": 3, "episodes_per_update": 2, "chain_length": 1}
    result = evaluate(lambda seen: np.zeros(3), "half_cheetah", population=peers, **sizes)
    assert np.isfinite(result.curve).all()
    assert result.curve[0] != result.curve[1]


@pytest.mark.parametrize(
    ("game", "peer"),
    [
        ("ipd", SB3Learner(A2C)),
        ("ipd", AxelrodStrategy("Random")),
        ("rps", RoshamboBot("greenberg")),
    ],
    ids=repr,
)
def test_each_plays_behind_gymnasium_through_several_chains(game, peer):
    def rewards():
        name, peers = f"PeerLearning{game.upper()}-v0", Population.of_agents({"outsider": peer})
        env = gymnasium.make(name, population=peers, **SIZES)
        env.reset(seed=0)
        played = []
        for _ in range(2 * K * (L + 1)):
            played += [env.step(0)[1] for _ in range(H)]
            env.reset()
        return played

    assert rewards() == rewards()
    assert len(set(rewards())) > 1


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: AxelrodStrategy("TitForTot"), "Did you mean 'TitForTat'"),
        (lambda: AxelrodStrategy(int), "Give an axelrod.Player"),
        (lambda: RoshamboBot("greenburg"), "Did you mean 'greenberg'"),
        (lambda: SB3Learner("PPO"), "such as PPO"),
        (lambda: evaluate(RoshamboBot("greenberg"), "rps", horizon=1001), "at most 1,000 throws"),
        (lambda: evaluate(RoshamboBot("greenberg"), "ipd"), "plays rock-paper-scissors"),
        (lambda: evaluate(AxelrodStrategy("Grudger"), "ipd", one_hot=True), "without one_hot"),
        (lambda: evaluate(SB3Learner(SAC), "ipd"), "SAC refuses this game.*Box"),
        (lambda: evaluate(AxelrodStrategy(SaysC), "ipd"), "must return an axelrod.Action, not 'C'"),
    ],
)
def test_what_cannot_be_seated_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_learner_with_bad_arguments_is_named():
    peers = Population.of_agents({"typo": SB3Learner(A2C, learning_rat=1)})
    with pytest.raises(ValueError, match=r"peer 'typo'.*learning_rat"):
        evaluate("tit_for_tat", "ipd", population=peers, **SIZES)


@pytest.mark.parametrize(
    ("algorithm", "name"), [(PPO, "n_steps"), (DQN, "learning_starts")], ids=["PPO", "DQN"]
)
def test_a_wait_that_outlasts_the_chain_is_refused_unless_it_is_a_default(algorithm, name):
    with pytest.raises(ValueError, match=f"a chain has only 120.*lower {name}"):
        next(seated(SB3Learner(algorithm, **{name: 120}), "tit_for_tat", "ipd", **SIZES)[1])
    learner = SB3Learner(algorithm)
    list(seated(learner, "tit_for_tat", "ipd", **SIZES | {"chain_length": 1})[1])
    assert learner.finish()._n_updates > 0


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_learner_updates_as_often_in_a_narrow_environment(algorithm):
    def updates(width):
        learner = SB3Learner(algorithm, **LEARNERS[algorithm])
        env = vector_env("ipd", width, population=Population.of_agents({"x": learner}), **SIZES)
        _, info = env.reset(seed=0)
        while not info["chain_done"][0]:
            *_, info = env.step(np.zeros(width, int))
        return env._drivers[0].chain._peers[0].agent.finish()._n_updates

    assert updates(1) == updates(K) > 0


class Stopping:
    """Action 0 pays 1 and terminates the episode. A seat is shown its last action."""

    n_players = 2

    def observation_space(self, seat=0):
        return gymnasium.spaces.Discrete(2)

    action_space = observation_space

    def start(self, episodes, rng):
        return StoppingEpisodes(episodes)


class StoppingEpisodes:
    def __init__(self, episodes):
        self.observations, self.alive = np.ones((2, episodes), int), np.ones((2, episodes), bool)

    def step(self, actions):
        self.observations, self.alive = actions.copy(), self.alive & (actions[0] == 1)
        return 1.0 - actions


def test_a_learner_is_told_of_each_termination_once_and_of_no_other_end_as_one():
    learner = SB3Learner(DQN, seed=0, exploration_final_eps=1, learning_starts=1, buffer_size=1000)
    _, batches = seated(learner, lambda seen: 0, Stopping, peer_lr=1, **SIZES | {"horizon": 2})
    stops = sum(own.rewards.sum() for own, _ in batches)
    stored = learner.finish().replay_buffer
    terminal = (stored.dones * (1 - stored.timeouts))[: stored.pos]
    assert terminal.sum() == stops > 0
    np.testing.assert_array_equal(terminal, stored.rewards[: stored.pos])


def test_a_learner_takes_steps_only_in_its_turns_and_within_its_masks():
    def first_allowed(board, masks):
        return masks.argmax()

    game, sizes = "classic/tictactoe-v3", {"episodes_per_update": 1, "chain_length": 3}
    learner = SB3Learner(MaskablePPO, n_steps=4, batch_size=4, n_epochs=1)
    _, batches = seated(learner, first_allowed, game, peer_lr=1, **sizes)
    turns = sum(own.acting.sum() for own, _ in batches)
    assert learner.finish().num_timesteps == turns
    with pytest.raises(ValueError, match="MaskablePPO"):
        list(seated(SB3Learner(A2C), first_allowed, game, peer_lr=1, **sizes)[1])


def test_an_algorithm_that_resets_its_environment_is_shown_the_present_episode():
    learner, shown = SB3Learner(ARS, "LinearPolicy", n_delta=1), []
    sizes = {"episodes_per_update": 1, "horizon": 1, "chain_length": 8}
    _, batches = seated(learner, "always_defect", "coin_game", **sizes)
    for own, _ in batches:
        shown.append((own.observations[0, 0], learner._run._env.reset()[0]))
    assert len(set(shown)) > 1
    assert all(ours == theirs for ours, theirs in shown)


def test_a_learner_leaves_its_arguments_alone_and_ignores_torchs_defaults():
    network = {"net_arch": [4]}

    def trained():
        learner = SB3Learner(A2C, seed=0, policy_kwargs=network)
        list(seated(learner, "tit_for_tat", "ipd", **SIZES)[1])
        return weights(learner.finish())

    usual = trained()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.autocast("cpu"):
            assert torch.equal(trained(), usual)
    finally:
        torch.set_default_dtype(torch.float32)
    assert network == {"net_arch": [4]}


def test_a_recurrent_algorithm_gets_its_own_default_policy():
    learner = SB3Learner(RecurrentPPO, n_epochs=1, policy_kwargs={"lstm_hidden_size": 2})
    list(seated(learner, "tit_for_tat", "ipd", **SIZES)[1])
    assert learner.finish()._n_updates > 0


class Wary(axelrod.Player):
    """It answers as it was taught to while its memory, which it is given, holds a defection."""

    def __init__(self, recent):
        super().__init__()
        self.recent, self.answer = recent, getattr(self, "answer", axelrod.Action.C)
        recent.clear()

    def strategy(self, opponent):
        self.recent.extend(opponent.history[-1:])
        return self.answer if axelrod.Action.D in self.recent else axelrod.Action.C


def test_each_match_gets_its_own_copy_of_a_player_as_it_was_trained():
    player = Wary(deque(maxlen=2))
    player.answer = axelrod.Action.D
    own, _ = next(seated(AxelrodStrategy(player), AxelrodStrategy("CyclerCCD"), "ipd", **SIZES)[1])
    wanted = [move.value for move, _ in axelrod.Match((player, axelrod.CyclerCCD()), H).play()]
    assert own.actions.T.tolist() == [wanted] * K
    assert 1 in wanted


def test_strategies_under_a_transformer_are_different_personas():
    noisy = [AxelrodStrategy(NoisyTransformer(p)(axelrod.TitForTat)) for p in (0.1, 0.1, 0.4)]
    first, same, other = Population.of_agents({"noisy": noisy}).fingerprints
    assert first == same != other


def test_players_that_cannot_be_seated_as_they_are_say_why():
    with pytest.raises(ValueError, match="keeps state outside"):
        AxelrodStrategy("Darwin")
    with pytest.raises(TypeError, match="AxelrodStrategy"):
        evaluate(axelrod.Grudger(), "ipd")
    with pytest.raises(TypeError, match="SampledAgent"):
        evaluate(A2C("MlpPolicy", AgainstTitForTat()), "ipd")


def test_a_function_may_make_another_librarys_player(monkeypatch):
    monkeypatch.setitem(sys.modules, "maker", SimpleNamespace(kind=lambda: axelrod.GTFT(0.3)))
    assert imported_agent("maker:kind").name == "GTFT"


def test_a_learner_learns_alike_where_its_caller_has_turned_gradients_off():
    def weights(context):
        learner = SB3Learner(A2C)
        with context():
            list(seated(learner, "tit_for_tat", "ipd", **SIZES)[1])
            return learner.finish().policy.parameters_to_vector().tolist()

    assert weights(torch.inference_mode) == weights(torch.no_grad) == weights(torch.enable_grad)


def test_a_learner_refuses_to_change_threads_within_a_chain():
    batches = seated(SB3Learner(A2C), "tit_for_tat", "ipd", **SIZES)[1]
    next(batches)
    with ThreadPoolExecutor(1) as pool, pytest.raises(RuntimeError, match="thread that began it"):
        pool.submit(next, batches).result()


def test_a_peer_that_cannot_be_copied_is_told_how_to_mend_that():
    agent = Replay([0] * H)
    agent.last_logits = 2 * torch.ones(2, requires_grad=True)  # A trained SB3 model holds such.
    with pytest.raises(ValueError, match=r"cannot be copied\. Keep a part .* in a global"):
        seated("tit_for_tat", agent, "ipd", **SIZES)


def test_a_copy_made_in_mid_play_says_so_instead_of_starting_afresh():
    for agent in (SB3Learner(A2C), AxelrodStrategy("Grudger")):
        next(seated(agent, "tit_for_tat", "ipd", **SIZES)[1])
        with pytest.raises(RuntimeError, match="was copied"):
            copy.deepcopy(agent).act(np.ones(K, int), 1)


def test_a_missing_library_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspiel", None)
    with pytest.raises(ImportError, match=r"extra `arena`.*pip install"):
        RoshamboBot("greenberg")
