"""A Stable-Baselines3 algorithm as an agent that learns from nothing in each chain."""

import copy
import math
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.signatures import has_parameter, signature_of
from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.arena.libraries import library
from marl_nonstationary_envs.arena.match_player import UNSEATED

_LEFT_BEHIND = "left behind"


class SB3Learner:
    """An untrained model that plays each chain inside one call of its own `learn`.

    The K episodes of a batch are the copies of its `VecEnv`. Where fewer are played side by side,
    `n_steps` and `train_freq` grow to match, so that it learns as often. A default that would
    leave it untrained for the whole chain is cut to one batch. It runs on one thread, with states
    of its own for the global generators of Python, NumPy and torch. Once it has begun a chain, a
    copy of it must be reset.

    Args:
        algorithm: A class such as `stable_baselines3.PPO`.
        policy: The algorithm's first argument. By default "MlpPolicy", or "MlpLstmPolicy".
        **arguments: Its other arguments. Without a `seed`, each chain draws one.
    """

    def __init__(self, algorithm: Any, policy: Any = None, **arguments: Any) -> None:
        library("greenlet")
        base = library("stable_baselines3.common.base_class").BaseAlgorithm
        if not (isinstance(algorithm, type) and issubclass(algorithm, base)):
            raise ValueError(f"Give a Stable-Baselines3 class such as PPO, not {shown(algorithm)}.")
        if policy is None:
            recurrent = "MlpLstmPolicy" in getattr(algorithm, "policy_aliases", ())
            policy = "MlpLstmPolicy" if recurrent else "MlpPolicy"
        self.algorithm: Any = algorithm
        self.policy, self.arguments = policy, arguments
        self._seat: Seat | None = None
        self._rng: np.random.Generator | None = None
        self._run: Any = None
        self._episodes_played = 0

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value!r}" for name, value in self.arguments.items())
        return f"SB3Learner({self.algorithm.__name__}{arguments})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_run": self._run and _LEFT_BEHIND}

    def take_seat(self, seat: Seat) -> None:
        """See `Agent`."""
        self._seat = seat

    def reset(self, rng: np.random.Generator) -> None:
        """Drop the last chain's model."""
        self._rng, self._run, self._episodes_played = rng, None, 0

    def act(
        self, observations: np.ndarray, step: int, masks: Any = None, acting: Any = None
    ) -> np.ndarray:
        """Let `learn` go on until it has chosen these observations' actions."""
        if self._run == _LEFT_BEHIND:
            raise RuntimeError(f"{self} was copied inside its learn(). Copy it between chains.")
        if (seat := self._seat) is None:
            raise RuntimeError(f"{self} {UNSEATED}")
        if step == 0 and self._run is not None:
            self._run.end_episodes()
        if acting is not None and not acting.any():
            return np.zeros((len(observations), *(seat.action_space.shape or ())), int)
        if masks is not None and not masks.all():
            self._check_takes_masks()
        if self._run is not None:
            return self._run.resume(observations, masks)
        from marl_nonstationary_envs.arena.paused_learning import PausedLearning

        seed = int(np.random.default_rng(self._rng).integers(2**31))
        arguments = {"seed": seed, "device": "cpu"} | self._fitted(seat, len(observations))
        self._run = PausedLearning(self.algorithm, self.policy, arguments, seat)
        return self._run.start(observations, masks)

    def observe(
        self,
        rewards: np.ndarray,
        observations: np.ndarray,
        alive: Any = True,
        terminated: Any = False,
    ) -> None:
        """Keep the step's outcome, until the next `act` shows whether the episodes go on."""
        if self._run is not None:
            self._run.note(rewards, observations, alive, terminated)

    def end_episodes(self, observations: np.ndarray) -> None:
        """Refuse a chain whose turns or short episodes have left the model untrained."""
        self._episodes_played += len(observations)
        if self._seat is None or self._run is None:
            return
        last = self._episodes_played == self._seat.episodes * (self._seat.chain_length + 1)
        if last and getattr(self._run.model, "_n_updates", None) == 0:
            raise ValueError(
                f"{self} had only {self._run.model.num_timesteps:,} steps in a whole chain, and "
                "played it untrained. Give SB3Learner a lower n_steps or learning_starts."
            )

    def finish(self) -> Any:
        """After a chain, let the model learn from the last step too, and return it."""
        if self._run in (None, _LEFT_BEHIND):
            raise RuntimeError(f"{self} has played no chain in this process.")
        self._run.finish()
        return self._run.model

    def _arguments_in(self, seat: Seat) -> dict[str, Any]:
        """The model's arguments in this seat, for K episodes side by side."""
        return self.arguments

    def _fitted(self, seat: Seat, width: int) -> dict[str, Any]:
        """A copy of those arguments for `width` episodes side by side, since SB3 writes in them."""
        arguments = copy.deepcopy(self._arguments_in(seat))
        defaults = {x.name: x.default for x in signature_of(self.algorithm).parameters.values()}
        batch = seat.horizon * seat.episodes
        chain = batch * (seat.chain_length + 1)
        for name, copies in (("n_steps", seat.episodes), ("learning_starts", 1)):
            if (wait := arguments.get(name, defaults.get(name, 0)) * copies) < chain:
                continue
            if name in arguments:
                raise ValueError(
                    f"{self} first learns after {wait:,} steps, and a chain has only {chain:,}, so "
                    f"it would play untrained throughout. Give SB3Learner a lower {name}."
                )
            arguments[name] = seat.horizon if name == "n_steps" else batch - 1
        for name in ("n_steps", "train_freq"):
            match arguments.get(name, defaults.get(name)):
                case int(steps) | (int(steps), "step"):
                    arguments[name] = steps * math.ceil(seat.episodes / width)
        return arguments

    def _check_takes_masks(self) -> None:
        if not has_parameter(self.algorithm.learn, "use_masking"):
            raise ValueError(
                f"{self} cannot keep to this game's action masks. Use sb3_contrib.MaskablePPO."
            )
