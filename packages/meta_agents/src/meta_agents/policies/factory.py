"""Builds the policy that the settings ask for, with its starting parameters."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn

from marl_nonstationary_envs import Task, Trajectory
from marl_nonstationary_envs.white_box import Actor, Score, TabularPolicy
from meta_agents.importing import import_object
from meta_agents.policies.base import AgentPolicy
from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm import LstmPolicy
from meta_agents.policies.lstm_pass import LstmShape
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.networks import LstmNetwork, mlp_network, xavier_parameters
from meta_agents.settings import PolicySettings


class TablePolicy:
    """The peers' softmax table, in the agent's seat."""

    actor = TabularPolicy().actor

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> Score:
        return TabularPolicy().score(parameters, trajectory)


def make_policy(
    task: Task, settings: PolicySettings, rng: np.random.Generator, module: nn.Module | None = None
) -> tuple[AgentPolicy, np.ndarray]:
    """Return a policy and its starting parameters. A `module` takes the place of `settings`."""
    layout = Layout.of(task, settings)
    sizes = layout.sizes
    with seeded_torch(rng):
        if module is None and ":" in settings.kind:
            module = import_object(settings.kind)(*sizes)
        if module is not None:
            if not isinstance(module, nn.Module):
                raise ValueError(f"The policy must be a torch.nn.Module, not {module!r}.")
            policy = ModulePolicy(module, layout)
            return policy, policy.own_parameters()
        if settings.kind == "tabular":
            return TablePolicy(), np.zeros(sizes)
        network = (mlp_network if settings.kind == "mlp" else LstmNetwork)(*sizes, settings.hidden)
    parameters = xavier_parameters(network, settings.input_gain, settings.output_gain, rng)
    if settings.kind == "mlp":
        return ModulePolicy(network, layout), parameters
    return LstmPolicy(LstmShape(layout, settings.hidden)), parameters


@contextmanager
def seeded_torch(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's CPU generator from `rng`, and put the caller's state back. GPUs are spared."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(rng.integers(2**62)))
        yield
