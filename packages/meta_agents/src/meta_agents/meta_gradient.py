"""The meta-gradient of a chain by a backward recursion that keeps no graph.

`reference.py` defines the same quantity by unrolling DiCE under autograd.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.white_box import Score, influence_weights


class Update(NamedTuple):
    """One player's step φ ← φ + α g after one batch.

    Attributes:
        score: The batch under that player's parameters φ.
        lr: α. It is 0 after the last batch.
        weights: W_t (H, K), so that g = mean Σ_t W_t ∇log π(a_t).
        influence: W_t again, or an estimate of it with less variance.
        gradient: g, if it is at hand.
    """

    score: Score
    lr: float
    weights: np.ndarray
    influence: np.ndarray
    gradient: np.ndarray | None = None


class Batch(NamedTuple):
    """One link of a chain.

    Attributes:
        updates: The agent's, then those of the peers whose learning it takes into account.
        objective: U_t (H, K), the weights of this batch in the objective J; zero if it has none.
    """

    updates: Sequence[Update]
    objective: np.ndarray


def meta_gradient(
    batches: Sequence[Batch], own_learning: bool = True, adjoint_cap: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return ∂J/∂φ_0 of the agent, and ∂J/∂α_ℓ for its L steps.

    The adjoint λ^a is ∂J/∂φ^a for the batch after the current one. Going back through a batch,
    with s = ∇log π and v^a = α^a λ^a:

        d^a_t = s^a_t · v^a
        w_t   = U_t + Σ_a (W^a_t Σ_{u≤t} d^a_u + Σ_{u>t} W^a_u d^a_u)
        λ^b  += mean Σ_t (w_t s^b_t + W^b_t ∇²log π^b(a_t) v^b)      for every player b

    Leaving the peers out of `batches` gives Meta-PG. Without `own_learning`, the agent's
    adjoint is zeroed before each step back.
    """
    *earlier, last = batches
    adjoints = [update.score.gradient(last.objective) for update in last.updates]
    lr_gradients = np.zeros(len(earlier))
    for index in reversed(range(len(earlier))):
        updates, objective = earlier[index]
        adjoints = [capped(adjoint, adjoint_cap) for adjoint in adjoints]
        if not own_learning:
            adjoints[0] = np.zeros_like(adjoints[0])
        if updates[0].gradient is not None:
            lr_gradients[index] = np.vdot(adjoints[0], updates[0].gradient)
        _, adjoints = step_back(updates, adjoints, objective)
    return adjoints[0], lr_gradients


def step_back(
    updates: Sequence[Update], adjoints: Sequence[np.ndarray], objective: np.ndarray | float = 0.0
) -> tuple[np.ndarray, list[np.ndarray]]:
    """One step of that recursion. Return w (H, K), and the players' adjoints before the batch."""
    tangents = [
        update.score.along(update.lr * adjoint, update.weights, update.gradient)
        for update, adjoint in zip(updates, adjoints, strict=True)
    ]
    weights = objective + np.sum(
        [
            influence_weights(update.influence, tangent.slopes)
            for update, tangent in zip(updates, tangents, strict=True)
        ],
        axis=0,
    )
    return weights, [
        adjoint + tangent.backward(weights)
        for adjoint, tangent in zip(adjoints, tangents, strict=True)
    ]


def capped(vector: np.ndarray, cap: float) -> np.ndarray:
    """x · min(1, cap / ‖x‖). A cap of 0 means none."""
    length = np.linalg.norm(vector)
    return vector * (cap / length) if 0 < cap < length else vector
