"""Finds the population that a `population` argument means in a game."""

import os
from pathlib import Path
from typing import Any

from marl_nonstationary_envs._support.checks import known_name
from marl_nonstationary_envs.arena.population import ARENA, ARENA_EPISODES
from marl_nonstationary_envs.games import GAMES
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.populations.archive_file import load_population
from marl_nonstationary_envs.populations.csv_file import read_population
from marl_nonstationary_envs.populations.league import SMALL_LEAGUE, SMALL_SIZES
from marl_nonstationary_envs.populations.neural import NEURAL, NEURAL_SIZES
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.populations.scripted import SCRIPTED
from marl_nonstationary_envs.sparring.population import SPARRING

_OWN_SIZES = {
    ARENA: {"episodes_per_update": ARENA_EPISODES},
    NEURAL: NEURAL_SIZES,
    SMALL_LEAGUE: SMALL_SIZES,
}


def own_sizes(population: str | Population) -> dict[str, int]:
    """Those of K, H and L that a built-in population brings with it, by their settings' names."""
    return _OWN_SIZES.get(population, {}) if isinstance(population, str) else {}


def resolve_population(source: Any, game_name: str, game: BaseGame) -> str | Population:
    """Return the name of a built-in population, or the user's own, read and checked."""
    if isinstance(source, str) and not (Path(source).suffix or os.path.isfile(source)):
        if (sibling := f"{game_name}_{source.strip().lower()}") in GAMES:
            raise ValueError(f"Play {sibling}, which is a game of its own, with no population.")
        name = known_name(source, game.population_names, f"{game_name} population")
        if name in (ARENA, SPARRING, SCRIPTED) and not (game.n_players == 2 and game.shows_states):
            raise ValueError(
                f"The population {name!r} is for two players who see the game alike. Leave "
                "n_players and game_kwargs out."
            )
        return name
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".npz":
        source = load_population(Path(source))
    elif isinstance(source, str | os.PathLike):
        if not game.is_finite:
            raise ValueError(
                "CSV files are for matrix games and others whose peers are tables. Pass a "
                "Population, or a file from `meta-bench personas`."
            )
        return read_population(source, game.state_names, game.action_names)
    population = source if isinstance(source, Population) else Population(source)
    if population.agents is None:
        check_fit(population, game)
    for script in (agent for agent in population.agents or () if isinstance(agent, str)):
        game.script(script)
    return population


def check_fit(population: Population, game: BaseGame) -> None:
    """Raise `ValueError` unless the personas have the shape that the game's peers need."""
    if population.policies:
        network = population.policies[0]
        if (len(network.features), network.n_actions) != game.persona_shape:
            raise ValueError("These neural learners were made for another game. Use its own.")
    elif (shape := population.personas.shape[1:]) != game.persona_shape:
        table = "a table of probabilities of shape (states, actions) ="
        form = table if game.is_finite else "a parameter vector of shape"
        raise ValueError(f"In this game each persona is {form} {game.persona_shape}, not {shape}.")
