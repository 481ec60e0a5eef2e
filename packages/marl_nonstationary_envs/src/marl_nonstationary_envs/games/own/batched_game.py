"""A user's batched `Game`, in the form that `OwnEpisodes` reads."""

import copy
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import shown, whole_number
from marl_nonstationary_envs._support.global_generators import seeded_globals
from marl_nonstationary_envs._support.signatures import signature_of
from marl_nonstationary_envs.games.own.infos import InfoTotals
from marl_nonstationary_envs.games.own.pool import close_all
from marl_nonstationary_envs.games.own.returned import MASK
from marl_nonstationary_envs.games.own.spaces import ActionConverter, ObservationConverter
from marl_nonstationary_envs.games.seats import MAX_SEATS, by_seat


class BatchedGame:
    """It closes the user's game when it is dropped, if that has a method `close`.

    Attributes:
        used_globals: The global generators that the game uses. Each batch gets its own states.
    """

    takes_turns = False

    def __init__(self, rules: Any) -> None:
        self._rules, self.render_modes = rules, tuple(getattr(rules, "render_modes", ()))
        self.users_class = type(rules)
        self.used_globals: list[str] = []
        weakref.finalize(self, close_all, [rules])
        seats = range(whole_number(rules.n_players, "The number of players", 2, MAX_SEATS))
        self.seen = [
            ObservationConverter(
                _space(rules.observation_space, seat), f"Seat {seat}'s observation space"
            )
            for seat in seats
        ]
        self.played = [
            ActionConverter(_space(rules.action_space, seat), f"Seat {seat}'s action space")
            for seat in seats
        ]

    def start(self, episodes: int, rng: np.random.Generator) -> "BatchedEpisodes":
        return BatchedEpisodes(self, episodes, rng)

    def users_episodes(self, episodes: int, rng: np.random.Generator) -> Any:
        """What the user's `start` returns. A game that steps by itself is copied for each batch."""
        rules = copy.copy(self._rules) if hasattr(self._rules, "step") else self._rules
        return rules.start(episodes, rng)

    def close(self) -> None:
        """Nothing is spare: all episodes need the one game."""


def _space(method: Any, seat: int) -> Any:
    """A method that takes no seat gives every seat's space."""
    return method(seat) if signature_of(method).parameters else method()


class BatchedEpisodes:
    """A seat that is out earns nothing, unless it comes back: then it gets what it was paid."""

    def __init__(self, game: BatchedGame, episodes: int, rng: np.random.Generator) -> None:
        self.game, self._shape = game, (len(game.seen), episodes)
        self._rng, self._first_rng = rng, copy.deepcopy(rng)
        seed = int(rng.integers(2**31)) if game.used_globals else 0
        self._globals = seeded_globals(game.used_globals, seed)
        with self._globals:
            self._inner = game.users_episodes(episodes, rng)
        # Others draw from the generator too, so a replay needs its state before each step.
        self._rng_states: list[Any] = []
        self._time, self._owed, self.infos = 0, np.zeros(self._shape), InfoTotals()
        self.truncated = np.zeros(self._shape, dtype=bool)  # A seat that leaves is terminated.
        self.buffers = [converter.buffers(episodes) for converter in game.seen]
        self._read()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "game": None}  # `OwnEpisodes` gives a copy its process's own.

    @property
    def ends_early(self) -> bool:
        return hasattr(self._inner, "alive")

    def step(self, actions: Any) -> np.ndarray:
        if self._time < len(self._rng_states):
            self._rng.bit_generator.state = self._rng_states[self._time]
        else:
            self._rng_states.append(self._rng.bit_generator.state)
        self._time += 1
        theirs = list(map(ActionConverter.theirs, self.game.played, actions))
        arrays = all(isinstance(each, np.ndarray) for each in theirs)
        with self._globals:
            paid = np.asarray(self._inner.step(by_seat(theirs) if arrays else theirs), np.float64)
        if paid.shape != self._shape:
            raise ValueError(
                f"The game's rewards must be finite numbers of shape (players, episodes) = "
                f"{self._shape}, not {shown(paid.tolist())}."
            )
        was_alive = self.alive
        self.infos.add_arrays(getattr(self._inner, "infos", None), was_alive)
        self._read()
        due = self._owed + np.where(was_alive | np.isfinite(paid), paid, 0)
        rewards = np.where(was_alive | self.alive, due, 0)
        self._owed = np.where(was_alive | self.alive, 0, due)
        return rewards

    def restarted(self, episode: int) -> tuple["BatchedEpisodes", slice]:
        """All these episodes from their start, since one cannot be played alone."""
        again = self.game.start(self._shape[1], copy.deepcopy(self._first_rng))
        again._rng_states = list(self._rng_states)
        return again, slice(None)

    def render(self, mode: str, episode: int) -> Any:
        return self._inner.render(mode, episode)

    def close(self) -> None:
        """These episodes hold nothing of the game's."""

    def _read(self) -> None:
        inner, (players, episodes) = self._inner, self._shape
        observations = [None] * players if inner.observations is None else inner.observations
        if len(observations) != players:
            raise ValueError(
                f"The game's observations must hold an array for each of {players} seats."
            )
        for converter, buffers, seen in zip(
            self.game.seen, self.buffers, observations, strict=True
        ):
            converter.write(buffers, slice(None), seen)
        self.acting = self.alive = _checked_alive(getattr(inner, "alive", True), self._shape)
        given = getattr(inner, "masks", None)
        if given is None:
            given = [x.get(MASK) if isinstance(x, Mapping) else None for x in observations]
        if isinstance(given, Mapping) or len(given) != players:
            raise ValueError(
                f"The game's masks must list a mask or None for each of {players} seats."
            )
        self.masks: list[np.ndarray | None] = [
            None if mask is None else converter.mask(mask, (episodes,))
            for converter, mask in zip(self.game.played, given, strict=True)
        ]


def _checked_alive(given: Any, shape: tuple[int, int]) -> np.ndarray:
    try:
        return np.broadcast_to(given, shape).astype(bool)
    except ValueError:
        raise ValueError(
            f"The game's alive must have shape (players, episodes) = {shape}, not {shown(given)}."
        ) from None
