"""A user's module trains only if the policy that acts is the one that is differentiated."""

import copy

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils import prune
from torch.utils.checkpoint import checkpoint

from marl_nonstationary_envs import evaluate
from meta_agents import Trainer, configure, train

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


class Checkpointed(nn.Sequential):
    def __init__(self, reentrant):
        super().__init__(nn.Linear(5, 4), nn.Tanh(), nn.Linear(4, 2))
        self.reentrant = reentrant

    def forward(self, inputs):
        return checkpoint(super().forward, inputs, use_reentrant=self.reentrant)


class Merging(nn.Linear):
    """Adds a trainable change to its frozen weight in eval mode, and takes it out for training."""

    def __init__(self):
        super().__init__(4, 4)
        self.change = nn.Parameter(torch.zeros(4, 4))
        self.weight.requires_grad_(False)

    def train(self, mode=True):
        if mode != self.training:
            self.weight.data += -self.change.data if mode else self.change.data
        return super().train(mode)

    def forward(self, x):
        return super().forward(x) + (x @ self.change.T if self.training else 0)


class Indirect(nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = nn.Linear(4, 4)
        self.call = lambda x: self.inner(x)

    def forward(self, x):
        return self.call(x)


class TiedOnce(nn.Linear):
    """Its second use of its weight goes through a view that it made at the start."""

    def __init__(self):
        super().__init__(4, 4)
        self.transposed = self.weight.T

    def forward(self, x):
        return super().forward(x).tanh() @ self.transposed


def with_masked_gradient():
    layer = nn.Linear(4, 4)
    layer.weight.register_hook(lambda gradient: gradient * torch.eye(4))
    return layer


class Centred(nn.Module):
    def forward(self, x):
        return x - x.mean(dim=1, keepdim=True)


class Window(nn.Module):
    """Sums all that it is given, but carries only 40 steps."""

    def forward(self, x, past):
        past = x if past is None else torch.cat([past, x])
        return past.cumsum(0)[-len(x) :], past[-40:]


@pytest.mark.parametrize(
    ("module", "cause"),
    [
        (Recurrent(nn.GRU(4, 4, batch_first=True)), "batch_first"),
        (Recurrent(nn.LSTM(4, 2, bidirectional=True)), "step by step"),
        (Network(CausalConvolution(4, 4, 2)), "carry its past"),
        (Network(nn.TransformerEncoderLayer(4, 2, 8)), "must be causal"),
        (Network(AlwaysDropout()), "randomness"),
        (Network(FirstOrderOnly()), "no second derivative"),
        (Network(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True)), "another's outputs"),
        (Network(Centred()), "another's outputs"),
        (Network(nn.Threshold(0, torch.nan)), "not finite"),
        (nn.Sequential(Checkpointed(True), nn.Linear(2, 2)), "use_reentrant=False"),
        (Network(Merging()), "follow core.change as"),
        (Network(Merging()).eval(), "follow core.change as"),
        (Network(Indirect()), "core.inner.weight.*lambda"),
        (Network(TiedOnce()), "follow core.weight as"),
        (Network(with_masked_gradient()), "gradient for core.weight than"),
    ],
)
@pytest.mark.filterwarnings("ignore:None of the inputs")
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


def test_the_trial_lasts_a_whole_episode():
    def trainer(settings):
        config = configure("reinforce", "ipd", preset="smoke", settings=settings)
        return Trainer(config, Recurrent(Window()))

    trainer({"env.horizon": 41})
    for key in ("env.horizon", "train.horizon"):
        with pytest.raises(ValueError, match="step by step"):
            trainer({key: 50})


