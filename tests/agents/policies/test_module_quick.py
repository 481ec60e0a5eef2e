"""A user's module as a table or a traced program, against itself in float64 under autograd."""

import copy
import pickle

import numpy as np
import pytest
import torch
from helpers import relative_error
from torch import nn
from torch.nn import functional
from torch.nn.utils import parametrizations

from marl_nonstationary_envs import Chain, Trajectory, make_task
from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_quick import quick_policy
from meta_agents.policies.module_table import TabulatedPolicy
from meta_agents.policies.traced.policy import TracedPolicy

FINITE, CONTINUOUS = Layout(True, True, 5, 2), Layout(False, False, 5, 2)
STEPS, EPISODES = 30, 11


class Network(nn.Module):
    def __init__(self, core=None, between=torch.tanh):
        super().__init__()
        self.core, self.between = core or nn.GRU(5, 6), between
        self.wide, self.head = nn.Linear(6, 12), nn.Linear(12, 2)

    def forward(self, inputs, state):
        memory, state = self.core(inputs, state)
        return self.head(self.between(self.wide(memory))), state


class Cells(nn.Module):
    """Loops over time, from a learned state, and carries a dictionary."""

    def __init__(self):
        super().__init__()
        self.cell, self.start = nn.LSTMCell(5, 6), nn.Parameter(torch.randn(6))

    def forward(self, inputs, state):
        start = self.start.expand(inputs.shape[1], -1)
        state, outputs = state or {"h": start, "c": torch.zeros_like(start)}, []
        for step in inputs:
            state = dict(zip("hc", self.cell(step, (state["h"], state["c"])), strict=True))
            outputs.append(state["h"])
        return torch.stack(outputs), state


class Detaching(nn.GRU):
    def forward(self, inputs, state):
        memory, state = super().forward(inputs, None if state is None else state.detach())
        return memory, state.detach()


class Truncating(nn.GRUCell):
    def forward(self, inputs, state):
        outputs = []
        for step in inputs:
            outputs.append(super().forward(step, state))
            state = outputs[-1].detach()
        return torch.stack(outputs), state


class Window(nn.Module):
    """Attends to its last three inputs."""

    def __init__(self):
        super().__init__()
        self.embed = nn.Linear(5, 6)

    def forward(self, inputs, past):
        now = self.embed(inputs)
        past = torch.cat([now.new_zeros(2, *now.shape[1:]) if past is None else past, now])
        keys = torch.stack([past[:-2], past[1:-1], past[2:]], dim=2)
        shares = torch.einsum("tkd,tkwd->tkw", now, keys).softmax(dim=-1)
        return torch.einsum("tkw,tkwd->tkd", shares, keys), past[-2:]


class Growing(nn.Linear):
    def forward(self, inputs, past):
        past = inputs if past is None else torch.cat([past, inputs])
        return super().forward(past.cumsum(0)[-len(inputs) :] / 10), past


class Counting(nn.Linear):
    """Changes its ways late in an episode, by a counter that no trace of two steps shows."""

    def forward(self, inputs, state):
        self.time = 0 if state is None else self.time
        signs = [[[1.0 if self.time + t < 20 else -1.0]] for t in range(len(inputs))]
        self.time += len(inputs)
        return super().forward(inputs) * inputs.new_tensor(signs), inputs.new_zeros(1)


class Normalised(nn.BatchNorm1d):
    def __init__(self):
        super().__init__(12)
        self.running_mean += 0.3
        self.running_var *= 0.5

    def forward(self, x):
        return super().forward(x.flatten(0, 1)).view_as(x)


class ClippedGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        return x.clone()

    @staticmethod
    def backward(ctx, gradient):
        return gradient.clamp(-100, 100)


def in_place(x):
    x = x.clone()
    x[..., :4] = x[..., 4:8].sigmoid()
    x[..., 8:] *= 2
    return x


def mlp(between):
    return nn.Sequential(nn.Linear(5, 12), between, nn.Linear(12, 2))


def batch(layout, rng):
    if layout.finite_states:
        seen, actions = (rng.integers(n, size=(STEPS, EPISODES)) for n in layout.sizes)
    else:
        seen, actions = (rng.normal(size=(STEPS, EPISODES, n)) for n in (5, 1))
    return Trajectory(seen, actions, np.zeros((STEPS, EPISODES)))


def check_derivatives(make, layout, form):
    torch.manual_seed(0)
    module, rng = make(), np.random.default_rng(0)
    own, exact = (ModulePolicy(x, layout) for x in (module, copy.deepcopy(module).double()))
    quick = quick_policy(own, STEPS)
    assert type(quick) is form
    parameters = own.own_parameters() + 0.2 * rng.normal(size=own.own_parameters().shape)
    trajectory, (weights, extra) = batch(layout, rng), rng.normal(size=(2, STEPS, EPISODES))
    fast, plain = (x.score(parameters, trajectory) for x in (quick, exact))
    assert relative_error(fast.log_probs, plain.log_probs) < 1e-4
    direction = plain.gradient(extra)
    assert relative_error(fast.gradient(extra), direction) < 1e-4
    fast, plain = fast.along(direction, weights), plain.along(direction, weights)
    assert relative_error(fast.slopes, plain.slopes) < 0.01
    assert relative_error(fast.backward(0 * extra), plain.backward(0 * extra)) < 0.01


