"""The gate: a network that values each plan, and the Q-learning that fits it."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.internal import Shapes, split_flat

INITIAL_GAINS = (1, 0, 1, 0, 0, 0, 0, 0)


class GateShape(NamedTuple):
    features: int
    hidden: int
    plans: int

    @property
    def tensors(self) -> Shapes:
        """Two layers, a head for what all plans share, and one for what each adds."""
        n = self.hidden
        return [
            (self.features, n),
            (n,),
            (n, n),
            (n,),
            (n, 1),
            (1,),
            (n, self.plans),
            (self.plans,),
        ]


def plan_values(shape: GateShape, parameters: Any, features: Any) -> Any:
    """Q (..., plans), the mean score of the batches that are left. It takes NumPy or torch."""
    first, bias_1, second, bias_2, shared, bias, own, biases = split_flat(parameters, shape.tensors)
    hidden = ((features @ first + bias_1).clip(min=0) @ second + bias_2).clip(min=0)
    return hidden @ shared + bias + 0.3 * (hidden @ own + biases)


class Decisions(NamedTuple):
    """The choices before batches 1..L of some chains.

    Attributes:
        features: (chains, L, features).
        plans, scores: (chains, L), the plan that was played and its reward per step.
    """

    features: np.ndarray
    plans: np.ndarray
    scores: np.ndarray


def q_targets(
    values: np.ndarray, plans: np.ndarray, scores: np.ndarray, trace: float
) -> np.ndarray:
    """Watkins's Q(λ) targets (chains, L), for the mean score of the n batches that are left.

        G_ℓ = (r_ℓ + (n − 1) · (λ' G_ℓ+1 + (1 − λ') max Q_ℓ+1)) / n

    λ' is `trace` if the next plan was the best by `values` (chains, L, plans), and 0 if not.
    """
    targets, length = scores.copy(), scores.shape[1]
    traces, best = trace * (values.argmax(axis=2) == plans), values.max(axis=2)
    for now in reversed(range(length - 1)):
        later = best[:, now + 1] + traces[:, now + 1] * (targets[:, now + 1] - best[:, now + 1])
        targets[:, now] += (later - scores[:, now]) * (1 - 1 / (length - now))
    return targets


def gate_gradient(
    shape: GateShape, parameters: np.ndarray, decisions: Decisions, trace: float
) -> tuple[np.ndarray, float]:
    """The direction that lowers the mean of (Q − G)² fastest, and that mean."""
    import torch

    weights = torch.tensor(parameters, dtype=torch.float32, requires_grad=True)
    values = plan_values(shape, weights, torch.from_numpy(decisions.features))
    targets = q_targets(values.detach().numpy(), decisions.plans, decisions.scores, trace)
    chosen = values.gather(2, torch.from_numpy(decisions.plans)[..., None])[..., 0]
    loss = ((chosen - torch.from_numpy(targets)) ** 2).mean()
    return -torch.autograd.grad(loss, weights)[0].numpy(), loss.item()