def test_a_recurrence_that_magnifies_rounding_errors_is_not_refused():
    torch.manual_seed(0)
    module = Recurrent(nn.Sequential())
    module.core, module.last = nn.LSTM(4, 32), nn.Linear(32, 2)
    nn.init.normal_(module.core.weight_hh_l0, std=2)
    Trainer(configure("reinforce", "ipd", preset="smoke", settings={"env.horizon": 150}), module)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_torchscript_is_refused_by_name():
    with pytest.raises(ValueError, match="TorchScript"):
        train("reinforce", "ipd", policy=torch.jit.script(nn.Linear(5, 2)), **QUICK)


def test_the_trial_leaves_the_module_as_it_was():
    module = Network(nn.Sequential(Merging(), nn.Dropout().eval()))
    before, modes = copy.deepcopy(module.state_dict()), [x.training for x in module.modules()]
    with pytest.raises(ValueError, match="does not follow"):
        train("reinforce", "ipd", policy=module, **QUICK)
    torch.testing.assert_close(module.state_dict(), before, rtol=0, atol=0)
    assert [x.training for x in module.modules()] == modes
    assert all(tensor.grad is None for tensor in module.parameters())


class Mlp(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Linear(5, 4), nn.Tanh(), nn.Linear(4, 2))


class Caching(Mlp):
    def __init__(self):
        super().__init__()
        self(torch.zeros(5))

    def forward(self, inputs):
        self.kept = super().forward(inputs)
        return self.kept


class Tempered(Mlp):
    def forward(self, inputs, temperature=1.0):
        return super().forward(inputs) / temperature


class Barring(Mlp):
    def __init__(self, logit):
        super().__init__()
        self.logit = logit

    def forward(self, inputs):
        barred = (inputs[..., :1] > 0) & torch.tensor([False, True])
        return super().forward(inputs).masked_fill(barred, self.logit)


def transposed():
    module = Mlp()
    module[0].weight = nn.Parameter(module[0].weight.detach().T.contiguous().T)
    return module


def with_dropout():
    return Mlp().append(nn.Dropout())


def trained(make):
    torch.manual_seed(0)
    settings = {"train.chains": 4, "train.chains_per_step": 2, "train.lr": 0.3, "env.horizon": 6}
    return train("meta_mapg", "ipd", preset="smoke", settings=settings, policy=make())


@pytest.mark.parametrize(
    ("make", "twin"),
    [
        (lambda: Checkpointed(False), Mlp),
        (Caching, Mlp),
        (Tempered, Mlp),
        (lambda: torch.compile(Mlp(), backend="eager"), Mlp),
        (transposed, Mlp),
        (with_dropout, Mlp),
        (lambda: Barring(-torch.inf), lambda: Barring(-1e4)),
    ],
    ids=["checkpointed", "caching", "keyword", "compiled", "transposed", "dropout", "-inf"],
)
def test_a_module_trains_to_the_agent_of_its_plain_twin(make, twin):
    np.testing.assert_allclose(trained(make).start, trained(twin).start, atol=1e-4)


def test_a_pruned_layer_learns_only_the_weights_that_it_kept():
    torch.manual_seed(0)
    module = prune.custom_from_mask(nn.Linear(5, 2, bias=False), "weight", torch.eye(2, 5))
    moved = trained(lambda: module).start != module.weight_orig.detach().numpy().ravel()
    np.testing.assert_array_equal(moved, np.eye(2, 5).ravel())


@pytest.mark.parametrize("make", [lambda: Mlp().bfloat16(), lambda: nn.LazyLinear(2)])
def test_bfloat16_and_lazy_modules_learn(make):
    agent = trained(make)
    assert np.abs(agent.start - agent.policy.plain.own_parameters()).mean() > 0.05


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_an_agent_trains_and_adapts_alike_while_gradients_are_off(mode):
    def curve():
        agent = trained(lambda: Mlp().append(nn.Linear(2, 2).requires_grad_(False)))
        agent.lrs = np.array([5.0])
        return evaluate(agent, "ipd", population="classic", horizon=5, chain_length=2).curve

    expected = curve()
    with mode():
        np.testing.assert_array_equal(curve(), expected)
