"""The LSTM policy on the compiled kernel."""

from dataclasses import dataclass

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.white_box import Actor, FirstOrderScore
from meta_agents.policies.distributions import Sampler, log_probs_and_slopes
from meta_agents.policies.lstm_pass import LstmPass, LstmShape


@dataclass(frozen=True)
class LstmPolicy:
    """Parameters are those of an `LstmNetwork`, as one flat vector."""

    shape: LstmShape

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "LstmActor":
        sampler = Sampler(self.shape.layout, horizon, episodes, rng)
        return LstmActor(LstmPass(self.shape, parameters, horizon, episodes), sampler)

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> "LstmScore":
        activations = actor.activations if isinstance(actor, LstmActor) else None
        return LstmScore(self.shape, parameters, trajectory, activations)


class LstmActor:
    """Acts and keeps its activations, so that the rollout doubles as the forward pass."""

    def __init__(self, activations: LstmPass, sampler: Sampler) -> None:
        self.activations = activations
        self._sampler = sampler
        self._time = -1

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._time += 1
        return self._sampler(self.activations.step(self._time, observations), self._time)


class LstmScore(FirstOrderScore):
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
            shape.layout, activations.outputs, trajectory.actions
        )

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        activations, self._activations = self._activations or self._replay(), None
        per_episode = (weights / weights.shape[1]).astype(np.float32)
        return activations.backward(self._slopes * per_episode[:, None])

    def shifted(self, shift: np.ndarray) -> "LstmScore":
        moved = self._parameters + shift
        return LstmScore(self._shape, moved, self._trajectory, mask_from=self._parameters)

    def _replay(self) -> LstmPass:
        horizon, episodes = self._trajectory.rewards.shape
        activations = LstmPass(self._shape, self._parameters, horizon, episodes, self._mask_from)
        activations.run(self._trajectory.observations)
        return activations
