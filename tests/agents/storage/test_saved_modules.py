"""An agent with a user's module plays alike once it is loaded, or loading is refused."""

import json
import shutil

import numpy as np
import pytest
import torch
from helpers import ROOT, results_of
from own_networks import Scaled
from torch import nn

from marl_nonstationary_envs import evaluate
from meta_agents import Trainer, Workers, configure, load_agent, train

SETTINGS = {"train.chains": 4, "train.chains_per_step": 2, "train.lr": 0.1, "env.horizon": 5}
QUICK = {"preset": "smoke", "settings": SETTINGS}


def score(agent):
    sizes = {"horizon": 5, "episodes_per_update": 16, "chain_length": 1, "chains_per_persona": 1}
    return evaluate(agent, "ipd", population="classic", **sizes).auc


class Layers(nn.Module):
    """Two layers of one shape, made in the given order, and a head."""

    def __init__(self, order="ab", activation=torch.tanh):
        super().__init__()
        for name in order:
            self.add_module(name, nn.Linear(5, 5))
        self.head, self.activation = nn.Linear(5, 2), activation

    def forward(self, inputs):
        return self.head(self.b(self.activation(self.a(inputs))))


class Projected(nn.Linear):
    """Its random features are in a plain tensor and a NumPy array."""

    def __init__(self, n_inputs=5, n_outputs=2):
        super().__init__(n_inputs, n_outputs)
        self.projection = 3 * torch.randn(5, 5)
        self.phases = np.random.default_rng().normal(size=5).astype(np.float32)

    def forward(self, inputs):
        return super().forward(torch.cos(inputs @ self.projection + torch.from_numpy(self.phases)))


class Hidden(nn.Linear):
    """Its random features are in a list, which is not saved."""

    def __init__(self, n_inputs, n_outputs):
        super().__init__(n_inputs, n_outputs)
        self.phases = np.random.default_rng().normal(size=5).tolist()

    def forward(self, inputs):
        return super().forward(inputs + torch.tensor(self.phases))


def compiled_inside():
    module = Scaled(5, 2)
    module.head = torch.compile(module.head, backend="eager")
    return torch.compile(module, backend="eager")


def renamed():
    return nn.Sequential(nn.Linear(5, 5), nn.Tanh(), nn.Linear(5, 5), nn.Linear(5, 2))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda: Scaled(5, 2), lambda: Scaled(5, 2)),
        (lambda: Scaled(5, 2), compiled_inside),
        (Projected, Projected),
        (Layers, lambda: Layers("ba")),
        (Layers, renamed),
    ],
    ids=["buffer", "compiled", "plain arrays", "reordered", "renamed"],
)
def test_it_plays_alike_in_a_new_module(first, second, tmp_path):
    agent = train("reinforce", "ipd", policy=first(), save_to=tmp_path / "a.npz", **QUICK)
    assert score(load_agent(tmp_path / "a.npz", second())) == score(agent)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (Layers(activation=torch.relu), "other outputs"),
        (nn.Sequential(*renamed()[::2], renamed()[3]), "differs from the saved one in a.bias"),
        (nn.Linear(5, 2), "network that it was trained with"),
    ],
)
def test_another_network_is_refused(other, cause, tmp_path):
    train("reinforce", "ipd", policy=Layers(), save_to=tmp_path / "a.npz", **QUICK)
    with pytest.raises(ValueError, match=cause):
        load_agent(tmp_path / "a.npz", other)


def test_a_named_network_that_cannot_be_rebuilt_is_refused_before_training():
    def trainer(kind):
        settings = SETTINGS | {"policy.kind": f"{__name__}:{kind}"}
        return Trainer(configure("reinforce", "ipd", preset="smoke", settings=settings))

    trainer("Projected")
    with pytest.raises(ValueError, match="in a buffer"):
        trainer("Hidden")


def test_a_checkpoint_resumes_exactly_in_a_reordered_module(tmp_path):
    config = configure("reinforce", "ipd", **QUICK)
    whole, resumed = Trainer(config, Layers()), Trainer(config, Layers("ba"))
    with Workers() as pool:
        for record in whole.rounds(pool):
            if record["chains"] == 2:
                whole.save_checkpoint(tmp_path / "checkpoint.npz")
        resumed.load_checkpoint(tmp_path / "checkpoint.npz")
        list(resumed.rounds(pool))
    a, b, head = np.split(whole.algorithm.state_dict()["policy"], [30, 60])
    np.testing.assert_allclose(resumed.algorithm.state_dict()["policy"], [*b, *a, *head], atol=1e-6)


def test_an_agent_that_a_release_stored_by_position_plays_as_it_did():
    agent = load_agent(ROOT / "tests/data/module_agent_of_3288ed7.npz", Scaled(5, 2))
    assert score(agent) == pytest.approx(0.2645833)


def test_a_run_that_a_release_stored_by_position_ends_as_it_would_have(cli):
    shutil.copytree(ROOT / "tests/data/module_run_of_3288ed7", "run")
    cli("run --resume --out run --workers 1")
    with np.load("run/checkpoint.npz") as stored:
        expected = [0.74712433, 0.0132476, -0.36732734, 0.48849214]
        np.testing.assert_allclose(stored["current/policy"][:4], expected, atol=1e-4)
    assert results_of("run")["test"]["auc"] == pytest.approx(0.09375)
    assert json.loads(cli("eval run --json --workers 1").stdout) == results_of("run")["test"]
