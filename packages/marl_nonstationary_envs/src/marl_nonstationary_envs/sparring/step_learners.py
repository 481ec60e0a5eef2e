"""Tables that learn at every step, from all the episodes that are played side by side.

They learn of a step from the observation that follows it, and so not of an episode's last.
"""

import math
import random
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.populations.league import log_uniform
from marl_nonstationary_envs.sparring.draws import whole_between
from marl_nonstationary_envs.sparring.partner import Partner, drawn_actions, noisy


class ReplayTraits(NamedTuple):
    """A Q-learner's settings.

    Attributes:
        lr, discount: α and γ.
        samples: How many stored steps each update uses.
        memory: How many batches of steps its buffer holds.
        exploration: The batches over which ε falls from 1 to `final_noise`.
        spread: The standard deviation of its first Q-values.
    """

    lr: float
    discount: float
    samples: int
    memory: float
    exploration: float
    final_noise: float
    spread: float


class ReplayPlay(NamedTuple):
    """Q(s, a) moves by α times the mean of r + γ max Q(s') − Q(s, a) over its sampled steps."""

    draws: np.ndarray
    traits: ReplayTraits
    rewards: np.ndarray  # (A · A,)
    values: np.ndarray  # (states, A)
    buffer: np.ndarray  # (capacity, 2), a ring of the states before and after each step
    stored: np.ndarray  # (1,), the count of all steps so far
    picks: np.ndarray  # (H, samples), uniform draws
    exploring_steps: float
    before: np.ndarray  # (K,)
    sums: np.ndarray  # (2, states, A), a buffer for the compiled twin

    def move(self, t: int, seen: np.ndarray) -> np.ndarray:
        if t > 0:
            places = (self.stored + np.arange(len(seen))) % len(self.buffer)
            self.buffer[places] = np.c_[self.before, seen]
            self.stored[0] += len(seen)
            self._learn(self.picks[t])
        self.before[:] = seen
        noise = max(self.traits.final_noise, 1 - self.stored[0] / self.exploring_steps)
        return noisy(self.values[seen].argmax(axis=1), noise, self.draws[t], self.values.shape[1])

    def _learn(self, picks: np.ndarray) -> None:
        values, n_actions = self.values, self.values.shape[1]
        before, after = self.buffer[(picks * min(self.stored[0], len(self.buffer))).astype(int)].T
        cells = before * n_actions + (after - 1) // n_actions
        targets = self.rewards[after - 1] + self.traits.discount * values.max(axis=1)[after]
        totals = np.bincount(cells, targets - values.take(cells), values.size)
        visits = np.maximum(np.bincount(cells, minlength=values.size), 1)
        values += (self.traits.lr * totals / visits).reshape(values.shape)


class ReplayQLearner(Partner):
    """An ε-greedy Q-learner that updates at each step from a replay buffer."""

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        self._values = rng.normal(0, self.traits.spread, (1 + self.payoffs.size, self.n_actions))
        self._buffer, self._stored = np.zeros((0, 2), np.int64), np.zeros(1, np.int64)

    def _begin(self, draws: np.ndarray) -> ReplayPlay:
        traits, (horizon, episodes) = self.traits, draws.shape
        if not len(self._buffer):
            capacity = math.ceil(traits.memory * self._steps_per_batch)
            self._buffer = np.zeros((max(capacity, episodes), 2), np.int64)
        return ReplayPlay(
            draws,
            traits,
            self.payoffs.ravel(),
            self._values,
            self._buffer,
            self._stored,
            picks=self._rng.random((horizon, traits.samples)),
            exploring_steps=traits.exploration * self._steps_per_batch,
            before=np.zeros(episodes, np.int64),
            sums=np.zeros((2, *self._values.shape)),
        )


