"""Agents whose K lanes each keep a memory through the whole chain."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import CompiledActor, Kernel
from meta_agents.policies.agent import SeededAgent
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.layout import Layout


class Lanes(Protocol):
    """A recurrent network on K lanes, which never forgets."""

    def step(self, observations: np.ndarray) -> np.ndarray:
        """Take in one step's observations (K, ...), and return the outputs (n_outputs, K)."""

    def kernel(self, noise: np.ndarray) -> Kernel:
        """For a finite game's batch. It acts by the largest of output + noise (H, actions, K)."""


class LanesActor(CompiledActor):
    """Plays one batch with the lanes' memory."""

    def __init__(self, lanes: Lanes, sampler: Sampler) -> None:
        self._lanes, self._sampler, self._time = lanes, sampler, -1

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        self._time += 1
        return self._sampler(self._lanes.step(observations), self._time, masks)

    def kernel(self) -> Kernel:
        return self._lanes.kernel(self._sampler.noise)


class RememberingAgent(SeededAgent):
    """Adapts through its memory alone. `new_lanes(K)` starts that for a chain."""

    def __init__(self, new_lanes: Callable[[int], Lanes], layout: Layout, task: Task) -> None:
        self._new_lanes, self._layout = new_lanes, layout
        super().__init__(task)

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._lanes: Lanes | None = None

    def act(
        self, observations: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        return self.batch_actor(1, len(observations))(np.asarray(observations), masks)

    def batch_actor(self, horizon: int, episodes: int) -> LanesActor:
        if self._lanes is None:
            self._lanes = self._new_lanes(episodes)
        return LanesActor(self._lanes, Sampler(self._layout, horizon, episodes, self._rng))
