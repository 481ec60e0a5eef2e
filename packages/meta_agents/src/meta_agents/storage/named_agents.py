"""Finds the agent that a name means, and runs one that needs no training as an algorithm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs import Task, imported_agent, scripted_agent
from meta_agents.algorithms.ready_made import SHIPPED_GAMES
from meta_agents.configuration.config import Config
from meta_agents.storage.saved_agents import load_agent, shipped_file
from meta_agents.training.protocol import Round


def ready_made_agent(name: str, task: Task) -> Any:
    """The agent of a shipped name, a `module:object` or one of the task's scripts."""
    if name in SHIPPED_GAMES:
        return load_agent(shipped_file(name))
    return imported_agent(name) if ":" in name else scripted_agent(name, task)


class ReadyMade:
    """An algorithm with nothing to learn. Its budget is no chains, whatever `train.chains` says."""

    def __init__(self, config: Config) -> None:
        self._agent = ready_made_agent(config.algo, config.task)

    def train(self, round: Round) -> None:
        return None

    def agent(self) -> Any:
        return self._agent

    def state_dict(self) -> dict[str, np.ndarray]:
        return {}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        return None
