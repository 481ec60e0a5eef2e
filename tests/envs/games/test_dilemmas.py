"""The dilemmas of n players pay what Souly et al. define, and are games like any other."""

import numpy as np
import pytest
from helpers import SMALL

from marl_nonstationary_envs import evaluate, functional_env, make_task, parallel_env
from marl_nonstationary_envs.games.dilemmas import DILEMMAS

# For k = 0, 1, ... n cooperators, what each of them gets and what each defector gets.
PAYOFFS = {
    ("group_ipd", 3): [(None, 1), (0, 3), (2, 5), (4, None)],
    ("group_snowdrift", 3): [(None, 0), (1, 3), (2, 3), (7 / 3, None)],
    ("group_stag_hunt", 3): [(None, 0), (-3, 0), (1, 4), (3, None)],
    ("group_stag_hunt", 4): [(None, 0), (-3, 0), (0, 3), (1.5, 4.5), (3, None)],
    ("commons", 3): [(None, 0), (-3, 0), (2, 5), (2, None)],
    ("commons", 4): [(None, 0), (-3, 0), (-3, 0), (2, 5), (2, None)],
    ("commons", 5): [(None, 0), (-3, 0), (-3, 0), (2, 5), (2, 5), (2, None)],
}


def one_round(game, n, **settings):
    """Yield every joint action, with each seat's reward."""
    moves = np.indices((2,) * n).reshape(n, 1, -1)
    env = functional_env(game, n_peers=0, episodes_per_update=2**n, **settings)
    key = np.random.default_rng(0)
    _, step = env.step(key, env.reset(key, 1), moves)
    yield from zip(moves[:, 0].T, step.rewards[:, 0].T, strict=True)


@pytest.mark.parametrize(("game", "n"), PAYOFFS)
def test_every_seats_payoff(game, n):
    for moves, rewards in one_round(game, n, n_players=n):
        by_move = PAYOFFS[game, n][n - moves.sum()]
        assert rewards.tolist() == pytest.approx([by_move[move] for move in moves])


def test_a_users_payoffs_by_cooperators_set_the_number_of_players():
    payoffs = {"by_cooperators": [[-3, -3, 2, 2], [0, 0, 0, 5]]}
    mine, ours = one_round("matrix_game", 4, payoffs=payoffs), one_round("commons", 4, n_players=4)
    np.testing.assert_array_equal(list(mine), list(ours))


@pytest.mark.parametrize(
    ("game", "settings", "message"),
    [
        ("matrix_game", {"payoffs": {"by_cooperators": [[0, 1, 2]]}}, r"shape \(2, players\)"),
        ("matrix_game", {"payoffs": {"by_cooperators": [[0, 1, 2], [1, 2]]}}, "equal length"),
        ("matrix_game", {"payoffs": {"by_cooperators": [[0] * 3] * 2}, "n_players": 4}, "for 3"),
        ("matrix_game", {"payoffs": {"by_cooperators": [[0] * 20] * 2}}, "players"),
        ("commons", {"payoffs": [[1, 0], [0, 1]]}, "payoffs"),
        ("commons", {"n_players": 12}, "players"),
    ],
)
def test_payoffs_that_do_not_fit_are_refused(game, settings, message):
    with pytest.raises(ValueError, match=message):
        make_task(game, **settings)


def test_tit_for_tat_answers_any_other_players_defection():
    always = {"cooperator": [[1, 0]] * 9, "defector": [[0, 1]] * 9}
    scores = {
        name: evaluate("tit_for_tat", "group_ipd", population=[table], **SMALL).curve[0]
        for name, table in always.items()
    }
    assert scores == pytest.approx({"cooperator": 4, "defector": 0.9})


@pytest.mark.parametrize("game", DILEMMAS)
def test_a_dilemma_has_a_league_and_a_seat_for_everyone(game):
    result = evaluate("always_defect", game, population="league", personas=9, n_players=5, **SMALL)
    assert len(result.by_type) == 9
    assert parallel_env(game, n_players=5, n_peers=0).max_num_agents == 5


@pytest.mark.parametrize("algo", ["meta_mapg", "lola_dice", "shaper", "m_fos", "tutor"])
def test_methods_train_on_a_dilemma(cli, algo):
    assert "AUC" in cli(f"run --algo {algo} --env commons --preset smoke --workers 1").stdout
