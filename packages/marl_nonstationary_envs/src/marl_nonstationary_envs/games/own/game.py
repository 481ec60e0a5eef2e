"""Makes a benchmark of a user's game: network peers, personas and a default task."""

import copy
import random
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs._support.fingerprints import digest_of
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.own.episodes import OwnEpisodes
from marl_nonstationary_envs.games.own.factories import Factory
from marl_nonstationary_envs.games.own.probe import probe
from marl_nonstationary_envs.games.own.source import source_of
from marl_nonstationary_envs.games.seats import MAX_SEATS, by_seat
from marl_nonstationary_envs.games.table_game import TableGame
from marl_nonstationary_envs.peers.network import NetworkPolicy
from marl_nonstationary_envs.populations.population import Population

_SPLITS = ("train",) * 40 + ("val",) * 8 + ("test",) * 16
_SURPRISE = 1000
"""How many of the probe's spreads a reward may lie outside its range before we warn."""
_by_token: weakref.WeakValueDictionary[str, "OwnGame"] = weakref.WeakValueDictionary()
_received: deque["OwnGame"] = deque(maxlen=2)
"""A worker keeps the games that it was last sent, so that it need not build one for each job."""


class OwnGame(BaseGame):
    """A persona holds the parameters of every seat but the first, one after another.

    Attributes:
        probe: The first guesses about the game, which `review` checks against all later play.
    """

    runs_users_code = True

    def __init__(self, factory: Factory, rules: Any) -> None:
        self.factory, self.rules = factory, rules
        self.n_players = whole_number(len(self.rules.seen), "The number of players", 2, MAX_SEATS)
        self.render_modes, self.takes_turns = self.rules.render_modes, self.rules.takes_turns
        self._policies = [
            NetworkPolicy(self.observation_space(seat), self.action_space(seat))
            for seat in range(self.n_players)
        ]
        self._starts = np.cumsum([0, *(policy.size for policy in self._policies[1:])])
        self.persona_shape = (int(self._starts[-1]),)
        if all(isinstance(space, spaces.Discrete) for space in self.action_spaces):
            self.action_names = tuple(map(str, range(max(space.n for space in self.action_spaces))))
        self.probe = found = probe(self)
        self.defaults = {"horizon": found.horizon, "episodes_per_update": 32}
        self.reward_scale = found.reward_scale
        self.masked, self.ends_early = found.masked, found.ends_early
        source = source_of(factory.function) + source_of(rules.users_class)
        self.fingerprint = digest_of([], f"{found.digest} {source}")
        self._token = uuid.uuid4().hex
        _by_token[self._token] = self

    def __reduce__(self) -> tuple[Any, tuple]:
        return _game_for, (self._token, self.factory, self.probe.digest)

    def __deepcopy__(self, memo: dict) -> "OwnGame":
        return self

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        return self.rules.seen[seat].space()

    def action_space(self, seat: int = 0) -> spaces.Space[Any]:
        return self.rules.played[seat].space()

    def start(self, episodes: int, rng: np.random.Generator) -> OwnEpisodes:
        return OwnEpisodes(self, self.rules.start(episodes, rng))

    def renewed(self) -> "OwnGame":
        """The game as its factory makes it now, which may differ if the factory reads a global."""
        game = OwnGame(self.factory, self.factory.rules())
        game._check_unchanged(self.probe.digest, "since its task was made. Make the task again.")
        return game

    def review(self, episodes: Any, horizon_is_guess: bool, replay: bool) -> None:
        """Check these finished episodes against what the probe showed."""
        if horizon_is_guess and episodes.alive.any():
            raise self._cut_episodes()
        rewards = np.array([step.rewards for step in episodes.history])
        low, high = self.probe.reward_range
        beyond = np.maximum(low - rewards, rewards - high)[rewards != 0]
        if self.reward_scale * beyond.max(initial=0) > _SURPRISE:
            warnings.warn(
                f"{self.factory.name} paid rewards far outside the {low:.3g} to {high:.3g} of "
                "random play, which set the reward scale and any calibrated step. Steps in "
                "proportion to them are far too large: lower peer_lr, or set peer_rule to adam.",
                stacklevel=1,
            )
        if replay:
            episodes.check_replay(int(rewards[:, 0].sum(axis=0).argmax()))

    def check_default_horizon(self) -> None:
        """Raise `ValueError` if random play already outlasts it, or was faulty at its end."""
        fault, horizon = self.probe.fault, self.probe.horizon
        if fault is not None:
            raise ValueError(f"{fault} If that is its end, set horizon={horizon}.")
        if self.probe.cut_short:
            raise self._cut_episodes()

    def _cut_episodes(self) -> ValueError:
        return ValueError(
            f"An episode of {self.factory.name} is not over after {self.probe.horizon} steps, the "
            "default horizon that random play gave. Set horizon to the most steps that an episode "
            "should last."
        )

    def close(self, episodes: Any) -> None:
        if episodes is not None:
            episodes.close()
        self.rules.close()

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

    def _check_unchanged(self, digest: str, when_and_fix: str) -> None:
        if digest != self.probe.digest:
            raise ValueError(f"The game {self.factory.name} has changed {when_and_fix}")


def users_game(factory: Factory) -> BaseGame:
    """The game that a user's factory makes now."""
    if not isinstance(rules := factory.rules(), TableGame):
        return OwnGame(factory, rules)
    (game := copy.copy(rules)).factory = factory
    return game


def _game_for(token: str, factory: Factory, digest: str) -> OwnGame:
    """This process's copy of a game that was pickled."""
    if (game := _by_token.get(token)) is None:
        game = OwnGame(factory, factory.rules())
        game._check_unchanged(
            digest,
            "on its way to another process, which imports its module afresh. Pass what you have "
            "set in game_kwargs, or use one worker.",
        )
        game._token, _by_token[token] = token, game
        _received.append(game)
    return game
