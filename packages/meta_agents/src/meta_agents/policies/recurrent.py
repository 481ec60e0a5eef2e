"""Agents that keep a memory for each of a batch's K episodes through the whole chain."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from marl_nonstationary_envs import Task
from marl_nonstationary_envs.internal import CompiledActor, Kernel
from meta_agents.policies.agent import SeededAgent
from meta_agents.policies.distributions import Sampler
from meta_agents.policies.layout import Layout


class RecurrentNetwork(Protocol):
    """A network with K memories, which it carries from each batch into the next."""

    def step(self, observations: np.ndarray) -> np.ndarray:
        """Take in one step's observations (K, ...), and return the outputs (n_outputs, K)."""

    def kernel(self, noise: np.ndarray) -> Kernel:
        """For a finite game's batch. It acts by the largest of output + noise (H, actions, K)."""


class RecurrentActor(CompiledActor):
    """Plays one batch with a `RecurrentNetwork`."""

    def __init__(self, network: RecurrentNetwork, sampler: Sampler) -> None:
        self._network, self._sampler, self._time = network, sampler, -1

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        self._time += 1
        return self._sampler(self._network.step(observations), self._time, masks)

    def kernel(self) -> Kernel:
        return self._network.kernel(self._sampler.noise)


class RememberingAgent(SeededAgent):
    """Adapts through its memory alone. `new_network(K)` makes the network for a chain."""

    def __init__(
        self, new_network: Callable[[int], RecurrentNetwork], layout: Layout, task: Task
    ) -> None:
        self._new_network, self._layout = new_network, layout
        super().__init__(task)

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._network: RecurrentNetwork | None = None

    def act(
        self, observations: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        return self.batch_actor(1, len(observations))(np.asarray(observations), masks)

    def batch_actor(self, horizon: int, episodes: int) -> RecurrentActor:
        if self._network is None:
            self._network = self._new_network(episodes)
        return RecurrentActor(self._network, Sampler(self._layout, horizon, episodes, self._rng))
