"""A matrix game's batch in expectation, under autograd. Arrays start with the chain."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from marl_nonstationary_envs import Task


class ExpectedBatch(NamedTuple):
    """Means over endless episodes. Each seat's states are as it sees them.

    Attributes:
        scores: (chains, players), the reward per step.
        moves: (chains, players, states, actions), the visits to each pair in one episode.
        gradients: (chains, peers, states, actions), Σ_t γ^t A_t ∇log π(a_t) of each peer.
        flat_gradients: The same without γ^t.
        spreads: (chains, peers), about the standard deviation of each peer's G − b.
        outcomes: (chains, peers, states, actions, joint actions), `moves` by what came of them.
    """

    scores: Tensor
    moves: Tensor
    gradients: Tensor
    flat_gradients: Tensor
    spreads: Tensor
    outcomes: Tensor


def orbit(start: Tensor, matrix: Tensor, steps: int) -> Tensor:
    """The rows x, x M, ..., x M^steps, for x (..., 1, n). It doubles their number each time."""
    rows = start
    while True:
        rows = torch.cat([rows, rows[..., : steps + 1 - rows.shape[-2], :] @ matrix], dim=-2)
        if rows.shape[-2] > steps:
            return rows
        matrix = matrix @ matrix


class MatrixModel:
    """The rules as tensors. After the first step, the state is 1 + the last joint action.

    Args:
        phases: (H,), which of the agent's tables each step uses. They never go back.
    """

    def __init__(self, task: Task, phases: np.ndarray) -> None:
        _, rewards, views = task.game.transitions  # type: ignore[attr-defined]
        n_actions, players = task.game.persona_shape[1], task.n_players
        self.discount, self.horizon = task.discount, task.horizon
        self.rewards = torch.tensor(task.reward_scale * rewards[:, 0])  # (players, joints)
        self.views = torch.tensor(views)
        self._unviews = self.views.argsort(dim=1)
        self._actions = torch.tensor(np.indices((n_actions,) * players).reshape(players, -1))
        self._chosen = torch.eye(n_actions, dtype=torch.float64)[self._actions]
        self._phases, self._lengths = (x.tolist() for x in np.unique(phases, return_counts=True))
        factors = self.discount ** torch.arange(self.horizon, dtype=torch.float64)
        self._weights = torch.stack([factors, torch.ones_like(factors)])[:, :, None]

    def __call__(self, logits: Tensor, peer_logits: Tensor) -> ExpectedBatch:
        """For the agent's (chains, phases, states, actions) and the peers' (chains, peers, ...)."""
        policies = peer_logits.softmax(dim=3)
        joint = logits[:, self._phases].softmax(dim=3)[..., self._actions[0]]
        for seat, policy in enumerate(policies.unbind(1), 1):
            joint = joint * policy[:, None, self.views[seat]][..., self._actions[seat]]
        tables = joint.unbind(1)  # (chains, states, joints) for each phase
        visits, values = self._visits(tables), self._values(tables)
        worth = self.rewards[1:, None] + self.discount * values[:, :, 1:, 1:]
        weighted = (self._weights * visits[:, None, :-1]).transpose(2, 3).flatten(1, 2)

        flow = credit = torch.zeros(())
        parts = (x.split(self._lengths, dim) for x, dim in ((weighted, 2), (worth, 2)))
        for table, seen, earned in zip(tables, *parts, strict=True):
            flow = flow + table * seen[:, table.shape[1] :].sum(dim=2, keepdim=True)
            credit = credit + table.repeat(1, 2, 1)[:, None] * (seen[:, None] @ earned)
        by_action = (credit @ self._chosen[1:]).unflatten(2, (2, -1)).unbind(2)
        gradients, flat_gradients = (
            x - policies * x.sum(dim=3, keepdim=True) for x in map(self._as_peers_see, by_action)
        )
        # G − b sums the later TD errors, which are uncorrelated.
        squares = (visits[:, None, 1:, 1:] * worth**2).sum(dim=(2, 3))
        squares = squares - (visits[:, None, :-1] * values[:, :, :-1] ** 2).sum(dim=(2, 3))
        reach = (self._weights[0] ** 2).cumsum(dim=0).mean() / self.horizon
        outcomes = flow[:, None, :, None] * self._chosen.transpose(1, 2)[:, None]
        own, others = outcomes[:, :1], self._as_peers_see(outcomes[:, 1:])
        return ExpectedBatch(
            scores=flow.sum(dim=1) @ self.rewards.T / self.horizon,
            moves=torch.cat([own.sum(dim=4), others.sum(dim=4)], dim=1),
            gradients=gradients,
            flat_gradients=flat_gradients,
            spreads=(reach * squares.clamp(min=0) + 1e-12).sqrt(),
            outcomes=others,
        )

    def _visits(self, tables: tuple[Tensor, ...]) -> Tensor:
        """d_t(s), as (chains, H + 1, states)."""
        parts = [
            torch.eye(tables[0].shape[1], dtype=torch.float64)[:1].expand(len(tables[0]), 1, -1)
        ]
        for table, length in zip(tables, self._lengths, strict=True):
            moves = torch.nn.functional.pad(table, (1, 0))
            parts.append(orbit(parts[-1][:, -1:], moves, length)[:, 1:])
        return torch.cat(parts, dim=1)

    def _values(self, tables: tuple[Tensor, ...]) -> Tensor:
        """The peers' V_t(s), as (chains, peers, H + 1, states). A last 1 adds the reward."""
        chains, n_states, _ = tables[0].shape
        one = torch.eye(n_states + 1, dtype=torch.float64)[-1:]
        parts = [one.expand(chains, len(self.rewards) - 1, 1, -1)]
        for table, length in zip(tables[::-1], self._lengths[::-1], strict=True):
            later = torch.nn.functional.pad(self.discount * table, (1, 0)).transpose(1, 2)
            now = (table @ self.rewards[1:].T).transpose(1, 2)[:, :, None]
            step = torch.cat([later[:, None].expand(-1, now.shape[1], -1, -1), now], dim=2)
            step = torch.cat([step, one.T.expand(*step.shape[:3], 1)], dim=3)
            parts.append(orbit(parts[-1][:, :, -1:], step, length)[:, :, 1:])
        return torch.cat(parts, dim=2).flip(2)[..., :-1]

    def _as_peers_see(self, tables: Tensor) -> Tensor:
        """Reorder the states of (chains, peers, states, ...) from seat 0's view to each peer's."""
        return tables[:, torch.arange(tables.shape[1])[:, None], self._unviews[1:]]
