"""One of OpenSpiel's RoShamBo competition bots as an agent."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.checks import known_name
from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.arena.c_random import PrivateCRandom
from marl_nonstationary_envs.arena.libraries import library
from marl_nonstationary_envs.arena.match_player import MatchPlayer

THROWS = 1000
"""The length of match that every bot is built for. Some corrupt memory if built for fewer."""


def bot_names() -> list[str]:
    """The bots' names, in alphabetical order."""
    return sorted(library("pyspiel").roshambo_bot_names())


@cache
def repeated_game() -> Any:
    return library("pyspiel").load_game(
        f"repeated_game(stage_game=matrix_rps(),num_repetitions={THROWS})"
    )


class _Matches(NamedTuple):
    bots: list[Any]
    states: list[Any]
    generator: PrivateCRandom


class RoshamboBot(MatchPlayer):
    """Plays each episode of rock-paper-scissors as a new match, of at most 1,000 throws.

    Args:
        name: One of `pyspiel.roshambo_bot_names()`, such as "greenberg".
    """

    n_actions, game = 3, "rock-paper-scissors"

    def __init__(self, name: str) -> None:
        self.name = known_name(name, bot_names(), "RoShamBo bot")

    def __repr__(self) -> str:
        return f"RoshamboBot({self.name!r})"

    def take_seat(self, seat: Seat) -> None:
        if seat.horizon > THROWS:
            raise ValueError(f"{self} plays at most {THROWS:,} throws. Lower the horizon.")
        super().take_seat(seat)

    def _begin(self, seat: Seat, episodes: int, rng: np.random.Generator) -> _Matches:
        """The bots are new, since `restart` does not wholly reset all of them."""
        make_bot = library("pyspiel").make_roshambo_bot
        with (generator := PrivateCRandom(int(rng.integers(1, 2**31)))):
            bots = [make_bot(seat.position, self.name) for _ in range(episodes)]
        return _Matches(bots, [repeated_game().new_initial_state() for _ in bots], generator)

    def _record(self, seat: Seat, own: list[int], other: list[int]) -> None:
        by_seat = (other, own) if seat.position else (own, other)
        for state, *moves in zip(self._matches.states, *by_seat, strict=True):
            state.apply_actions(moves)

    def _choose(self) -> list[int]:
        bots, states, generator = self._matches
        with generator:
            return [bot.step(state) for bot, state in zip(bots, states, strict=True)]
