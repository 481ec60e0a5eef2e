"""A user's finite game as data."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from table_games import CHANCES, DILEMMA, REWARDS, START, dilemma, three_seats

from marl_nonstationary_envs import Chain, TableGame, evaluate, make_task
from marl_nonstationary_envs.games.table_script import TableScript


def test_the_dilemma_as_tables_plays_as_the_built_in_one():
    sizes = {"population": make_task("ipd", population="league").personas, "horizon": 12}
    agent = TableScript(np.random.default_rng(0).dirichlet([1, 1], 5))
    ours, theirs = (evaluate(agent, game, "val", **sizes) for game in ("ipd", dilemma))
    np.testing.assert_array_equal(ours.chain_aucs, theirs.chain_aucs)


def test_states_and_rewards_follow_the_tables():
    task = make_task(three_seats, episodes_per_update=20_000, peer_rule="frozen")
    rng = np.random.default_rng(0)
    chain = Chain(task, rng, [task.peer(np.full((3, 2), 0.5))] * 2)
    batch = chain.play(lambda seen: rng.integers(2, size=len(seen)))
    steps = (states := batch[0].observations), *(seat.actions for seat in batch)
    for seat, rewards in zip(batch, REWARDS, strict=True):
        np.testing.assert_array_equal(seat.rewards, rewards[steps])
    counts = np.zeros(CHANCES.shape)
    np.add.at(counts, (*(part[:-1] for part in steps), states[1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(axis=-1, keepdims=True), CHANCES, atol=0.03)
    np.testing.assert_allclose(np.bincount(states[0]) / 20_000, START, atol=0.01)


def test_it_has_a_league_and_a_whole_batch_plays_as_single_steps_do():
    task = make_task(three_seats, population="league", episodes_per_update=3, chain_length=2)
    table = np.full((3, 2), 0.5)
    stepwise = TableScript(table)
    stepwise.batch_actor = lambda horizon, episodes: None
    fast, plain = evaluate(TableScript(table), task), evaluate(stepwise, task)
    np.testing.assert_array_equal(fast.chain_aucs, plain.chain_aucs)
    assert (len(fast.by_type), len(fast.unseen_types)) == (9, 3)


def test_it_passes_gymnasiums_checks():
    env = gymnasium.make("PeerLearning-v0", game=three_seats(), render_mode="ansi")
    check_env(env.unwrapped)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rewards": np.zeros((2, 5, 2, 3))}, "same A actions"),
        ({"rewards": np.full((2, 5, 2, 2), np.nan)}, "finite"),
        ({"rewards": [[1], [1, 2]]}, "equal length"),
        ({"transitions": np.full((5, 2, 2), 5)}, "from 0 to 4"),
        ({"transitions": np.zeros((4, 2, 2))}, "To fit the rewards"),
        ({"transitions": np.ones((5, 2, 2, 5))}, "sum to 1"),
        ({"start": 5}, "start"),
        ({"views": [[0, 1, 3, 2, 4]] * 2}, "first row"),
        ({"action_names": ["C", "c"]}, "2 different names"),
    ],
)
def test_bad_tables_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        TableGame(**DILEMMA | changes)


def test_its_fingerprint_follows_its_tables():
    def mark(pay=1, start=0, horizon=5):
        rewards = np.full((2, 2, 2, 2), pay)
        return TableGame(np.zeros((2, 2, 2)), rewards, start, horizon=horizon).fingerprint

    assert mark() == mark(horizon=6)
    assert len({mark(), mark(pay=2), mark(start=1)}) == 3
