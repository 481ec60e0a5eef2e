"""Forecasts the other's next move in rock-paper-scissors, and answers it.

A move m is the complex number ω^m, with ω = exp(2πi / 3), so a product with ω is the move that
beats it. Many predictors each give a number z for the next move. Over all episodes, and with each
of several memories, the forecaster regresses the other's true move y on each z:

    c = Σ decay^age · y · conj(z),    e = 2 + Σ decay^age · |z|²
    forecast = Σ softmax(|c|² / e) · (c / e) · z,    summed over predictors and memories

|c|² / e is about the regression's log-likelihood ratio. The angle of c / e turns the prediction, so
a predictor of our own move also serves against a peer that predicts us, or second-guesses us.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.kernels.compiling import helper

MOVES = np.exp(2j * np.pi * np.arange(3) / 3)
ORDERS = np.array([1, 2, 3, 4, 6, 12])
"""The lengths of the contexts that it looks for in an episode's past."""
MEMORIES = np.array([0.7, 0.9, 0.97, 0.995, 0.9995])
"""The regressions' decays in each step."""
TABLE_MEMORIES = np.array([0.7, 0.97])
"""Those of the tables that all episodes share."""
RECENCY, PRIOR_ENERGY, SHARPNESS, WINDOW = 0.97, 2.0, 50.0, 1000
_LEVELS = len(ORDERS) + 1
_LEVEL_OF_LENGTH = np.searchsorted(ORDERS, np.arange(WINDOW + 1), "right")
_RECENT = RECENCY ** np.arange(WINDOW + 1)
N_PREDICTORS = 2 * (3 * (3 * len(ORDERS) + 1) + 2 + 3) + len(TABLE_MEMORIES)


class Knowledge(NamedTuple):
    """What lasts along a chain.

    Attributes:
        correlations, energies: (memories, predictors), c and e − 2.
        tables: (table memories, states, 3), decayed counts of the other's moves in each state.
    """

    correlations: np.ndarray
    energies: np.ndarray
    tables: np.ndarray

    @classmethod
    def blank(cls) -> "Knowledge":
        shape = len(MEMORIES), N_PREDICTORS
        return cls(
            np.zeros(shape, complex), np.zeros(shape), np.zeros((len(TABLE_MEMORIES), 10, 3))
        )


class Forecasts(NamedTuple):
    """A batch of the forecaster's, in K episodes.

    Attributes:
        joints: (K, H), each step's own move · 3 + the other's.
        matches: (K, 3, lags). For the other's moves, our own and both: how many of the latest are
            the same as those `lag` steps before them.
        predictions: (K, predictors), the z of the coming step.
        gains: (predictors,), the factor on each z in the forecast.
        counts, latest, evidence: Buffers for `_predict` and `_weigh`.
    """

    knowledge: Knowledge
    joints: np.ndarray
    matches: np.ndarray
    predictions: np.ndarray
    gains: np.ndarray
    counts: np.ndarray
    latest: np.ndarray
    evidence: np.ndarray

    @classmethod
    def begin(cls, knowledge: Knowledge, horizon: int, episodes: int) -> "Forecasts":
        return cls(
            knowledge,
            joints=np.zeros((episodes, horizon), np.uint8),
            matches=np.zeros((episodes, 3, min(horizon, WINDOW) + 1), np.uint16),
            predictions=np.zeros((episodes, N_PREDICTORS), complex),
            gains=np.zeros(N_PREDICTORS, complex),
            counts=np.zeros((2, _LEVELS, 9)),
            latest=np.zeros(_LEVELS, np.int64),
            evidence=np.zeros(knowledge.energies.shape),
        )


@helper
def observe(play: Any, t: int, seen: np.ndarray) -> None:
    """Take in the observations of step t > 0, and predict that step in each episode."""
    _regress(play, t, seen)
    _weigh(play)
    tables = play.knowledge.tables
    for k in range(len(play.joints)):
        place = _predict(play, k, t)
        for memory in range(len(tables)):
            counts = tables[memory, seen[k]]
            mean = counts[0] * MOVES[0] + counts[1] * MOVES[1] + counts[2] * MOVES[2]
            play.predictions[k, place + memory] = mean * (
                1 / (1 + counts[0] + counts[1] + counts[2])
            )


@helper
def answer(play: Any, k: int, draw: float) -> int:
    """Episode k's move m, with a probability that grows as exp(50 · Im(ω^m · conj(forecast)))."""
    forecast = 0j
    for p in range(N_PREDICTORS):
        forecast += play.gains[p] * play.predictions[k, p]
    rock, paper = (MOVES[0] * forecast.conjugate()).imag, (MOVES[1] * forecast.conjugate()).imag
    scissors = -rock - paper
    top = max(rock, paper, scissors)
    first = math.exp(SHARPNESS * (rock - top))
    second = first + math.exp(SHARPNESS * (paper - top))
    point = draw * (second + math.exp(SHARPNESS * (scissors - top)))
    return int(first <= point) + int(second <= point)


