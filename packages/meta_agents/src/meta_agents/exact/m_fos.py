"""M-FOS (Lu et al., 2022) on exact values: a meta-policy reads both tables, and sets the next."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs.internal import Adam, Shapes, progress_bar, split_flat
from meta_agents.exact.play import Player, play, random_tables
from meta_agents.exact.values import Values, chances
from meta_agents.policies.flat import random_flat
from meta_agents.training.evolution import evolution_gradient
from meta_agents.training.outer_step import rate_factor

HIDDEN = 16
GENERATIONS, PAIRS, OPPONENTS, NOISE, OUTER_LR = 150, 24, 4, 0.1, 0.06
"""Each generation tries this many pairs of opposite changes, each against this many opponents."""
LONGEST_RUN = 100
"""The most updates in a run of training, as in the authors' code."""


def _shapes(values: Values) -> Shapes:
    states, logits = values.shape
    return [
        (2 * states * (logits + 1), HIDDEN),
        (1, HIDDEN),
        (HIDDEN, states * logits),
        (1, states * logits),
    ]


def meta_step(members: Tensor, own: Tensor, other: Tensor, values: Values, lr: float) -> Tensor:
    """The step to the table 4 (tanh(x E + e) A + a), where x holds both tables' probabilities.

    `members` (members, size) holds E, e, A and a. The pairs are shared among them in order.
    """
    encoder, encoder_bias, head, head_bias = split_flat(members.to(own.dtype), _shapes(values))
    own, other = own.detach(), other.detach()
    seen = (
        2 * chances(torch.cat([own, other], dim=1)).reshape(len(members), -1, encoder.shape[1]) - 1
    )
    return 4 * (torch.tanh(seen @ encoder + encoder_bias) @ head + head_bias).view_as(own) - own


def train_m_fos(
    opponent: Player | None, values: Values, lr: float, updates: int, rng: np.random.Generator
) -> Player:
    """Evolve the meta-policy for its mean value against one opponent, which if None is itself."""
    centre, adam = random_flat(_shapes(values), [1, 0, 0.1, 0], rng), Adam((0.9, 0.99))

    def player(members: np.ndarray) -> Player:
        return Player("m_fos", partial(meta_step, torch.tensor(members)))

    doing = f"Training m_fos against {'itself' if opponent is None else opponent.name}"
    for generation in progress_bar(range(GENERATIONS), doing, GENERATIONS, "step"):
        changes = rng.standard_normal((PAIRS, len(centre)))
        members = (centre + NOISE * np.stack([changes, -changes], axis=1)).reshape(2 * PAIRS, -1)
        draws = random_tables(values, OPPONENTS, rng).repeat(1, 2 * PAIRS, 1, 1)
        players = player(members), opponent or player(centre[None])
        run = torch.stack(list(play(*players, values, lr, min(updates, LONGEST_RUN), draws)))
        fitness = run[:, 0].mean(dim=0).view(PAIRS, 2, OPPONENTS).mean(dim=2).numpy()
        direction = adam.direction(evolution_gradient(changes, fitness, NOISE))
        centre = centre + OUTER_LR * rate_factor(generation / GENERATIONS) * direction
    return player(centre[None])
