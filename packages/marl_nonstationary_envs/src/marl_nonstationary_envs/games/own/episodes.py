"""A user's episodes, checked, in the benchmark's form, and recorded for replay."""

from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs.games.own.batched_game import BatchedEpisodes
from marl_nonstationary_envs.games.own.pettingzoo_game import PettingZooEpisodes
from marl_nonstationary_envs.games.seats import by_seat


class Moment(NamedTuple):
    """One step and where it led. Arrays have shape (players, episodes, ...)."""

    actions: Any
    rewards: np.ndarray
    observations: Any
    alive: np.ndarray
    acting: np.ndarray
    masks: list[np.ndarray | None] | None


class OwnEpisodes:
    """A seat that is out of the game, or has no turn, may do anything to no effect.

    Args:
        owner: The `OwnGame`, through which a copy in another process finds its rules.
        source: The episodes as the game plays them.

    Attributes:
        history: The start, and then every step.
        terminated: (players, episodes) booleans, True from the step in which the game terminated a
            seat for as long as it is out. One that the game only truncated does not count.
        fault: What is wrong with the latest observations. It is an error only once somebody acts
            on them, and until then their seat is shown its previous observation.
    """

    def __init__(self, owner: Any, source: PettingZooEpisodes | BatchedEpisodes) -> None:
        self._owner, self.source = owner, source
        self.history: list[Moment] = []
        self._viewers: dict[tuple[str, int], OwnEpisodes] = {}
        self.alive, self.terminated = source.alive, np.zeros_like(source.alive)
        self._look(None, np.zeros(source.alive.shape))

    def __getstate__(self) -> dict[str, Any]:
        """Many environments lose their state when copied, so a copy replays the episodes."""
        if isinstance(self.source, PettingZooEpisodes):
            return {"_owner": self._owner, "seeds": self.source.seeds, "history": self.history}
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        owner = state["_owner"]
        if "seeds" in state:
            OwnEpisodes.__init__(self, owner, PettingZooEpisodes(owner.rules, state["seeds"]))
            self._follow(state["history"], slice(None))
        else:
            vars(self).update(state)
            self.source.game = owner.rules

    def step(self, actions: Any) -> np.ndarray:
        if self.fault is not None:
            raise ValueError(self.fault)
        moves = actions
        if self._stuck.any():  # As in Gymnasium, a mask that allows nothing gives the first action.
            pairs = zip(actions, self._stuck, strict=True)
            moves = [np.where(stuck, 0, own) if stuck.any() else own for own, stuck in pairs]
        rewards = self.source.step(moves)
        if not (finite := np.isfinite(rewards)).all():
            if not finite[self.alive].all():
                raise ValueError(
                    f"The game's rewards must be finite, not {shown(rewards.tolist())}."
                )
            rewards[~finite] = 0
        self._look(actions.copy(), rewards.copy())
        return rewards

    def check_replay(self, episode: int) -> None:
        """Play one episode again, by itself. Raise `ValueError` if it goes differently."""
        source, place = self.source.restarted(episode)
        try:
            OwnEpisodes(self._owner, source)._follow(self.history, place)
        finally:
            source.close()

    def render(self, mode: str, episode: int) -> Any:
        """In a PettingZoo game, a further environment that was made in that mode follows along."""
        if isinstance(self.source, BatchedEpisodes):
            return self.source.render(mode, episode)
        place = slice(episode, episode + 1)
        if (mode, episode) not in self._viewers:
            source = PettingZooEpisodes(self.source.game, self.source.seeds[place], mode)
            self._viewers[mode, episode] = OwnEpisodes(self._owner, source)
        viewer: Any = self._viewers[mode, episode]
        viewer._follow(self.history, place)
        return viewer.source.render()

    def close(self) -> None:
        """Give up the environments. The episodes cannot go on afterwards."""
        for episodes in (self, *self._viewers.values()):
            episodes.source.close()
        self._viewers.clear()

    def _look(self, actions: Any, rewards: np.ndarray) -> None:
        source, seen = self.source, []
        self.fault: str | None = None
        self.terminated = ~source.alive & (self.terminated | (self.alive & ~source.truncated))
        self.alive, self.acting = source.alive, source.acting
        for seat, converter in enumerate(source.game.seen):
            values, valid = converter.ours(source.buffers[seat])
            if not valid.all():
                for episode in np.flatnonzero(~valid & self.acting[seat])[:1]:
                    self.fault = converter.complaint(source.buffers[seat], episode)
                values[~valid] = self.history[-1].observations[seat][~valid] if self.history else 0
            seen.append(values)
        self._stuck = np.zeros_like(self.acting)
        for seat, mask in enumerate(source.masks):
            if mask is not None:
                self._stuck[seat] = self.acting[seat] & ~mask.any(axis=1)
                mask[self._stuck[seat] | ~self.acting[seat]] = True  # It has no move to make.
        self.masks = source.masks if any(mask is not None for mask in source.masks) else None
        self.history.append(
            Moment(actions, rewards, by_seat(seen), self.alive, self.acting, self.masks)
        )
        self.observations = self.history[-1].observations.copy()

    def _follow(self, history: list[Moment], place: slice) -> None:
        """Catch up with the episodes at `place` in another's history, which must repeat."""
        for time in range(len(self.history) - 1, len(history)):
            if time == len(self.history):
                self.step([own[place] for own in history[time].actions])
            if not _same(self.history[time], history[time], place):
                raise ValueError(
                    "The game plays differently from the same seed and actions. Draw all its "
                    "randomness from the seed of reset, or from the rng of start. Let no two "
                    "episodes share state, such as an object in game_kwargs, a class attribute or "
                    "a global."
                )


def _same(replayed: Moment, original: Moment, place: slice) -> bool:
    """Whether a replay of the original's episodes at `place` gave the same, up to rounding."""
    pairs = [
        (replayed.rewards, original.rewards[:, place]),
        (replayed.acting, original.acting[:, place]),
        *zip(replayed.observations, (own[place] for own in original.observations), strict=True),
    ]
    for seat in range(len(original.rewards) if replayed.masks or original.masks else 0):
        ours, theirs = (x.masks[seat] if x.masks else None for x in (replayed, original))
        pairs.append((True if ours is None else ours, True if theirs is None else theirs[place]))
    return all(np.all(a == b) or np.allclose(a, b, rtol=1e-6, atol=1e-12) for a, b in pairs)