def replay_q_learner(payoffs: np.ndarray, source: random.Random) -> ReplayQLearner:
    traits = ReplayTraits(
        lr=log_uniform(0.03, 0.5, source),
        discount=1 - log_uniform(0.01, 0.2, source),
        samples=whole_between(8, 64, source),
        memory=log_uniform(0.5, 10, source),
        exploration=log_uniform(0.1, 2.5, source),
        final_noise=log_uniform(0.01, 0.15, source),
        spread=log_uniform(0.05, 1, source),
    )
    return ReplayQLearner(payoffs, traits)


class ActorCriticTraits(NamedTuple):
    """An actor-critic's settings.

    Attributes:
        lr, critic_lr, discount: α, the critic's step size, and γ.
        square_decay, floor: The decay of m, and the f beside it. With a low floor it keeps learning
            however small its gradient is, and with a high one it settles.
        spread: The standard deviation of its first logits.
    """

    lr: float
    critic_lr: float
    discount: float
    square_decay: float
    floor: float
    spread: float


class ActorCriticPlay(NamedTuple):
    """With δ = r + γ V(s') − V(s), each V(s) moves by `critic_lr` times the mean of its δ.

    The logits move by α g / √(m + f), for g = mean δ ∇log π(a | s) and a running mean m of ‖g‖².
    """

    draws: np.ndarray
    traits: ActorCriticTraits
    rewards: np.ndarray  # (A · A,)
    chances: np.ndarray  # (states, A), which stand for the logits
    values: np.ndarray  # (states,)
    square: np.ndarray  # (1,), m
    before: np.ndarray  # (K,)
    sums: np.ndarray  # (2, states, A), a buffer for the compiled twin

    def move(self, t: int, seen: np.ndarray) -> np.ndarray:
        if t > 0:
            self._learn(self.before, seen)
        self.before[:] = seen
        return drawn_actions(self.chances[seen], self.draws[t])

    def _learn(self, before: np.ndarray, after: np.ndarray) -> None:
        traits, chances, values = self.traits, self.chances, self.values
        errors = self.rewards[after - 1] + traits.discount * values[after] - values[before]
        cells = before * chances.shape[1] + (after - 1) // chances.shape[1]
        by_cell = np.bincount(cells, errors, chances.size).reshape(chances.shape)
        by_state = by_cell.sum(axis=1)
        visits = np.maximum(np.bincount(before, minlength=len(values)), 1)
        values += traits.critic_lr * by_state / visits
        gradient = (by_cell - chances * by_state[:, None]) / len(before)
        self.square[0] += (1 - traits.square_decay) * ((gradient**2).sum() - self.square[0])
        chances *= np.exp(traits.lr / math.sqrt(self.square[0] + traits.floor) * gradient)
        chances /= chances.sum(axis=1, keepdims=True)


class OnlineActorCritic(Partner):
    """A softmax table that takes a normalised policy-gradient step after each move."""

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        states = 1 + self.payoffs.size
        weights = np.exp(rng.normal(0, self.traits.spread, (states, self.n_actions)))
        self._chances = weights / weights.sum(axis=1, keepdims=True)
        self._values, self._square = np.zeros(states), np.full(1, 0.01)

    def _begin(self, draws: np.ndarray) -> ActorCriticPlay:
        return ActorCriticPlay(
            draws,
            self.traits,
            self.payoffs.ravel(),
            self._chances,
            self._values,
            self._square,
            before=np.zeros(draws.shape[1], np.int64),
            sums=np.zeros((2, *self._chances.shape)),
        )


def online_actor_critic(payoffs: np.ndarray, source: random.Random) -> OnlineActorCritic:
    traits = ActorCriticTraits(
        lr=log_uniform(0.005, 0.3, source),
        critic_lr=log_uniform(0.03, 0.5, source),
        discount=1 - log_uniform(0.01, 0.2, source),
        square_decay=1 - log_uniform(0.001, 0.05, source),
        floor=log_uniform(1e-6, 0.03, source),
        spread=log_uniform(0.02, 1, source),
    )
    return OnlineActorCritic(payoffs, traits)
