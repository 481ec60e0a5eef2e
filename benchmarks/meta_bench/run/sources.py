"""Finds the agent of a run folder, an agent file, a shipped agent's name or a script's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import SCRIPTS, game_name, scripted_agent
from marl_nonstationary_envs.checks import known_name
from meta_agents import Config, configure, load_agent
from meta_agents.algorithms import METHODS
from meta_agents.storage.saved_agents import saved_config
from meta_bench.run.folder import RunFolder


def config_of(source: str, changes: Mapping[str, Any], env: str | None, trust_code: bool) -> Config:
    """The source's run, with these changes to its task."""
    RunFolder(Path(source)).check_can_be_rescored()
    if (script := _script_named(source)) is not None:
        game = env or next(game for game, names in SCRIPTS.items() if script in names)
        config = configure(script, game, settings={"env": changes})
    elif Path(source).is_dir():
        config = RunFolder(Path(source)).config(trust_code=trust_code).with_env(changes)
    else:
        config = saved_config(source, trust_code).with_env(changes)
    if env is not None and game_name(env) != config.task.name:
        raise ValueError(f"{source} was trained on {config.task.name}. Leave --env out.")
    return config


def agent_of(source: str, config: Config, trust_code: bool) -> Any:
    """Its agent. A script is built for the task of `config`."""
    if (script := _script_named(source)) is not None:
        return scripted_agent(script, config.task)
    return load_agent(source, trust_code=trust_code)


def _script_named(source: str) -> str | None:
    if Path(source).exists():
        return None
    try:
        return known_name(source, [name for name in METHODS if not METHODS[name].trains], "script")
    except ValueError:
        return None
