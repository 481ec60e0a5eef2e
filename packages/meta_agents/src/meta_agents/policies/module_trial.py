"""A trial of a user's module: the policy that acts must be the one that is differentiated."""

import warnings

import numpy as np
import torch
from torch import Tensor

from meta_agents.policies.module import ModulePolicy

_EPISODES = 5
_MOST_STEPS = 32


def check_module(policy: ModulePolicy, horizon: int, second_order: bool) -> None:
    """Raise `ValueError` if the module cannot be trained as it is.

    The trial moves the parameters a little, since a head of zeros would hide any fault.
    """
    rng, layout, steps = np.random.default_rng(0), policy.layout, min(horizon, _MOST_STEPS)
    start = policy.own_parameters()
    parameters = policy.tensor(start + 0.02 * rng.standard_normal(start.shape))
    if layout.finite_states:
        features = layout.features(rng.integers(layout.n_inputs, size=(steps, _EPISODES)))
    else:
        features = rng.standard_normal((steps, _EPISODES, layout.n_inputs))
    with torch.random.fork_rng(devices=[]):
        with torch.no_grad():
            _check_acting(policy, parameters, features)
        if second_order:
            _check_second_derivative(policy, parameters.requires_grad_(), features)


def _check_acting(policy: ModulePolicy, parameters: Tensor, features: np.ndarray) -> None:
    whole, again = (policy.outputs(parameters, features)[0] for _ in range(2))
    if not _close(whole, again):
        raise ValueError(
            "The policy module gives other outputs each time, so the policy that acts is not the "
            "one that is differentiated. Remove its randomness, and any state that it keeps itself."
        )
    stepwise, state = [], None
    for inputs in features:
        outputs, state = policy.outputs(parameters, inputs[None], state)
        stepwise.append(outputs)
    if not _close(whole, torch.cat(stepwise)):
        raise ValueError(
            "The policy module gives other outputs step by step, as it acts, than on a whole "
            "episode, as it is differentiated. Time is the first axis, so drop batch_first=True. "
            "A convolution or attention over time must be causal, and carry its past in the state "
            "of forward(inputs, state)."
        )
    changed = np.concatenate([np.roll(features[:, :1], 1, axis=2), features[:, 1:]], axis=1)
    if not _close(whole[:, 1:], policy.outputs(parameters, changed)[0][:, 1:]):
        warnings.warn(
            "In the policy module, one episode's inputs change another's outputs, and the "
            "gradient assumes that they do not. Time is the first axis: drop batch_first=True.",
            stacklevel=2,
        )


def _check_second_derivative(
    policy: ModulePolicy, parameters: Tensor, features: np.ndarray
) -> None:
    try:
        total = policy.outputs(parameters, features)[0].square().sum()
        (first,) = torch.autograd.grad(total, parameters, create_graph=True)
        first.sum().backward()
    except RuntimeError as error:
        raise ValueError(
            f"The policy module has no second derivative ({str(error).splitlines()[0]}), which "
            "planning through its own learning needs. Replace that layer with plain operations."
        ) from None


def _close(first: Tensor, second: Tensor) -> bool:
    tolerance = max(1e-4, 16 * torch.finfo(first.dtype).eps)
    return bool((first - second).abs().max() <= tolerance * first.abs().max())
