"""Agents in the peers' seats, and agents that learn at each step."""

import copy
import pickle
import subprocess
import sys
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from own_games import Awkward
from toy_games import Countdown

from marl_nonstationary_envs import (
    GAME_NAMES,
    SCRIPTS,
    Chain,
    ChainAsEpisode,
    Population,
    aec_env,
    evaluate,
    make_task,
    parallel_env,
    scripted_agent,
    vector_env,
)
from marl_nonstationary_envs.games.table_script import TableScript

SMALL = {"episodes_per_update": 4, "horizon": 5, "chain_length": 2}


class Diary:
    """Plays at random, and writes down all that it is told."""

    def reset(self, rng):
        self.rng, self.steps, self.batches, self.played = rng, [], [], []

    def act(self, observations, step):
        self.played.append((step, observations, self.rng.integers(2, size=len(observations))))
        return self.played[-1][2]

    def observe(self, rewards, observations):
        self.steps.append((rewards, observations))

    def update(self, own, peers):
        self.batches.append((own, *peers))


def played_through(chain):
    batches = []
    while not chain.done:
        batches.append(chain.play(lambda seen: (seen + np.arange(len(seen))) % 2))
    return batches


def test_each_peer_is_told_its_own_steps_and_the_others_trajectories_in_seat_order():
    task = make_task("ipd", n_players=3, population=Population.of_agents({"a": Diary()}), **SMALL)
    chain = Chain(task, np.random.default_rng(0))
    batches = played_through(chain)
    for seat, peer in enumerate(chain.peers, 1):
        seen, actions, rewards = (np.vstack([x[seat][i] for x in batches]) for i in range(3))
        steps, shown, chosen = zip(*peer.agent.played, strict=True)
        paid, following = zip(*peer.agent.steps, strict=True)
        assert steps == (0, 1, 2, 3, 4) * 3
        np.testing.assert_array_equal([shown, chosen, paid], [seen, actions, rewards])
        np.testing.assert_array_equal(following[:4], seen[1:5])
        assert len(peer.agent.batches) == 2
        for given, batch in zip(peer.agent.batches, batches, strict=False):
            np.testing.assert_array_equal(given, batch[seat:] + batch[:seat])
    assert not np.array_equal(batches[0][1].actions, batches[0][2].actions)


def test_the_agent_under_test_observes_every_step_in_its_own_encoding():
    agent, peers = Diary(), Population.of_agents({"a": "always_defect"})
    evaluate(agent, "ipd", population=peers, one_hot=True, **SMALL)
    assert len(agent.steps) == 15
    for (_, _, actions), (rewards, following) in zip(agent.played, agent.steps, strict=True):
        np.testing.assert_array_equal(rewards, actions - 1.5)
        np.testing.assert_array_equal(following, np.eye(5)[2 + 2 * actions])


@pytest.mark.parametrize("game", ["ipd", "rps", "coin_game"])
def test_a_table_scores_as_an_agent_what_it_does_as_a_frozen_persona(game):
    rng, shape = np.random.default_rng(0), make_task(game).game.persona_shape
    own, theirs = rng.dirichlet(np.full(shape[1], 0.3), (2, shape[0]))
    sizes = {"horizon": 20, "chain_length": 1, "chains_per_persona": 30}
    as_agent = Population.of_agents({"a": TableScript(theirs)})
    seated = evaluate(TableScript(own), game, population=as_agent, **sizes)
    frozen = evaluate(TableScript(own), game, population=[theirs], peer_rule="frozen", **sizes)
    for name in ("chain_aucs", "peer_chain_aucs"):
        first, second = getattr(seated, name), getattr(frozen, name)
        assert abs(first.mean() - second.mean()) < 3 * np.sqrt((first.var() + second.var()) / 30)


@pytest.mark.parametrize("name", ["tit_for_tat", "always_cooperate", "always_defect"])
def test_a_deterministic_table_scores_exactly_the_same(name):
    table = scripted_agent(name, make_task("ipd")).table
    seated = evaluate("late_defector", "ipd", population=Population.of_agents({"a": name}))
    frozen = evaluate("late_defector", "ipd", population=[table], peer_rule="frozen")
    np.testing.assert_array_equal(seated.curve, frozen.curve)
    np.testing.assert_array_equal(seated.peer_curve, frozen.peer_curve)