@helper
def _regress(play: Any, t: int, seen: np.ndarray) -> None:
    """Record the moves of step t − 1, and hold its predictions against them."""
    correlations, energies, tables = play.knowledge
    for memory in range(len(tables)):
        for state in range(10):
            for move in range(3):
                tables[memory, state, move] *= TABLE_MEMORIES[memory]
    for k in range(len(play.joints)):
        play.joints[k, t - 1] = seen[k] - 1
        before = 1 + play.joints[k, t - 2] if t > 1 else 0
        for memory in range(len(tables)):
            tables[memory, before, (seen[k] - 1) % 3] += 1
    for p in range(N_PREDICTORS):
        correlation, energy = 0j, 0.0
        for k in range(len(play.joints)):
            z = play.predictions[k, p]
            correlation += MOVES[(seen[k] - 1) % 3] * z.conjugate()
            energy += z.real * z.real + z.imag * z.imag
        for memory in range(len(MEMORIES)):
            correlations[memory, p] = MEMORIES[memory] * correlations[memory, p] + correlation
            energies[memory, p] = MEMORIES[memory] * energies[memory, p] + energy


@helper
def _weigh(play: Any) -> None:
    """Set each predictor's gain, which is its Σ softmax(|c|² / e) · c / e over the memories."""
    (correlations, energies, _), evidence, top = play.knowledge, play.evidence, 0.0
    for memory in range(len(MEMORIES)):
        for p in range(N_PREDICTORS):
            c, e = correlations[memory, p], energies[memory, p] + PRIOR_ENERGY
            evidence[memory, p] = (c.real * c.real + c.imag * c.imag) / e
            top = max(top, evidence[memory, p])
    total = 0.0
    for p in range(N_PREDICTORS):
        play.gains[p] = 0
        for memory in range(len(MEMORIES)):
            if evidence[memory, p] > top - 15:  # Any other weight is too small to count.
                weight, e = math.exp(evidence[memory, p] - top), energies[memory, p] + PRIOR_ENERGY
                play.gains[p] += weight / e * correlations[memory, p]
                total += weight
    for p in range(N_PREDICTORS):
        play.gains[p] *= 1 / total


@helper
def _predict(play: Any, k: int, t: int) -> int:
    """Fill in what episode k's own past predicts of both moves in step t. Return their number.

    A context is the last 1 to 12 moves of the other, of ours, or of both. It predicts the mean of
    what followed it, a mean that favours recent steps, and what followed it the last time. So does
    the longest context that has occurred before, and the empty one. Lags 1 to 3 predict a repeat.
    """
    joints, z, place = play.joints[k], play.predictions[k], 0
    for stream in range(3):
        longest = _find_contexts(play, k, t, stream)
        for level in range(1, _LEVELS):
            place = _put_means(z, place, play.counts[:, level])
            place = _put_step(z, place, joints, t, play.latest[level])
        place = _put_step(z, place, joints, t, longest)
    place = _put_means(z, place, play.counts[:, 0])
    for lag in range(1, 4):
        place = _put_step(z, place, joints, t, lag if lag <= t else 0)
    return place


@helper
def _find_contexts(play: Any, k: int, t: int, stream: int) -> int:
    """Count what followed each of a stream's contexts, and note the lag at which each last did.

    Return the lag of the longest one. A lag of 0 means that a context is new.
    """
    joints, matches, counts, latest = (
        play.joints[k],
        play.matches[k, stream],
        play.counts,
        play.latest,
    )
    for level in range(_LEVELS):
        latest[level] = 0
        for joint in range(9):
            counts[0, level, joint] = counts[1, level, joint] = 0
    symbols, longest, longest_lag = _SYMBOLS[stream], 1, 0
    now = symbols[joints[t - 1]]
    for lag in range(min(t - 1, WINDOW), 0, -1):
        length = min(matches[lag] + 1, WINDOW) * (symbols[joints[t - 1 - lag]] == now)
        matches[lag], level = length, _LEVEL_OF_LENGTH[length]
        counts[0, level, joints[t - lag]] += 1
        counts[1, level, joints[t - lag]] += _RECENT[lag]
        latest[level] = lag
        if length >= longest:
            longest, longest_lag = length, lag
    for level in range(_LEVELS - 2, -1, -1):  # A long context holds the shorter ones.
        if latest[level + 1] and not 0 < latest[level] < latest[level + 1]:
            latest[level] = latest[level + 1]
        for joint in range(9):
            counts[0, level, joint] += counts[0, level + 1, joint]
            counts[1, level, joint] += counts[1, level + 1, joint]
    return longest_lag


_SYMBOLS = np.array([np.arange(9) % 3, np.arange(9) // 3, np.arange(9)])
"""What each of the three streams keeps of a joint move."""


@helper
def _put_means(z: np.ndarray, place: int, counts: np.ndarray) -> int:
    """For each row of counts (2, 9), both players' mean moves, as if with one more count of 0."""
    for row in range(2):
        other, own, total = 0j, 0j, 1.0
        for move in range(3):
            ours = counts[row, 3 * move] + counts[row, 3 * move + 1] + counts[row, 3 * move + 2]
            theirs = counts[row, move] + counts[row, move + 3] + counts[row, move + 6]
            other, own, total = other + theirs * MOVES[move], own + ours * MOVES[move], total + ours
        z[place + 2 * row], z[place + 2 * row + 1] = other * (1 / total), own * (1 / total)
    return place + 4


@helper
def _put_step(z: np.ndarray, place: int, joints: np.ndarray, t: int, lag: int) -> int:
    """Both players' moves `lag` steps before step t, or zeros for a lag of 0."""
    z[place] = MOVES[joints[t - lag] % 3] if lag else 0
    z[place + 1] = MOVES[joints[t - lag] // 3] if lag else 0
    return place + 2
