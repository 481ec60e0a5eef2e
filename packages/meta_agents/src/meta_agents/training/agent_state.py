"""From an algorithm to the arrays of its agent, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs.internal import as_agent
from meta_agents.configuration.config import Config
from meta_agents.policies.base import PROBE_KEY
from meta_agents.training.protocol import Algorithm


def make_algorithm(config: Config, policy: Any = None) -> Algorithm:
    """Build the config's algorithm, with the user's own network if there is one."""
    build = config.method.learner()
    if policy is None:
        return build(config)
    if config.method.network is not None:
        raise ValueError(f"{config.algo} has a network of its own. Leave policy out.")
    return build(config, policy=policy)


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


def agent_from_state(
    config: Config, state: Mapping[str, np.ndarray], met: Mapping[str, str], policy: Any = None
) -> Any:
    """Rebuild the agent from an `agent_state`, and give it `met` as its `met_personas`."""
    algorithm = make_algorithm(config, policy)
    # A new module's probe says nothing of the saved one, so it cannot fill a gap in an older file.
    fresh = {key: x for key, x in algorithm.state_dict().items() if key != PROBE_KEY}
    algorithm.load_state_dict({**fresh, **state})
    agent: Any = algorithm.agent()
    if not config.method.trains:  # A ready-made agent keeps its own `met_personas`.
        return agent
    try:
        agent.met_personas = met
    except (AttributeError, TypeError):  # It takes no new attributes, as a frozen dataclass.
        return _Labelled(as_agent(agent), met)
    return agent


class _Labelled:
    """An agent with `met_personas` beside it."""

    def __init__(self, agent: Any, met_personas: Mapping[str, str]) -> None:
        self._agent, self.met_personas = agent, met_personas

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._agent, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._agent(*arguments, **options)
