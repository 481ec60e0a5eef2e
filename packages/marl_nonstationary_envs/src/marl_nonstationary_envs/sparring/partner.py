"""What the sparring partners share. Each is an agent of a two-player matrix game.

A partner draws a batch's chance beforehand, and keeps all that it needs in one tuple of arrays and
numbers. The tuple's `move` is the partner's definition. `meta_agents` has a compiled twin of each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.chain.whole_batch import WholeBatch
from marl_nonstationary_envs.compiled_duels import compiled_duel
from marl_nonstationary_envs.shortcuts import trusted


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

    @trusted
    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._time += 1
        return self.play.move(self._time, np.asarray(observations))

    @trusted
    def against(self, rival: Any) -> Callable[[WholeBatch], None] | None:
        """What plays the whole batch against a rival's actor, if both can be compiled."""
        return compiled_duel(self, rival)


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

    @trusted
    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        if step == 0:
            self._actor = self.batch_actor(self._horizon, len(observations))
        return self._actor(observations)

    @trusted
    def batch_actor(self, horizon: int, episodes: int) -> PartnerActor:
        return PartnerActor(self._begin(self._rng.random((horizon, episodes))), self.n_actions)

    @abstractmethod
    def _begin(self, draws: np.ndarray) -> Play:
        """The play of the next episodes, with these draws (H, K)."""


def drawn_actions(chances: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The action into whose share of `chances` (K, A) each of the draws (K,) falls."""
    return (chances[:, :-1].cumsum(axis=1) <= draws[:, None]).sum(axis=1)


def noisy(actions: np.ndarray, noise: float, draws: np.ndarray, n_actions: int) -> np.ndarray:
    """The actions (K,), with a uniform one wherever the draw (K,) is below `noise`."""
    return np.where(draws < noise, draws / max(noise, 1e-300) * n_actions, actions).astype(np.int64)
