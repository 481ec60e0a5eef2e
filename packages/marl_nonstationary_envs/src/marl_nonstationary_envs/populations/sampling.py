"""How a split's personas were drawn, and how uncertain that draw leaves a mean AUC."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs.populations.population import Population

Drawn = dict[int, float]
"""The positions of some of a split's personas, each with how many of the split it stands for."""


def balanced_sample(
    population: Population, split: str, count: int, rng: np.random.Generator
) -> Drawn:
    """Draw personas from each type in proportion to its size, and so from each kind of start.

    Every type gets at least one. A mean that weighs each by what it stands for has no bias, even
    where `count` does not divide evenly.
    """
    members = np.array(population.indices(split))
    types = _numbered([population.types[i] for i in members])
    kinds = np.array(population.start_kinds or (0,) * len(population))[members]
    if count < (least := types.max() + 1):
        raise ValueError(f"personas must be at least {least}, which is one for each type.")
    drawn: Drawn = {}
    for label, size in enumerate(_apportioned(np.bincount(types), count, rng)):
        of_type, its_kinds = members[types == label], _numbered(kinds[types == label].tolist())
        if size <= its_kinds.max():  # Too few to hold every kind, so the kind is left to chance.
            its_kinds = 0 * its_kinds
        for kind, share in enumerate(_apportioned(np.bincount(its_kinds), size, rng)):
            group = of_type[its_kinds == kind]
            drawn |= dict.fromkeys(rng.permutation(group)[:share].tolist(), len(group) / share)
    return dict(sorted(drawn.items()))


