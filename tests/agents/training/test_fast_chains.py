"""`FastChains` and the compiled sums give what `Chain` and the benchmark's NumPy give."""

import copy
import dataclasses

import numpy as np
import pytest
from helpers import SMALL, relative_error, small_score
from table_games import three_seats

from marl_nonstationary_envs import (
    Chain,
    Population,
    Trajectory,
    make_task,
    white_box,
)
from marl_nonstationary_envs.peers import returns as plain_returns
from marl_nonstationary_envs.white_box import Peer, TabularPolicy
from meta_agents import FastChains, Round, Start
from meta_agents.configuration.settings import PolicySettings
from meta_agents.kernels.returns import discounted_sums, returns_and_baseline
from meta_agents.policies.factory import make_policy
from meta_agents.policies.table import TablePolicy
from meta_agents.training.fast_chains import quick_chain

SIZES = {"episodes_per_update": 6, "horizon": 12, "chain_length": 3}
GAMES = [
    ("ipd", {"population": "league", "split": "test"}),
    ("rps", {"n_players": 3}),
    ("matching_pennies", {"peer_speed": 0.5}),
    ("coin_game", {"population": "league"}),
]


def starts(task, count=9):
    return Round(task, 0, range(count), 0.0).starts()


def counted(batch, phases, shape):
    counts = np.zeros((len(batch), phases.max() + 1, *shape), int)
    for seat, own in enumerate(batch):
        np.add.at(counts[seat], (phases[:, None], own.observations, own.actions), 1)
    return counts


def phased_actor(tables, phases, rng):
    state = rng.bit_generator.state
    actors = []
    for table in tables:
        rng.bit_generator.state = state  # Each phase's actor holds the same draws.
        actors.append(white_box.TabularPolicy().actor(table, 12, 6, rng))
    order = iter(phases)
    return lambda seen: [actor(seen) for actor in actors][next(order)]


@pytest.mark.parametrize(("game", "settings"), GAMES)
def test_tables_have_the_plain_chains_moves_and_leave_its_peers(game, settings):
    task, phases = make_task(game, **SIZES, **settings), np.array([0] * 5 + [1] * 7)
    shape = task.game.persona_shape
    logits = np.random.default_rng(0).normal(size=(4, 18, 2, *shape))
    fast = FastChains(task, starts(task), copies=2)
    tallies = [fast.play_tables(each, phases) for each in logits]
    assert fast.done
    for place in range(18):
        peers, rng, agent_rng = starts(task)[place // 2]
        chain = Chain(task, rng, peers)
        for tables, tally in zip(logits[:, place], tallies, strict=True):
            batch = chain.play(phased_actor(tables, phases, agent_rng))
            np.testing.assert_array_equal(tally.counts[place], counted(batch, phases, shape))
            np.testing.assert_allclose(tally.scores[place], [x.rewards.mean() for x in batch])
        for plain, quick in zip(chain.peers, fast.peers[place], strict=True):
            np.testing.assert_allclose(quick.parameters, plain.parameters, atol=1e-6)


@pytest.mark.parametrize(("game", "settings"), GAMES)
def test_a_recurrent_actor_has_them_too(game, settings):
    task = make_task(game, **SIZES, **settings)
    policy, start = make_policy(task, PolicySettings(hidden=8), np.random.default_rng(0))
    fast, plain = FastChains(task, own := starts(task, 3)), Round(task, 0, range(3), 0.0).chains()
    while not fast.done:
        tally = fast.play([policy.actor(start, 12, 6, each.agent_rng) for each in own])
        for counts, (chain, rng) in zip(tally.counts, plain, strict=True):
            batch = chain.play(policy.actor(start, 12, 6, rng).__call__)
            expected = counted(batch, np.zeros(12, int), task.game.persona_shape)
            np.testing.assert_array_equal(counts, expected)


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937])
def test_any_generator_gives_its_own_draws(kind):
    task, table = make_task("ipd", **SIZES), np.zeros((5, 2))
    peers, rngs = starts(task)[0].peers, [np.random.Generator(kind(seed)) for seed in (0, 1, 0, 1)]
    tally = FastChains(task, [Start(peers, *rngs[:2])]).play_tables([table])
    batch = Chain(task, rngs[2], peers).play(white_box.TabularPolicy().actor(table, 12, 6, rngs[3]))
    np.testing.assert_array_equal(tally.counts[0], counted(batch, np.zeros(12, int), (5, 2)))


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (150, 64)])
def test_returns_and_baseline_are_the_benchmarks(shape):
    rng = np.random.default_rng(0)
    states, rewards = rng.choice([0, 1, 2, 6], shape), rng.normal(1, 2, shape)
    returns, baseline = returns_and_baseline(Trajectory(states, states, rewards), 0.96)
    np.testing.assert_array_equal(returns, discounted_sums(rewards, 0.96))
    np.testing.assert_allclose(returns, plain_returns.discounted_sums(rewards, 0.96))
    expected = plain_returns.linear_baseline(states, returns)
    np.testing.assert_allclose(baseline, expected, atol=1e-6)


