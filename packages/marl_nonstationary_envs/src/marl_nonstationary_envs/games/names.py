"""What a game may be called: its name, its id in a registry, or its factory."""

import difflib
import re
from typing import Any

from pettingzoo import aec_registry

from marl_nonstationary_envs._support.checks import known_name, shown
from marl_nonstationary_envs.games import GAMES
from marl_nonstationary_envs.games.own.factories import factory_name, registered_factory
from marl_nonstationary_envs.games.table_game import TableGame

GAME_NAMES = tuple(GAMES)
"""The names of the built-in games."""
GYMNASIUM_IDS = {game.env_id: name for name, game in GAMES.items() if game.env_id}


def game_name(game: Any) -> str:
    """The name that a task and its results give this game."""
    if isinstance(game, str) and ":" in game:
        return game
    if callable(game) or isinstance(game, TableGame):
        return factory_name(game)
    if not isinstance(game, str):
        raise ValueError(
            f"Give a game by name, as module:factory, or as a function that makes it, not as "
            f"{shown(game)}. Each episode needs an environment of its own."
        )
    try:
        return known_name(GYMNASIUM_IDS.get(game, game), GAME_NAMES, "game")
    except ValueError:
        if not game.startswith("PeerLearning") and registered_factory(game):
            return game
        ids = {env_id.partition("/")[2]: env_id for env_id in aec_registry if "/" in env_id}
        near = difflib.get_close_matches(re.split("[./]", game)[-1], ids, 1, 0.75)
        if near or "/" in game or "." in game.strip("."):
            raise ValueError(
                f"Unknown game {shown(game)}.{f' Did you mean {ids[near[0]]!r}?' if near else ''} "
                "Name your own as module:factory, such as mpe2.simple_spread_v4:parallel_env, or "
                "by its PettingZoo id."
            ) from None
        raise


def is_users_game(name: str) -> bool:
    """Whether a name that `game_name` gave is that of a user's own game."""
    return name not in GAMES
