"""Chooses the quickest form of a user's module that a trial shows to be the same policy."""

import warnings
from contextlib import suppress

import numpy as np
import torch

from marl_nonstationary_envs.internal import one_core
from meta_agents.policies.base import AgentPolicy
from meta_agents.policies.module import ModulePolicy
from meta_agents.policies.module_probe import close, probe_features
from meta_agents.policies.module_table import TabulatedPolicy
from meta_agents.policies.module_tensors import with_autograd
from meta_agents.policies.module_trial import trial_batch, trial_parameters, unlike_gradients
from meta_agents.policies.networks import seeded_torch
from meta_agents.policies.traced.policy import TracedPolicy
from meta_agents.policies.traced.tracing import trace

_MOST_STATES = 1024
"""A table takes the square of this in one-hot inputs."""
_MOST_WEIGHTS = 150_000
"""With more, the time goes to matrix products, in which torch is as quick."""
_MOST_STEPS, _EPISODES = 1000, 5


@one_core()  # On so small a trial, threads only wait for each other.
@with_autograd()
def quick_policy(plain: ModulePolicy, horizon: int) -> AgentPolicy:
    """The module as a table, or else as a traced program, or else as it is.

    The result does not follow later changes to the module's fixed arrays.
    """
    # A user's code may raise anything when it meets a symbol. Its real faults are for
    # `check_module` to name.
    with suppress(Exception), warnings.catch_warnings(action="ignore"), seeded_torch(0):
        quick = _candidate(plain)
        if quick is not plain and _agrees(quick, plain, min(horizon, _MOST_STEPS)):
            return quick
    return plain


def _candidate(plain: ModulePolicy) -> AgentPolicy:
    layout = plain.layout
    if not plain.recurrent and layout.finite_states and layout.n_inputs <= _MOST_STATES:
        return TabulatedPolicy(plain)
    size = plain.own_parameters().size + sum(x.size for x in plain.fixed_state().values())
    if plain.dtype == torch.float32 and size <= _MOST_WEIGHTS:
        return TracedPolicy(trace(plain), layout)
    return plain


def _agrees(quick: AgentPolicy, plain: ModulePolicy, horizon: int) -> bool:
    """Whether both give whole episodes the same log-probabilities, and the same gradient."""
    rng = np.random.default_rng(0)
    parameters = trial_parameters(plain, rng)
    batch = trial_batch(plain, parameters, probe_features(plain.layout, horizon, _EPISODES), rng)
    ours, theirs = quick.score(parameters, batch), plain.score(parameters, batch)
    unlike = unlike_gradients(plain, ours.gradient(batch.rewards), theirs.gradient(batch.rewards))
    return close(theirs.log_probs, ours.log_probs, plain.dtype) and not unlike
