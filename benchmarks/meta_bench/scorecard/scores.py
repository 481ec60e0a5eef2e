"""One row's numbers, from the chains that it played."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from marl_nonstationary_envs import Evaluation


class Score(NamedTuple):
    """Mean scores in a batch, each with half the width of its 95% interval, or NaN if it has none.

    Attributes:
        score, peer_score: The agent's, and the mean of the other seats'.
        welfare: The sum over all seats.
        worst_score, worst_rival: Among several rivals, the one against which the agent does worst.
    """

    score: float
    margin: float
    peer_score: float
    peer_margin: float
    welfare: float
    chains: int
    held_out: bool = True
    worst_score: float | None = None
    worst_rival: str | None = None


def over_personas(result: Evaluation, types: Sequence[str] = (), first_batch: int = 1) -> Score:
    """The scores against these types, or against all, with intervals over the draw of personas."""
    sample, labels = result.sample, list(result.by_type)
    assert sample is not None
    numbers = [labels.index(label) for label in types or labels]
    counted = np.isin(sample.types[sample.seated[:, 0]], numbers)
    own, peers, welfare = _by_chain(result, first_batch, seat=0)
    return Score(
        *sample.estimate(own, counted),
        *sample.estimate(peers, counted),
        welfare=sample.estimate(welfare, counted)[0],
        chains=int(counted.sum()),
        held_out=not result.overlap,
    )


def over_chains(result: Evaluation, seat: int = 0) -> Score:
    """The scores of a seat against fixed agents, with intervals over the luck of their chains."""
    own, peers, welfare = (x.reshape(len(result.by_type), -1) for x in _by_chain(result, 1, seat))

    def estimate(values: np.ndarray) -> tuple[float, float]:
        error = math.sqrt(values.var(axis=1, ddof=1).mean() / values.size)
        return float(values.mean()), float(stats.t.ppf(0.975, values.shape[1] - 1)) * error

    return Score(*estimate(own), *estimate(peers), float(welfare.mean()), own.size)


def _by_chain(result: Evaluation, first_batch: int, seat: int) -> tuple[np.ndarray, ...]:
    """In each chain, the seat's mean score from that batch on, the others' mean, and the sum."""
    seats = result.chain_scores[:, first_batch:].mean(axis=1)
    return seats[:, seat], np.delete(seats, seat, axis=1).mean(axis=1), seats.sum(axis=1)
