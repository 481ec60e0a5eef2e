"""What the sparring partners share. Each is an agent of a two-player matrix game.

A partner draws a batch's chance beforehand, and keeps all that it needs in one tuple of arrays and
numbers. The tuple's `move` is the partner's definition. Each has a compiled twin in `kernels`.
"""

from abc import ABC, abstractmethod
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.kernels.actors import CompiledActor
from marl_nonstationary_envs.kernels.batch import Kernel

_HAS_COMPILER = find_spec("numba") is not None


class Play(Protocol):
    """One batch of a partner's play."""

    @property
    def draws(self) -> np.ndarray:
        """(H, K), uniform from 0 to 1."""

    def move(self, t: int, seen: np.ndarray) -> np.ndarray:
        """The K actions of step t. After step 0, `seen` is 1 + own last move · A + the other's."""


class PartnerActor:
    """Makes the moves of a `Play` in turn."""

    def __init__(self, play: Play, n_actions: int) -> None:
        self.play, self.n_actions, self._time = play, n_actions, -1

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._time += 1
        return self.play.move(self._time, np.asarray(observations))


class CompiledPartnerActor(PartnerActor, CompiledActor):
    """A partner's actor where Numba is installed."""

    def kernel(self) -> Kernel:
        from marl_nonstationary_envs.kernels.partners import TWINS

        play, n_actions = self.play, self.n_actions
        return Kernel(
            TWINS[type(play).__name__], play, 1 + n_actions**2, n_actions, play.draws.shape
        )


class Partner(ABC):
    """A sparring partner.

    Args:
        payoffs: (A, A), its reward by its own action and then the other's.
        traits: The values that tell it from the others of its kind.
    """

    def __init__(self, payoffs: np.ndarray, traits: Any) -> None:
        self.payoffs, self.traits, self.n_actions = payoffs, traits, len(payoffs)

    def take_seat(self, seat: Seat) -> None:
        sees_states = isinstance(seat.observation_space, spaces.Discrete)
        if (
            not sees_states
            or seat.payoffs is None
            or not np.array_equal(seat.payoffs, self.payoffs)
        ):
            raise ValueError("This agent plays its own game only, with two players.")
        self._horizon, self._steps_per_batch = seat.horizon, seat.horizon * seat.episodes

    def reset(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        if step == 0:
            self._actor = self.batch_actor(self._horizon, len(observations))
        return self._actor(observations)

    def batch_actor(self, horizon: int, episodes: int) -> PartnerActor:
        kind = CompiledPartnerActor if _HAS_COMPILER else PartnerActor
        return kind(self._begin(self._rng.random((horizon, episodes))), self.n_actions)

    @abstractmethod
    def _begin(self, draws: np.ndarray) -> Play:
        """The play of the next episodes, with these draws (H, K)."""


def drawn_actions(chances: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The action into whose share of `chances` (K, A) each of the draws (K,) falls."""
    return (chances[:, :-1].cumsum(axis=1) <= draws[:, None]).sum(axis=1)


def noisy(actions: np.ndarray, noise: float, draws: np.ndarray, n_actions: int) -> np.ndarray:
    """The actions (K,), with a uniform one wherever the draw (K,) is below `noise`."""
    return np.where(draws < noise, draws / max(noise, 1e-300) * n_actions, actions).astype(np.int64)