def test_bad_input_is_refused_and_loses_no_batch():
    task = make_task("ipd", **SIZES)
    chains, fine = FastChains(task, starts(task, 2)), np.zeros((2, 5, 2))
    for arguments, message in [
        ([fine[:1]], r"shape \(2, 5, 2\)"),
        ([np.zeros((2, 4, 2))], "shape"),
        ([fine - np.inf], "finite"),
        ([fine, np.ones(12)], "below 1"),
        ([fine, np.zeros(11)], "each of 12 steps"),
    ]:
        with pytest.raises(ValueError, match=message):
            chains.play_tables(*arguments)
    for _ in range(4):
        chains.play_tables(fine)
    with pytest.raises(RuntimeError, match="have ended"):
        chains.play_tables(fine)
    with pytest.raises(ValueError, match="finite states"):
        FastChains(make_task("coin_game", game_kwargs={"planes": True}), [])
    with pytest.raises(ValueError, match="from this task's draw_peers"):
        FastChains(task, [Start(*starts(make_task("rps"), 1)[0])])


def test_an_actor_for_another_batch_is_refused_and_stops_the_chains():
    task, rng = make_task("ipd", **SMALL), np.random.default_rng(0)
    chains = FastChains(task, starts(task, 1))
    with pytest.raises(ValueError, match="built-in actors"):
        chains.play([np.zeros_like])
    actor = TablePolicy().actor(np.zeros((5, 2)), task.horizon + 1, 1, rng)
    with pytest.raises(ValueError, match="another size of batch"):
        chains.play([actor])
    with pytest.raises(RuntimeError, match="mid-batch"):
        chains.play([actor])


def test_users_meet_only_plain_peers_which_know_their_task():
    class Rule:
        def update(self, peer, trajectory):
            assert type(peer) is white_box.Peer
            return peer.parameters + peer.task.horizon

    for rule, step in ((Rule(), 12), ("policy_gradient", 0)):
        task = make_task("ipd", **SIZES, peer_rule=rule, peer_lr=0)
        before = (chains := FastChains(task, starts(task, 1))).peer_logits
        chains.play_tables(np.zeros((1, 5, 2)))
        np.testing.assert_allclose(chains.peer_logits - before, step)
        assert type(chains.peers[0][0]) is white_box.Peer


def test_a_rounds_parts_are_even_and_hold_every_chain():
    parts = Round(make_task("ipd"), 0, range(10, 35), 0.0).parts(24)
    assert [part.indices for part in parts] == [range(10, 22), range(22, 35)]


