"""A module without memory, on a few finite states, runs once for each state."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import Actor, CompiledActor, Kernel
from marl_nonstationary_envs.kernels.compiling import helper
from meta_agents.kernels.moves import choose
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.module import ModuleLikelihood, ModulePolicy
from meta_agents.policies.module_tensors import with_autograd


@dataclass(frozen=True)
class TabulatedPolicy:
    """Parameters are those of `plain`."""

    plain: ModulePolicy

    @torch.no_grad()
    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Actor:
        table = _table(self.plain, self.plain.tensor(parameters)).double().numpy()
        return _TabulatedActor(table, Sampler(self.plain.layout, horizon, episodes, rng))

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> ModuleLikelihood:
        return _TabulatedLikelihood(self.plain, parameters, trajectory)


def _table(policy: ModulePolicy, parameters: Tensor) -> Tensor:
    """The outputs (states, n_outputs)."""
    features = policy.layout.features(np.arange(policy.layout.n_inputs)[None])
    return policy.outputs(parameters, features)[0][0]


class _TabulatedLikelihood(ModuleLikelihood):
    @with_autograd()
    def _new_graph(self) -> tuple[Tensor, Tensor]:
        policy, seen = self._policy, torch.tensor(self._trajectory.observations, dtype=torch.int64)
        parameters = policy.tensor(self._parameters).requires_grad_()
        rows = _table(policy, parameters).index_select(0, seen.flatten())
        return parameters, policy.log_probs_under(rows.unflatten(0, seen.shape), self._trajectory)


class _TabulatedActor(CompiledActor):
    def __init__(self, table: np.ndarray, sampler: Sampler) -> None:
        self._table, self._sampler, self._time = table, sampler, -1

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        self._time += 1
        return self._sampler(self._table[observations].T, self._time, masks)

    def kernel(self) -> Kernel:
        noise = self._sampler.noise
        play = np.ascontiguousarray(self._table), noise, np.empty(noise.shape[1:])
        n_states, n_actions = self._table.shape
        return Kernel(_move, play, n_states, n_actions, noise.shape[::2])


@helper
def _move(play: tuple[np.ndarray, ...], t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """Act by the largest of output + noise."""
    table, noise, outputs = play
    for action in range(len(outputs)):
        for k in range(len(seen)):
            outputs[action, k] = table[seen[k], action]
    choose(outputs, noise[t], actions)
