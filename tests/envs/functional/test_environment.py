"""Every backend plays and learns as a `Chain` does."""

import jax
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_nonstationary_envs import (
    ArrayStep,
    Population,
    TableGame,
    Trajectory,
    evaluate,
    functional_env,
    make_task,
)
from marl_nonstationary_envs.peers.gradient_rules import FrozenRule
from marl_nonstationary_envs.peers.rules import _BUILT_IN

BACKENDS = ("numpy", "torch", "jax")
SIZES = {"horizon": 12, "episodes_per_update": 8, "chain_length": 2}
TOLERANCE = {"numpy": 1e-9, "torch": 2e-4, "jax": 2e-4}


class Library:
    """Keys and arrays of one backend."""

    def __init__(self, name, seed=0):
        self.name = name
        self.array = {"numpy": np.asarray, "torch": torch.as_tensor, "jax": jax.numpy.asarray}[name]
        self._rng, self._generator = (
            np.random.default_rng(seed),
            torch.Generator().manual_seed(seed),
        )

    def key(self):
        if self.name == "jax":
            return jax.random.key(self._rng.integers(2**31))
        return self._rng if self.name == "numpy" else self._generator

    def make(self, game, **options):
        env = functional_env(game, self.name, **options)
        if self.name == "jax":
            env.reset = jax.jit(env.reset, static_argnums=1)
            env.step, env.learn = jax.jit(env.step), jax.jit(env.learn)
        return env

    def batch(self, env, state, policy):
        steps = []
        for _ in range(env.task.horizon):
            state, step = env.step(self.key(), state, self.array(policy(state.observations)))
            steps.append(step)
        return state, steps


def stacked(steps):
    return ArrayStep(
        *(np.array([np.asarray(x) for x in field]) for field in zip(*steps, strict=True))
    )


def at_random(n_actions, seed=0):
    rng = np.random.default_rng(seed)
    return lambda seen: rng.integers(n_actions, size=seen.shape)


def assert_updates_are_plain(library, task, chains, tolerance):
    """Two updates, so that a rule's memory counts. Return the last batch."""
    env, policy = library.make(task), at_random(len(task.game.action_names))
    state = env.reset(library.key(), chains)
    peers = {
        place: task.draw_peers(np.random.default_rng(0), first=int(persona))[0]
        for place, persona in np.ndenumerate(np.asarray(state.personas))
    }
    for _ in range(2):
        state, steps = library.batch(env, state, policy)
        state, batch = env.learn(library.key(), state, steps), stacked(steps)
        for (peer, chain), plain in peers.items():
            plain.learn(Trajectory(*(field[:, 1 + peer, chain] for field in batch)))
            found = np.asarray(state.parameters[peer, chain])[..., : plain.parameters.shape[-1]]
            np.testing.assert_allclose(found, plain.parameters, tolerance, tolerance)
    return batch


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("rule", _BUILT_IN)
def test_an_update_equals_the_plain_one(backend, rule):
    task = make_task("ipd", peer_rule=rule, peer_lr=0.1, horizon=40)
    assert_updates_are_plain(Library(backend), task, 3, TOLERANCE[backend])


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    with jax.enable_x64():
        yield
    torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_peer_of_a_league_follows_its_own_rule_and_step_size(backend, float64):
    task = make_task("ipd", population="league", split="test", n_players=3, peer_speed=0.5, **SIZES)
    assert_updates_are_plain(Library(backend), task, 20, 1e-7)


@pytest.mark.parametrize(
    ("backend", "split"), [("numpy", "test"), ("torch", "test"), ("jax", "val")]
)
def test_neural_learners_update_as_the_plain_ones_do(backend, split):
    """JAX would take long to compile the test's PPO too."""
    task = make_task("ipd", population="neural", split=split, **SIZES)
    assert_updates_are_plain(Library(backend), task, 12, 5e-4)


