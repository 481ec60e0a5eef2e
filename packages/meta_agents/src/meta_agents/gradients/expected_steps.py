"""Smooth models of the peers' updates, from an `ExpectedBatch`. Only their derivatives are used."""

from collections.abc import Sequence

import torch
from torch import Tensor

from marl_nonstationary_envs.white_box import (
    SPREAD_FLOOR,
    ActorCriticRule,
    Adam,
    AdamRule,
    FrozenRule,
    Peer,
    PolicyGradientRule,
    QLearningRule,
)
from meta_agents.gradients.expected_batch import ExpectedBatch, MatrixModel


class PeerModels:
    """Follows the peers of several chains. Tables are (chains, peers, states, actions).

    Args:
        episodes: K, which sets the noise that Adam sees and the pairs that Q-learning visits.
    """

    def __init__(self, model: MatrixModel, peers: Sequence[Sequence[Peer]], episodes: int) -> None:
        self._model, self._episodes, self._steps = model, episodes, 0
        self._lrs = torch.tensor([[peer.lr for peer in row] for row in peers])[..., None, None]
        self._rules = [[type(peer.rule) for peer in row] for row in peers]
        self._mean = self._square = torch.zeros(())

    def step(self, logits: Tensor, batch: ExpectedBatch, true_change: Tensor) -> Tensor:
        """The change in the logits. Other rules count as the nearest policy-gradient step."""
        self._steps += 1
        with torch.no_grad():
            overlap = (true_change * batch.gradients).sum(dim=(2, 3), keepdim=True).clamp(min=0)
            nearest = overlap / (batch.gradients**2).sum(dim=(2, 3), keepdim=True).clamp(min=1e-12)
        change = nearest * batch.gradients
        for rule, direction in {
            FrozenRule: lambda: torch.zeros(()),
            PolicyGradientRule: lambda: batch.gradients,
            AdamRule: lambda: self._adam(logits, batch),
            ActorCriticRule: lambda: self._actor_critic(logits, batch),
            QLearningRule: lambda: self._q_learning(logits, batch),
        }.items():
            follows = torch.tensor([[each is rule for each in row] for row in self._rules])
            if follows.any():
                change = torch.where(follows[..., None, None], self._lrs * direction(), change)
        return change

    def _adam(self, logits: Tensor, batch: ExpectedBatch) -> Tensor:
        """m̂ / √v̂, where v also holds g's sampling variance, which rounds off its sign."""
        model, (first, second) = self._model, Adam().betas
        shares = batch.moves[:, 1:] / model.horizon * (1 - logits.softmax(dim=3))
        variance = batch.spreads[..., None, None] ** 2 * shares * model.reach[-1] / self._episodes
        self._mean = first * self._mean + (1 - first) * batch.gradients
        self._square = second * self._square + (1 - second) * (batch.gradients**2 + variance)
        spread = (self._square / (1 - second**self._steps) + 1e-8).sqrt()
        return self._mean / (1 - first**self._steps) / spread

    def _actor_critic(self, logits: Tensor, batch: ExpectedBatch) -> Tensor:
        bonus = -ActorCriticRule.entropy * batch.moves[:, 1:] * logits.log_softmax(dim=3)
        bonus = bonus - logits.softmax(dim=3) * bonus.sum(dim=3, keepdim=True)
        signal = batch.flat_gradients / (batch.spreads[..., None, None] + SPREAD_FLOOR)
        return ActorCriticRule.gain * (signal + bonus) / self._model.horizon

    def _q_learning(self, logits: Tensor, batch: ExpectedBatch) -> Tensor:
        """Each pair's mean TD error over τ, times the chance that the batch visits it."""
        model, visits = self._model, batch.moves[:, 1:]
        seats = torch.arange(logits.shape[1])[:, None]
        best = logits.amax(dim=3)[:, seats, model.views[1:, 1:]]  # after each joint action
        goes_on = model.discount * (1 - 1 / model.horizon)
        targets = model.rewards[1:] / QLearningRule.temperature + goes_on * best
        means = (batch.outcomes * targets[:, :, None, None]).sum(dim=4) / (visits + 1e-12)
        return -torch.expm1(-self._episodes * visits) * (means - logits)