@pytest.mark.parametrize("episodes", [1, 5])
def test_the_compiled_teammate_learns_and_differentiates_as_the_benchmarks_does(episodes):
    task = make_task("half_cheetah", episodes_per_update=episodes, horizon=15, peer_lr=0.5)
    plain, quick = (
        Chain(task, starts(task)[0].rng, starts(task)[0].peers),
        quick_chain(task, starts(task)[0]),
    )
    (peer,), (twin,) = plain.peers, quick.peers
    seen, same = (chain.play(lambda _: np.ones((episodes, 3)))[1] for chain in (plain, quick))
    np.testing.assert_array_equal(seen.actions, same.actions)
    ours, theirs = twin.score(seen), peer.score(seen)
    assert type(ours) is not type(theirs)
    np.testing.assert_allclose(ours.log_probs, theirs.log_probs, atol=1e-4)
    rng = np.random.default_rng(0)
    weights, extra = rng.normal(size=(2, 15, episodes))
    assert relative_error(ours.gradient(weights), theirs.gradient(weights)) < 1e-4
    direction = theirs.gradient(extra)
    first, second = (score.along(direction, weights) for score in (ours, theirs))
    assert relative_error(first.slopes, second.slopes) < 0.01
    assert relative_error(first.backward(extra), second.backward(extra)) < 0.02
    if episodes > 1:
        steps = [chain.peers[0].parameters - peer.parameters for chain in (quick, plain)]
        assert relative_error(*steps) < 1e-4


PEERS = Population.of_agents({"mirror": "tit_for_tat", "other": [lambda seen: 1, "extortioner"]})


@pytest.mark.parametrize(("game", "population"), [(three_seats, "league"), ("ipd", PEERS)])
def test_fast_chains_give_the_scores_of_plain_ones(game, population):
    task = make_task(game, population=population, episodes_per_update=4, horizon=6)
    round = Round(task, 0, range(6), 0.0)
    logits = np.random.default_rng(0).normal(size=(6, *task.game.persona_shape))
    chains = FastChains(task, round.starts())
    fast = np.array([chains.play_tables(logits).scores for _ in range(8)])
    for index, (chain, rng) in enumerate(round.chains()):
        actors = (TabularPolicy().actor(logits[index], 6, 4, rng) for _ in range(8))
        plain = [[seat.rewards.mean() for seat in chain.play(actor)] for actor in actors]
        np.testing.assert_allclose(fast[:, index], plain, atol=1e-12)


def test_a_rule_may_keep_and_change_its_trajectories():
    class Replay:
        def __init__(self, careful):
            self.careful, self.memory = careful, []

        def update(self, peer, trajectory):
            self.memory.append(copy.deepcopy(trajectory) if self.careful else trajectory)
            self.memory[-1].rewards[:] *= 2
            return peer.parameters + sum(map(peer.policy_gradient, self.memory))

    outcomes = []
    for careful in (True, False):
        task = make_task("ipd", peer_rule=Replay(careful), **SMALL)
        chains = FastChains(task, Round(task, 0, range(2), 0.0).starts())
        while not chains.done:
            chains.play_tables(np.zeros((2, 5, 2)))
        outcomes.append([chains.peer_logits, small_score("tit_for_tat", task).peer_curve])
    np.testing.assert_equal(*outcomes)


def test_no_fast_path_skips_the_method_of_a_subclass():
    class Stubborn(Peer):
        def learn(self, trajectory):
            pass

    class Contrary(TabularPolicy):
        def actor(self, parameters, *sizes):
            return super().actor(-parameters, *sizes)

    task = make_task("ipd", **SMALL)
    (start,) = Round(task, 0, range(1), 0.0).starts()
    chains = FastChains(task, [start._replace(peers=[Stubborn(**vars(start.peers[0]))])])
    chains.play_tables(np.zeros((1, 5, 2)))
    np.testing.assert_array_equal(chains.peer_logits[0, 0], start.peers[0].parameters)
    odd = dataclasses.replace(start.peers[0], policy=Contrary())
    odd.parameters = np.tile([30.0, -30.0], (5, 1))  # As a plain table, it would cooperate.
    tally = FastChains(task, [start._replace(peers=[odd])]).play_tables(odd.parameters[None])
    assert tally.scores.tolist() == [[-1.5, 1.5]]