@pytest.mark.parametrize("backend", ["torch", "jax"])
def test_neural_learners_act_as_the_plain_ones_do(backend):
    library = Library(backend)
    env = library.make("coin_game", population="neural", horizon=3, episodes_per_update=4000)
    state = env.reset(library.key(), 6)
    batch = stacked(library.batch(env, state, at_random(4))[1])
    for chain, persona in enumerate(np.asarray(state.personas[0])):
        (peer,) = env.task.draw_peers(np.random.default_rng(0), first=int(persona))
        seen = Trajectory(*(field[:, 1, chain] for field in batch))
        inverse = np.exp(-peer.score(seen).log_probs)  # Its mean is 1 for each action.
        np.testing.assert_allclose(
            [(inverse * (seen.actions == a)).mean() for a in range(4)], 1, 0.1
        )


@st.composite
def table_games(draw):
    players, states, actions = (draw(st.integers(*span)) for span in ((2, 3), (1, 6), (2, 3)))
    rng, steps = np.random.default_rng(draw(st.integers(0, 99))), (states, *[actions] * players)
    chances = rng.multinomial(4, np.ones(states) / states, steps) / 4
    return TableGame(
        chances if draw(st.booleans()) else chances.argmax(axis=-1),
        rng.normal(size=(players, *steps)),
        start=rng.multinomial(4, np.ones(states) / states) / 4,
        views=[np.arange(states), *(rng.permutation(states) for _ in range(players - 1))],
    ), chances


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(table_games(), st.integers(1, 5), st.integers(1, 4))
def test_a_random_table_game_keeps_its_rules(drawn, horizon, episodes):
    game, chances = drawn
    task = make_task(
        game, population="league", split="test", horizon=horizon, episodes_per_update=episodes
    )
    states, actions, rewards = assert_updates_are_plain(Library("numpy"), task, 6, 1e-6)
    cell = (states[:, 0], *actions.swapaxes(0, 1))
    paid = game.transitions.rewards.reshape(game.n_players, *chances.shape[:-1])
    np.testing.assert_array_equal(rewards.swapaxes(0, 1), paid[:, *cell])
    np.testing.assert_array_equal(states.swapaxes(0, 1), game.transitions.views[:, states[:, 0]])
    assert chances[*(index[:-1] for index in cell), states[1:, 0]].all()
    assert game.start_chances[states[0, 0]].all()


def _lake():
    rng = np.random.default_rng(0)
    chances = rng.multinomial(10, [0.2, 0.3, 0.5], (3, 2, 2)) / 10
    return TableGame(chances, rng.normal(size=(2, 3, 2, 2)), start=[0.2, 0.8, 0])


GAMES = {
    "ipd": {"population": "league"},
    "rps": {"n_players": 3},
    "chicken": {},
    "matching_pennies": {},
    "coin_game": {},
    "pricing": {},
    "table": {},
}


@pytest.mark.parametrize("name", GAMES)
def test_whole_chains_agree_with_evaluate(name):
    task = make_task(_lake() if name == "table" else name, split="val", **SIZES, **GAMES[name])
    n_states, n_actions = task.game.persona_shape
    table = np.random.default_rng(1).integers(n_actions, size=n_states)
    plain = evaluate(table.__getitem__, task, "val", chains_per_persona=2, progress=False)
    for library in map(Library, BACKENDS):
        env = library.make(task)
        state, aucs = env.reset(library.key(), 600), 0
        for batch in range(task.chain_length + 1):
            state, steps = library.batch(env, state, lambda seen: table[np.asarray(seen)])
            aucs = aucs + stacked(steps).rewards[:, 0].mean(axis=(0, 2)) if batch else 0
            state = env.learn(library.key(), state, steps)
        error = np.sqrt(aucs.var() / len(aucs) + plain.standard_error**2)
        assert abs(aucs.mean() - plain.auc) < 4 * error, library.name


def test_the_coin_game_starts_as_its_episodes_do_and_can_show_planes():
    env = functional_env("coin_game", game_kwargs={"planes": True}, episodes_per_update=4000)
    state = env.reset(np.random.default_rng(0), 5)
    plain = env.task.game.start(20_000, np.random.default_rng(1))
    ours, theirs = (np.bincount(x.ravel(), minlength=162) for x in (state.views[0], plain.states))
    assert ((ours - theirs) ** 2 / np.maximum(ours + theirs, 1)).sum() < 220  # χ² with 127 degrees
    episode = np.flatnonzero(plain.states == state.views[0, 0, 0])[0]
    np.testing.assert_array_equal(state.observations[0, 0], plain.observations[0][episode])


