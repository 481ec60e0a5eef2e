"""The form of the rule `ppo` through which meta-gradients pass."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import Experience, PpoEpoch, RuleForms, standardised
from marl_nonstationary_envs.white_box import Likelihood
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.advantages import Returns
from meta_agents.gradients.recursion import Adjoint, Pullback
from meta_agents.rules.actor_critic import standardised_influence
from meta_agents.rules.adam import through_adam


class PpoStep(NamedTuple):
    """Several Adam steps on one batch, each up g = mean Σ_t c_t Â_t s_t, with c = ρ / H or 0.

    Going back through an epoch, `through_adam` gives g's adjoint v. With d_t = s_t · v:

        λ += mean Σ_t c_t Â_t (d_t s_t + ∇²log π(a_t) v)

    The ratio ρ also falls as the old policy's probability rises, which adds −c_t Â_t d_t to the
    peer's own weights. The influence is `standardised_influence`, with the sum of c d over the
    epochs. Which steps the clip holds counts as fixed.

    Attributes:
        moments: Adam's, before the first epoch.
    """

    likelihood: Likelihood
    epochs: list[PpoEpoch]
    moments: tuple[np.ndarray, ...]
    lr: float
    returns: Returns
    settings: GradientSettings

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        signal = standardised(self.returns.returns - self.returns.baseline, self.returns.acting)
        befores = [self.moments, *(epoch.moments for epoch in self.epochs[:-1])]
        summed = np.zeros(signal.shape)
        for epoch, moments in zip(self.epochs[::-1], befores[::-1], strict=True):
            direction, adjoint = through_adam(epoch.gradient, moments, self.lr, adjoint)
            factors = epoch.free_ratios / len(signal)
            slopes, backward = epoch.likelihood.along(direction, factors * signal, epoch.gradient)
            curved = backward(factors * signal * slopes)
            adjoint = adjoint._replace(parameters=adjoint.parameters + curved)
            summed += factors * slopes

        def finish(weights: np.ndarray) -> Adjoint:
            own = self.likelihood.gradient(weights - signal * summed)
            return adjoint._replace(parameters=adjoint.parameters + own)

        return Pullback(standardised_influence(self.returns, summed, self.settings), finish)


def _differentiated(peer: Any, trajectory: Trajectory, settings: GradientSettings) -> PpoStep:
    moments, batch = peer.rule.memory_of(peer), Experience.of(peer, trajectory)
    epochs = peer.rule.run_epochs(peer.parameters, moments, batch, peer.lr)
    unscaled = Returns.of(trajectory, peer.discount, 1.0)
    return PpoStep(epochs[0].likelihood, epochs, moments, peer.lr, unscaled, settings)


FORMS = RuleForms(differentiated=_differentiated)
