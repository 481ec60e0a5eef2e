"""The 95% intervals of a mean test AUC: over seeds and personas, or over seeds alone."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from marl_nonstationary_envs.internal import PersonaSample


class Estimate(NamedTuple):
    """A mean over seeds, and half the width of its 95% interval, which is NaN if it has none."""

    mean: Any
    margin: Any


class Scored(NamedTuple):
    """One seed's test: its personas, and the AUC (chains,) of each chain in `sample.seated`."""

    sample: PersonaSample
    aucs: np.ndarray

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> "Scored":
        """From a run's `test`. With one peer, a persona's chains count as one, their mean."""
        sample = stored["sample"]
        types, strata, clusters = (np.array(sample[key]) for key in ("types", "strata", "clusters"))
        if "chain_aucs" in sample:
            seated, aucs = np.array(sample["seated"]), np.array(sample["chain_aucs"])
        else:
            seated = np.argsort(types, kind="stable")[:, None]
            aucs = np.concatenate(list(stored["persona_aucs"].values()))
        alike = sample.get("types_count_alike", False)
        stands_for = np.array(sample["stands_for"]) if "stands_for" in sample else None
        return cls(PersonaSample(types, strata, clusters, seated, alike, stands_for), aucs)


def over_seeds(values: np.ndarray) -> Estimate:
    """mean ± t(0.975, n − 1) · s / √n along the first axis. One seed gets no interval."""
    count, mean = len(values), values.mean(axis=0)
    if count == 1:
        return Estimate(mean, np.full_like(mean, np.nan))
    return Estimate(mean, stats.t.ppf(0.975, count - 1) * values.std(axis=0, ddof=1) / count**0.5)


class Spread(NamedTuple):
    """What a mean test AUC's interval is made from.

    Attributes:
        means: (seeds,), each seed's mean.
        influences: (personas,), the seeds' mean `PersonaSample.influences`.
        counted: The chains of the mean, in the last seed's `sample`.
    """

    means: np.ndarray
    influences: np.ndarray
    sample: PersonaSample
    counted: np.ndarray

    @classmethod
    def of(
        cls, tests: Sequence[Scored], types: Sequence[int], seeds: Sequence[Sequence[int]] = ()
    ) -> "Spread":
        """For the personas of these types.

        `seeds` lists the positions of each seed's tests, which are averaged first. By default every
        test is a seed.
        """
        means, influences = [], []
        for sample, aucs in tests:
            counted = np.isin(sample.types[sample.seated[:, 0]], types)
            means.append(sample.weights(counted) @ aucs[counted])
            influences.append(sample.influences(aucs, counted))
        if seeds:
            means = [np.mean([means[i] for i in seed]) for seed in seeds]
            influences = [np.mean([influences[i] for i in seed], axis=0) for seed in seeds]
        return cls(np.array(means), np.mean(influences, axis=0), sample, counted)

    def margin_over_personas(self) -> float:
        """t(0.975, ν) √V, with V and ν from `PersonaSample.variance`. It is NaN for one cluster."""
        variance, freedom = self.sample.variance(self.influences, self.counted)
        return float(stats.t.ppf(0.975, freedom) * math.sqrt(variance))


def margin_over_seeds(means: np.ndarray, trained: bool) -> float:
    """That of `over_seeds`. One seed is enough only for a method that is not `trained`."""
    return float(over_seeds(means).margin) if trained or len(means) > 1 else 0.0


def margin_over_seeds_and_personas(
    tests: Sequence[Scored],
    types: Sequence[int],
    trained: bool = True,
    seeds: Sequence[Sequence[int]] = (),
) -> float:
    """√(m_seeds² + m_personas²), for the mean AUC against the personas of these types.

    Each part has its own t, since a pooled one covers too little when a few seeds happen to agree.
    The noise of play is in both, so the interval errs on the wide side.
    """
    spread = Spread.of(tests, types, seeds)
    return math.hypot(margin_over_seeds(spread.means, trained), spread.margin_over_personas())
