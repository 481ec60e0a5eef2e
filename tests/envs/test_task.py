import gymnasium
import numpy as np
import pytest

from marl_nonstationary_envs import exact_values, make_task, parallel_env


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("IPD", (64, 150, 7, 0.96, 1.0)),
        ("rps", (64, 150, 7, 0.9, 1.0)),
        ("Half-Cheetah", (64, 200, 2, 0.95, 0.005)),
    ],
)
def test_the_benchmarks_defaults(name, expected):
    t = make_task(name)
    assert (t.episodes_per_update, t.horizon, t.chain_length, t.discount, t.peer_lr) == expected


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("idp", {}, "Did you mean 'ipd'"),
        ("ipd", {"horizn": 5}, "Did you mean 'horizon'"),
        ("ipd", {"split": "tset"}, "Did you mean 'test'"),
        ("ipd", {"population": "clasic"}, "Did you mean 'classic'"),
        ("rps", {"population": "classic"}, "Choose from: standard"),
        ("ipd", {"peer_rule": "qlearning"}, "Did you mean 'q_learning'"),
        ("ipd", {"peer_rule": print}, r"update\(peer, trajectory\)"),
        ("ipd", {"peer_rule": "q_learning", "peer_lr": 2}, "from 0 to 1"),
        ("half_cheetah", {"peer_rule": "q_learning"}, "needs a matrix game"),
        ("ipd", {"horizon": 0}, "horizon must be a whole number from 1"),
        ("ipd", {"horizon": 1.5}, "whole number"),
        ("ipd", {"chain_length": True}, "whole number"),
        ("ipd", {"episodes_per_update": 10**12}, "to 1,000,000"),
        ("ipd", {"episodes_per_update": 10**6, "horizon": 10**5}, "GiB"),
        ("ipd", {"discount": 1.1}, "from 0 to 1"),
        ("ipd", {"peer_lr": float("nan")}, "finite"),
        ("matching_pennies", {"n_players": 3}, "Only a symmetric game"),
        ("matrix_game", {"payoffs": np.eye(9), "n_players": 6}, "too many"),
        ("coin_game", {"n_players": 3}, "has two players"),
        ("ipd", {"game_kwargs": {"size": 3}}, "takes no game_kwargs"),
        ("coin_game", {"game_kwargs": {"plains": True}}, "Did you mean 'planes'"),
        ("rps", {"n_players": 40}, "from 2 to 6"),
        ("ipd", {"payoffs": [[1, 2], [3, 4]]}, "use matrix_game"),
        ("matrix_game", {"payoffs": [[(3, 3), (0, 5)], [(5, 0), (1, 1)]]}, "needs a label"),
        ("matrix_game", {"payoffs": "chiken"}, "Did you mean 'chicken'"),
        ("matrix_game", {"payoffs": [[1, 2], [3]]}, "equal length"),
        ("matrix_game", {"payoffs": [[1, 2, 3], [4, 5, 6]]}, "square"),
        ("matrix_game", {"payoffs": [[1, np.inf], [3, 4]]}, "finite"),
        ("matrix_game", {"payoffs": np.zeros((50, 50))}, "2 to 16 actions"),
        ("ipd", {"population": [[[0.5, 0.6]] * 5]}, "sum to 1"),
        ("ipd", {"population": [[[1.5, -0.5]] * 5]}, "at least 0"),
        ("ipd", {"population": [[[0.5, 0.5]] * 4]}, r"\(5, 2\), not \(4, 2\)"),
    ],
)
def test_bad_settings_get_a_clear_error(name, settings, message):
    with pytest.raises(ValueError, match=message):
        make_task(name, **settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gymnasium.make_vec("PeerLearningIPD-v0", 48), "must divide"),
        (lambda: gymnasium.make_vec("PeerLearningIPD-v0", 64 * 10**7), "num_envs must"),
        (lambda: parallel_env("ipd", n_peers=2), "n_peers must"),
        (lambda: parallel_env("ipd", render_mode="rgb"), "render_mode"),
        (lambda: exact_values("ipd", [[[1, 0]] * 5]), "one table per seat"),
        (lambda: exact_values("half_cheetah", []), "matrix games only"),
    ],
)
def test_bad_arguments_of_the_interfaces(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_speed_is_refused_only_where_no_peer_would_follow_it():
    with pytest.raises(ValueError, match="peer_speed has no effect on peers that are agents"):
        make_task("pricing", population="q_learners", peer_speed=0)
    assert make_task("ipd", population="sparring", peer_speed=0).peer_speed == 0
