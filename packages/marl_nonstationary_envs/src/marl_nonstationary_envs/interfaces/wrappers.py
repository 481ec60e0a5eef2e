"""Wrappers that present a whole chain as one episode, for agents that adapt through memory.

Where an inner episode ends and the chain goes on, the step returns its reward with the next
episode's first observation. Every `reset` starts a new chain.
"""

from typing import Any

import gymnasium
from gymnasium.vector import VectorWrapper
from pettingzoo.utils.wrappers import BaseParallelWrapper

from marl_nonstationary_envs.interfaces.stalls import short_episodes


def _new_chain(options: dict[str, Any] | None) -> dict[str, Any]:
    return {**(options or {}), "new_chain": True}


def _carried(info: dict[str, Any], opening: dict[str, Any]) -> dict[str, Any]:
    """The step's info, with the entries that belong to the next episode's first observation."""
    names = "action_mask", "alive", "acting", "terminated"
    keys = [prefix + name for name in names for prefix in ("", "_")]
    kept = {key: value for key, value in info.items() if key not in keys}
    return kept | {key: opening[key] for key in keys if key in opening}


def _goes_on(env: Any, chain_done: bool) -> bool:
    """Whether the chain goes on after an episode. Under a shorter time limit it never could."""
    if getattr(env.unwrapped, "_in_mid_episode", False):
        raise short_episodes(env.unwrapped.task)
    return not chain_done


class ChainAsEpisode(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """For a single environment: an episode has (L + 1) · K · H steps."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return self.env.reset(seed=seed, options=_new_chain(options))

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if (terminated or truncated) and _goes_on(self, info["chain_done"]):
            observation, opening = self.env.reset()
            terminated, truncated, info = False, False, _carried(info, opening)
        return observation, reward, terminated, truncated, info


class VectorChainAsEpisode(VectorWrapper):
    """For a vector environment: with K native copies, an episode has (L + 1) · H steps."""

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return self.env.reset(seed=seed, options=_new_chain(options))

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if not (ended := terminated | truncated).any():
            return observations, rewards, terminated, truncated, info
        if not ended.all():
            raise ValueError("The copies' episodes must end together. Use the native vector.")
        last = info.get("final_info", info)  # In the mode SAME_STEP, the copies are reset already.
        if _goes_on(self, last["chain_done"][0]):
            if last is info:
                observations, info = self.env.reset()
            terminated, truncated, info = ~ended, ~ended, _carried(last, info)
        return observations, rewards, terminated, truncated, info


class ParallelChainAsEpisode(BaseParallelWrapper[str, Any, Any]):
    """For the PettingZoo parallel environment: an episode has (L + 1) · K · H steps."""

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        return self.env.reset(seed=seed, options=_new_chain(options))

    def step(self, actions: dict[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        ended = terminated["player_0"] or truncated["player_0"]
        if ended and _goes_on(self, infos["player_0"]["chain_done"]):
            observations, openings = self.env.reset()
            terminated, truncated = dict.fromkeys(infos, False), dict.fromkeys(infos, False)
            infos = {agent: _carried(info, openings[agent]) for agent, info in infos.items()}
        return observations, rewards, terminated, truncated, infos
