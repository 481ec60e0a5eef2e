"""One batch of all seats, as it is being played."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.own.infos import InfoTotals
from marl_nonstationary_envs.games.seats import Ragged
from marl_nonstationary_envs.trajectory import OwnGameTrajectory, Trajectory


class Recording:
    """Arrays of shape (players, H, K, ...), shaped after the first observations of all seats."""

    def __init__(self, game: BaseGame, shape: tuple[int, int], first: Sequence[np.ndarray]) -> None:
        self.observations = empty_buffers(shape, [(seen.shape[1:], seen.dtype) for seen in first])
        self.actions = empty_buffers(shape, game.action_forms)
        self.rewards = np.empty((game.n_players, *shape))
        self.infos = InfoTotals()
        self._presence: np.ndarray | None = None  # Who was alive, and who acted.
        self._masks: dict[int, np.ndarray] = {}

    def note_episodes(self, columns: slice, steps: Sequence[tuple[Any, Any, Any]]) -> None:
        """Take the observations, actions and rewards (players, episodes, ...) of each step."""
        wholes = self.observations, self.actions, self.rewards
        for whole, parts in zip(wholes, zip(*steps, strict=True), strict=True):
            ragged = isinstance(whole, Ragged)
            seats = list(zip(*parts, strict=True)) if ragged else np.array(parts).swapaxes(0, 1)
            whole[:, :, columns] = seats

    def note_restrictions(self, time: int, columns: slice, episodes: Any) -> None:
        """Take who is alive in a user's game, who acts, and what each may do."""
        if self._presence is None:
            self._presence = np.ones((2, *self.rewards.shape), bool)
        self._presence[:, :, time, columns] = episodes.alive, episodes.acting
        for seat, mask in enumerate(episodes.masks or [None] * len(self.rewards)):
            if seat not in self._masks and mask is not None:
                self._masks[seat] = np.ones((*self.rewards.shape[1:], mask.shape[1]), bool)
            if seat in self._masks:
                self._masks[seat][time, columns] = True if mask is None else mask

    def trajectories(self) -> tuple[Trajectory, ...]:
        plain = tuple(map(Trajectory, self.observations, self.actions, self.rewards))
        if self._presence is None:
            return plain
        return tuple(
            OwnGameTrajectory.of(own, alive=alive, acting=acting, masks=self._masks.get(seat))
            for seat, (own, alive, acting) in enumerate(zip(plain, *self._presence, strict=True))
        )


def empty_buffers(shape: tuple[int, ...], forms: list[tuple[tuple[int, ...], Any]]) -> Any:
    """Empty arrays for steps of each seat's shape and type."""
    if len(set(forms)) == 1:
        return np.empty((len(forms), *shape, *forms[0][0]), forms[0][1])
    return Ragged(np.empty(shape + own, kind) for own, kind in forms)
