"""The Coin Game as a benchmark, and its episodes with their pictures."""

from functools import cached_property, reduce
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs.games.coin_game.board import LARGEST_SIZE, USUAL_SIZE, board_of
from marl_nonstationary_envs.games.coin_game.populations import STANDARD_STEP, population
from marl_nonstationary_envs.games.coin_game.scripts import SCRIPTS
from marl_nonstationary_envs.games.coin_game.words import CoinWords
from marl_nonstationary_envs.games.drawing import SEAT_COLOURS
from marl_nonstationary_envs.games.finite import FiniteEpisodes, FiniteGame
from marl_nonstationary_envs.games.seats import by_seat
from marl_nonstationary_envs.populations.neural import NEURAL
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.populations.scripted import SCRIPTED, scripted_population

_CELL_PIXELS = 64


class CoinGame(FiniteGame):
    """The game on a board of `size` × `size` cells.

    With `planes`, the agent's seat sees four planes in place of the state's number.
    """

    env_id = "PeerLearningCoinGame-v0"
    defaults = {"horizon": 50, "chain_length": 31, "peer_lr": STANDARD_STEP}
    action_names = ("U", "D", "L", "R")
    action_words = ("up", "down", "left", "right")
    picture_key = "the agent is red"
    population_names = ("standard", "league", NEURAL, "arena", SCRIPTED)
    scripts = SCRIPTS

    def __init__(self, planes: bool = False, size: int = USUAL_SIZE) -> None:
        if not isinstance(planes, bool | np.bool_):
            raise ValueError("game_kwargs' planes must be true or false.")
        self.board = board_of(whole_number(size, "game_kwargs' size", USUAL_SIZE, LARGEST_SIZE))
        super().__init__(self.board.n_states)
        self.planes, self.transitions = planes, self.board.transitions
        self.shown_as = self.board.planes if planes else None
        self.state_features = self.board.features

    @cached_property
    def state_names(self) -> list[str]:  # type: ignore[override]
        return [str(state) for state in range(self.n_states)]

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        if self.planes and seat == 0:
            return spaces.Box(0, 1, self.board.planes.shape[1:], np.float32)
        return super().observation_space(seat)

    @property
    def start_chances(self) -> np.ndarray:
        board = self.board
        other, draw, theirs = np.indices((board.n_cells, board.n_draws, 2)).reshape(3, -1)
        states = board.state_of(other, board.free_cell(other, draw), theirs)
        return np.bincount(states, minlength=self.n_states) / len(states)

    def start(self, episodes: int, rng: np.random.Generator) -> "CoinEpisodes":
        return CoinEpisodes(self, episodes, rng)

    def words(self, seat: int) -> CoinWords:
        return CoinWords(self, seat)

    def population(self, name: str) -> Population:
        if name == SCRIPTED:
            return scripted_population(*self.scripts)
        return population(self.board, name)


class CoinEpisodes(FiniteEpisodes):
    """A state is centred on seat 0. Where that stands on the board matters only to the picture."""

    def __init__(self, game: CoinGame, episodes: int, rng: np.random.Generator) -> None:
        self._shows_planes, self._board = game.planes, (board := game.board)
        self._first_places, other, draw, theirs = rng.integers(
            [[board.n_cells], [board.n_cells], [board.n_draws], [2]], size=(4, episodes)
        )
        super().__init__(game, board.state_of(other, board.free_cell(other, draw), theirs), rng)

    def render(self, mode: str, episode: int) -> str | np.ndarray:
        """Seat 0 is red, or R, and seat 1 blue, or B. A coin has its owner's colour or letter."""
        board, state = self._board, self.states[episode]
        moves = board.moves[self._so_far(episode)[0][0]]
        place = reduce(board.plus, moves, self._first_places[episode])
        cells = [board.plus(place, cell) for cell in (0, board.other[state], board.coin[state])]
        draw = _board_as_text if mode == "ansi" else _board_as_picture
        return draw(board.size, cells, board.theirs[state])

    def _enter(self, states: np.ndarray) -> None:
        super()._enter(states)
        if self._shows_planes:
            self.observations = by_seat([self._board.planes[states], self.observations[1]])


def _board_as_text(size: int, cells: list[int], owner: int) -> str:
    """The two players and the coin are in these cells."""
    letters = [""] * size**2
    for cell, letter in zip(cells, "RB" + "rb"[owner], strict=True):
        letters[cell] += letter
    rows = np.reshape([f"{text or '.':<3}" for text in letters], (size, size))
    return "".join("".join(row) + "\n" for row in rows)


def _board_as_picture(size: int, cells: list[int], owner: int) -> np.ndarray:
    rows, y = np.divmod(np.indices((_CELL_PIXELS * size,) * 2)[0], _CELL_PIXELS)
    columns, x = rows.T, y.T
    image = np.full((*rows.shape, 3), 245, np.uint8)
    image[(y == 0) | (x == 0)] = 200
    y, x = np.abs(y - _CELL_PIXELS // 2), x - _CELL_PIXELS // 2
    shapes = (y < 20) & (abs(x + 13) < 11), (y < 20) & (abs(x - 13) < 11), np.hypot(y, x) < 12
    for cell, shape, seat in zip(cells, shapes, (0, 1, owner), strict=True):
        image[shape & (size * rows + columns == cell)] = SEAT_COLOURS[seat]
    return image
