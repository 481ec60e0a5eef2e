"""The Coin Game against a plain version of its rules, and against published scores."""

import itertools

import gymnasium
import numpy as np
import pytest

from marl_nonstationary_envs import evaluate, make_task, scripted_agent

TASK = make_task("coin_game")
STEPS = [(-1, 0), (1, 0), (0, -1), (0, 1)]


def seen_from(own, other, coin, theirs, size=3):
    other, coin = (size * ((y - own[0]) % size) + (x - own[1]) % size for y, x in (other, coin))
    return 2 * size**2 * other + 2 * coin + theirs


@pytest.mark.parametrize("size", [3, 4])
def test_every_state_and_joint_action_from_both_seats(size):
    rules = make_task("coin_game", game_kwargs={"size": size}).game.transitions
    cells, outcomes = list(itertools.product(range(size), repeat=2)), rules.successors.shape[2]
    edges = np.arange(1, outcomes) / outcomes if size == 3 else rules.outcome_edges
    chances = np.diff([0, *edges, 1])

    for other, coin, owner, moves in itertools.product(cells, cells, (0, 1), np.ndindex(4, 4)):
        state, joint = seen_from((0, 0), other, coin, owner, size), 4 * moves[0] + moves[1]
        assert rules.views[1, state] == seen_from(other, (0, 0), coin, 1 - owner, size)
        places = [
            tuple(np.add(p, STEPS[m]) % size) for p, m in zip([(0, 0), other], moves, strict=True)
        ]
        rewards = [int(place == coin) for place in places]
        coins = [(cell, 1 - owner) for cell in cells if cell not in places]
        coins = coins if any(rewards) else [(coin, owner)]
        rewards[owner] -= 2 * (places[1 - owner] == coin)
        assert rules.rewards[:, state, joint].tolist() == rewards
        found, slots = np.unique(rules.successors[state, joint], return_inverse=True)
        assert found.tolist() == sorted(seen_from(*places, *each, size) for each in coins)
        assert np.ptp(np.bincount(slots, chances)) < 1e-12


def test_on_a_larger_board_a_defector_takes_a_shortest_way():
    board = make_task("coin_game", game_kwargs={"size": 5}).game.board
    two_down_and_one_left = board.state_of(0, 5 * 2 + 4, 0)
    assert board.best_moves(False)[two_down_and_one_left].tolist() == [False, True, True, False]


def test_a_larger_board_is_drawn_whole():
    env = gymnasium.make("PeerLearningCoinGame-v0", game_kwargs={"size": 5}, render_mode="ansi")
    env.reset(seed=0)
    assert [len(line.split()) for line in env.render().splitlines()] == [5] * 5


@pytest.mark.parametrize("size", [2, 8, "big"])
def test_a_board_outside_the_limits_is_refused(size):
    with pytest.raises(ValueError, match="size must be"):
        make_task("coin_game", game_kwargs={"size": size})


def table(name):
    return np.full((162, 4), 0.25) if name == "random" else scripted_agent(name, TASK).table


# Reward per step of the row player, averaged from the saved leagues of LOQA's authors.
@pytest.mark.parametrize(
    ("row", "wanted"),
    [
        ("always_cooperate", [0.35, -0.27, 0.05]),
        ("always_defect", [0.63, 0.0, 0.53]),
        ("random", [0.11, -0.53, 0.0]),
    ],
)
def test_the_scripts_reproduce_the_published_table(row, wanted):
    rng = np.random.default_rng(0)
    agent = (lambda _: rng.integers(4)) if row == "random" else row
    fixed = {"peer_rule": "frozen", "chain_length": 1, "episodes_per_update": 600}
    scores = [
        evaluate(
            agent, TASK, population=[table(column)], chains_per_persona=1, **fixed
        ).curve.mean()
        for column in ("always_cooperate", "always_defect", "random")
    ]
    np.testing.assert_allclose(scores, wanted, atol=0.03)


def test_the_reciprocator_punishes_for_three_steps_even_if_it_shared_the_coin():
    script = scripted_agent("reciprocator", TASK)
    script.reset(np.random.default_rng(0))
    script.act(np.array([seen_from((0, 0), (0, 2), (0, 1), 0)]), 0)  # Both will step onto its coin.
    tempting = np.array([seen_from((0, 0), (0, 0), (1, 0), 1)])
    assert [script.act(tempting, step)[0] == 1 for step in range(1, 6)] == [1, 1, 1, 0, 0]


def test_planes_show_the_same_game():
    small = {"chain_length": 1, "episodes_per_update": 2, "horizon": 9, "chains_per_persona": 1}
    first, second = (
        evaluate("reciprocator", "coin_game", game_kwargs={"planes": x}, **small)
        for x in (False, True)
    )
    assert first.curve.tolist() == second.curve.tolist()
    env = gymnasium.make(
        "PeerLearningCoinGame-v0", game_kwargs={"planes": True}, render_mode="ansi"
    )
    planes = env.reset(seed=0)[0].reshape(4, 3, 3)
    assert (planes[:2].sum(), planes[2:].sum()) == (2, 1)
    assert ("r" in env.render()) == planes[2].any()


def test_its_populations_are_frozen():
    hashes = [TASK.replace(population=name).personas.hash for name in ("standard", "league")]
    assert hashes == ["ea2155c1424e3bd3", "c54cad1bf0055506"]
