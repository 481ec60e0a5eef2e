"""The meta-gradient of a chain by a backward recursion that keeps no graph.

`reference.py` defines the same quantities under autograd.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from marl_nonstationary_envs.white_box import Likelihood, influence_weights
from meta_agents.configuration.settings import GradientSettings

_LARGEST_PEER_CAP = 60.0
_CLEAR_RATIO = 10.0


class Adjoint(NamedTuple):
    """∂J by all that a player carries into a batch.

    Attributes:
        parameters: λ = ∂J/∂φ.
        memory: The same for its optimiser's state, such as Adam's two moments.
    """

    parameters: np.ndarray
    memory: tuple[np.ndarray, ...] = ()

    def capped(self, cap: float) -> "Adjoint":
        """This adjoint, scaled by min(1, cap / ‖λ‖). A cap of 0 means none."""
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

    def factor(self, limit: float) -> float:
        """The factor that brings the influence's root mean square within `limit`."""
        return limit / size if limit < (size := root_mean_square(self.influence)) else 1.0

    def scaled(self, factor: float) -> "Pullback":
        """The pullback of an adjoint that is `factor` times as large."""
        if factor == 1:
            return self
        return Pullback(factor * self.influence, lambda w: self.finish(w / factor).scaled(factor))


def root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.vdot(values, values) / values.size))


class LearningStep(Protocol):
    """What one player does with one batch."""

    @property
    def likelihood(self) -> Likelihood:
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
        trace: The κ of `influence_weights`.
    """

    likelihood: Likelihood
    lr: float
    weights: np.ndarray
    influence: np.ndarray
    gradient: np.ndarray | None = None
    trace: float = 1.0

    def pull_back(self, adjoint: Adjoint) -> Pullback:
        return self.through_gradient(self.lr * adjoint.parameters, adjoint)

    def through_gradient(self, direction: np.ndarray, direct: Adjoint) -> Pullback:
        """Add the derivative of v · g, for v = `direction`, to the adjoint that bypasses g."""
        tangent = self.likelihood.along(direction, self.weights, self.gradient)
        return Pullback(
            influence_weights(self.influence, tangent.slopes, self.trace),
            lambda w: direct._replace(parameters=direct.parameters + tangent.backward(w)),
        )


class Batch(NamedTuple):
    """One link of a chain.

    Attributes:
        own: The agent's step.
        peers: The steps of the peers whose learning it takes into account.
        objective: U_t (H, K), the weights of this batch's log-probabilities in ∇J.
    """

    own: GradientStep
    peers: Sequence[LearningStep]
    objective: np.ndarray


def meta_gradient(
    batches: Sequence[Batch],
    settings: GradientSettings,
    own_learning: bool = True,
    forgetting: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return ∂J/∂φ_0 of the agent, and ∂J/∂α_ℓ for its L steps.

    The adjoint λ^a is ∂J/∂φ^a for the batch after the current one. Going back through a batch of
    gradient steps, with s = ∇log π and v^a = α^a λ^a:

        d^a_t = s^a_t · v^a
        w_t   = U_t + Σ_a (W^a_t Σ_{u≤t} d^a_u + Σ_{u>t} W^a_u d^a_u)
        λ^b  += mean Σ_t (w_t s^b_t + W^b_t ∇²log π^b(a_t) v^b)      for every player b

    Leaving the peers out of `batches` gives Meta-PG. Without `own_learning`, the agent's
    adjoint is zeroed before each step back. With the "theorem" estimator w = U, since the weights
    of `theorem.py` already hold the later batches' returns. With `forgetting` f, each update
    also adds f (φ_0 − φ), so that share of the agent's adjoint goes straight to φ_0.
    """
    *earlier, last = batches
    adjoints = [
        Adjoint(step.likelihood.gradient(last.objective)) for step in (last.own, *last.peers)
    ]
    limits, feedbacks = zip(*adjoint_limits(batches[1:], settings), strict=True)
    lr_gradients, by_start = np.zeros(len(earlier)), np.zeros_like(adjoints[0].parameters)
    for index in reversed(range(len(earlier))):
        own, peers, objective = earlier[index]
        adjoints = [adjoint.capped(settings.adjoint_cap) for adjoint in adjoints]
        if not own_learning:
            adjoints[0] = Adjoint(np.zeros_like(adjoints[0].parameters))
        pullbacks = [
            s.pull_back(adjoint) for s, adjoint in zip((own, *peers), adjoints, strict=True)
        ]
        factors = list(map(Pullback.factor, pullbacks, limits))
        pullbacks = list(map(Pullback.scaled, pullbacks, factors))
        if own.gradient is not None:
            lr_gradients[index] = factors[0] * np.vdot(adjoints[0].parameters, own.gradient)
        influence = 0 if settings.estimator == "theorem" else sum(x.influence for x in pullbacks)
        weights = [objective + feedback * influence for feedback in feedbacks]
        if extra := settings.shaping_weight - 1:
            weights[0] += extra * sum(x.influence for x in pullbacks[1:])
        returned = forgetting * factors[0] * adjoints[0].parameters
        adjoints = [each.finish(w) for each, w in zip(pullbacks, weights, strict=True)]
        adjoints[0], by_start = Adjoint(adjoints[0].parameters - returned), by_start + returned
    return adjoints[0].parameters + by_start, lr_gradients


class AdjointLimit(NamedTuple):
    """How far one player's adjoint is trusted.

    Attributes:
        limit: The largest root mean square of its influence.
        feedback: The share of all players' influence that goes back into it. The rest of w is U.
    """

    limit: float = math.inf
    feedback: float = 1.0


def adjoint_limits(batches: Sequence[Batch], settings: GradientSettings) -> list[AdjointLimit]:
    """Each player's `AdjointLimit`, from the L batches that count.

    With u the root mean square of U, the agent's limit is `influence_cap` · u. For a peer whose
    gradient has the `signal_to_noise` ρ in one batch, and so about L ρ in their sum:

        limit = min(`noise_cap` · L ρ, 60) · u,    feedback = min(1, ρ / 10)²

    Feedback is what multiplies noise at every step back. Nothing here has units but u, so no
    scale of the rewards or of a step size changes what is restrained.
    """
    usual = float(np.mean([root_mean_square(batch.objective) for batch in batches])) or math.inf
    found = [AdjointLimit((settings.influence_cap or math.inf) * usual)]
    for seat in range(len(batches[0].peers)):
        if not settings.noise_cap:
            found.append(AdjointLimit())
            continue
        samples = [(batch.peers[seat].likelihood, batch.objective) for batch in batches]
        ratio = max(signal_to_noise(samples), 1e-3)
        cap = min(settings.noise_cap * len(batches) * ratio, _LARGEST_PEER_CAP)
        found.append(AdjointLimit(cap * usual, min(1.0, ratio / _CLEAR_RATIO) ** 2))
    return found


def signal_to_noise(samples: Sequence[tuple[Likelihood, np.ndarray]]) -> float:
    """Σ a · b / Σ ‖(a − b) / 2‖², for the gradients a and b of each batch's two halves.

    The halves' noises are independent, so the first sum estimates the square of the true
    gradients, and the second that of a whole batch's noise. One episode shows no noise.
    """
    if (episodes := samples[0][1].shape[1]) == 1:
        return math.inf
    halves, signal, noise = np.arange(episodes) % 2 == np.c_[:2], 0.0, 0.0
    for likelihood, weights in samples:
        first, second = (likelihood.gradient(weights * half) / half.mean() for half in halves)
        signal += float(np.vdot(first, second))
        noise += float(np.vdot(first - second, first - second)) / 4
    return signal / noise if noise else math.inf
