"""The meta-gradient of a chain by a backward recursion that keeps no graph.

`reference.py` defines the same quantities under autograd.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from marl_nonstationary_envs.white_box import Score, influence_weights


class Adjoint(NamedTuple):
    """∂J by all that a player carries into a batch.

    Attributes:
        parameters: λ = ∂J/∂φ.
        memory: The same for its optimiser's state, such as Adam's two moments.
    """

    parameters: np.ndarray
    memory: tuple[np.ndarray, ...] = ()

    def capped(self, cap: float) -> "Adjoint":
        """Scaled by min(1, cap / ‖λ‖). A cap of 0 means none."""
        length = np.linalg.norm(self.parameters)
        return self.scaled(float(cap / length)) if 0 < cap < length else self

    def scaled(self, factor: float) -> "Adjoint":
        return Adjoint(self.parameters * factor, tuple(part * factor for part in self.memory))


class Pullback(NamedTuple):
    """An adjoint on its way back through one player's step.

    Attributes:
        influence: (H, K), how much each joint action sways J through the expected step.
        finish: Maps the batch's whole weights w (H, K) to the player's adjoint before the batch.
    """

    influence: np.ndarray
    finish: Callable[[np.ndarray], Adjoint]

    def capped(self, limit: float) -> "Pullback":
        """That of the adjoint, shrunk until the influence's root mean square is within `limit`."""
        if not 0 < limit < (size := root_mean_square(self.influence)):
            return self
        factor = limit / size
        return Pullback(factor * self.influence, lambda w: self.finish(w / factor).scaled(factor))


def root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.vdot(values, values) / values.size))


class LearningStep(Protocol):
    """What one player does with one batch."""

    @property
    def score(self) -> Score:
        """The batch under the parameters that played it."""

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        """Take the adjoint after the step back through it."""


class GradientStep(NamedTuple):
    """The step φ ← φ + α g.

    Attributes:
        lr: α. It is 0 where no step is taken.
        weights: W_t (H, K), so that g = mean Σ_t W_t ∇log π(a_t).
        influence: W_t again, or an estimate of it with less variance.
        gradient: g, if it is at hand.
    """

    score: Score
    lr: float
    weights: np.ndarray
    influence: np.ndarray
    gradient: np.ndarray | None = None

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        return self.through_gradient(self.lr * adjoint.parameters, adjoint)

    def through_gradient(self, direction: np.ndarray, direct: Adjoint) -> Pullback:
        """Add the derivative of v · g, for v = `direction`, to the adjoint that bypasses g."""
        tangent = self.score.along(direction, self.weights, self.gradient)
        return Pullback(
            influence_weights(self.influence, tangent.slopes),
            lambda w: direct._replace(parameters=direct.parameters + tangent.backward(w)),
        )


class Batch(NamedTuple):
    """One link of a chain.

    Attributes:
        own: The agent's step.
        peers: Those of the peers whose learning it takes into account.
        objective: U_t (H, K), the weights of this batch's log-probabilities in ∇J.
    """

    own: GradientStep
    peers: Sequence[LearningStep]
    objective: np.ndarray


def meta_gradient(
    batches: Sequence[Batch],
    own_learning: bool = True,
    adjoint_cap: float = 0.0,
    fixed_samples: bool = False,
    influence_cap: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return ∂J/∂φ_0 of the agent, and ∂J/∂α_ℓ for its L steps.

    The adjoint λ^a is ∂J/∂φ^a for the batch after the current one. Going back through a batch of
    gradient steps, with s = ∇log π and v^a = α^a λ^a:

        d^a_t = s^a_t · v^a
        w_t   = U_t + Σ_a (W^a_t Σ_{u≤t} d^a_u + Σ_{u>t} W^a_u d^a_u)
        λ^b  += mean Σ_t (w_t s^b_t + W^b_t ∇²log π^b(a_t) v^b)      for every player b

    Leaving the peers out of `batches` gives Meta-PG. Without `own_learning`, the agent's
    adjoint is zeroed before each step back. With `fixed_samples`, w = U: that is for weights U
    which already hold the later batches' returns, as those of `theorem.py` do.
    """
    *earlier, last = batches
    adjoints = [Adjoint(step.score.gradient(last.objective)) for step in (last.own, *last.peers)]
    lr_gradients = np.zeros(len(earlier))
    limit = influence_cap * np.mean([root_mean_square(batch.objective) for batch in batches[1:]])
    for index in reversed(range(len(earlier))):
        own, peers, objective = earlier[index]
        adjoints = [adjoint.capped(adjoint_cap) for adjoint in adjoints]
        if not own_learning:
            adjoints[0] = Adjoint(np.zeros_like(adjoints[0].parameters))
        if own.gradient is not None:
            lr_gradients[index] = np.vdot(adjoints[0].parameters, own.gradient)
        _, adjoints = step_back([own, *peers], adjoints, objective, fixed_samples, float(limit))
    return adjoints[0].parameters, lr_gradients


def step_back(
    steps: Sequence[LearningStep],
    adjoints: Sequence[Adjoint],
    objective: np.ndarray,
    fixed_samples: bool = False,
    limit: float = 0.0,
) -> tuple[np.ndarray, list[Adjoint]]:
    """One step of that recursion. Return w (H, K), and the players' adjoints before the batch."""
    pullbacks = [
        step.pull_back(adjoint).capped(limit) for step, adjoint in zip(steps, adjoints, strict=True)
    ]
    weights = objective
    if not fixed_samples:
        weights = objective + sum(pullback.influence for pullback in pullbacks)
    return weights, [pullback.finish(weights) for pullback in pullbacks]
