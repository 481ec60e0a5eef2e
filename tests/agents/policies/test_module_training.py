"""A user's module gets the reference gradient, trains and saves."""

import numpy as np
import pytest
import torch
from helpers import SMALL, RecordedChain, estimate, relative_error
from torch import nn

from marl_nonstationary_envs import evaluate, make_task
from meta_agents import load_agent, train
from meta_agents.configuration.settings import PolicySettings
from meta_agents.gradients.reference import reference_meta_gradient, table_log_probs
from meta_agents.policies.factory import make_users_policy
from meta_agents.policies.module_quick import quick_policy


class Gru(nn.Module):
    def __init__(self, n_inputs, n_outputs):
        super().__init__()
        self.core, self.head = nn.GRU(n_inputs, 6), nn.Linear(6, n_outputs)

    def forward(self, inputs, state):
        memory, state = self.core(inputs, state)
        return self.head(memory), state


class TwoLayerLstm(Gru):
    def __init__(self, n_inputs, n_outputs):
        super().__init__(n_inputs, n_outputs)
        self.core = nn.LSTM(n_inputs, 6, 2)


def mlp(n_inputs, n_outputs):
    return nn.Sequential(nn.Linear(n_inputs, 6), nn.ReLU(), nn.Linear(6, n_outputs))


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("network", [Gru, TwoLayerLstm, mlp])
def test_a_users_module_gets_the_reference_gradient_in_every_tensor(network, quick):
    task, rng = make_task("ipd", **SMALL), np.random.default_rng(0)
    torch.manual_seed(0)
    module = network(5, 2)
    policy, _ = make_users_policy(task, PolicySettings(), rng, module)
    start = policy.own_parameters()
    chain = RecordedChain(task, rng)
    starts = [policy.tensor(start), policy.tensor(chain.peers[0].parameters)]
    form = quick_policy(policy, task.horizon) if quick else policy
    assert (form is not policy) == quick
    fast = estimate("meta_mapg", form, start, 0.1, chain)["policy"]
    players, lrs = [policy.log_probs, table_log_probs], torch.full((2,), 0.1)
    plain, _ = reference_meta_gradient(task, chain.batches, players, starts, lrs)
    assert relative_error(fast, plain.numpy()) < 1e-3
    assert all(part.any() for part in plain.split([p.numel() for p in module.parameters()]))


def test_a_users_module_trains_saves_and_is_left_untouched(tmp_path):
    module, path = Gru(5, 2), tmp_path / "agent.npz"
    before = nn.utils.parameters_to_vector(module.parameters()).detach().clone()
    agent = train("meta_mapg", "ipd", preset="smoke", policy=module, workers=2, save_to=path)
    assert torch.equal(before, nn.utils.parameters_to_vector(module.parameters()))
    assert (agent.start != before.numpy()).all()
    loaded = load_agent(path, policy=Gru(5, 2))
    assert (
        len({evaluate(a, "ipd", population="classic", **SMALL).auc for a in (agent, loaded)}) == 1
    )
    with pytest.raises(ValueError, match="Pass it again"):
        load_agent(path)
    with pytest.raises(ValueError, match="network that it was trained with"):
        load_agent(path, policy=nn.Linear(5, 2))


class Projected(Gru):
    def __init__(self):
        super().__init__(5, 2)
        self.register_buffer("projection", torch.randn(5, 5))

    def forward(self, inputs, state):
        return super().forward(inputs @ self.projection, state)


def test_a_traced_module_is_loaded_with_its_saved_buffers(tmp_path):
    path = tmp_path / "agent.npz"
    agent = train("reinforce", "ipd", preset="smoke", policy=Projected(), save_to=path)
    loaded = load_agent(path, policy=Projected())
    np.testing.assert_array_equal(loaded.policy.program.constants, agent.policy.program.constants)


@pytest.mark.parametrize("module", [nn.Linear(4, 2), nn.Linear(5, 3), nn.ReLU()])
def test_a_module_of_the_wrong_shape_is_refused(module):
    with pytest.raises(ValueError, match="The policy module"):
        train("meta_mapg", "ipd", policy=module)
