"""A user's module as it runs in torch, against the same module in float64 under plain autograd."""

import copy

import numpy as np
import pytest
import torch
from helpers import relative_error
from torch import nn

from marl_nonstationary_envs import Trajectory
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy

LAYOUT = Layout(True, True, 5, 2)


class Network(nn.Module):
    def __init__(self, core, between):
        super().__init__()
        self.core, self.wide, self.head = core, nn.Linear(8, 256), nn.Linear(256, 2)
        self.between = between

    def forward(self, inputs, state):
        memory, state = self.core(inputs, hx=state)
        return self.head(self.between(self.wide(memory))), state


def twins(make_core, between):
    torch.manual_seed(0)
    module = Network(make_core(), between)
    return ModulePolicy(module, LAYOUT), ModulePolicy(copy.deepcopy(module).double(), LAYOUT)


def lstm(**options):
    return lambda: nn.LSTM(5, 8, **options)


@pytest.mark.parametrize(
    ("core", "between", "by_differences"),
    [
        (lstm(), torch.tanh, True),
        (lstm(num_layers=2), nn.LayerNorm(256), True),
        (lambda: nn.GRU(5, 8), nn.GELU(), True),
        (lstm(), torch.relu, True),
        (lstm(), nn.ReLU(inplace=True), True),
        (lambda: nn.RNN(5, 8, nonlinearity="relu"), torch.tanh, False),
        (lstm(), nn.LeakyReLU(), False),
        (lstm(), lambda x: x * (x > 0), False),
        (lstm(), lambda x: x + (x.tanh() - x).detach(), False),
    ],
)
def test_second_derivatives_match_autograd_with_and_without_kinks(core, between, by_differences):
    rng = np.random.default_rng(0)
    trajectory = Trajectory(*(rng.integers(n, size=(100, 32)) for n in (5, 2)), np.zeros((100, 32)))
    weights, extra = rng.normal(size=(2, 100, 32))
    fast, plain = (x.score(x.own_parameters(), trajectory) for x in twins(core, between))
    shifts, shifted = [], fast.shifted
    fast.shifted = lambda shift: shifts.append(shift) or shifted(shift)
    direction = plain.gradient(extra)
    assert relative_error(fast.gradient(extra), direction) < 1e-4
    fast, plain = fast.along(direction, weights), plain.along(direction, weights)
    assert len(shifts) == by_differences
    assert relative_error(fast.slopes, plain.slopes) < 0.01
    assert relative_error(fast.backward(0 * extra), plain.backward(0 * extra)) < 0.01


@pytest.mark.parametrize("core", [lstm(), lambda: nn.GRU(5, 8)])
def test_acting_step_by_step_gives_the_outputs_of_the_whole_episode(core):
    rng, (policy, _) = np.random.default_rng(0), twins(core, torch.tanh)
    parameters, seen = 3 * policy.own_parameters(), rng.integers(5, size=(20, 7))
    actor, stepwise = policy.actor(parameters, 20, 7, rng), []
    actor._sample = lambda outputs, *_: stepwise.append(outputs.T)
    for observations in seen:
        actor(observations)
    whole, _ = policy.outputs(policy.tensor(parameters), LAYOUT.features(seen))
    np.testing.assert_allclose(stepwise, whole, atol=1e-5)
