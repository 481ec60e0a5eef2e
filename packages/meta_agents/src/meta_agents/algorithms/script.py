"""A scripted agent as an algorithm, so that it gets a run folder and a row in reports."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs import SCRIPTS, scripted_agent
from meta_agents.configuration.config import Config
from meta_agents.configuration.method import Method
from meta_agents.training.protocol import Round


class Script:
    """It has nothing to learn, so its budget is no chains, whatever `train.chains` says."""

    def __init__(self, config: Config) -> None:
        self.config = config

    def train(self, round: Round) -> None:
        return None

    def agent(self) -> Any:
        return scripted_agent(self.config.algo, self.config.task)

    def state_dict(self) -> dict[str, np.ndarray]:
        return {}

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        return None


def _check(config: Config) -> None:
    scripted_agent(config.algo, config.task)


METHODS = tuple(
    Method(name, f"{name} (script)", "A script.", f"{__name__}:Script", check=_check, trains=False)
    for name in dict.fromkeys(name for names in SCRIPTS.values() for name in names)
)
