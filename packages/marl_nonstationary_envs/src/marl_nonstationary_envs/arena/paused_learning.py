"""Turns Stable-Baselines3's loop round, so that its environment's steps come from the caller."""

import threading
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import torch
from greenlet import getcurrent, greenlet
from gymnasium.spaces import flatdim
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv

from marl_nonstationary_envs._support.global_generators import PrivateGlobals, global_generators
from marl_nonstationary_envs._support.one_core import denormals_flushed
from marl_nonstationary_envs.agent import Seat


class _Outcome(NamedTuple):
    """What has followed the model's last actions, with an entry for each episode."""

    rewards: np.ndarray
    following: np.ndarray
    alive: np.ndarray
    terminated: np.ndarray
    ends_episodes: bool = False


class PausedLearning:
    """A model's `learn`, in a greenlet that pauses whenever the model has chosen its actions.

    The model's step lasts from one `resume` to the next, and gets all that is noted in between.
    """

    def __init__(self, algorithm: type, policy: Any, arguments: dict[str, Any], seat: Seat) -> None:
        self._algorithm, self._policy, self._arguments = algorithm, policy, arguments
        self._seat, self._globals = seat, PrivateGlobals(global_generators())
        self._outcome: _Outcome | None = None

    def start(self, observations: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        """Build the model, and return its first actions."""
        seat, self._env = self._seat, _PausingVecEnv(observations.copy(), masks, self._seat)
        self._was_alive = np.ones(len(observations), bool)
        with self._isolated():
            steps = seat.episodes * seat.horizon * (seat.chain_length + 1)
            self.model = self._built()
            self._learning, self._thread = greenlet(_learn), threading.get_ident()
            return self._learning.switch(self.model, steps)

    def note(self, rewards: np.ndarray, following: np.ndarray, alive: Any, terminated: Any) -> None:
        """Add a step of the game to the model's step, unless that ended with its episodes."""
        if self._outcome is None or not self._outcome.ends_episodes:
            earlier = 0 if self._outcome is None else self._outcome.rewards
            alive, terminated, _ = np.broadcast_arrays(alive, terminated, rewards)
            self._outcome = _Outcome(earlier + rewards, following, alive, terminated)

    def end_episodes(self) -> None:
        if self._outcome is not None:
            self._outcome = self._outcome._replace(ends_episodes=True)

    def resume(self, observations: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        """Hand over the model's step as a `VecEnv` does, and return its next actions."""
        if self._outcome is None or len(observations) != self._env.num_envs:
            raise RuntimeError(
                f"An SB3 learner plays {self._env.num_envs} episode(s) side by side throughout a "
                "chain, and needs an observe() after each act()."
            )
        if threading.get_ident() != self._thread:
            raise RuntimeError("An SB3 learner plays a whole chain in the thread that began it.")
        (rewards, following, alive, terminated, ends_episodes), self._outcome = self._outcome, None
        # An episode that is over must wait for the others. Each such step is a time limit that
        # leads to the same observation, and so teaches next to nothing.
        ended, terminated = ~alive | ends_episodes, terminated & self._was_alive
        self._was_alive = alive | ends_episodes
        infos = [
            {"terminal_observation": last, "TimeLimit.truncated": not final} if over else {}
            for last, over, final in zip(following, ended, terminated, strict=True)
        ]
        self._env.show(observations.copy(), masks, new_episodes=ends_episodes)
        self._learning.parent = getcurrent()
        with self._isolated():
            return self._learning.switch(observations.copy(), rewards.astype("f4"), ended, infos)

    def finish(self) -> None:
        """End the episodes where they are."""
        if self._outcome is not None:
            self.end_episodes()
            self.resume(self._outcome.following, None)

    def _built(self) -> Any:
        """The model, seeded as by its argument `seed`, which would reseed every GPU too."""
        arguments = dict(self._arguments)
        if (seed := arguments.pop("seed")) is not None:
            for generator in global_generators().values():
                generator.seed(seed)
            self._env.action_space.seed(seed)
        try:
            model = self._algorithm(self._policy, self._env, **arguments)
        except AssertionError as error:  # The library checks its arguments with assertions.
            raise ValueError(
                f"{self._algorithm.__name__} refuses this game or these arguments: {error}"
            ) from error
        if not (model.verbose or model.tensorboard_log):
            model.set_logger(Logger(None, []))  # The usual one makes a temporary folder.
        return model

    def _isolated(self) -> ExitStack:
        """A context in which nothing that the caller has set can change the model's numbers."""
        with ExitStack() as stack:
            gradients = torch.inference_mode(False), torch.enable_grad()
            for context in (self._globals, *gradients, denormals_flushed()):
                stack.enter_context(context)
            if torch.is_autocast_enabled("cpu"):
                stack.enter_context(torch.autocast("cpu", enabled=False))
            if (dtype := torch.get_default_dtype()) != torch.float32:
                stack.callback(torch.set_default_dtype, dtype)
                torch.set_default_dtype(torch.float32)
            if (threads := torch.get_num_threads()) > 1:
                stack.callback(torch.set_num_threads, threads)
                torch.set_num_threads(1)
            return stack.pop_all()


def _learn(model: Any, steps: int) -> None:
    model.learn(steps)
    while True:  # Episodes that an environment drops make a chain longer than was planned.
        model.learn(steps, reset_num_timesteps=False)


class _PausingVecEnv(VecEnv):
    """Each step switches to the caller with the actions, and returns what the caller sends back."""

    def __init__(self, observations: np.ndarray, masks: np.ndarray | None, seat: Seat) -> None:
        self.show(observations, masks, new_episodes=True)
        super().__init__(len(observations), seat.observation_space, seat.action_space)

    def show(self, observations: np.ndarray, masks: np.ndarray | None, new_episodes: bool) -> None:
        self._observations, self._masks, self._new_episodes = observations, masks, new_episodes

    def reset(self) -> np.ndarray:
        if not self._new_episodes:
            raise ValueError(
                "The algorithm resets its environment in mid-episode, which one seat cannot do. "
                "Choose another algorithm."
            )
        return self._observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        return getcurrent().parent.switch(self._actions.copy())

    def close(self) -> None:
        """It holds nothing."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if attr_name not in ("render_mode", "action_masks"):
            raise AttributeError(f"A seat's environment has no {attr_name}.")
        return [None] * self.num_envs

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError(f"A seat's environment has no {attr_name}.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        if method_name != "action_masks":
            raise AttributeError(f"A seat's environment has no {method_name}.")
        everything = np.ones((self.num_envs, flatdim(self.action_space)), bool)
        return list(everything if self._masks is None else self._masks)

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False] * self.num_envs
