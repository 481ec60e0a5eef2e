"""The benchmark as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from marl_nonstationary_envs import VectorChainAsEpisode, vector_env


class PeerLearningVecEnv(VecEnv):
    """Copies that share a learning peer, unlike those of SB3's `make_vec_env`.

    Args:
        name: A game, as `make_task` takes it.
        n_envs: A divisor of K, for one chain, or a multiple of K, for several.
        chain_as_episode: End episodes only with the chain, so that a recurrent policy's memory
            spans it.
        **kwargs: Those of the Gymnasium environments.
    """

    def __init__(
        self, name: Any, n_envs: int = 64, chain_as_episode: bool = False, **kwargs: Any
    ) -> None:
        native, self.chain_as_episode = vector_env(name, n_envs, **kwargs), chain_as_episode
        self.env = VectorChainAsEpisode(native) if chain_as_episode else native
        actions = native.single_action_space
        if isinstance(actions, spaces.Box) and not actions.is_bounded():  # SB3 refuses those.
            actions = spaces.Box(actions.low.clip(min=-1e9), actions.high.clip(max=1e9))
        super().__init__(n_envs, native.single_observation_space, actions)
        self.metadata = native.metadata
        self._was_alive: np.ndarray = np.ones(n_envs, bool)

    def reset(self) -> Any:
        observations = self._begin(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        ended, terminated = truncated, np.zeros_like(truncated)
        if "terminated" in info and not self.chain_as_episode:
            # An episode that is over must wait for the others. Each such step is a time limit
            # that leads to the same observation, and so teaches next to nothing.
            alive = info.get("alive", ~info["terminated"])
            ended, terminated = truncated | ~alive, info["terminated"] & self._was_alive
            self._was_alive = alive
        infos = _by_copy(info, {"TimeLimit.truncated": False})
        for copy in np.flatnonzero(ended):
            infos[copy]["terminal_observation"] = observations[copy]
            infos[copy]["TimeLimit.truncated"] = not terminated[copy]
        if truncated[0]:
            observations = self._begin()
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self._for_each(getattr(self.env.unwrapped, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        result = getattr(self.env.unwrapped, method_name)(*args, **kwargs)
        if method_name == "action_masks":
            return [result[copy] for copy in self._get_indices(indices)]
        return self._for_each(result, indices)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return self._for_each(False, indices)

    def _begin(self, **arguments: Any) -> Any:
        observations, info = self.env.reset(**arguments)
        self.reset_infos, self._was_alive = _by_copy(info), np.ones(self.num_envs, bool)
        return observations

    def _for_each(self, value: Any, indices: Any) -> list[Any]:
        return [value for _ in self._get_indices(indices)]


def _by_copy(info: dict[str, Any], extra: dict[str, Any] | None = None) -> list[dict[str, Any]]:
    """Gymnasium's arrays by key, as SB3's dict for each copy."""
    shared = {key: info[key][0].item() for key in ("chain_step", "peers_updated", "chain_done")}
    shared |= extra or {}
    keys = [key for key in info if key[0] != "_" and key not in shared]
    rows = zip(*(info[key] for key in keys), strict=True)
    return [shared | dict(zip(keys, row, strict=True)) for row in rows]
