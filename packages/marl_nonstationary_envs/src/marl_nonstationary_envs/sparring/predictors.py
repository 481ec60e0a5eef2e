"""Rock-paper-scissors players that predict the other's move from the last k moves."""

import random
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.populations.league import log_uniform
from marl_nonstationary_envs.sparring.draws import pick, whole_between
from marl_nonstationary_envs.sparring.partner import Partner, noisy


class PredictorTraits(NamedTuple):
    """A predictor's settings.

    Attributes:
        symbols: 3 if its context is the other's last k moves, and 9 if it is both players'.
        contexts: symbols^k.
        decay: The factor on a context's counts, each time that it occurs.
        shifts: 1 if it always beats its prediction. With 3, it plays whichever shift of the
            prediction has lately done best, and so second-guesses.
        shift_decay: The factor on the shifts' scores, at each step.
        noise: The chance of a uniform move.
    """

    symbols: int
    contexts: int
    decay: float
    shifts: int
    shift_decay: float
    noise: float


class PredictorPlay(NamedTuple):
    """It predicts the move with the highest count, and plays uniformly in a new context."""

    draws: np.ndarray
    traits: PredictorTraits
    rewards: np.ndarray  # (3, 3)
    counts: np.ndarray  # (K, contexts, 3)
    scores: np.ndarray  # (K, shifts)
    contexts: np.ndarray  # (K,)
    predictions: np.ndarray  # (K,)

    def move(self, t: int, seen: np.ndarray) -> np.ndarray:
        traits, lanes = self.traits, np.arange(len(seen))
        if t > 0:
            other = (seen - 1) % 3
            shifted = (self.predictions[:, None] + 1 + np.arange(traits.shifts)) % 3
            earned = self.rewards[shifted, other[:, None]]
            self.scores[:] = traits.shift_decay * self.scores + earned
            self.counts[lanes, self.contexts] *= traits.decay
            self.counts[lanes, self.contexts, other] += 1
            longer = self.contexts * traits.symbols + (seen - 1) % traits.symbols
            self.contexts[:] = longer % traits.contexts
        counts = self.counts[lanes, self.contexts]
        self.predictions[:] = counts.argmax(axis=1)
        chosen = (self.predictions + 1 + self.scores.argmax(axis=1)) % 3
        chosen = noisy(chosen, traits.noise, self.draws[t], 3)
        return np.where(counts.any(axis=1), chosen, (3 * self.draws[t]).astype(np.int64))


class Predictor(Partner):
    """It starts anew in each episode."""

    def _begin(self, draws: np.ndarray) -> PredictorPlay:
        traits, episodes = self.traits, draws.shape[1]
        return PredictorPlay(
            draws,
            traits,
            self.payoffs,
            counts=np.zeros((episodes, traits.contexts, 3)),
            scores=np.zeros((episodes, traits.shifts)),
            contexts=np.zeros(episodes, np.int64),
            predictions=np.zeros(episodes, np.int64),
        )


def predictor(payoffs: np.ndarray, source: random.Random) -> Predictor:
    symbols, longest = pick([(3, 4), (9, 2)], source)
    traits = PredictorTraits(
        symbols=symbols,
        contexts=symbols ** whole_between(0, longest, source),
        decay=1 - log_uniform(0.002, 0.5, source),
        shifts=pick([1, 3], source),
        shift_decay=1 - log_uniform(0.01, 0.3, source),
        noise=pick([0.0, log_uniform(0.02, 0.6, source)], source),
    )
    return Predictor(payoffs, traits)
