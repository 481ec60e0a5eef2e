"""Fixed inputs for a module, and whether its outputs on them are as expected."""

import numpy as np
import torch

from meta_agents.policies.layout import Layout
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_tensors import as_array

_BARRING_LOGIT = 1e3
"""An output of this size only bars an action, and says nothing of the others' scale."""


def probe_features(layout: Layout, steps: int, episodes: int) -> np.ndarray:
    """Inputs (steps, episodes, n_inputs). Saved agents rely on them, so they must never change."""
    rng = np.random.RandomState(0)  # NumPy keeps this stream the same in every version.
    if layout.finite_states:
        return layout.features(rng.randint(layout.n_inputs, size=(steps, episodes), dtype=np.int64))
    return rng.standard_normal((steps, episodes, layout.n_inputs))


@torch.no_grad()
def probe_outputs(policy: ModulePolicy, parameters: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The policy's outputs (steps, episodes, n_outputs) on whole episodes."""
    return as_array(policy.outputs(policy.tensor(parameters), features)[0])


def gives(
    policy: ModulePolicy, parameters: np.ndarray, features: np.ndarray, expected: np.ndarray
) -> bool:
    """Whether the policy's outputs on whole episodes are `expected`, but for rounding.

    A recurrence may magnify rounding errors. How much shows when the parameters move by as little.
    """
    outputs, eps = probe_outputs(policy, parameters, features), torch.finfo(policy.dtype).eps
    if outputs.shape != expected.shape:
        return False
    if close(outputs, expected, policy.dtype):
        return True
    nudges = 1 + 2 * eps * np.random.default_rng(0).standard_normal(parameters.shape)
    nudged = probe_outputs(policy, parameters * nudges, features)
    drift = np.abs(_bounded(nudged) - _bounded(outputs)).max(axis=(1, 2), keepdims=True)
    return close(outputs, expected, policy.dtype, 10 * np.maximum.accumulate(drift))


def close(
    first: np.ndarray, second: np.ndarray, dtype: torch.dtype, slack: np.ndarray | float = 0.0
) -> bool:
    """Whether two outputs differ by no more than rounding in `dtype`, plus `slack`."""
    scale = np.abs(first[np.abs(first) < _BARRING_LOGIT]).max(initial=0)
    allowed = tolerance(dtype) * np.fmax(scale, np.abs(_bounded(first))) + slack
    return bool((np.abs(_bounded(first) - _bounded(second)) <= allowed).all())


def tolerance(dtype: torch.dtype) -> float:
    """The relative error that rounding may cause."""
    return max(1e-4, 16 * torch.finfo(dtype).eps)


def _bounded(outputs: np.ndarray) -> np.ndarray:
    return np.nan_to_num(outputs, nan=1e99, posinf=1e100, neginf=-1e100)
