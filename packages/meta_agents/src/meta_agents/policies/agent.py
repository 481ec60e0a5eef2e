"""The agent at test time: it learns from its own observations and rewards alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from marl_nonstationary_envs import Task, Trajectory
from marl_nonstationary_envs.internal import Actor, discount_factors, takes_masks
from meta_agents.policies.base import AgentPolicy

_FADED = 1e-15
"""A step size this small moves no float32 weight, and so is not worth a gradient."""


def inner_step(parameters: np.ndarray, lr: float, gradient: np.ndarray) -> np.ndarray:
    """φ + α g, or φ itself if that would overflow the float32 in which networks run."""
    moved = lr * gradient
    moved += parameters
    return moved if -1e12 < moved.min() <= moved.max() < 1e12 else parameters


def forgotten(parameters: np.ndarray, start: np.ndarray, forgetting: float) -> np.ndarray:
    """φ + f (φ_0 − φ), which is the share f of the way back to the start."""
    return parameters + forgetting * (start - parameters) if forgetting else parameters


def step_size(lrs: np.ndarray, decay: float, update: int) -> float:
    """α_ℓ = lrs[ℓ] · decay^ℓ. Updates beyond those in `lrs` repeat its last entry."""
    return lrs[min(update, len(lrs) - 1)] * decay**update


class SeededAgent(ABC):
    """What the built-in agents share: the spaces of their task, and the generator of a chain."""

    def __init__(self, task: Task) -> None:
        self.observation_space = task.game.observation_space()
        self.action_space = task.game.action_space()
        self.reset(np.random.default_rng())
        del self._rng

    @cached_property
    def _rng(self) -> np.random.Generator:
        """Until a `reset`, it is made on first use, so that copies of the agent act differently."""
        return np.random.default_rng()

    @abstractmethod
    def reset(self, rng: np.random.Generator) -> None:
        """Forget the last chain, and keep the generator as `_rng`."""


class AdaptiveAgent(SeededAgent):
    """Starts each chain from `start`, and takes a policy-gradient step after each batch.

    It plays any K, H and L.

    Attributes:
        start: The starting parameters φ_0.
        lrs, decay: They give the `step_size` of each update.
        forgetting: The share of the way back to `start` that it goes in each update.
        parameters: The current parameters.
    """

    def __init__(
        self,
        policy: AgentPolicy,
        start: np.ndarray,
        lrs: np.ndarray,
        task: Task,
        decay: float = 1,
        forgetting: float = 0,
    ) -> None:
        self.policy, self.start, self.lrs = policy, start, lrs
        self.decay, self.forgetting = decay, forgetting
        self._discount, self._reward_scale = task.discount, task.reward_scale
        self._usual_horizon = task.horizon
        super().__init__(task)

    def __getstate__(self) -> dict:
        return {**vars(self), "_actor": None}

    def reset(self, rng: np.random.Generator) -> None:
        self.parameters = self.start
        self._rng = rng
        self._updates = 0
        self._horizon = self._usual_horizon
        self._actor: Actor | None = None
        self._seen: list[np.ndarray] = []

    def act(
        self, observations: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        observations = np.asarray(observations)
        if step == 0:
            self._actor, self._seen = None, []
        elif len(self._seen) == self._horizon:  # The episode is longer than the actor was made for.
            self._actor, self._horizon = None, 2 * self._horizon
        if self._actor is None:
            episodes = len(observations)
            self._actor = self.policy.actor(self.parameters, self._horizon, episodes, self._rng)
            for earlier in self._seen:
                self._actor(earlier)
        if masks is not None and takes_masks(self._actor):
            actions = self._actor(observations, masks=masks)
        else:
            actions = self._actor(observations)
        self._seen.append(observations.copy())
        return actions

    def batch_actor(self, horizon: int, episodes: int) -> Actor | None:
        """One batch's actor, in place of H calls to `act`, once the episodes' length is known."""
        if horizon != self._horizon:
            return None
        self._actor = self.policy.actor(self.parameters, horizon, episodes, self._rng)
        return self._actor

    def update(self, own: Trajectory, peers: Sequence[Trajectory] = ()) -> None:
        lr = step_size(self.lrs, self.decay, self._updates)
        kept = forgotten(self.parameters, self.start, self.forgetting)
        self.parameters = inner_step(kept, lr, self._direction(own)) if lr > _FADED else kept
        self._updates += 1
        self._actor, self._horizon, self._seen = None, len(own.rewards), []

    def _direction(self, own: Trajectory) -> np.ndarray:
        from meta_agents.kernels.returns import returns_and_baseline

        returns, baseline = returns_and_baseline(own, self._discount)
        weights = self._reward_scale * discount_factors(len(returns), self._discount)
        weights = weights * (returns - baseline)
        return self.policy.score(self.parameters, own, self._actor).gradient(weights)


class FixedAgent(AdaptiveAgent):
    """Plays one policy throughout."""

    def __init__(self, policy: AgentPolicy, parameters: np.ndarray, task: Task) -> None:
        super().__init__(policy, parameters, np.zeros(1), task)
