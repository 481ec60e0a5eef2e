"""The forms of the rule `adam`."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import BETAS, EPSILON, RuleForms, adam_direction
from marl_nonstationary_envs.white_box import Likelihood
from meta_agents.configuration.settings import GradientSettings
from meta_agents.gradients.recursion import Adjoint, GradientStep, Pullback
from meta_agents.rules.policy_gradient import gradient_step, table_gradient


def through_adam(
    gradient: np.ndarray, moments: tuple[np.ndarray, ...], lr: float, adjoint: Adjoint
) -> tuple[np.ndarray, Adjoint]:
    """Go back through φ ← φ + α m̂ / (√v̂ + ε). Return the adjoint of g, and that which bypasses g.

    `moments` are those before taking in g, and m and v those after. With μ and ν the adjoints of
    m and v, and n the number of steps so far:

        μ += α λ / ((1 − β₁ⁿ)(√v̂ + ε))
        ν −= α λ m̂ / (2 (1 − β₂ⁿ) √v̂ (√v̂ + ε)²)

    Then g has the adjoint (1 − β₁) μ + 2 (1 − β₂) g ν, and the earlier moments β₁ μ and β₂ ν.
    """
    direction, (_, square, steps) = adam_direction(gradient, moments)
    first, second = BETAS
    spread = np.sqrt(square / (1 - second**steps))
    # A parameter that no gradient has touched, as in an unvisited state, passes nothing on.
    touched = spread > 0
    pull = touched * lr * adjoint.parameters / (spread + EPSILON)
    by_mean, by_square = adjoint.memory or (0.0, 0.0)
    by_mean = by_mean + pull / (1 - first**steps)
    by_square = by_square - pull * direction / (
        2 * (1 - second**steps) * np.where(touched, spread, 1)
    )
    by_gradient = (1 - first) * by_mean + 2 * (1 - second) * gradient * by_square
    return touched * by_gradient, Adjoint(adjoint.parameters, (first * by_mean, second * by_square))


class AdamStep(NamedTuple):
    """One step of Adam up the policy gradient g.

    Attributes:
        moments: Those before this step.
    """

    likelihood: Likelihood
    plain: GradientStep
    gradient: np.ndarray
    moments: tuple[np.ndarray, ...]

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        adjoints = through_adam(self.gradient, self.moments, self.plain.lr, adjoint)
        return self.plain.through_gradient(*adjoints)


def _compiled(peer: Any, trajectory: Trajectory) -> np.ndarray:
    gradient = table_gradient(peer, trajectory)
    direction, peer.rule.memory = adam_direction(gradient, peer.rule.memory_of(peer))
    return peer.parameters + peer.lr * direction


def _differentiated(peer: Any, trajectory: Trajectory, settings: GradientSettings) -> AdamStep:
    step = gradient_step(peer, trajectory, settings)
    gradient, moments = step.likelihood.gradient(step.weights), peer.rule.memory_of(peer)
    return AdamStep(step.likelihood, step._replace(gradient=gradient), gradient, moments)


def _expected(logits: Any, batch: Any, memory: dict[str, Any]) -> Any:
    """m̂ / √v̂, where v also holds g's sampling variance, which rounds off its sign."""
    model, (first, second) = batch.model, BETAS
    shares = batch.moves[:, 1:] / model.horizon * (1 - logits.softmax(dim=3))
    variance = batch.spreads[..., None, None] ** 2 * shares * model.reach[-1] / model.episodes
    steps = memory.get("steps", 0) + 1
    mean = first * memory.get("mean", 0) + (1 - first) * batch.gradients
    square = second * memory.get("square", 0) + (1 - second) * (batch.gradients**2 + variance)
    memory.update(steps=steps, mean=mean, square=square)
    spread = (square / (1 - second**steps) + 1e-8).sqrt()
    return mean / (1 - first**steps) / spread


FORMS = RuleForms(_compiled, _differentiated, _expected)
