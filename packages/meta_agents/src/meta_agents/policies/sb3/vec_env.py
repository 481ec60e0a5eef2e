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
        native = vector_env(name, n_envs, **kwargs)
        self.env = VectorChainAsEpisode(native) if chain_as_episode else native
        actions = native.single_action_space
        if isinstance(actions, spaces.Box) and not actions.is_bounded():  # SB3 refuses those.
            actions = spaces.Box(actions.low.clip(min=-1e9), actions.high.clip(max=1e9))
        super().__init__(n_envs, native.single_observation_space, actions)
        self.metadata = native.metadata

    def reset(self) -> Any:
        observations, info = self.env.reset(seed=self._seeds[0], options=self._options[0])
        self.reset_infos = _by_copy(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        infos = _by_copy(info, {"TimeLimit.truncated": bool(truncated[0])})
        if truncated[0]:
            for own, last in zip(infos, observations, strict=True):
                own["terminal_observation"] = last
            observations, info = self.env.reset()
            self.reset_infos = _by_copy(info)
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> Any:
        return self.env.render()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self._for_each(getattr(self.env.unwrapped, attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env.unwrapped, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        return self._for_each(getattr(self.env.unwrapped, method_name)(*args, **kwargs), indices)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return self._for_each(False, indices)

    def _for_each(self, value: Any, indices: Any) -> list[Any]:
        return [value for _ in self._get_indices(indices)]


def _by_copy(info: dict[str, Any], extra: dict[str, Any] | None = None) -> list[dict[str, Any]]:
    """Gymnasium's arrays by key, as SB3's dict for each copy."""
    shared = {key: info[key][0].item() for key in ("chain_step", "peers_updated", "chain_done")}
    shared |= extra or {}
    keys = [key for key in info if key[0] != "_" and key not in shared]
    rows = zip(*(info[key] for key in keys), strict=True)
    return [shared | dict(zip(keys, row, strict=True)) for row in rows]