@pytest.mark.parametrize("game", GAME_NAMES)
def test_a_function_is_a_peer_in_every_game(game):
    settings = SMALL | ({"payoffs": "stag_hunt"} if game == "matrix_game" else {})
    shape = make_task(game, **settings).game.action_space().shape
    action = np.full(shape, 0.5) if shape else 1
    task = make_task(game, population=Population.of_agents({"a": lambda seen: action}), **settings)
    chain = Chain(task, np.random.default_rng(0))
    peer = chain.play(lambda seen: np.zeros((4, *shape), int))[1]
    np.testing.assert_array_equal(peer.actions, np.broadcast_to(action, (5, 4, *shape)))


def test_every_interface_plays_the_agents():
    settings = SMALL | {"population": Population.of_agents({"mirror": "tit_for_tat"})}
    single = gymnasium.make("PeerLearningIPD-v0", **settings)
    vector, parallel = vector_env("ipd", 2, **settings), parallel_env("ipd", **settings)
    long = ChainAsEpisode(gymnasium.make("PeerLearningIPD-v0", **settings))
    turns = aec_env("ipd", **settings)

    def take_turn(action):
        turns.step(action)
        return turns.last()[1]

    for env, reward_of in (
        (single, lambda action: single.step(action)[1]),
        (long, lambda action: long.step(action)[1]),
        (vector, lambda action: vector.step([action] * 2)[1][1]),
        (parallel, lambda action: parallel.step({"player_0": action})[1]["player_0"]),
        (turns, take_turn),
    ):
        for episode in range(14):  # More than a chain.
            env.reset(seed=None if episode else 0, options={"new_chain": env is long})
            assert list(map(reward_of, (1, 1, 0, 0, 0))) == [1.5, -0.5, -1.5, 0.5, 0.5]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_in_mid_episode_goes_on_alike(duplicate):
    peers = Population.of_agents({"a": TableScript(np.full((5, 2), 0.5))})
    env = gymnasium.make("PeerLearningIPD-v0", population=peers)
    env.reset(seed=0)
    env.step(0)
    twin = duplicate(env)
    first, second = ([each.step(0)[1] for _ in range(40)] for each in (env, twin))
    assert first == second
    assert len(set(first)) == 2


def last_allowed(observation, masks):
    return np.full(2, 18.0) if masks is None else int(np.flatnonzero(masks)[-1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("game", [Awkward, Countdown])
def test_peers_get_their_masks_in_games_with_unlike_seats_or_turns(game):
    peers = Population.of_agents({"a": last_allowed})
    result = evaluate(last_allowed, game, population=peers, episodes_per_update=3, horizon=12)
    if game is Awkward:  # The steerer earns 1 in each of 3 to 5 steps, and the quitter in 2.
        assert 2.5 <= result.peer_curve.min() <= result.peer_curve.max() <= 3.5
    else:
        np.testing.assert_allclose(result.curve, result.curve[0])


def test_a_peer_that_ignores_its_mask_is_named():
    def careless(observation, masks):
        return np.full(2, 18.0) if masks is None else 2

    with pytest.raises(ValueError, match=r"peer 'careless' .persona 0, seat 2. played action 2"):
        evaluate(last_allowed, Awkward, population=Population.of_agents({"careless": careless}))


@pytest.mark.parametrize(
    ("member", "behaviour", "message"),
    [
        ("reset", lambda *_: 1 / 0, "to take its seat. ZeroDivisionError.*test_agent_peer.py"),
        ("act", lambda *_: [][0], "to act. IndexError"),
        ("act", lambda *_: [7] * 4, "to act. Actions must be integers from 0 to 1"),
        ("act", lambda *_: [0], "to act. The action must have shape"),
        ("observe", lambda *_: {}["x"], "in observe. KeyError"),
        ("update", lambda *_: 1 / 0, "in update"),
        ("inspect", lambda *_: None, "to take its seat. It reads its peers' parameters"),
    ],
)
def test_a_peer_that_fails_is_named(member, behaviour, message):
    faulty = type("Faulty", (Diary,), {member: behaviour})()
    peers = Population.of_agents({"good": "tit_for_tat", "bad": faulty})
    with pytest.raises(ValueError, match=f"peer 'bad' .persona 1, seat 1. failed {message}"):
        evaluate("tit_for_tat", "ipd", population=peers, **SMALL)


def test_a_peer_cannot_change_what_the_others_get():
    class Vandal(Diary):
        def act(self, observations, step):
            observations[:] = 99
            return np.ones(4, int)

        def observe(self, rewards, observations):
            rewards[:] = observations[:] = 99

        def update(self, own, peers):
            own.rewards[:] = peers[0].rewards[:] = 99

    task, rng = make_task("ipd", **SMALL), np.random.default_rng(0)
    spoilt, plain = (played_through(Chain(task, rng, [x])) for x in (Vandal(), "always_defect"))
    np.testing.assert_array_equal(spoilt, plain)


def test_a_peer_that_declares_one_hot_states_gets_them():
    peer = Diary()
    peer.observation_space = spaces.Box(0, 1, (5,), np.float32)
    chain = Chain(make_task("ipd", **SMALL), np.random.default_rng(0), [peer])
    _, theirs = chain.play(np.zeros_like)
    shown = [seen for _, seen, _ in chain.peers[0].agent.played]
    np.testing.assert_array_equal(shown, np.eye(5)[theirs.observations])


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        (["tit_for_tat"], "by type"),
        ({}, "at least one"),
        ({"a": []}, "'a' has no agents"),
        ({"a": 3}, "peer 'a' must be an agent"),
        ({"a": Diary}, "must be an instance"),
        ({"a": "tit_for_tot"}, "Did you mean 'tit_for_tat'"),
    ],
)
def test_bad_agents_are_refused_before_any_play(agents, message):
    with pytest.raises(ValueError, match=message):
        make_task("ipd", population=Population.of_agents(agents))


