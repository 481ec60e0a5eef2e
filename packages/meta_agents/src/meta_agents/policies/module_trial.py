"""A trial of a user's module: it, the policy that acts and the one that is differentiated agree."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import nn

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import split_flat
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_probe import close, gives, probe_features, probe_outputs, tolerance
from meta_agents.policies.module_reference import borrowed, plain_gradient, plain_outputs
from meta_agents.policies.module_tensors import as_array, with_autograd

_EPISODES = 5
_NO_GRADIENT = "None of the inputs have requires_grad"


@with_autograd()
def check_module(policy: ModulePolicy, module: nn.Module, horizon: int, second_order: bool) -> None:
    """Raise `ValueError` unless the policy, which was made from `module`, trains as that would.

    The trial lasts a whole episode.
    """
    rng, start = np.random.default_rng(0), policy.own_parameters()
    parameters = trial_parameters(policy, rng)
    features = probe_features(policy.layout, horizon, _EPISODES)
    with _refusing("has no gradient"):
        _check_acting(policy, parameters, features)
        _check_outputs(policy, module, parameters, features)
        batch = trial_batch(policy, parameters, features, rng)
        _check_gradient(policy, module, parameters, batch)
    if second_order:
        with _refusing("has no second derivative, which planning through its own learning needs"):
            policy.score(parameters, batch).along(parameters - start, batch.rewards)


@contextmanager
def _refusing(fault: str) -> Iterator[None]:
    """Turn torch's errors into a refusal. Of layers that it leaves untrained, it only warns."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", _NO_GRADIENT)
            yield
    except UserWarning as warning:
        if _NO_GRADIENT not in str(warning):
            raise
        raise ValueError(
            "Under reentrant checkpointing, the policy module's first layers get no gradient. "
            "Pass use_reentrant=False to checkpoint."
        ) from None
    except RuntimeError as error:
        raise ValueError(
            f"The policy module {fault}: {str(error).splitlines()[0].rstrip('.')}. Replace that "
            "layer with plain operations."
        ) from error


@torch.no_grad()
def _check_acting(policy: ModulePolicy, parameters: np.ndarray, features: np.ndarray) -> None:
    whole, again = (probe_outputs(policy, parameters, features) for _ in range(2))
    if not np.isfinite(whole.max(axis=-1) if policy.layout.finite_actions else whole).all():
        raise ValueError(
            "The policy module's outputs are not finite on a trial input. Only a logit may be "
            "-inf, and only while another is finite."
        )
    if not close(whole, again, policy.dtype):
        raise ValueError(
            "The policy module gives other outputs each time, so the policy that acts is not the "
            "one that is differentiated. Remove its randomness, and any state that it keeps itself."
        )
    module, stepwise, state = policy.acting_module(parameters), [], None
    try:
        for inputs in features:
            outputs, state = policy.call(module, inputs[None], state)
            stepwise.append(as_array(outputs).copy())
    except RuntimeError:
        stepwise = [np.empty(0)]
    if not gives(policy, parameters, features, np.concatenate(stepwise)):
        raise ValueError(
            "The policy module gives other outputs step by step, as it acts, than on a whole "
            "episode, as it is differentiated. Time is the first axis, so drop batch_first=True. "
            "A convolution or attention over time must be causal, and carry its past in the state "
            "of forward(inputs, state)."
        )
    for changed, kept in ((slice(1), slice(1, None)), (slice(1, None), slice(1))):
        others = features.copy()
        others[:, changed] = np.roll(features[:, changed], 1, axis=2)
        if not close(
            whole[:, kept], probe_outputs(policy, parameters, others)[:, kept], policy.dtype
        ):
            raise ValueError(
                "In the policy module, one episode's inputs change another's outputs, so its "
                "gradient would be wrong. Time is the first axis: drop batch_first=True, and any "
                "mean over the episodes."
            )


def _check_outputs(
    policy: ModulePolicy, module: nn.Module, parameters: np.ndarray, features: np.ndarray
) -> None:
    """Refuse a module whose outputs follow its parameters otherwise than those of its copy do."""

    def agree(values: np.ndarray) -> bool:
        with borrowed(policy, module, values) as own, torch.no_grad():
            outputs = as_array(plain_outputs(policy, own, features)).copy()
        return gives(policy, values, features, outputs)

    if agree(parameters):
        return
    values = policy.own_parameters()
    unlike: list[str] = []
    owners = np.repeat(list(policy.shapes), [math.prod(x) for x in policy.shapes.values()])
    for name in reversed(policy.shapes):  # The head moves first, lest its zeros hide the rest.
        if agree(moved := np.where(owners == name, parameters, values)):
            values = moved
        else:
            unlike.insert(0, name)
    raise ValueError(
        f"A copy of the policy module does not follow {_listed(unlike)} as the module "
        "does, so training would go wrong. Use each layer directly in forward, not through a "
        "lambda or a closure, and do not merge or cache weights in eval()."
    )


def trial_parameters(policy: ModulePolicy, rng: np.random.Generator) -> np.ndarray:
    """The module's own, moved a little, since a head of zeros would hide any fault."""
    start = policy.own_parameters()
    return start + 0.02 * rng.standard_normal(start.shape)


def trial_batch(
    policy: ModulePolicy, parameters: np.ndarray, features: np.ndarray, rng: np.random.Generator
) -> Trajectory:
    """Episodes that the policy might play. Their rewards serve as a gradient's weights."""
    layout, (horizon, episodes, _) = policy.layout, features.shape
    seen = features.argmax(axis=-1) if layout.finite_states else features
    outputs = probe_outputs(policy, parameters, layout.features(seen))
    sample = Sampler(layout, horizon, episodes, rng)
    actions = np.array([sample(each.T, step) for step, each in enumerate(outputs)])
    return Trajectory(seen, actions, rng.standard_normal((horizon, episodes)))


def _check_gradient(
    policy: ModulePolicy, module: nn.Module, parameters: np.ndarray, batch: Trajectory
) -> None:
    ours = policy.score(parameters, batch).gradient(batch.rewards)
    with borrowed(policy, module, parameters) as own:
        outputs = plain_outputs(policy, own, policy.layout.features(batch.observations))
        total = (policy.tensor(batch.rewards) * policy.log_probs_under(outputs, batch)).sum()
        plain = plain_gradient(total, own) / _EPISODES
    if unlike := unlike_gradients(policy, ours, plain):
        raise ValueError(
            f"A copy of the policy module gets another gradient for {_listed(unlike)} than the "
            "module does, so training would go wrong. Compute all that depends on the parameters "
            "in forward, and remove any hook on their gradients."
        )


def unlike_gradients(policy: ModulePolicy, ours: np.ndarray, plain: np.ndarray) -> list[str]:
    """The names of the tensors in which two flat gradients differ by more than rounding."""
    shapes = list(policy.shapes.values())
    floor = 0.01 * np.abs(plain[np.isfinite(plain)]).max(initial=0)
    parts = zip(policy.shapes, split_flat(ours, shapes), split_flat(plain, shapes), strict=True)
    unlike = []
    for name, first, second in parts:
        scale = np.abs(second[np.isfinite(second)]).max(initial=floor)
        if not np.allclose(first, second, 0, 4 * tolerance(policy.dtype) * scale, equal_nan=True):
            unlike.append(name)
    return unlike


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (" and others" if len(names) > 4 else "")
