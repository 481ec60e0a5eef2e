"""The matrix games' recipe for personas: each has a favourite action, which names its type."""

import math
import random
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from marl_nonstationary_envs.populations.league import draw_league
from marl_nonstationary_envs.populations.population import STANDARD_SPLITS, Population

MAX_BYTES = 1024**3
"""The most memory that a population's tables may take."""


def favourite_action_tables(
    favourites: Sequence[int], n_states: int, n_actions: int, source: random.Random
) -> np.ndarray:
    """A table for each favourite. In every state it gets U(1/A, 1); the rest share equally.

    The draws are `source.random()`, whose sequence Python promises never to change.
    """
    shape = len(favourites), n_states, n_actions
    if (size := 8 * math.prod(shape)) > MAX_BYTES:
        raise ValueError(
            f"{shape[0]:,} personas of {n_states:,} states and {n_actions} actions would take "
            f"{size / 1024**3:,.1f} GiB, and the limit is {MAX_BYTES // 1024**3} GiB. Use fewer "
            "states or actions, or a smaller population of your own."
        )
    tables = np.empty(shape)
    for table, favourite in zip(tables, favourites, strict=True):
        uniform = np.array([source.random() for _ in range(n_states)])
        favoured = (1 + (n_actions - 1) * uniform) / n_actions
        table[:] = (1 - favoured[:, None]) / (n_actions - 1)
        table[:, favourite] = favoured
    tables.flags.writeable = False
    return tables


def standard(n_states: int, types: tuple[str, ...]) -> Population:
    """240 personas for each action."""
    favourites = np.repeat(range(len(types)), len(STANDARD_SPLITS)).tolist()
    return Population(
        favourite_action_tables(favourites, n_states, len(types), random.Random(0)),
        types=[types[favourite] for favourite in favourites],
        splits=STANDARD_SPLITS * len(types),
        name="standard",
    )


def large(n_states: int, types: tuple[str, ...]) -> Population:
    """The standard training personas, with about 200 new ones to validate and 1,000 to test."""
    usual = standard(n_states, types)
    kept = usual.indices("train")
    splits = ["val"] * round(200 / len(types)) + ["test"] * round(1000 / len(types))
    favourites = np.repeat(range(len(types)), len(splits)).tolist()
    new = favourite_action_tables(favourites, n_states, len(types), random.Random(1))
    population = Population(
        np.concatenate([usual.personas[kept], new]),
        types=[usual.types[index] for index in kept] + [types[each] for each in favourites],
        splits=["train"] * len(kept) + splits * len(types),
        name="large",
    )
    population.chains_per_persona = 1
    return population


def league(n_states: int, types: tuple[str, ...]) -> Population:
    def draw(kinds: Sequence[int], source: random.Random) -> np.ndarray:
        return favourite_action_tables(kinds, n_states, len(types), source)

    return draw_league(draw, len(types))


@lru_cache(maxsize=8)
def population(name: str, n_states: int, types: tuple[str, ...]) -> Population:
    """The population "standard", "large" or "league", with a type for each favourite action."""
    return {"standard": standard, "large": large, "league": league}[name](n_states, types)
