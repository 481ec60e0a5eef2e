"""Advantages for the inner and the outer loop. All arrays have shape (H, K)."""

from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import discount_factors, discounted_sums
from marl_nonstationary_envs.white_box import Likelihood
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.recursion import GradientStep


def gae(rewards: np.ndarray, values: np.ndarray, discount: float, decay: float) -> np.ndarray:
    """A_t = Σ_{u≥t} (γλ)^(u−t) (r_u + γ V_{u+1} − V_u), with V_H = 0 (Schulman et al., 2016)."""
    from meta_agents.kernels import returns as compiled

    errors = rewards - values
    errors[:-1] += discount * values[1:]
    return compiled.discounted_sums(errors, discount * decay)


def earlier_sums(values: np.ndarray, discount: float) -> np.ndarray:
    """Σ_{u<t} γ^(t−u) x_u."""
    return discounted_sums(values[::-1], discount)[::-1] - values


class Returns(NamedTuple):
    """One player's scaled rewards in a batch, their returns G and the linear baseline b."""

    rewards: np.ndarray
    returns: np.ndarray
    baseline: np.ndarray
    discount: float
    alive: np.ndarray | None = None
    acting: np.ndarray | None = None

    @classmethod
    def of(cls, trajectory: Trajectory, discount: float, reward_scale: float) -> "Returns":
        from meta_agents.kernels.returns import returns_and_baseline

        rewards = reward_scale * trajectory.rewards
        returns, baseline = returns_and_baseline(trajectory._replace(rewards=rewards), discount)
        return cls(rewards, returns, baseline, discount, trajectory.alive, trajectory.acting)

    def weights(self, decay: float = 1.0) -> np.ndarray:
        """γ^t times GAE(λ) on the baseline. At λ = 1 this is W_t = γ^t (G_t − b_t)."""
        if decay == 1:
            advantages = self.returns - self.baseline
        else:
            advantages = gae(self.rewards, self.baseline, self.discount, decay)
        return discount_factors(len(advantages), self.discount) * advantages

    def gradient_step(
        self, likelihood: Likelihood, lr: float, settings: GradientSettings
    ) -> GradientStep:
        """The step φ ← φ + α g of the player whose returns these are."""
        weights = self.weights(), self.weights(settings.influence_lambda)
        return GradientStep(likelihood, lr, *weights, trace=settings.influence_trace)

    def objective_weights(
        self, settings: GradientSettings, values: np.ndarray | None = None
    ) -> np.ndarray:
        """U_t: GAE on `values` or the baseline, over H for "score", times γ^t for "discounted"."""
        values = self.baseline if values is None else values
        values = values if self.alive is None else values * self.alive
        advantages = gae(self.rewards, values, self.discount, settings.gae_lambda)
        if settings.objective == "score":
            return advantages / len(advantages)
        return discount_factors(len(advantages), self.discount) * advantages


def entropy_weights(log_probs: np.ndarray) -> np.ndarray:
    """−(log π(a_t) − mean log π) / H: the weights whose policy gradient raises the mean entropy."""
    return (log_probs.mean() - log_probs) / len(log_probs)