def test_a_chain_runs_inside_jit_vmap_and_scan_and_one_key_gives_the_same_luck():
    env = functional_env("ipd", "jax", population="league", **SIZES)

    def auc(table, key):
        def step(state, key):
            return env.step(key, state, table[state.observations])

        def batch(state, key):
            keys = jax.random.split(key, env.task.horizon + 1)
            state, steps = jax.lax.scan(step, state, keys[1:])
            return env.learn(keys[0], state, steps), steps.rewards[:, 0].mean()

        keys = jax.random.split(key, 4)
        return jax.lax.scan(batch, env.reset(keys[0], 16), keys[1:])[1][1:].sum()

    tables = jax.numpy.array([[0] * 5, [1] * 5, [1] * 5, [2] * 5])
    cooperator, defector, twin, wrong = jax.jit(jax.vmap(auc, (0, None)))(tables, jax.random.key(0))
    assert cooperator < defector == twin
    assert np.isnan(wrong)


@pytest.mark.parametrize("backend", BACKENDS)
def test_with_no_peers_the_caller_plays_every_seat(backend):
    library = Library(backend)
    env = library.make("ipd", n_peers=0, **SIZES)
    moves = np.broadcast_to(np.array([0, 1])[:, None, None], (2, 3, 8))
    buffer = moves.copy()
    state, steps = library.batch(env, env.reset(library.key(), 3), lambda _: buffer)
    kept = stacked(steps).actions
    if backend != "jax":
        buffer[:] = 0
    np.testing.assert_array_equal(stacked(steps).actions, kept)
    assert np.asarray(state.observations)[:, 0, 0].tolist() == [2, 3]
    assert np.asarray(steps[-1].rewards)[:, 0, 0].tolist() == [-1.5, 1.5]
    assert not np.asarray(env.learn(library.key(), state, steps).observations).any()


def test_torch_keeps_its_arrays_on_the_given_device():
    env = functional_env("ipd", "torch", device="meta", **SIZES)
    state = env.reset(generator := torch.Generator(), 2)
    state, step = env.step(generator, state, torch.zeros((2, 8), dtype=int, device="meta"))
    assert {array.device.type for array in (*state, *step)} == {"meta"}


@pytest.mark.parametrize("backend", BACKENDS)
def test_wrong_arguments_are_refused(backend):
    library, env = Library(backend), functional_env("ipd", backend, **SIZES)
    state, fitting = env.reset(library.key(), 2), np.zeros((2, 8), int)
    for key in (0, Library(BACKENDS[BACKENDS.index(backend) - 1]).key()):
        with pytest.raises(ValueError, match="the key must be"):
            env.reset(key, 2)
    for actions, message in (
        (library.array(fitting.T), r"\(chains, K\) = \(2, 8\)"),
        (library.array(fitting + 2), "from 0 to 1"),
        (library.array(fitting - 1), "from 0 to 1"),
        (library.array(fitting + 0.5), "must be integers"),
        (fitting.tolist(), f"array of {backend}"),
    ):
        with pytest.raises(ValueError, match=message):
            env.step(library.key(), state, actions)
    step = env.step(library.key(), state, library.array(fitting))[1]
    for steps in (step, [step], []):
        with pytest.raises(ValueError, match="steps must"):
            env.learn(library.key(), state, steps)


@pytest.mark.parametrize(
    ("game", "options", "message"),
    [
        ("half_cheetah", {}, "not a finite game"),
        ("ipd", {"population": "sparring"}, "holds agents"),
        ("ipd", {"population": Population.of_agents({"a": "tit_for_tat"})}, "holds agents"),
        ("ipd", {"peer_rule": FrozenRule()}, "rule of your own"),
        ("pricing", {"peer_rule": "model_based", "game_kwargs": {"prices": 20}}, "only up to"),
        ("ipd", {"backend": "tensorflow"}, "Unknown backend"),
        ("ipd", {"device": "cpu"}, "Only the backend torch"),
    ],
)
def test_what_has_no_array_form_is_refused(game, options, message):
    with pytest.raises(ValueError, match=message):
        functional_env(game, **options)
