"""Builds the policy that the settings ask for. Torch and Numba load only if it needs them."""

from typing import Any

import numpy as np

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.importing import import_object
from meta_agents.configuration.settings import PolicySettings
from meta_agents.policies.base import AgentPolicy
from meta_agents.policies.layout import Layout, xavier_parameters


def make_policy(
    task: Task, settings: PolicySettings, rng: np.random.Generator, module: Any = None
) -> tuple[AgentPolicy, np.ndarray]:
    """Return a policy and its starting parameters. A `module` takes the place of `settings`."""
    layout, torch_seed = Layout.of(task, settings), int(rng.integers(2**62))
    gains = settings.input_gain, settings.output_gain
    if module is None and settings.kind == "tabular":
        from meta_agents.policies.table import TablePolicy

        return TablePolicy(), np.zeros(layout.sizes)
    if module is None and settings.kind == "lstm":
        from meta_agents.policies.lstm.policy import LstmPolicy, LstmShape

        shape = LstmShape(layout, settings.hidden)
        return LstmPolicy(shape), xavier_parameters(shape.tensors, *gains, rng)

    from meta_agents.policies.module import ModulePolicy
    from meta_agents.policies.networks import mlp_network, seeded_torch

    with seeded_torch(torch_seed):
        if module is None and settings.kind == "mlp":
            network = mlp_network(*layout.sizes, settings.hidden)
            shapes = [tuple(tensor.shape) for tensor in network.parameters()]
            return ModulePolicy(network, layout), xavier_parameters(shapes, *gains, rng)
        own = import_object(settings.kind)(*layout.sizes) if module is None else module
        policy = ModulePolicy(own, layout)
    return policy, policy.own_parameters()
