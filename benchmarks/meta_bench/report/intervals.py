"""The two kinds of 95% interval: over seeds, and over both seeds and personas."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

RESAMPLES = 2000


class Estimate(NamedTuple):
    """A mean over seeds, and half the width of its 95% interval: NaN if there is one seed."""

    mean: Any
    margin: Any


def over_seeds(values: np.ndarray) -> Estimate:
    """mean ± t(0.975, n − 1) · s / √n along the first axis."""
    count, mean = len(values), values.mean(axis=0)
    if count == 1:
        return Estimate(mean, np.full_like(mean, np.nan))
    return Estimate(mean, stats.t.ppf(0.975, count - 1) * values.std(axis=0, ddof=1) / count**0.5)


def over_seeds_and_personas(strata: Sequence[np.ndarray]) -> tuple[float, float] | None:
    """A percentile bootstrap of the mean AUC, from an array (seeds, personas) for each type.

    Each resample draws the seeds with replacement, and each type's personas with replacement.
    All seeds meet the same draw of personas, as they did in the test. If a type has a single
    persona, all personas count as one type. A population of one has no interval.
    """
    if min(table.shape[1] for table in strata) == 1:
        strata = [np.hstack(strata)]
    n_seeds, n_personas = np.hstack(strata).shape
    if n_personas == 1:
        return None

    def mean_auc(*resamples: np.ndarray, axis: int) -> np.ndarray:
        draws = [resample.astype(int) for resample in resamples]
        totals = sum(table[:, d].sum(axis=-1) for table, d in zip(strata, draws, strict=False))
        by_seed = np.moveaxis(totals, 0, -1) / n_personas
        drawn = np.take_along_axis(by_seed, draws[-1], axis=-1) if n_seeds > 1 else by_seed
        return drawn.mean(axis=-1)

    sizes = [table.shape[1] for table in strata] + [n_seeds] * (n_seeds > 1)
    low, high = stats.bootstrap(
        [np.arange(size) for size in sizes],
        mean_auc,
        n_resamples=RESAMPLES,
        batch=250,
        method="percentile",
        rng=np.random.default_rng(0),
    ).confidence_interval
    return float(low), float(high)
