"""The settings of a task that follow from a user's game."""

from collections.abc import Mapping
from typing import Any

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs.games.own.factories import Factory, can_be_imported, copied_data
from marl_nonstationary_envs.games.own.game import users_game


def checked_kwargs(kwargs: object) -> dict[str, Any] | None:
    """A copy of `game_kwargs`, or None if there are none."""
    if kwargs is None:
        return None
    if not (isinstance(kwargs, Mapping) and all(isinstance(key, str) for key in kwargs)):
        raise ValueError(f"game_kwargs must be a dict of arguments by name, not {shown(kwargs)}.")
    return copied_data(dict(kwargs)) or None


def defaults_of(name: str, function: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Build a user's game, and return the arguments of `Task` that follow from it."""
    kwargs = checked_kwargs(settings.get("game_kwargs"))
    game: Any = users_game(Factory.find(name, function, kwargs))
    guessed = "horizon" not in settings and game.runs_users_code
    if guessed:
        game.check_default_horizon()
    return {
        **game.defaults,
        "n_players": game.n_players,
        "factory": None if can_be_imported(name) else function,
        "horizon_is_guess": guessed,
        "built_game": game,
    }


def with_other_kwargs(game: Any, horizon: int, kwargs: object) -> tuple[Any, dict[str, Any]]:
    """The game under other `game_kwargs`, and the settings that change with it."""
    other = users_game(
        Factory.find(game.factory.name, game.factory.function, checked_kwargs(kwargs))
    )
    implied = {"n_players": other.n_players}
    if horizon == game.defaults["horizon"]:
        implied["horizon"] = other.defaults["horizon"]
    return other, implied
