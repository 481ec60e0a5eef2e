"""The values of endless games, against the benchmark's dynamic programme."""

import numpy as np
import pytest
import torch

from marl_nonstationary_envs import exact_values, make_task
from meta_agents.exact import Values
from meta_agents.exact.play import random_tables
from meta_agents.exact.values import chances

UNEVEN = {"per_seat": [[[2, -1], [0, 1]], [[1, 3], [-2, 2]]]}
GAMES = [("ipd", {}), ("rps", {}), ("matrix_game", {"payoffs": UNEVEN})]


@pytest.mark.parametrize(("game", "settings"), GAMES)
def test_values_and_gradients_are_those_of_a_long_episode(game, settings):
    values = Values.of(make_task(game, discount=0.96, **settings))
    tables = [x[0].requires_grad_() for x in random_tables(values, 1, np.random.default_rng(0))]
    probabilities = [chances(table).detach().numpy() for table in tables]
    truth = exact_values(game, probabilities, horizon=800, discount=0.96, **settings)
    for seat, value in enumerate(values(*tables)):
        (gradient,) = torch.autograd.grad(value, tables[seat], retain_graph=True)
        assert value.item() == pytest.approx(0.04 * truth.returns[seat], abs=1e-10)
        np.testing.assert_allclose(gradient, 0.04 * truth.gradients[seat][:, :-1], atol=1e-10)


@pytest.mark.parametrize(("game", "settings"), GAMES)
def test_the_other_seat_sees_the_same_game(game, settings):
    values = Values.of(make_task(game, **settings))
    first, second = random_tables(values, 3, np.random.default_rng(1))
    torch.testing.assert_close(values(first, second), values.swapped()(second, first)[::-1])
    assert values.is_symmetric == (game != "matrix_game")


def test_tit_for_tat_loses_only_its_first_round_to_a_defector():
    tit_for_tat = 40 * torch.tensor([[1.0], [1], [-1], [1], [-1]], dtype=torch.float64)
    own, other = Values.of(make_task("ipd"))(tit_for_tat, -tit_for_tat.abs())
    assert (own.item(), other.item()) == pytest.approx((-0.5 - 0.04, -0.5 + 2 * 0.04))
