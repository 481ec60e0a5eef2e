"""Loads a trained agent in one call."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from meta_agents.algorithms.configuring import configure
from meta_agents.algorithms.ready_made import SHIPPED_GAMES
from meta_agents.configuration.config import Config
from meta_agents.storage.definitions import check_agreement, check_code, read_agent
from meta_agents.storage.migrations import agents_population, met_personas
from meta_agents.training.agent_state import agent_from_state

AGENT_FILE = "agent.npz"
SHIPPED_AGENTS = tuple(SHIPPED_GAMES)
"""Trained agents that come with the package, and load by name."""


def load_agent(
    source: str | os.PathLike[str], policy: Any = None, *, trust_code: bool = False, env: Any = None
) -> Any:
    """Load an agent for `evaluate`, from a run folder, an agent file or `SHIPPED_AGENTS`.

    Nothing is unpickled. If the run named its algorithm or policy as `module:object`, that is
    imported again from your Python path.

    Args:
        source: Where the agent is.
        policy: The `nn.Module` to load into, if one was passed to `train`.
        trust_code: Import such code even if it came with the run, in its folder.
        env: The game's factory, if `train` was given one that no import can find.
    """
    path = agent_file(source)
    header, state = _read(path, trust_code)
    if header.get("own_policy") and policy is None:
        raise ValueError(f"{source} was trained with your own module. Pass it again as policy=.")
    if env is None and header["env"].endswith(">"):
        raise ValueError(f"{source} was trained on your own game. Pass its factory again as env=.")
    # Playing needs neither of these, and they may name files or code that are not here.
    task = {
        k: x for k, x in header["config"]["env"].items() if k not in ("population", "peer_rule")
    }
    config = _config(header | {"env": env or header["env"]}, task)
    return agent_from_state(config, state, met_personas(header, config.task, path.parent), policy)


def saved_config(
    source: str | os.PathLike[str], trust_code: bool = False, own_population: bool = True
) -> Config:
    """The config that a saved agent was trained with, or that on the game's standard population."""
    header = _read(agent_file(source), trust_code)[0]
    population = agents_population(header) if own_population else "standard"
    return _config(header, header["config"]["env"] | {"population": population})


def _read(path: Path, trust_code: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    (header, state), folder = read_agent(path), path.parent
    beside = [file for name in ("run.json", "results.json") if (file := folder / name).is_file()]
    if beside and path.name == AGENT_FILE:
        check_agreement(header, path, beside[0])
    # A lone file among the user's own modules has no folder of its own for code to come in.
    own_places = (Path(entry).resolve() for entry in (os.curdir, *sys.path))
    if beside or not any(place.is_relative_to(folder.resolve()) for place in own_places):
        check_code(header, folder, trust_code)
    return header, state


def _config(header: Mapping[str, Any], task: Mapping[str, Any]) -> Config:
    """The header's run, with these settings of its task."""
    settings = header["config"] | {"env": task}
    return configure(
        header["algo"], header["env"], seed=header["seed"], settings=settings, stored=True
    )


def shipped_file(name: str) -> Path:
    return Path(__file__).parents[1] / "shipped" / f"{name}.npz"


def agent_file(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if path.is_dir():
        path /= AGENT_FILE
    elif source in SHIPPED_AGENTS:
        path = shipped_file(str(source))
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no saved agent at {path}. Give the folder of a run that has reached its "
            f"first validation, or one of {', '.join(SHIPPED_AGENTS)}. The command line also "
            "takes a script's name, or module:object."
        )
    return path
