"""Makes a benchmark of a user's batched game: network peers, personas and a default task."""

import inspect
import math
import random
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.checks import whole_number
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.own.episodes import OwnEpisodes
from marl_nonstationary_envs.games.own.spaces import Converter
from marl_nonstationary_envs.games.seats import by_seat
from marl_nonstationary_envs.peers.network import NetworkPolicy, random_actions
from marl_nonstationary_envs.populations.population import Population

MAX_SEATS = 64
_SPLITS = ("train",) * 40 + ("val",) * 8 + ("test",) * 16
_PROBE_EPISODES, _PROBE_STEPS = 6, 200


class OwnGame(BaseGame):
    """A persona holds the parameters of every seat but the first, one after another.

    A few seeded episodes of random play check the game, and set its default horizon and the scale
    of its rewards.

    Args:
        rules: The user's `Game`.
        recipe: A function and its arguments, which make this game again in another process.

    Attributes:
        outlasts_horizon: Whether the default horizon cuts its episodes short.
        signature: Its spaces, and its rewards in those episodes. They tell if the game has changed.
    """

    def __init__(self, rules: Any, recipe: tuple[Any, tuple]) -> None:
        self.rules, self._recipe = rules, recipe
        self.n_players = whole_number(rules.n_players, "The number of players", 2, MAX_SEATS)
        self.render_modes = tuple(getattr(rules, "render_modes", ()))
        self.seen, self.played = (_converters(rules, kind) for kind in ("observation", "action"))
        for seat, converter in enumerate(self.played):
            space = converter.original
            if isinstance(space, spaces.Box) and not np.issubdtype(space.dtype, np.floating):
                raise ValueError(
                    f"Seat {seat} acts in a Box of {space.dtype}. Use a Discrete, or floats."
                )
        self._policies = [
            NetworkPolicy(self.observation_space(seat), self.action_space(seat))
            for seat in range(self.n_players)
        ]
        self._starts = np.cumsum([0, *(policy.size for policy in self._policies[1:])])
        self.persona_shape = (int(self._starts[-1]),)
        if all(isinstance(space, spaces.Discrete) for space in self.action_spaces):
            self.action_names = tuple(map(str, range(max(space.n for space in self.action_spaces))))
        self.calibrations: dict[tuple, float] = {}
        self._measure()

    def __reduce__(self) -> tuple[Any, tuple]:
        return self._recipe

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        return self.seen[seat].space()

    def action_space(self, seat: int = 0) -> spaces.Space[Any]:
        return self.played[seat].space()

    def start(self, episodes: int, rng: np.random.Generator) -> OwnEpisodes:
        return OwnEpisodes(self, self.rules.start(episodes, rng), episodes)

    def applied_actions(self, actions: Any) -> Any:
        pairs = zip(actions, self.action_spaces, strict=True)
        return by_seat(
            [x.clip(space.low, space.high) if space.shape else x.copy() for x, space in pairs]
        )

    def population(self, name: str) -> Population:
        return self._random_personas

    def peer_policy(self, seat: int) -> NetworkPolicy:
        return self._policies[seat]

    def untrained_parameters(self, seat: int, rng: np.random.Generator) -> np.ndarray:
        return self._policies[seat].initial_parameters(rng.random)

    def parameters_of(self, persona: np.ndarray, seat: int) -> np.ndarray:
        return persona[self._starts[seat - 1] : self._starts[seat]].copy()

    def persona_of(self, parameters: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(parameters)

    @cached_property
    def _random_personas(self) -> Population:
        draw, peers = random.Random(0).random, self._policies[1:]
        personas = [self.persona_of([p.initial_parameters(draw) for p in peers]) for _ in _SPLITS]
        return Population(personas, ["untrained"] * len(_SPLITS), _SPLITS, "standard")

    def _measure(self) -> None:
        rewards, alive = self._random_play(_PROBE_STEPS + 1)
        if not np.array_equal(rewards[:10], self._random_play(10)[0]):
            warnings.warn(
                "The game plays differently from the same seed, so no result will repeat. Draw all "
                "its randomness from the seed of reset, or from the rng of start.",
                stacklevel=2,
            )
        lengths = alive.any(axis=1).sum(axis=0)
        if not lengths.any():
            raise ValueError("No agent plays after reset. Fill env.agents there.")
        # Where lengths vary, good play may last longer than any random episode did.
        horizon = min(_PROBE_STEPS, int(lengths.max()) * (1 if np.ptp(lengths) == 0 else 2))
        self.defaults = {"horizon": horizon, "episodes_per_update": 32}
        self.outlasts_horizon = bool(lengths.max() > horizon)
        self.signature = [each.original for each in (*self.seen, *self.played)], rewards.tobytes()
        spread = rewards[alive].std() or np.abs(rewards).max() or 1.0
        # A power of two, so that it does not hang on how a platform rounds.
        self.reward_scale = 2.0 ** -round(math.log2(spread))

    def _random_play(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Rewards and who was playing, both (steps, players, episodes)."""
        rewards: list[np.ndarray] = []
        rng, alive = np.random.default_rng(0), []
        episodes = self.start(_PROBE_EPISODES, rng)
        while len(rewards) < steps and (not rewards or episodes.alive.any()):
            self.masked |= episodes.masks is not None
            self.ends_early |= hasattr(episodes.inner, "alive")
            alive.append(episodes.alive)
            masks = episodes.masks or [None] * self.n_players
            pairs = zip(self.action_spaces, masks, strict=True)
            rewards.append(
                episodes.step([random_actions(s, _PROBE_EPISODES, rng, m) for s, m in pairs])
            )
        return np.array(rewards), np.array(alive)


def _converters(rules: Any, kind: str) -> list[Converter]:
    """A method that takes no seat gives every seat's space."""
    space_of = getattr(rules, f"{kind}_space")
    by_number = bool(inspect.signature(space_of).parameters)
    return [
        Converter(space_of(seat) if by_number else space_of(), f"Seat {seat}'s {kind} space")
        for seat in range(rules.n_players)
    ]
