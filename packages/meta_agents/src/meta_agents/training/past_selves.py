"""The agents that a run has been, for training against them."""

from typing import Any

import numpy as np

from meta_agents.configuration.config import Config
from meta_agents.training.agent_state import agent_from_state
from meta_agents.training.protocol import Algorithm, Selves


class PastSelves:
    """Holds each past self as its `agent_state`, for checkpoints, and as an agent."""

    def __init__(self, config: Config, policy: Any = None) -> None:
        self._config, self._policy = config, policy
        self.states: list[dict[str, np.ndarray]] = []
        self._agents: list[Any] = []

    def add(self, state: dict[str, np.ndarray]) -> None:
        self.states.append(state)
        self._agents.append(agent_from_state(self._config, state, {}, self._policy))

    def with_present(self, algorithm: Algorithm) -> Selves | None:
        """What the next round may meet, unless the run has no use for selves."""
        share = self._config.train.selves
        return Selves(share, algorithm.agent(), tuple(self._agents)) if share else None
