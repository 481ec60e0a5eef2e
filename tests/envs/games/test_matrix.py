"""The rules of the matrix games, and their exact values."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import EXACT_CASES, EXACT_IDS, softmax

from marl_nonstationary_envs import Chain, evaluate, exact_values, make_task, parallel_env
from marl_nonstationary_envs.white_box import TabularPolicy


def play_once(name, joint, **settings):
    env = parallel_env(name, n_peers=0, **settings)
    start, _ = env.reset(seed=0)
    assert set(start.values()) == {0}
    observations, rewards, *_ = env.step(dict(zip(env.agents, joint, strict=True)))
    return list(observations.values()), list(rewards.values())


TABLES = {
    "ipd": [[(0.5, 0.5), (-1.5, 1.5)], [(1.5, -1.5), (-0.5, -0.5)]],
    "chicken": [[(0, 0), (-1, 1)], [(1, -1), (-5, -5)]],
    "stag_hunt": [[(2, 2), (-2, 1)], [(1, -2), (0, 0)]],
    "matching_pennies": [[(1, -1), (-1, 1)], [(-1, 1), (1, -1)]],
}


@pytest.mark.parametrize("name", TABLES)
def test_every_joint_action_from_both_seats(name):
    for row, column in itertools.product(range(2), repeat=2):
        expected = [1 + 2 * row + column, 1 + 2 * column + row], list(TABLES[name][row][column])
        assert play_once(name, (row, column)) == expected
        assert play_once("matrix_game", (row, column), payoffs=name) == expected


@pytest.mark.parametrize("players", range(2, 7))
def test_rps_for_every_joint_action_from_every_seat(players):
    for joint in itertools.product(range(3), repeat=players):
        observations, rewards = play_once("rps", joint, n_players=players)
        for seat in range(players):
            own, *others = view = joint[seat:] + joint[:seat]
            assert observations[seat] == 1 + int("".join(map(str, view)), 3)
            outcomes = [(0, 1, -1)[(own - other) % 3] for other in others]
            assert rewards[seat] == pytest.approx(np.mean(outcomes))


def test_own_payoffs_symmetric_and_per_seat():
    assert play_once("matrix_game", (0, 1), payoffs=[[3, 0], [5, 1]])[1] == [0, 5]
    per_seat = [[[1, 2], [3, 4]], [[5, 6], [7, 8]]]
    assert play_once("matrix_game", (0, 1), payoffs={"per_seat": per_seat})[1] == [2, 6]
    assert play_once("matrix_game", (0, 1), payoffs={"pairs": per_seat})[1] == [3, 4]


PAIRS = [[[3, 3], [0, 5]], [[5, 0], [1, 1]]]


@pytest.mark.parametrize("payoffs", [PAIRS, np.array(PAIRS), tuple(map(tuple, PAIRS))])
def test_payoffs_with_two_readings_are_refused_with_both_forms(payoffs):
    with pytest.raises(ValueError, match=r"per_seat.*pairs"):
        make_task("matrix_game", payoffs=payoffs)


RECTANGULAR = {"per_seat": [[[1, 2, 3], [4, 5, 7]], [[0, 1, 0], [0, 2, 1]]]}


def test_seats_may_differ_in_their_number_of_actions():
    seen, rewards = play_once("matrix_game", (1, 0), payoffs=RECTANGULAR, peer_lr=1)
    assert (seen, rewards) == ([4, 2], [4, 0])
    task = make_task("matrix_game", payoffs=RECTANGULAR, horizon=5, episodes_per_update=16)
    result = evaluate(lambda seen: 1, pickle.loads(pickle.dumps(task)), "val")
    assert result.peer_curve[0] < 1.3 < 1.8 < result.peer_curve[-1] <= 2


def test_labelled_payoffs_outlast_a_change_of_the_task():
    task = make_task("matrix_game", payoffs={"pairs": PAIRS}).replace(horizon=3)
    assert task.replace(payoffs=task.payoffs).game.rewards.tolist() == [[3, 0, 5, 1], [3, 5, 0, 1]]


@pytest.mark.parametrize("case", EXACT_CASES, ids=EXACT_IDS)
def test_exact_values_match_the_known_ones(case):
    tables = [softmax(case["agent_logits"]), softmax(case["peer_logits"])]
    exact = exact_values(case["game"], tables, horizon=case["horizon"], discount=case["discount"])
    np.testing.assert_allclose(exact.returns, [case["agent_return"], case["peer_return"]])
    assert exact.reward_per_step[0] == pytest.approx(case["agent_reward_per_step"])
    np.testing.assert_allclose(exact.gradients[1], case["peer_gradient"], atol=1e-10)


def test_exact_values_of_three_players_match_play():
    rng, settings = np.random.default_rng(0), {"n_players": 3, "horizon": 4}
    logits = 1.5 * rng.normal(size=(3, 28, 3))
    exact = exact_values("rps", softmax(logits), **settings)
    task = make_task("rps", episodes_per_update=200_000, **settings)
    chain = Chain(task, rng, [task.peer(table) for table in softmax(logits[1:])])
    peers = chain.peers
    batch = chain.play(TabularPolicy().actor(logits[0], 4, 200_000, rng))
    np.testing.assert_allclose([s.rewards.mean() for s in batch], exact.reward_per_step, atol=0.004)
    for seat in (1, 2):
        sampled = peers[seat - 1].policy_gradient(batch[seat])
        np.testing.assert_allclose(sampled, exact.gradients[seat], atol=0.006)


@pytest.mark.parametrize("players", [3, 6])
@pytest.mark.parametrize("name", ["ipd", "chicken", "stag_hunt"])
def test_a_symmetric_game_pays_the_mean_against_the_others(name, players):
    own_payoffs = {"payoffs": {"pairs": TABLES[name]}}
    for joint in itertools.product(range(2), repeat=players):
        wanted = [
            np.mean([TABLES[name][own][other][0] for other in np.delete(joint, seat)])
            for seat, own in enumerate(joint)
        ]
        assert play_once(name, joint, n_players=players)[1] == pytest.approx(wanted)
        assert play_once("matrix_game", joint, n_players=players, **own_payoffs)[
            1
        ] == pytest.approx(wanted)


def test_a_game_tells_the_shape_of_an_action():
    assert [make_task(name).game.action_space().shape for name in ("ipd", "half_cheetah")] == [
        (),
        (3,),
    ]
