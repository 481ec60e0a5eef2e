"""Scripted reference agents. A method that cannot beat them has learned nothing new."""

from typing import Any

from marl_nonstationary_envs._support.checks import known_name
from marl_nonstationary_envs.games import GAMES
from marl_nonstationary_envs.task import Task

SCRIPTS = {name: tuple(game.scripts) for name, game in GAMES.items() if game.scripts}
"""The names of each game's scripted agents."""


def scripted_agent(name: str, task: Task) -> Any:
    """One of the `SCRIPTS` of the task's game."""
    if not (scripts := task.game.scripts):
        raise ValueError(f"{task.name} has no scripted agents. These do: {', '.join(SCRIPTS)}.")
    return task.game.script(known_name(name, scripts, f"{task.name} script"))
