"""Puts the environments in the registries of Gymnasium and PettingZoo, under the same ids."""

from typing import Any

import gymnasium
import pettingzoo

from marl_nonstationary_envs.games.names import GYMNASIUM_IDS

_HERE = "marl_nonstationary_envs.interfaces"


def register_environments() -> None:
    arguments: dict[str, dict[str, Any]] = {
        **{env_id: {"game": name} for env_id, name in GYMNASIUM_IDS.items()},
        "PeerLearning-v0": {},
        "PeerLearning-v1": {"padded": False},
    }
    for env_id, kwargs in arguments.items():
        # No max_episode_steps: the chain counts the horizon, since the peers' update needs it.
        gymnasium.register(
            env_id,
            entry_point=f"{_HERE}.single:PeerLearningEnv",
            vector_entry_point=f"{_HERE}.vector:PeerLearningVectorEnv",
            kwargs=dict(kwargs),
        )
        pettingzoo.register("parallel", env_id, f"{_HERE}.multi_agent:parallel_env", kwargs=kwargs)
        pettingzoo.register("aec", env_id, f"{_HERE}.multi_agent:aec_env", kwargs=kwargs)
