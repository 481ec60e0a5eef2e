"""The exact value of two memory-one policies that play a matrix game for ever.

A policy is a table of logits (..., states, A − 1), with the states as its owner sees them. The last
action's logit is 0, so with two actions each logit is that of a sigmoid.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs import Task


class Values(NamedTuple):
    """A game from one seat. Calling it gives that seat's value and the other's.

    Attributes:
        rewards: (A², 2), what the seat and the other earn, by its action and then the other's.
        view: (states,), the other's number for each of the seat's states.
    """

    rewards: Tensor
    view: Tensor
    discount: float

    @classmethod
    def of(cls, task: Task) -> "Values":
        """The task's game from its first seat."""
        game = task.game
        if not (game.is_matrix and game.n_players == 2):
            raise ValueError(
                f"Exact gradients need a matrix game of two players with the same actions, which "
                f"{task.name} is not as it is set. Try --env ipd, or matrix_game with env.payoffs."
            )
        if task.discount == 1:
            raise ValueError("An endless game has no value at discount 1. Lower env.discount.")
        rewards, views = game.transitions.rewards[:, 0].T, game.transitions.views
        return cls(torch.tensor(rewards), torch.tensor(views[1]), task.discount)

    @property
    def shape(self) -> tuple[int, int]:
        """That of one table."""
        return len(self.view), round(np.sqrt(len(self.rewards))) - 1

    @property
    def is_symmetric(self) -> bool:
        return torch.equal(self.rewards, self.swapped().rewards)

    def swapped(self) -> "Values":
        """The same game from the other seat."""
        return self._replace(rewards=self.rewards[self.view[1:] - 1].flip(1))

    def __call__(self, own: Tensor, other: Tensor) -> tuple[Tensor, Tensor]:
        """V = (1 − γ) p₀ᵀ (I − γP)⁻¹ r for each seat, of shape (...).

        p₀ is the first joint action's distribution, and P holds the chances of going from one joint
        action to the next.
        """
        joint = (chances(own)[..., None] * chances(other)[..., self.view, None, :]).flatten(-2)
        first, moves = joint[..., 0, :], joint[..., 1:, :]
        identity = torch.eye(moves.shape[-1], dtype=moves.dtype)
        visits = torch.linalg.solve(identity - self.discount * moves.mT, first[..., None])[..., 0]
        values = (1 - self.discount) * visits @ self.rewards.to(visits.dtype)
        return values[..., 0], values[..., 1]


def chances(logits: Tensor) -> Tensor:
    """The probabilities (..., states, A) of a table."""
    weights = torch.nn.functional.pad(logits, (0, 1)).movedim(-1, 0)  # Long loops are faster.
    return weights.softmax(dim=0).movedim(0, -1)
