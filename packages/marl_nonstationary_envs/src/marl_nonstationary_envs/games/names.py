"""What a game may be called: its name, its id, or its factory."""

from typing import Any

from marl_nonstationary_envs.checks import known_name, shown
from marl_nonstationary_envs.games import GAMES
from marl_nonstationary_envs.games.own.factories import factory_name

GAME_NAMES = tuple(GAMES)
"""The names of the built-in games."""
GYMNASIUM_IDS = {game.env_id: name for name, game in GAMES.items() if game.env_id}


def game_name(game: Any) -> str:
    """The name that a task and its results give this game."""
    if isinstance(game, str) and ":" in game:
        return game
    if callable(game):
        return factory_name(game)
    if not isinstance(game, str):
        raise ValueError(
            f"Give a game by name, as module:factory, or as a function that makes it, not as "
            f"{shown(game)}. Each episode needs an environment of its own."
        )
    if "." in game.strip("."):
        raise ValueError(
            f"Unknown game {shown(game)}. Name your own as module:factory, such as "
            "mpe2.simple_spread_v4:parallel_env."
        )
    return known_name(GYMNASIUM_IDS.get(game, game), GAME_NAMES, "game")
