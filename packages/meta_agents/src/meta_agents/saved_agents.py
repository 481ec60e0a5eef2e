"""Saves a trained agent to one file, and loads it in one call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from meta_agents.algorithms import algorithm_class
from meta_agents.algorithms.protocol import Algorithm
from meta_agents.config import Config, configure
from meta_agents.settings import with_defaults
from meta_agents.storage import load_archive, save_archive

AGENT_FILE = "agent.npz"
SHIPPED_AGENTS = ("meta_mapg_ipd", "meta_mapg_rps")
"""Trained agents that come with the package, and load by name."""


def make_algorithm(config: Config, policy: Any = None) -> Algorithm:
    """Build the config's algorithm, with the user's own network if there is one."""
    build = algorithm_class(config.algo)
    return build(config) if policy is None else build(config, policy=policy)


def agent_state(algorithm: Algorithm) -> dict[str, np.ndarray]:
    """A copy of the part of an algorithm's state that its agent needs."""
    state = algorithm.state_dict()
    for key, value in state.items():
        if np.asarray(value).dtype.hasobject:
            raise ValueError(
                f"state_dict()[{key!r}] must be an array of numbers, not a "
                f"{type(value).__name__}. Give each of its arrays a key of its own."
            )
    return {key: np.array(value) for key, value in state.items() if not key.startswith("training/")}


def agent_from_state(config: Config, state: Mapping[str, np.ndarray], policy: Any = None) -> Any:
    """The agent of a new algorithm that has taken on an `agent_state`."""
    algorithm = make_algorithm(config, policy)
    algorithm.load_state_dict({**algorithm.state_dict(), **state})
    return algorithm.agent()


def save_agent(
    path: Path, config: Config, state: Mapping[str, np.ndarray], own_policy: bool = False
) -> None:
    save_archive(path, "agent", {**config.to_dict(), "own_policy": own_policy}, state)


def load_agent(source: str | os.PathLike[str], policy: Any = None) -> Any:
    """Load an agent for `evaluate`, from a run folder, an agent file or `SHIPPED_AGENTS`.

    Nothing is unpickled. If the run named its algorithm or policy as `module:object`, that is
    imported again.

    Args:
        source: Where the agent is.
        policy: The `nn.Module` to load into, if one was passed to `train`.
    """
    header, state = load_archive(_agent_file(source), "agent")
    if header["own_policy"] and policy is None:
        raise ValueError(f"{source} was trained with your own module. Pass it again as policy=.")
    # Playing needs neither of these, and they may name files or code that are not here.
    del header["config"]["env"]["population"], header["config"]["env"]["peer_rule"]
    return agent_from_state(_config(header), state, policy)


def saved_config(source: str | os.PathLike[str]) -> Config:
    """The config that a saved agent was trained with."""
    return _config(load_archive(_agent_file(source), "agent")[0])


def _config(header: Mapping[str, Any]) -> Config:
    settings = with_defaults(header["config"])
    return configure(header["algo"], header["env"], seed=header["seed"], settings=settings)


def _agent_file(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    if path.is_dir():
        path /= AGENT_FILE
    elif source in SHIPPED_AGENTS:
        path = Path(__file__).parent / "shipped" / f"{source}.npz"
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no saved agent at {path}. Give the folder of a run that has reached its "
            f"first validation, or one of {', '.join(SHIPPED_AGENTS)}."
        )
    return path
