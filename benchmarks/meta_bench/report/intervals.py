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
        return cls(PersonaSample(types, strata, clusters, seated, alike), aucs)


def over_seeds(values: np.ndarray) -> Estimate:
    """mean ± t(0.975, n − 1) · s / √n along the first axis. One seed gets no interval."""
    count, mean = len(values), values.mean(axis=0)
    if count == 1:
        return Estimate(mean, np.full_like(mean, np.nan))
    return Estimate(mean, stats.t.ppf(0.975, count - 1) * values.std(axis=0, ddof=1) / count**0.5)


def margin_over_seeds_and_personas(
    tests: Sequence[Scored],
    types: Sequence[int],
    trained: bool = True,
    seeds: Sequence[Sequence[int]] = (),
) -> float:
    """√(m_seeds² + m_personas²), for the mean AUC against the personas of these types.

    m_seeds is the margin of `over_seeds`. m_personas is t(0.975, ν) √V, with V and ν from
    `PersonaSample.variance` on the seeds' mean. Each part has its own t, since a pooled one covers
    too little when a few seeds happen to agree. The noise of play is in both, so the interval errs
    on the wide side. It is NaN for one seed of a `trained` method, and for one cluster of personas.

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
    by_seeds = over_seeds(np.array(means)).margin if trained or len(means) > 1 else 0.0
    variance, freedom = sample.variance(np.mean(influences, axis=0), counted)
    return math.hypot(by_seeds, stats.t.ppf(0.975, freedom) * math.sqrt(variance))