def test_a_white_box_agent_is_refused_with_the_cause():
    agent = type("Spy", (Diary,), {"inspect": lambda self, peers: None})()
    with pytest.raises(ValueError, match=r"white-box.*no parameters"):
        evaluate(agent, "ipd", population=Population.of_agents({"a": "tit_for_tat"}))


def test_the_hash_follows_the_agents_content_and_is_the_same_in_every_process():
    tables = [TableScript(np.full((5, 2), 0.5)), TableScript(np.eye(2)[[0] * 5])]
    agents = [*tables, lambda seen: 0, lambda seen: 1, "tit_for_tat", "always_defect"]
    assert len({Population.of_agents({"a": agent}).hash for agent in agents}) == 6
    code = (
        "import marl_nonstationary_envs as e, meta_agents as m\n"
        "agents = [*map(m.load_agent, m.SHIPPED_AGENTS), lambda seen: seen in {'a', 'b'}]\n"
        "print(e.Population.of_agents({'a': agents}).hash)"
    )
    assert len({subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}) == 1


@pytest.mark.parametrize(
    ("game", "name", "players"),
    [("ipd", "extortioner", 3), *((game, x, 2) for game in SCRIPTS for x in SCRIPTS[game])],
)
def test_a_script_plays_a_whole_batch_as_it_does_step_by_step(game, name, players):
    task = make_task(game, n_players=players, episodes_per_update=3, horizon=70, chain_length=2)
    script, members = scripted_agent(name, task), ("take_seat", "reset", "act", "update")
    stepwise = SimpleNamespace(**{x: getattr(script, x) for x in members if hasattr(script, x)})
    fast, plain = (evaluate(x, task, "val", chains_per_persona=1) for x in (name, stepwise))
    np.testing.assert_array_equal(fast.chain_aucs, plain.chain_aucs)
    np.testing.assert_array_equal(fast.peer_chain_aucs, plain.peer_chain_aucs)
    assert not fast.white_box


def test_workers_and_progress_change_no_score(capsys):
    peers = Population.of_agents({"a": [TableScript(np.full((5, 2), 0.5)), "extortioner"]})
    alone = evaluate("extortioner", "ipd", population=peers, progress=False, **SMALL)
    assert capsys.readouterr().err == ""
    shared = evaluate("extortioner", "ipd", population=peers, workers=2, progress=True, **SMALL)
    assert "8/8" in capsys.readouterr().err
    np.testing.assert_array_equal(alone.chain_aucs, shared.chain_aucs)
    with pytest.raises(ValueError, match="workers must be"):
        evaluate("extortioner", "ipd", workers=0)


def test_an_agent_knows_its_seat_before_its_first_reset_in_either_seat():
    class LastAction:
        def take_seat(self, seat):
            self.seat = seat

        def reset(self, rng):
            self.action = self.seat.action_space.n - 1

        def act(self, observations, step):
            return np.full(len(observations), self.action)

    peers = Population.of_agents({"last": LastAction()})
    result = evaluate(LastAction(), "ipd", population=peers, **SMALL)
    assert result.curve.tolist() == result.peer_curve.tolist() == [-0.5] * 3
