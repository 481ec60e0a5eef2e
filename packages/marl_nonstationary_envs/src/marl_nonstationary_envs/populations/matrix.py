"""The populations of the matrix games."""

import random
from collections.abc import Sequence

import numpy as np

from marl_nonstationary_envs.populations.population import Population

_SPLITS_OF_A_TYPE = ("train",) * 200 + ("val",) * 20 + ("test",) * 20

# P(C) at the start and after CC, CD, DC and DD, own action first.
CLASSIC_STRATEGIES = {
    "tit_for_tat": (1, 1, 0, 1, 0),
    "grim": (1, 1, 0, 0, 0),
    "win_stay_lose_shift": (1, 1, 0, 0, 1),
    "always_cooperate": (1, 1, 1, 1, 1),
    "always_defect": (0, 0, 0, 0, 0),
    # Press and Dyson's (2012) family on our payoffs: χ = 3, and φ = 1/14, half its limit.
    "extortioner": (1, 6 / 7, 1 / 2, 5 / 14, 0),
}


def favourite_action_tables(
    favourites: Sequence[int], n_states: int, n_actions: int, source: random.Random
) -> np.ndarray:
    """A table for each favourite. In every state it gets U(1/A, 1); the rest share equally.

    The draws are `source.random()`, whose sequence Python promises never to change.
    """
    uniform = np.array([source.random() for _ in range(len(favourites) * n_states)])
    favoured = ((1 + (n_actions - 1) * uniform) / n_actions).reshape(-1, n_states, 1)
    is_favourite = np.eye(n_actions, dtype=bool)[list(favourites), None]
    return np.where(is_favourite, favoured, (1 - favoured) / (n_actions - 1))


def favourite_action_population(n_states: int, types: tuple[str, ...]) -> Population:
    """240 personas for each action."""
    favourites = np.repeat(range(len(types)), len(_SPLITS_OF_A_TYPE)).tolist()
    return Population(
        favourite_action_tables(favourites, n_states, len(types), random.Random(0)),
        types=[types[favourite] for favourite in favourites],
        splits=_SPLITS_OF_A_TYPE * len(types),
        name="standard",
    )


def enlarged(standard: Population) -> Population:
    """The standard training personas, with about 200 new ones to validate and 1,000 to test."""
    types, kept = tuple(dict.fromkeys(standard.types)), standard.indices("train")
    splits = ["val"] * round(200 / len(types)) + ["test"] * round(1000 / len(types))
    favourites = np.repeat(range(len(types)), len(splits)).tolist()
    new = favourite_action_tables(
        favourites, standard.personas.shape[1], len(types), random.Random(1)
    )
    population = Population(
        np.concatenate([standard.personas[kept], new]),
        types=[standard.types[index] for index in kept] + [types[each] for each in favourites],
        splits=["train"] * len(kept) + splits * len(types),
        name="large",
    )
    population.chains_per_persona = 1
    return population


def out_of_distribution(standard: Population) -> Population:
    """Split the IPD personas anew, with the 20 most extreme of each type as the test set.

    Extreme means a large |mean over states of log(P(C) / P(D))|. The others keep their order.
    """
    tables = standard.personas
    extremity = np.abs(np.log(tables[..., 0] / tables[..., 1]).mean(axis=1))
    splits = np.empty(len(standard), dtype=object)
    for label in dict.fromkeys(standard.types):
        members = np.flatnonzero(np.array(standard.types) == label)
        ranked = members[np.argsort(extremity[members], kind="stable")]
        splits[np.concatenate([np.sort(ranked[:-20]), ranked[-20:]])] = _SPLITS_OF_A_TYPE
    return Population(tables, standard.types, splits.tolist(), name="ood")


def classic_strategies() -> Population:
    """Six well-known IPD strategies, each its own type. Every split holds them all."""
    cooperation = np.array(list(CLASSIC_STRATEGIES.values()), dtype=np.float64)
    tables = np.stack([cooperation, 1 - cooperation], axis=2)
    return Population(tables, list(CLASSIC_STRATEGIES), name="classic")
