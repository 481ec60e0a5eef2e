"""What the chain needs from a game. Arrays have the seat first and the episode second."""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces


class Episodes(Protocol):
    """Several episodes of one game, in step with each other."""

    observations: np.ndarray
    """What each seat sees now: (players, episodes, ...). A new array after every step."""

    def step(self, actions: np.ndarray) -> np.ndarray:
        """Play checked actions (players, episodes, ...); return rewards (players, episodes)."""

    def render(self, mode: str, episode: int) -> str | np.ndarray:
        """Show one episode as it stands."""


class Game(Protocol):
    """The fixed rules of a game."""

    n_players: int
    action_names: tuple[str, ...]
    """A letter for each discrete action; empty if actions are continuous."""
    action_shape: tuple[int, ...]
    """The shape of one action; empty if actions are discrete."""
    render_modes: tuple[str, ...]

    def observation_space(self) -> spaces.Space[Any]:
        """A new copy of one seat's observation space."""

    def action_space(self) -> spaces.Space[Any]:
        """A new copy of one seat's action space."""

    def checked_actions(self, actions: object, shape: tuple[int, ...]) -> np.ndarray:
        """Return an array of `shape` actions, or raise `ValueError`."""

    def applied_actions(self, actions: np.ndarray) -> np.ndarray:
        """A new array of the actions as the game carries them out."""

    def start(self, episodes: int, rng: np.random.Generator) -> Episodes:
        """Begin this many episodes."""

    def score(self, rewards: np.ndarray) -> float:
        """The benchmark's score for one seat's rewards (H, K)."""
