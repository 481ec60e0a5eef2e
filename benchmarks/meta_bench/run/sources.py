"""The one way to name an agent on the command line."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from marl_nonstationary_envs import Population, Task, game_name, imported_agent
from marl_nonstationary_envs.internal import fingerprint, is_import_name, known_name
from meta_agents import Config, configure, load_agent
from meta_agents.internal import (
    SCRIPT_NAMES,
    agent_file,
    games_of,
    method_named,
    read_agent,
    ready_made_agent,
    saved_config,
)
from meta_bench.run.folder import RunFolder


class AgentSource:
    """A run folder, an agent file, a shipped agent's name, a script's name or `module:object`.

    Attributes:
        is_saved: Whether it is one of the first three, which come with their run's settings.
    """

    def __init__(self, name: str, trust_code: bool = False) -> None:
        self.name, self._trust_code = name, trust_code
        self.is_saved = os.path.exists(name) or not (is_import_name(name) or _script_named(name))
        if self.is_saved:
            RunFolder(Path(name)).check_can_be_rescored()
        elif not is_import_name(name):
            self.name = str(_script_named(name))
        elif method_named(name).trains:
            imported_agent(name)  # This says why it is no agent, unless it is an algorithm too.
            raise ValueError(f"{name} is an algorithm. Train it with `run`, and name its folder.")

    @cached_property
    def games(self) -> list[str]:
        """The games that it is known to play. A `module:object` says nothing of them."""
        return [self._saved_config(False).task.name] if self.is_saved else games_of(self.name)

    def config(self, game: str, changes: Mapping[str, Any]) -> Config:
        """The config of the agent's run, with these changes to the task."""
        if self.is_saved:
            return self._saved_config("population" not in changes).with_env(changes)
        return configure(self.name, game, settings={"env": changes})

    def definition(self) -> dict[str, Any]:
        """The stored definition of a saved agent's run."""
        if Path(self.name).is_dir():
            return RunFolder(Path(self.name)).read_definition()
        return read_agent(agent_file(self.name))[0]

    def agent(self, task: Task) -> Any:
        if self.is_saved:
            return load_agent(self.name, trust_code=self._trust_code)
        return ready_made_agent(self.name, task)

    def digest(self, agent: Any) -> str:
        """A short hash of the agent's file, or else of its code and data."""
        if self.is_saved:
            return hashlib.sha256(agent_file(self.name).read_bytes()).hexdigest()[:12]
        return fingerprint(agent)

    def _saved_config(self, own_population: bool) -> Config:
        if Path(self.name).is_dir():
            return RunFolder(Path(self.name)).config(trust_code=self._trust_code)
        return saved_config(self.name, self._trust_code, own_population)


def common_game(sources: Sequence[AgentSource], env: str | None) -> str:
    """The game `env`, or else the first that all these agents play."""
    games = None if env is None else [game_name(env)]
    for source in sorted(sources, key=lambda source: not source.is_saved):
        shared = [game for game in games or source.games if game in (source.games or [game])]
        if games and not shared:
            raise ValueError(
                f"{source.name} {'was trained on' if source.is_saved else 'plays'} "
                f"{', '.join(source.games)}, not {games[0]}. "
                "Choose agents of one game, and give no other as --env."
            )
        games = shared or None
    if games is None:
        raise ValueError(f"Say which game {sources[0].name} plays, as in --env ipd.")
    return games[0]


def common_rules(sources: Sequence[AgentSource], given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make up the game on which the saved agents were trained, unless `given`."""
    trained = {x.name: x.definition()["config"]["env"] for x in sources if x.is_saved}
    rules: dict[str, Any] = {}
    for key in ("payoffs", "n_players", "game_kwargs"):
        values = {name: settings.get(key) for name, settings in trained.items()}
        for name, value in values.items():
            if rules.setdefault(key, value) != value and not any(x.startswith(key) for x in given):
                raise ValueError(
                    f"{name} was trained with another env.{key} than {next(iter(values))}. Say "
                    f"which game they are to play, with --set env.{key}."
                )
    return {key: value for key, value in rules.items() if key not in given}


def agent_and_config(
    name: str, changes: Mapping[str, Any], env: str | None, against: Sequence[str], trust_code: bool
) -> tuple[Any, Config]:
    """What `eval` and `watch` play: an agent, and its run against any agents that are named."""
    source, *opponents = (AgentSource(x, trust_code) for x in (name, *against))
    game = common_game([source, *opponents], env)
    if not opponents:
        config = source.config(game, changes)
    elif "population" in changes:
        raise ValueError("--against and --population both say who the peers are. Give one of them.")
    else:
        config = source.config(game, {**changes, "population": "standard"})
        peers = {opponent.name: opponent.agent(config.task) for opponent in opponents}
        config = config.with_env({"population": Population.of_agents(peers)})
    return source.agent(config.task), config


def _script_named(name: str) -> str | None:
    try:
        return known_name(name, SCRIPT_NAMES, "script")
    except ValueError:
        return None
