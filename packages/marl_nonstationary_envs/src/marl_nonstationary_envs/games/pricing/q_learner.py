"""The pricing Q-learner of Calvano et al. (2020), and a population of it."""

import math
import random
from functools import cache
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import real_number
from marl_nonstationary_envs._support.fingerprints import fingerprint
from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.populations.league import log_uniform
from marl_nonstationary_envs.populations.population import STANDARD_SPLITS, Population
from marl_nonstationary_envs.sparring.partner import Partner

Q_LEARNERS = "q_learners"
SESSION_PERIODS = 2_000_000
"""About how many periods two of the paper's learners take to settle."""


class QTraits(NamedTuple):
    """The arguments of `PricingQLearner`."""

    lr: float
    discount: float
    decay: float
    fit_to_chain: bool


class QPlay(NamedTuple):
    """One batch of the Q-learner. It learns from the episodes of a step one after another."""

    draws: np.ndarray
    exploration: np.ndarray  # (H,), the chance of a random price in each step
    lr: float
    discount: float
    rewards: np.ndarray  # (A · A,)
    values: np.ndarray  # (states, A)
    greedy: np.ndarray  # (states,), the lowest of each state's best prices
    steady: np.ndarray  # (1,), the updates since `greedy` last changed
    states: np.ndarray  # (K,), the last pair of prices that it saw in each episode

    def move(self, t: int, seen: np.ndarray) -> np.ndarray:
        if t > 0:
            self.learn(seen)
        draws, chance = self.draws[t], self.exploration[t]
        actions, explores = self.greedy[self.states], draws < chance
        actions[explores] = draws[explores] / chance * self.values.shape[1]
        return actions

    def learn(self, seen: np.ndarray) -> None:
        """Learn from the period that led to these K pairs of prices."""
        for state, after in zip(self.states.tolist(), seen.tolist(), strict=True):
            self._learn(state, after)
        self.states[:] = seen

    def _learn(self, state: int, after: int) -> None:
        """Q(s, a) ← (1 − α) Q(s, a) + α (r + δ max Q(s′, ·)). The state s′ holds the price a."""
        values, action = self.values, (after - 1) // self.values.shape[1]
        target = self.rewards[after - 1] + self.discount * values[after, self.greedy[after]]
        values[state, action] = (1 - self.lr) * values[state, action] + self.lr * target
        best = values[state].argmax()
        self.steady[0] = self.steady[0] + 1 if best == self.greedy[state] else 0
        self.greedy[state] = best


class PricingQLearner(Partner):
    """The Q-learner of Calvano et al. (2020), for either seat of `pricing` with any prices.

    In any other two-player matrix game, it learns from that game's rewards in the same way.

    It updates after every period. After t periods, counted over all of a chain's
    episodes, it sets a random price with probability exp(−βt). The defaults are the paper's. It
    runs as compiled code where `meta_agents` is installed.

    The paper's market never restarts. So the learner opens a chain from a random state, and every
    later episode from the last pair of prices that it saw.

    Args:
        lr: The step size α.
        discount: The discount factor δ.
        decay: The rate β at which exploration fades.
        fit_to_chain: Scale β, so that exploration fades over the chain as it would over the
            paper's two million periods.

    Attributes:
        values: The Q-values (states, prices), in units of the game's rewards.
        greedy: The price that it prefers in each state.
    """

    def __init__(
        self,
        lr: float = 0.15,
        discount: float = 0.95,
        decay: float = 4e-6,
        fit_to_chain: bool = False,
    ) -> None:
        self.traits = QTraits(
            real_number(lr, "lr", 0, 1),
            real_number(discount, "discount", 0, 0.9999),
            real_number(decay, "decay", 0),
            bool(fit_to_chain),
        )

    @property
    def steady_periods(self) -> int:
        """How many periods it has learned from since `greedy` last changed."""
        return int(self._steady[0])

    def take_seat(self, seat: Seat) -> None:
        if seat.payoffs is None or not isinstance(seat.observation_space, spaces.Discrete):
            raise ValueError(
                "PricingQLearner plays pricing or another two-player matrix game, without one_hot."
            )
        self.payoffs, self.n_actions = seat.payoffs, len(seat.payoffs)
        periods = seat.horizon * seat.episodes * (seat.chain_length + 1)
        speed = SESSION_PERIODS / periods if self.traits.fit_to_chain else 1
        self._decay = speed * self.traits.decay
        self._forget()

    def reset(self, rng: np.random.Generator) -> None:
        super().reset(rng)
        if hasattr(self, "payoffs"):
            self._forget()

    def end_episodes(self, observations: np.ndarray) -> None:
        self._play.learn(observations)

    def _forget(self) -> None:
        """Q starts at each price's mean reward against a random rival, over 1 − δ."""
        first = self.payoffs.mean(axis=1) / (1 - self.traits.discount)
        self.values = np.tile(first, (1 + self.payoffs.size, 1))
        self.greedy = self.values.argmax(axis=1)
        self._steady, self._periods = np.zeros(1, np.int64), 0
        self._states: np.ndarray = np.zeros(0, np.int64)

    def _begin(self, draws: np.ndarray) -> QPlay:
        horizon, episodes = draws.shape
        if len(self._states) != episodes:
            self._states = self._rng.integers(1, len(self.values), size=(episodes,))
        periods = self._periods + episodes * np.arange(horizon)
        self._periods += draws.size
        self._play = QPlay(
            draws,
            np.exp(-self._decay * periods),
            self.traits.lr,
            self.traits.discount,
            self.payoffs.ravel(),
            self.values,
            self.greedy,
            self._steady,
            self._states,
        )
        return self._play


@cache
def q_learners() -> Population:
    """Each test persona is the paper's learner. The others' α and β are within a factor of √2.

    All fit their exploration to the chain. A persona is one session of its learner, so each has a
    fingerprint of its own, and counts as a draw of its own in standard errors.
    """
    source, paper, spread = random.Random(5), PricingQLearner(fit_to_chain=True), math.sqrt(2)

    def near(value: float) -> float:
        return log_uniform(value / spread, value * spread, source)

    learners = [
        paper
        if split == "test"
        else PricingQLearner(
            near(paper.traits.lr), decay=near(paper.traits.decay), fit_to_chain=True
        )
        for split in STANDARD_SPLITS
    ]
    population = Population.of_agents({"q_learner": learners}, STANDARD_SPLITS, Q_LEARNERS)
    population.fingerprints = tuple(
        fingerprint((*learner.traits, session)) for session, learner in enumerate(learners)
    )
    population.chains_per_persona = 1
    return population
