"""A traced module in play. It needs no torch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import Actor, CompiledActor, FirstOrderLikelihood, Kernel
from meta_agents.policies.distributions import Sampler, log_probs_and_slopes
from meta_agents.policies.layout import Layout
from meta_agents.policies.traced.kernel import ProgramPlay, program_move
from meta_agents.policies.traced.program import Program
from meta_agents.policies.traced.program_pass import ProgramPass


@dataclass(frozen=True)
class TracedPolicy:
    """Parameters are those of the `ModulePolicy` that was traced."""

    program: Program
    layout: Layout

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "TracedActor":
        activations = ProgramPass(
            self.program, parameters, (horizon, episodes, self.layout.n_inputs)
        )
        sampler = Sampler(self.layout, horizon, episodes, rng)
        return TracedActor(self.layout, activations, parameters, sampler)

    def score(
        self, parameters: np.ndarray, trajectory: Trajectory, actor: Actor | None = None
    ) -> "TracedLikelihood":
        if isinstance(actor, TracedActor) and actor.played(parameters, trajectory.observations):
            return TracedLikelihood(self, parameters, trajectory, actor.activations)
        return TracedLikelihood(self, parameters, trajectory)


class TracedActor(CompiledActor):
    """Acts and keeps its states, so that the rollout doubles as the forward pass."""

    def __init__(
        self, layout: Layout, activations: ProgramPass, parameters: np.ndarray, sampler: Sampler
    ) -> None:
        self.activations = activations
        self._layout, self._parameters, self._sampler = layout, parameters.copy(), sampler
        self._seen: Any = []

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        (outputs,) = self.activations.run(self._layout.features(observations[None]))
        self._seen.append(observations.copy())
        return self._sampler(outputs, len(self._seen) - 1, masks)

    def kernel(self) -> Kernel:
        noise = self._sampler.noise
        self._seen = np.empty(noise.shape[::2], np.int64)
        play = ProgramPlay(self.activations.program, self.activations.tape, noise, self._seen)
        return Kernel(program_move, play, *self._layout.sizes, self._seen.shape)

    def played(self, parameters: np.ndarray, observations: np.ndarray) -> bool:
        """Whether its activations are those of these parameters on this whole batch."""
        return (
            len(self._seen) == len(self.activations.outputs)
            and np.array_equal(parameters, self._parameters)
            and np.array_equal(observations, self._seen)
        )


class TracedLikelihood(FirstOrderLikelihood):
    """Holds the states only until its first gradient, so a chain's memory stays small.

    The gradient jumps at a kink, so a shifted pass keeps to the `sides` that this one found.
    """

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(
        self,
        policy: TracedPolicy,
        parameters: np.ndarray,
        trajectory: Trajectory,
        activations: ProgramPass | None = None,
        sides: np.ndarray | None = None,
    ) -> None:
        self._policy, self._parameters, self._trajectory = policy, parameters, trajectory
        self._sides = sides
        activations = activations or self._replay()
        self._activations: ProgramPass | None = activations
        self._sides = activations.tape.sides
        self.log_probs, self._slopes = log_probs_and_slopes(
            policy.layout, activations.outputs, trajectory
        )

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        activations, self._activations = self._activations or self._replay(), None
        return activations.backward(self._slopes * (weights / weights.shape[1])[:, None])

    def shifted(self, shift: np.ndarray) -> "TracedLikelihood":
        moved = self._parameters + shift
        return TracedLikelihood(self._policy, moved, self._trajectory, sides=self._sides)

    def _replay(self) -> ProgramPass:
        features = self._policy.layout.features(self._trajectory.observations)
        activations = ProgramPass(
            self._policy.program, self._parameters, features.shape, self._sides
        )
        activations.run(features)
        return activations
