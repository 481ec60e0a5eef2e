"""M-MAML (Lu et al., 2022), which is Meta-MAPG with exact gradients."""

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs.internal import progress_bar
from meta_agents.exact.play import Player, random_tables
from meta_agents.exact.rules import gradients, naive
from meta_agents.exact.values import Values

AGENTS, OPPONENTS, OUTER_STEPS, OUTER_LR = 10, 16, 100, 0.1
"""So many agents train side by side, each against this many naive learners in an outer step."""


def mean_value(
    start: Tensor, own_lr: Tensor, other: Tensor, values: Values, lr: float, updates: int
) -> Tensor:
    """J = the mean of V¹ after each update, where φ¹ ← φ¹ + α¹ ∇₁V¹ and φ² ← φ² + α ∇₂V².

    The tables are (..., states, A − 1), and J is (...). Its graph passes through all the updates.
    """
    own, found = start.expand_as(other), []
    ours, theirs = values(own, other)
    for _ in range(updates):
        (own_gradient,), (their_gradient,) = gradients(ours, own), gradients(theirs, other)
        own, other = own + own_lr * own_gradient, other + lr * their_gradient
        ours, theirs = values(own, other)
        found.append(ours)
    return torch.stack(found).mean(dim=0)


def train_m_maml(values: Values, lr: float, updates: int, rng: np.random.Generator) -> Player:
    """Climb `mean_value` by a start and a step size. The pairs take turns among the agents."""
    starts = random_tables(values, AGENTS, rng)[0, :, None].requires_grad_()
    log_factors = torch.zeros((AGENTS, 1, 1, 1), dtype=starts.dtype, requires_grad=True)
    adam = torch.optim.Adam([starts, log_factors], OUTER_LR, betas=(0.9, 0.99), maximize=True)
    for _ in progress_bar(range(OUTER_STEPS), "Training m_maml", OUTER_STEPS, "step"):
        others = random_tables(values, AGENTS * OPPONENTS, rng)[1].unflatten(0, (AGENTS, -1))
        each = [x.expand(-1, OPPONENTS, -1, -1) for x in (starts, log_factors)]
        objective = mean_value(
            each[0], lr * each[1].exp(), others.requires_grad_(), values, lr, updates
        )
        by_opponent = torch.autograd.grad(objective.sum(), each)
        # A run that ends near a fork has a huge gradient, so each one's length is capped at 1.
        lengths = torch.cat([x.flatten(2) for x in by_opponent], dim=2).norm(dim=2).clamp(min=1)
        for parameter, gradient in zip((starts, log_factors), by_opponent, strict=True):
            capped = (gradient / lengths[..., None, None]).nan_to_num(0.0)
            parameter.grad = capped.mean(dim=1, keepdim=True)
        adam.step()

    def of_pairs(trained: Tensor, tables: Tensor) -> Tensor:
        return trained.detach()[torch.arange(len(tables)) % AGENTS, 0].to(tables.dtype)

    def rule(own: Tensor, other: Tensor, values: Values, lr: float) -> Tensor:
        return of_pairs(log_factors, own).exp() * naive(own, other, values, lr)

    return Player("m_maml", rule, lambda draws: of_pairs(starts, draws))
