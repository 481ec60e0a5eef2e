"""Plays many pairs of exact learners at once."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs.internal import shown
from meta_agents.exact.rules import Rule
from meta_agents.exact.values import Values


class Player(NamedTuple):
    """A learner in one seat.

    Attributes:
        start: Makes its first tables from standard normal ones.
    """

    name: str
    rule: Rule
    start: Callable[[Tensor], Tensor] = torch.clone

    def step(self, own: Tensor, other: Tensor, values: Values, lr: float) -> Tensor:
        """Its rule's step, on copies of the tables. Raise `ValueError` unless it is one."""
        step = self.rule(own.clone().requires_grad_(), other.clone().requires_grad_(), values, lr)
        if not (isinstance(step, Tensor) and step.shape == own.shape):
            found = f"shape {tuple(step.shape)}" if isinstance(step, Tensor) else shown(step)
            raise ValueError(
                f"{self.name} must return its step as a tensor of shape "
                f"(pairs, states, actions − 1) = {tuple(own.shape)}, not {found}."
            )
        if not (step := step.detach().to(own.dtype)).isfinite().all():
            raise ValueError(
                f"{self.name} gave a step that is not finite. Check it, or lower --lr."
            )
        return step


def random_tables(values: Values, pairs: int, rng: np.random.Generator) -> Tensor:
    """Standard normal logits (2 seats, pairs, states, A − 1)."""
    return torch.tensor(rng.standard_normal((2, pairs, *values.shape)))


def play(
    first: Player, second: Player, values: Values, lr: float, updates: int, draws: Tensor
) -> Iterator[Tensor]:
    """Yield both seats' values (2, pairs) after each update. Both players update at once."""
    own, other, swapped = first.start(draws[0]), second.start(draws[1]), values.swapped()
    for _ in range(updates):
        steps = first.step(own, other, values, lr), second.step(other, own, swapped, lr)
        own, other = own + steps[0], other + steps[1]
        yield torch.stack(values(own, other))
