"""The LSTM in play: as a policy that forgets after each episode, or with memory for a chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import Actor, CompiledActor, FirstOrderLikelihood, Kernel
from meta_agents.policies.distributions import Sampler, log_probs_and_slopes
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape

_STEPS_IN_A_PASS = 64


@dataclass(frozen=True)
class LstmPolicy:
    """Parameters are those of an `LstmNetwork`, as one flat vector."""

    shape: LstmShape

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "LstmActor":
        sampler = Sampler(self.shape.layout, horizon, episodes, rng)
        return LstmActor(LstmPass(self.shape, parameters, horizon, episodes), parameters, sampler)

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> "LstmLikelihood":
        if isinstance(actor, LstmActor) and actor.played(parameters, trajectory.observations):
            return LstmLikelihood(self.shape, parameters, trajectory, actor.activations)
        return LstmLikelihood(self.shape, parameters, trajectory)


class LstmActor(CompiledActor):
    """Acts and keeps its activations, so that the rollout doubles as the forward pass."""

    def __init__(self, activations: LstmPass, parameters: np.ndarray, sampler: Sampler) -> None:
        self.activations = activations
        self._parameters, self._sampler = parameters.copy(), sampler
        self._seen: Any = []

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        (outputs,) = self.activations.run(observations[None])
        self._seen.append(observations.copy())
        return self._sampler(outputs, len(self._seen) - 1, masks)

    def kernel(self) -> Kernel:
        self._seen = np.empty(self._sampler.noise.shape[::2], np.int64)
        return self.activations.kernel(self._sampler.noise, self._seen)

    def played(self, parameters: np.ndarray, observations: np.ndarray) -> bool:
        """Whether its activations are those of these parameters on this whole batch."""
        return (
            len(self._seen) == len(self.activations.outputs)
            and np.array_equal(parameters, self._parameters)
            and np.array_equal(observations, self._seen)
        )


class LstmLikelihood(FirstOrderLikelihood):
    """Holds the activations only until its first gradient, so a chain's memory stays small."""

    nudge = 1e-4  # float32: rounding dominates below this, curvature above

    def __init__(
        self,
        shape: LstmShape,
        parameters: np.ndarray,
        trajectory: Trajectory,
        activations: LstmPass | None = None,
        mask_from: np.ndarray | None = None,
    ) -> None:
        self._shape, self._parameters, self._trajectory = shape, parameters, trajectory
        self._mask_from = mask_from
        activations = activations or self._replay()
        self._activations: LstmPass | None = activations
        self.log_probs, self._slopes = log_probs_and_slopes(
            shape.layout, activations.outputs, trajectory
        )

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        activations, self._activations = self._activations or self._replay(), None
        per_episode = (weights / weights.shape[1]).astype(np.float32)
        return activations.backward(self._slopes * per_episode[:, None])

    def shifted(self, shift: np.ndarray) -> "LstmLikelihood":
        moved = self._parameters + shift
        return LstmLikelihood(self._shape, moved, self._trajectory, mask_from=self._parameters)

    def _replay(self) -> LstmPass:
        horizon, episodes = self._trajectory.rewards.shape
        activations = LstmPass(self._shape, self._parameters, horizon, episodes, self._mask_from)
        activations.run(self._trajectory.observations)
        return activations


class ChainLstm:
    """A `RecurrentNetwork`. It runs one pass after another, so a long chain takes little memory."""

    def __init__(self, shape: LstmShape, parameters: np.ndarray, episodes: int) -> None:
        self._parameters, self._pass = parameters, LstmPass(shape, parameters, 0, episodes)

    def step(self, observations: np.ndarray) -> np.ndarray:
        if self._pass.time == len(self._pass.outputs):
            self._renew(_STEPS_IN_A_PASS)
        return self._pass.run(observations[None])[0]

    def kernel(self, noise: np.ndarray) -> Kernel:
        self._renew(len(noise))
        return self._pass.kernel(noise, np.empty(noise.shape[::2], np.int64))

    def _renew(self, steps: int) -> None:
        earlier = self._pass
        self._pass = LstmPass(earlier.shape, self._parameters, steps, earlier.outputs.shape[2])
        self._pass.go_on_from(earlier)