def _apportioned(sizes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Share out `count` places: one each, then each to the group whose members stand for most."""
    shares, order = np.ones(len(sizes), int), rng.permutation(len(sizes))
    for _ in range(count - len(sizes)):
        shares[order[(sizes / shares)[order].argmax()]] += 1
    return shares


class Variance(NamedTuple):
    """An estimated variance, with its degrees of freedom. Both are NaN if nothing shows it."""

    value: float
    freedom: float


class PersonaSample(NamedTuple):
    """The n personas of a test, in the population's order, and the chains that they played.

    Attributes:
        types: (n,), a number for each persona's type, in the order of their first appearance.
        strata: (n,), a number for each group whose size the population's recipe fixes.
        clusters: (n,), a number that personas share if they share a start or a training run.
        seated: (chains, peers), the personas of each chain, as positions among these n.
        types_count_alike: Whether a mean is over the types' means, and not over the chains.
        stands_for: (n,), if these are only some of the split, how many of its personas each
            stands for.
    """

    types: np.ndarray
    strata: np.ndarray
    clusters: np.ndarray
    seated: np.ndarray
    types_count_alike: bool = False
    stands_for: np.ndarray | None = None

    @classmethod
    def of(
        cls, population: Population, split: str, seated: Any = None, some: Drawn | None = None
    ) -> "PersonaSample":
        """The personas of a split, or `some` of them and all who sat beside those.

        `seated` holds positions in the population. By default each persona plays alone, once.
        """
        members = population.indices(split) if some is None else np.unique(seated).tolist()
        kinds = population.start_kinds or (None,) * len(population)
        runs = population.runs or range(len(population))
        starts = [
            # Independent draws can give the same deterministic table, but no other start twice.
            i if _is_deterministic(population.personas[i]) else population.fingerprints[i]
            for i in members
        ]
        return cls(
            _numbered([population.types[i] for i in members]),
            _numbered([(population.types[i], kinds[i]) for i in members]),
            _joined(_numbered([runs[i] for i in members]), _numbered(starts)),
            np.searchsorted(members, np.c_[members] if seated is None else np.array(seated)),
            population.types_count_alike,
            None if some is None else np.array([some.get(i, 0.0) for i in members]),
        )

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in self._fields[:4]}
        if self.stands_for is not None:
            arrays["stands_for"] = self.stands_for.tolist()
        return arrays | ({"types_count_alike": True} if self.types_count_alike else {})

    def counts(self, counted: np.ndarray | None = None) -> np.ndarray:
        """How much each of the `counted` chains, or each of all, counts in a mean."""
        firsts = self.seated[:, 0] if counted is None else self.seated[counted, 0]
        counts = np.ones(len(firsts)) if self.stands_for is None else self.stands_for[firsts]
        if self.types_count_alike:
            return counts / np.bincount(self.types[firsts], counts)[self.types[firsts]]
        return counts

    def weights(self, counted: np.ndarray | None = None) -> np.ndarray:
        """The same as weights w_c, which sum to 1."""
        counts = self.counts(counted)
        return counts / counts.sum()

    def influences(self, aucs: np.ndarray, counted: np.ndarray | None = None) -> np.ndarray:
        """Each persona's share (n,) of the error in the mean of the chains' AUCs (chains,).

            u_p = Σ w_c (AUC_c − mean AUC), over every seat of a chain c that p took.

        `counted` (chains,) picks the chains of that mean. By default it is over all.
        """
        aucs, seated = (x if counted is None else x[counted] for x in (aucs, self.seated))
        weights = self.weights(counted)
        errors = np.repeat(weights * (aucs - weights @ aucs), seated.shape[1])
        return np.bincount(seated.ravel(), errors, len(self.types))

    def estimate(
        self, values: np.ndarray, counted: np.ndarray | None = None
    ) -> tuple[float, float]:
        """The mean of a value for each chain, and half the width of its 95% interval."""
        from scipy.special import stdtrit

        mean = self.weights(counted) @ (values if counted is None else values[counted])
        variance, freedom = self.variance(self.influences(values, counted), counted)
        return float(mean), float(stdtrit(freedom, 0.975)) * math.sqrt(variance)

    def variance(self, influences: np.ndarray, counted: np.ndarray | None = None) -> Variance:
        """The variance of a mean over new draws of the personas, from their `influences` u.

        It is the jackknife that leaves out one cluster g at a time, within each stratum h:

            V = Σ_h V_h,    V_h = (G − 1) / G · Σ_g (Σ_{p∈g} (u_p − ū_h) / (1 − n_g / n_h))²

        for G clusters of n_g personas each. Strata that share a cluster count as one. If a stratum
        has a single cluster, and so shows no spread, the types are the strata, or else all personas
        are one. The degrees of freedom are Satterthwaite's, V² / Σ_h (V_h² / ν_h), with
        ν_h = n_h² / Σ n_g² − 1, which is G − 1 for clusters of one size and less for unequal ones.

        Types that sat in none of the `counted` chains are left out.
        """
        played = np.zeros(len(self.types), bool)
        played[self.seated if counted is None else self.seated[counted]] = True
        played = np.isin(self.types, self.types[played])
        for strata in (self.strata, self.types, np.zeros_like(self.types)):
            blocks = _joined(strata, self.clusters)
            groups = [played & (blocks == block) for block in np.unique(blocks[played])]
            parts = [_jackknife(influences[group], self.clusters[group]) for group in groups]
            if not math.isnan(total := sum(part.value for part in parts)):
                weights = sum(part.value**2 / part.freedom for part in parts)
                return Variance(total, total**2 / weights if weights else math.inf)
        return Variance(math.nan, math.nan)


def _is_deterministic(persona: np.ndarray) -> bool:
    return persona.ndim == 2 and bool(np.isin(persona, (0, 1)).all())


def _jackknife(influences: np.ndarray, clusters: np.ndarray) -> Variance:
    """V_h of one stratum."""
    _, members, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
    if (count := len(sizes)) == 1:
        return Variance(math.nan, math.nan)
    even = len(members) ** 2 / float(sizes @ sizes)
    totals = np.bincount(members, influences - influences.mean()) / (1 - sizes / len(members))
    return Variance((count - 1) / count * float(totals @ totals), max(even - 1, 1))


def _numbered(labels: Sequence[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels])


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the groups that form if personas belong together when they share either label."""
    groups = first.copy()
    for label in np.flatnonzero(np.bincount(second) > 1):
        linked = groups[second == label]
        groups[np.isin(groups, linked)] = linked.min()
    return _numbered(groups.tolist())
