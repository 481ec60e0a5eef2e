"""Finds the population that a `population` argument means."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

from marl_nonstationary_envs.checks import known_name
from marl_nonstationary_envs.games.base import Game
from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.peers.gaussian_lstm import N_PARAMETERS
from marl_nonstationary_envs.populations import matrix
from marl_nonstationary_envs.populations.csv_file import WithoutLearners, read_population
from marl_nonstationary_envs.populations.league import league
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.populations.teammates import shipped_teammates

_TYPE_NAMES = {
    "ipd": ("cooperating", "defecting"),
    "rps": ("rock", "paper", "scissors"),
    "chicken": ("yielding", "daring"),
    "stag_hunt": ("stag", "hare"),
    "matching_pennies": ("heads", "tails"),
}
_NAMES = {
    "ipd": ("standard", "league", "large", "ood", "classic"),
    "rps": ("standard", "league", "large"),
    "half_cheetah": ("standard",),
}


def population_names(game_name: str) -> tuple[str, ...]:
    """The built-in populations of a game."""
    return _NAMES.get(game_name, ("standard", "league"))


def resolve_population(source: Any, game_name: str, game: Game) -> str | Population:
    """Return the name of a built-in population, or the user's own, read and checked."""
    if isinstance(source, str) and not (Path(source).suffix or os.path.isfile(source)):
        return known_name(source, population_names(game_name), f"{game_name} population")
    if isinstance(source, str | os.PathLike):
        if not isinstance(game, MatrixGame):
            raise ValueError("Population files are for matrix games. Pass a Population instead.")
        return read_population(Path(source), game, not isinstance(source, WithoutLearners))
    population = source if isinstance(source, Population) else Population(source)
    check_fit(population, game)
    return population


def check_fit(population: Population, game: Game) -> None:
    """Raise `ValueError` unless the personas have the shape that the game's peers need."""
    shape = population.personas.shape[1:]
    if isinstance(game, MatrixGame):
        wanted: tuple[int, ...] = (game.n_states, game.n_actions)
        form = "a table of probabilities of shape (states, actions) ="
    else:
        wanted, form = (N_PARAMETERS,), "a parameter vector of shape"
    if shape != wanted:
        raise ValueError(f"In this game each persona is {form} {wanted}, not {shape}.")


def built_in_population(name: str, game_name: str, game: Game) -> Population:
    """One of the game's `population_names`."""
    if not isinstance(game, MatrixGame):
        return shipped_teammates()
    return _matrix_population(name, game.n_states, _TYPE_NAMES.get(game_name, game.action_names))


@lru_cache(maxsize=8)
def _matrix_population(name: str, n_states: int, types: tuple[str, ...]) -> Population:
    if name == "classic":
        return matrix.classic_strategies()
    if name == "league":
        return league(
            lambda kinds, source: matrix.favourite_action_tables(
                kinds, n_states, len(types), source
            ),
            len(types),
        )
    standard = matrix.favourite_action_population(n_states, types)
    if name == "large":
        return matrix.enlarged(standard)
    return matrix.out_of_distribution(standard) if name == "ood" else standard
