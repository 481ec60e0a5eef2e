"""The learning rules that need only a policy's log-probabilities, and so suit any policy."""

from typing import NamedTuple

from marl_nonstationary_envs._support.arrays import Array, Arrays, backend_of
from marl_nonstationary_envs.peers.adam import adam_direction
from marl_nonstationary_envs.peers.array_rule import ArrayRule, Experience
from marl_nonstationary_envs.peers.policy import Likelihood
from marl_nonstationary_envs.peers.returns import standardised


class PolicyGradientRule(ArrayRule):
    """φ ← φ + α g, with no clipping or normalisation. This is the benchmark's standard."""

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        return parameters + lr * batch.policy_gradient(parameters), memory


class AdamRule(ArrayRule):
    """φ ← φ + α · Adam(g), with moments that start at zero in every chain."""

    def memory_shapes(self, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [shape, shape, ()]

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        direction, memory = adam_direction(batch.policy_gradient(parameters), memory)
        return parameters + lr * direction, memory


class ActorCriticRule(ArrayRule):
    """φ ← φ + 25 α · mean over all steps of (Â_t − β log π(a_t)) ∇log π(a_t), with no γ^t.

    Â is G − b, standardised over the batch, and the β term is the entropy bonus. The 25 is the
    standard rule's Σ_t γ^t in IPD, and puts the two rules' step sizes on one scale.
    """

    entropy = 0.01
    gain = 25

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        likelihood = batch.score(parameters)
        signal = standardised(batch.advantages(), batch.trajectory.acting)
        gradient = likelihood.gradient(signal - self.entropy * likelihood.log_probs)
        return parameters + self.gain * lr * (gradient / signal.shape[-2]), memory


class PpoEpoch(NamedTuple):
    """One of PPO's steps on a batch.

    Attributes:
        likelihood: The batch under the parameters before the step.
        free_ratios: ρ_t, or 0 where the clip holds it.
        parameters, moments: Those after the step.
    """

    likelihood: Likelihood
    free_ratios: Array
    gradient: Array
    parameters: Array
    moments: Arrays


class PpoRule(AdamRule):
    """Four Adam steps of size α up mean_t min(ρ_t Â_t, clip(ρ_t, 0.8, 1.2) Â_t), with no γ^t.

    ρ_t = π(a_t) / π_old(a_t), and Â is G − b, standardised. Adam's moments last for the chain.
    """

    epochs = 4
    clip = 0.2

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        last = self.run_epochs(parameters, memory, batch, lr)[-1]
        return last.parameters, last.moments

    def run_epochs(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> list[PpoEpoch]:
        """`step`, with what each epoch did."""
        signal = standardised(batch.advantages(), batch.trajectory.acting)
        xp, epochs = backend_of(signal).xp, []
        first = likelihood = batch.score(parameters)
        for epoch in range(self.epochs):
            if epoch:
                likelihood = batch.score(parameters)
            ratios = xp.exp(xp.clip(likelihood.log_probs - first.log_probs, None, 20))
            free_ratios = (xp.sign(signal) * (ratios - 1) < self.clip) * ratios
            gradient = likelihood.gradient(free_ratios * signal / signal.shape[-2])
            direction, memory = adam_direction(gradient, memory)
            parameters = parameters + lr * direction
            epochs.append(PpoEpoch(likelihood, free_ratios, gradient, parameters, memory))
        return epochs


class FrozenRule(ArrayRule):
    """The peer keeps its persona."""

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        return parameters, memory
