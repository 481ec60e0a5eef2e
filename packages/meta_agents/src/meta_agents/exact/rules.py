"""Update rules on exact values. Each gives the step of player 1, and player 2 is the other.

A rule takes both tables (pairs, states, A − 1), which require gradients, the `Values` from its own
seat, and the step size α. ∇ᵢ is the gradient by player i's table, and ⊥ stops a gradient.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from meta_agents.exact.values import Values

Rule = Callable[[Tensor, Tensor, Values, float], Tensor]
SOS_ALIGNMENT, SOS_THRESHOLD = 0.5, 0.1
"""The a and b of SOS."""


def gradients(value: Tensor, *tables: Tensor) -> tuple[Tensor, ...]:
    """Each pair's gradient of its value (pairs,) by each table, with a graph of its own."""
    return torch.autograd.grad(value.sum(), tables, create_graph=True)


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(dim=(-2, -1), keepdim=True)


def naive(own: Tensor, other: Tensor, values: Values, lr: float) -> Tensor:
    """α ∇₁V¹"""
    return lr * torch.autograd.grad(values(own, other.detach())[0].sum(), own)[0]


def lola(own: Tensor, other: Tensor, values: Values, lr: float) -> Tensor:
    """α ∇₁(V¹ + α ⊥(∇₂V¹) · ∇₂V²), as in Foerster et al. (2018)."""
    ours, theirs = values(own, other)
    (direct, wish), (their_step,) = gradients(ours, own, other), gradients(theirs, other)
    (shaping,) = torch.autograd.grad(their_step, own, wish.detach())
    return lr * (direct + lr * shaping)


def sos(own: Tensor, other: Tensor, values: Values, lr: float) -> Tensor:
    """α (ξ₀ + p χ) for player 1, as in Letcher et al. (2019). Vectors span both players' tables.

    For player 1, and alike for player 2:

        ξ = ∇₁V¹,    ξ₀ = ξ + α ∇₁(∇₂V¹ · ⊥(∇₂V²)),    χ = α ∇₁(⊥(∇₂V¹) · ∇₂V²)

    p is the largest number up to 1 that keeps p χ · ξ₀ ≥ −a ‖ξ₀‖². If ‖αξ‖ < b, it is also at most
    ‖αξ‖². The authors have α = 1 and values without the factor 1 − γ, so αξ stands for their ξ.
    """
    tables = own, other
    by_table = [gradients(value, *tables) for value in values(own, other)]
    plain, ahead, shaping = [], [], []
    for i, j in ((0, 1), (1, 0)):
        wish, their_step = by_table[i][j], by_table[j][j]
        (answer,) = torch.autograd.grad(wish, tables[i], their_step.detach(), retain_graph=True)
        (sway,) = torch.autograd.grad(their_step, tables[i], wish.detach(), retain_graph=True)
        plain.append(by_table[i][i].detach())
        ahead.append(plain[-1] + lr * answer)
        shaping.append(lr * sway)
    xi, xi_0, chi = (torch.cat(parts, dim=-2) for parts in (plain, ahead, shaping))
    overlap, square = _dot(chi, xi_0), lr**2 * _dot(xi, xi)
    aligned = torch.where(overlap < 0, -SOS_ALIGNMENT * _dot(xi_0, xi_0) / overlap, 1).clamp(max=1)
    share = torch.minimum(aligned, torch.where(square < SOS_THRESHOLD**2, square, 1))
    return lr * (ahead[0] + share * shaping[0])


RULES: dict[str, Rule] = {"naive": naive, "lola": lola, "sos": sos}
