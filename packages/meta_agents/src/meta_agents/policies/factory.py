"""Builds the policy that the settings ask for. Torch and Numba load only if it needs them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import import_object
from meta_agents.configuration.settings import PolicySettings
from meta_agents.policies.base import AgentPolicy
from meta_agents.policies.layout import Layout, xavier_parameters

if TYPE_CHECKING:
    from meta_agents.policies.module import ModulePolicy


def make_policy(
    task: Task, settings: PolicySettings, rng: np.random.Generator
) -> tuple[AgentPolicy, np.ndarray]:
    """Return a built-in policy and its starting parameters."""
    layout, torch_seed = Layout.of(task, settings), int(rng.integers(2**62))
    gains = settings.input_gain, settings.output_gain
    if settings.kind == "tabular":
        from meta_agents.policies.table import TablePolicy

        return TablePolicy(), np.zeros(layout.sizes)
    if settings.kind == "lstm":
        from meta_agents.policies.lstm.policy import LstmPolicy, LstmShape

        shape = LstmShape(layout, settings.hidden)
        return LstmPolicy(shape), xavier_parameters(shape.tensors, *gains, rng)

    from meta_agents.policies.module import ModulePolicy
    from meta_agents.policies.networks import mlp_network, seeded_torch

    with seeded_torch(torch_seed):
        policy = ModulePolicy(mlp_network(*layout.sizes, settings.hidden), layout)
    return policy, xavier_parameters(list(policy.shapes.values()), *gains, rng)


def make_users_policy(
    task: Task, settings: PolicySettings, rng: np.random.Generator, module: Any
) -> tuple["ModulePolicy", Any]:
    """Return the policy that holds a copy of a user's module, and the module itself.

    If `module` is None, `settings.kind` names its factory.
    """
    from meta_agents.policies.module import ModulePolicy
    from meta_agents.policies.networks import seeded_torch

    layout = Layout.of(task, settings)
    with seeded_torch(int(rng.integers(2**62))):
        own = import_object(settings.kind)(*layout.sizes) if module is None else module
        return ModulePolicy(own, layout), own
