"""A strategy of the Axelrod library as an agent."""

import copy
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import known_name, shown
from marl_nonstationary_envs.agent import Seat
from marl_nonstationary_envs.arena.libraries import library, library_version
from marl_nonstationary_envs.arena.match_player import MatchPlayer


@cache
def quick_strategies() -> list[str]:
    """The class names of the `short_run_time_strategies` of Axelrod 4.14, in alphabetical order.

    They are listed here so that no later version can move a strategy to another split.
    """
    return Path(__file__).with_name("axelrod_strategies.txt").read_text("utf-8").split()


def _strategy_class(name: str) -> type:
    known = {kind.__name__: kind for kind in library("axelrod").all_strategies}
    return known[known_name(name, known, "Axelrod strategy")]


def _new_player(strategy: Any) -> Any:
    if isinstance(strategy, type):
        return strategy()
    player = copy.deepcopy(strategy)
    player.reset()
    return player


class AxelrodStrategy(MatchPlayer):
    """Plays each episode of the prisoner's dilemma as a new match of an Axelrod strategy.

    The strategy is told the match's length. If it reads the payoffs, it finds the library's own
    (R, S, T, P) = (3, 0, 5, 1), for which it was written. It is scored by ours.

    Args:
        strategy: A class name such as "TitForTat", or any `axelrod.Player` or its class. Each match
            gets a copy of a player as it is now, which is reset as in `axelrod.Match`.
    """

    n_actions, game = 2, "the prisoner's dilemma"

    def __init__(self, strategy: Any) -> None:
        self._player: Any = None
        if isinstance(strategy, str) and strategy in quick_strategies():
            library_version("axelrod")  # The import takes many seconds, so it waits for a match.
            self.name = strategy
            return
        strategy = _strategy_class(strategy) if isinstance(strategy, str) else strategy
        kind = strategy if isinstance(strategy, type) else type(strategy)
        if not issubclass(kind, library("axelrod").Player):
            raise ValueError(f"Give an axelrod.Player or its name, not {shown(strategy)}.")
        self.name, self._player = kind.__name__, copy.deepcopy(strategy)
        if strategy.classifier.get("manipulates_state"):
            raise ValueError(
                f"{self.name} keeps state outside its player (manipulates_state), so every match "
                "and chain would change the others. Choose another strategy."
            )

    def __repr__(self) -> str:
        return f"AxelrodStrategy({self.name!r})"

    def _begin(self, seat: Seat, episodes: int, rng: np.random.Generator) -> list[tuple[Any, Any]]:
        """Each match is a player, and a bare one that holds its opponent's history."""
        axelrod = library("axelrod")
        strategy = _strategy_class(self.name) if self._player is None else self._player
        self._moves = axelrod.Action.C, axelrod.Action.D
        matches = [(_new_player(strategy), axelrod.Player()) for _ in range(episodes)]
        for player, _ in matches:
            player.set_match_attributes(length=seat.horizon)
            player.set_seed(int(rng.integers(2**32)))
        return matches

    def _record(self, seat: Seat, own: list[int], other: list[int]) -> None:
        moves = self._moves
        for (player, opponent), mine, theirs in zip(self._matches, own, other, strict=True):
            player.update_history(moves[mine], moves[theirs])
            opponent.update_history(moves[theirs], moves[mine])

    def _choose(self) -> list[int]:
        moves = [player.strategy(opponent) for player, opponent in self._matches]
        if wrong := [move for move in moves if move not in self._moves]:
            raise ValueError(f"{self} must return an axelrod.Action, not {shown(wrong[0])}.")
        return [self._moves.index(move) for move in moves]