CORES = {
    "gru": lambda: nn.GRU(5, 6, 2, dropout=0.5),
    "lstm": lambda: nn.LSTM(5, 6),
    "two layers": lambda: nn.LSTM(5, 6, 2, bias=False),
    "projection": lambda: nn.LSTM(5, 9, proj_size=6),
    "relu": lambda: nn.RNN(5, 6, nonlinearity="relu"),
    "cells": Cells,
    "detached state": lambda: Detaching(5, 6),
    "window": Window,
}
LAYERS = {
    "relu": lambda: nn.ReLU(inplace=True),
    "leaky": lambda: nn.LeakyReLU(0.2),
    "elu": nn.ELU,
    "selu": nn.SELU,
    "gelu": nn.GELU,
    "tanh gelu": lambda: nn.GELU("tanh"),
    "silu": nn.SiLU,
    "mish": nn.Mish,
    "softplus": lambda: nn.Softplus(2),
    "softsign": nn.Softsign,
    "hardtanh": lambda: nn.Hardtanh(-0.2, 0.3),
    "softmax": lambda: nn.Softmax(-1),
    "log softmax": lambda: nn.LogSoftmax(-1),
    "layer norm": lambda: nn.LayerNorm(12),
    "rms norm": lambda: nn.RMSNorm(12, 1e-3),
    "batch norm": Normalised,
    "in place": lambda: in_place,
    "glu": lambda: lambda x: x.flip(-1).sigmoid() * x[..., [0, 0, 1] * 4].clamp(min=-0.1),
    "algebra": lambda: lambda x: (1 - x) / (2 + x**2).sqrt() - x.mean(-1, keepdim=True) ** 3,
}


@pytest.mark.parametrize("core", CORES)
@pytest.mark.filterwarnings("ignore:LSTM with projections")
def test_a_recurrent_module_is_traced(core):
    check_derivatives(lambda: Network(CORES[core]()), FINITE, TracedPolicy)


@pytest.mark.parametrize("layer", LAYERS)
def test_each_formula_has_the_derivatives_of_its_layer(layer):
    check_derivatives(lambda: Network(between=LAYERS[layer]()), FINITE, TracedPolicy)


@pytest.mark.parametrize(
    ("layout", "form"), [(FINITE, TabulatedPolicy), (CONTINUOUS, TracedPolicy)]
)
def test_a_module_without_memory_is_a_table_on_finite_states(layout, form):
    check_derivatives(lambda: mlp(nn.ReLU()), layout, form)


def test_a_table_needs_no_formulas():
    check_derivatives(lambda: mlp(nn.Hardswish()), FINITE, TabulatedPolicy)


UNTRACEABLE = {
    "growing state": lambda: Network(Growing(5, 6)),
    "counter": lambda: Network(Counting(5, 6)),
    "truncation": lambda: Network(Truncating(5, 6)),
    "log": lambda: Network(between=lambda x: x.sigmoid().log()),
    "branch": lambda: Network(between=lambda x: x if x.sum() < 1e6 else x / 100),
    "numpy": lambda: Network(between=lambda x: x.clamp(max=100 + x.detach().numpy().max())),
    "straight through": lambda: Network(between=lambda x: x + (x.clamp(max=100) - x).detach()),
    "own gradient": lambda: Network(between=ClippedGradient.apply),
    "weight norm": lambda: Network(between=parametrizations.weight_norm(nn.Linear(12, 12))),
    "float64": lambda: Network().double(),
}


@pytest.mark.parametrize("case", UNTRACEABLE)
def test_what_no_program_can_repeat_stays_in_torch(case):
    plain = ModulePolicy(UNTRACEABLE[case](), FINITE)
    assert quick_policy(plain, STEPS) is plain


def test_an_input_at_which_the_gradient_is_not_finite_cannot_come_from_the_padding():
    class Unit(nn.Module):
        def forward(self, x):
            return x / x.square().sum(-1, keepdim=True).sqrt()

    check_derivatives(lambda: nn.Sequential(Unit(), nn.Linear(5, 2)), CONTINUOUS, TracedPolicy)


@pytest.mark.parametrize("make", [lambda: Network(between=functional.relu), lambda: mlp(nn.Tanh())])
def test_whole_batches_and_single_steps_play_as_the_module_does(make):
    torch.manual_seed(0)
    task = make_task("ipd", horizon=STEPS, episodes_per_update=EPISODES)
    plain = ModulePolicy(make(), FINITE)
    quick = pickle.loads(pickle.dumps(quick_policy(plain, STEPS)))
    parameters, weights = 3 * plain.own_parameters(), np.ones((STEPS, EPISODES))

    def play(policy, stepwise):
        actor = policy.actor(parameters, STEPS, EPISODES, np.random.default_rng(0))
        own, _ = Chain(task, np.random.default_rng(0)).play(actor.__call__ if stepwise else actor)
        return own.actions, policy.score(parameters, own, actor).gradient(weights)

    actions, gradient = play(plain, True)
    for found, its_gradient in (play(quick, True), play(quick, False)):
        np.testing.assert_array_equal(found, actions)
        assert relative_error(its_gradient, gradient) < 1e-4
