"""A user's episodes, checked and in the benchmark's form."""

from typing import TYPE_CHECKING, Any

import numpy as np

from marl_nonstationary_envs.checks import shown
from marl_nonstationary_envs.games.own.parallel import ParallelEpisodes
from marl_nonstationary_envs.games.seats import by_seat

if TYPE_CHECKING:
    from marl_nonstationary_envs.games.own.game import OwnGame


class OwnEpisodes:
    """A seat whose episode has ended earns nothing, and may do anything to no effect."""

    def __init__(self, game: "OwnGame", inner: Any, episodes: int) -> None:
        self._game, self.inner, self._shape = game, inner, (game.n_players, episodes)
        self._look()

    def __reduce__(self) -> tuple[Any, tuple]:
        if isinstance(self.inner, ParallelEpisodes):
            return _replayed, (self._game, self.inner.seeds, self.inner.history)
        return OwnEpisodes, (self._game, self.inner, self._shape[1])

    def step(self, actions: Any) -> np.ndarray:
        theirs = [c.theirs(chosen) for c, chosen in zip(self._game.played, actions, strict=True)]
        rewards = np.asarray(self.inner.step(by_seat(theirs)), dtype=np.float64)
        if rewards.shape != self._shape or not np.isfinite(rewards[self.alive]).all():
            raise ValueError(
                f"The game's rewards must be finite numbers of shape (players, episodes) = "
                f"{self._shape}, not {shown(rewards.tolist())}."
            )
        rewards = np.where(self.alive, rewards, 0)
        self._look()
        return rewards

    def render(self, mode: str, episode: int) -> Any:
        return self.inner.render(mode, episode)

    def _look(self) -> None:
        game, inner, (players, episodes) = self._game, self.inner, self._shape
        if len(inner.observations) != players:
            raise ValueError(
                f"The game's observations must hold an array for each of {players} seats."
            )
        pairs = zip(game.seen, inner.observations, strict=True)
        self.observations = by_seat([converter.ours(seen, episodes) for converter, seen in pairs])
        self.alive = np.broadcast_to(getattr(inner, "alive", True), self._shape).astype(bool)
        given = getattr(inner, "masks", None)
        masks = [] if given is None else [self._checked_mask(*pair) for pair in enumerate(given)]
        self.masks = masks if any(mask is not None for mask in masks) else None

    def _checked_mask(self, seat: int, given: Any) -> np.ndarray | None:
        if given is None:
            return None
        mask, space = np.array(given, dtype=bool), self._game.action_spaces[seat]
        if space.shape or mask.shape != (self._shape[1], space.n):
            raise ValueError(
                f"Seat {seat}'s action mask has shape {mask.shape[1:]}, but it acts in {space}. A "
                "mask has one entry for each action of a Discrete space."
            )
        mask[~(mask.any(axis=1) & self.alive[seat])] = True  # It has no move to make.
        return mask


def _replayed(game: "OwnGame", seeds: list[int], history: list[Any]) -> OwnEpisodes:
    inner = ParallelEpisodes(game.rules, seeds)
    for actions in history:
        inner.step(actions)
    return OwnEpisodes(game, inner, len(seeds))
