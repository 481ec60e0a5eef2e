"""The protocol of a batched game. Arrays have the seat first and the episode second."""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces


class Episodes(Protocol):
    """Several episodes of one game, in step with each other.

    Where seats differ in shape, a list with an array per seat stands for (players, episodes, ...).
    These members are optional:

    - `alive`: (players, episodes) booleans, False while a seat is out of the game.
    - `masks`: for each seat, (episodes, actions) booleans of what it may do now, or None.
    - `infos`: numbers about the last step, as (episodes,) or (players, episodes) arrays by name.
    - `render(mode, episode)`: one episode as it stands, in one of the game's `render_modes`.
    """

    observations: Any
    """What each seat sees now: (players, episodes, ...). A new array after every step."""

    def step(self, actions: Any) -> np.ndarray:
        """Play checked actions (players, episodes, ...); return rewards (players, episodes)."""


class Game(Protocol):
    """The fixed rules of a game. Composite spaces have values in Gymnasium's batched form."""

    n_players: int

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        """One seat's observation space."""

    def action_space(self, seat: int = 0) -> spaces.Space[Any]:
        """One seat's action space."""

    def start(self, episodes: int, rng: np.random.Generator) -> Episodes:
        """Begin this many episodes, with all their randomness from `rng`."""
