"""A user's module trains only if the policy that acts is the one that is differentiated."""

import numpy as np
import pytest
import torch
from torch import nn

from marl_nonstationary_envs import evaluate
from meta_agents import load_agent, train

QUICK = {"preset": "smoke", "settings": {"train.chains": 2, "env.horizon": 6}}


class Network(nn.Module):
    """A core between two linear layers. The last is zero, which must hide no fault."""

    def __init__(self, core):
        super().__init__()
        self.first, self.core, self.last = nn.Linear(5, 4), core, nn.Linear(4, 2)
        nn.init.zeros_(self.last.weight)

    def forward(self, inputs):
        return self.last(self.core(self.first(inputs)))


class Recurrent(Network):
    def forward(self, inputs, state):
        memory, state = self.core(self.first(inputs), state)
        return self.last(memory), state


class CausalConvolution(nn.Conv1d):
    def forward(self, x):
        return super().forward(nn.functional.pad(x.permute(1, 2, 0), (1, 0))).permute(2, 0, 1)


class AlwaysDropout(nn.Module):
    def forward(self, x):
        return nn.functional.dropout(x)


class CausalAttention(nn.TransformerEncoderLayer):
    def forward(self, x, past):
        past = x if past is None else torch.cat([past, x])
        mask = nn.Transformer.generate_square_subsequent_mask(len(past))
        return super().forward(past, mask, is_causal=True)[-len(x) :], past


class FirstOrderOnly(nn.Module):
    def forward(self, x):
        return torch.cdist(x, torch.eye(4), p=3)


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (Recurrent(nn.GRU(4, 4, batch_first=True)), "batch_first"),
        (Recurrent(nn.LSTM(4, 2, bidirectional=True)), "step by step"),
        (Network(CausalConvolution(4, 4, 2)), "carry its past"),
        (Network(nn.TransformerEncoderLayer(4, 2, 8)), "must be causal"),
        (Network(AlwaysDropout()), "randomness"),
        (Network(FirstOrderOnly()), "no second derivative"),
    ],
)
def test_a_module_that_would_get_a_wrong_gradient_is_refused(module, cause):
    with pytest.raises(ValueError, match=cause):
        train("meta_mapg", "ipd", policy=module, **QUICK)


@pytest.mark.parametrize(
    ("algo", "core"), [("meta_mapg", CausalAttention(4, 2, 8)), ("reinforce", FirstOrderOnly())]
)
def test_attention_trains_and_first_order_methods_need_no_more(algo, core):
    module = (Recurrent if algo == "meta_mapg" else Network)(core)
    before = nn.utils.parameters_to_vector(module.parameters()).detach().numpy()
    agent = train(algo, "ipd", policy=module, **QUICK)
    assert 0 < np.abs(agent.start - before).max() < 1


def test_a_module_that_mixes_episodes_still_trains_with_a_warning():
    module = Network(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True))
    with pytest.warns(UserWarning, match="change another's outputs"):
        train("meta_mapg", "ipd", policy=module, **QUICK)


def test_a_saved_agent_keeps_its_modules_buffers(tmp_path):
    class Scaled(nn.Linear):
        def __init__(self, scale):
            super().__init__(5, 2)
            self.register_buffer("scale", torch.tensor(scale))

        def forward(self, inputs):
            return super().forward(self.scale * inputs)

    agent = train("reinforce", "ipd", policy=Scaled(9.0), save_to=tmp_path / "a.npz", **QUICK)
    first, second = (
        evaluate(each, "ipd", population="classic", horizon=5, chain_length=1).auc
        for each in (agent, load_agent(tmp_path / "a.npz", Scaled(1.0)))
    )
    assert first == second
