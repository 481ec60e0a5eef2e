"""The one-coin Coin Game of POLA, LOQA and Advantage Alignment, on a 3 × 3 torus.

Two players move at once. Taking the coin pays 1, and costs its owner 2 if the other takes it.
If both reach it, both take it. The next coin has the other colour, and lies under neither.

A cell is 3 · row + column, counted from the observer. Its state is
18 · the other's cell + 2 · the coin's cell + 1 if the coin is the other's.
"""

import random
from collections.abc import Sequence
from functools import cache, partial, reduce
from statistics import NormalDist
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.arena.population import Arena, own_copies, sb3_learners
from marl_nonstationary_envs.games.drawing import SEAT_COLOURS
from marl_nonstationary_envs.games.finite import FiniteEpisodes, FiniteGame
from marl_nonstationary_envs.games.seats import by_seat
from marl_nonstationary_envs.games.table_script import TableScript
from marl_nonstationary_envs.games.transitions import Transitions
from marl_nonstationary_envs.peers.tabular import log_softmax
from marl_nonstationary_envs.populations.league import LEARNERS, draw_league
from marl_nonstationary_envs.populations.population import STANDARD_SPLITS, Population
from marl_nonstationary_envs.populations.scripted import SCRIPTED, scripted_population

N_STATES = 162
MOVES = np.array([6, 3, 2, 1])  # up, down, left and right, as cells
OTHER, COIN, THEIRS = np.indices((9, 9, 2)).reshape(3, N_STATES)
_OUTCOMES = 56  # A new coin has 7 or 8 free cells, and 56 is a multiple of both.
_TYPES = ("cooperating", "defecting")
_STEP = 30.0
# The standard rule's ranges are IPD's times 30. The others are from `calibrate_league.py`.
_LEARNER_STEPS = {
    "slow_gradient": (3.0, 15.0),
    "policy_gradient": (15.0, 90.0),
    "actor_critic": (0.7, 10.0),
    "ppo": (0.007, 0.05),
    "natural_gradient": (0.05, 0.5),
    "model_based": (0.015, 0.1),
}


def plus(cell: Any, shift: Any) -> Any:
    return 3 * ((cell // 3 + shift // 3) % 3) + (cell + shift) % 3


def minus(cell: Any, origin: Any) -> Any:
    """`cell` as it is seen from `origin`."""
    return 3 * ((cell // 3 - origin // 3) % 3) + (cell - origin) % 3


def state_of(other: Any, coin: Any, theirs: Any) -> Any:
    return 18 * other + 2 * coin + theirs


@cache
def _free_cells() -> np.ndarray:
    """For each cell of the other and each outcome, a cell that neither player is on."""
    free = ([cell for cell in range(1, 9) if cell != other] for other in range(9))
    return np.array([np.resize(cells, _OUTCOMES) for cells in free])


@cache
def _transitions() -> Transitions:
    own_move, other_move = MOVES[np.indices((4, 4)).reshape(2, 1, 16)]
    other = minus(plus(OTHER[:, None], other_move), own_move)
    coin, theirs = minus(COIN[:, None], own_move), THEIRS[:, None]
    takes = np.array([coin == 0, coin == other])
    owns = np.array([1 - theirs, theirs])
    renewed = state_of(other[..., None], _free_cells()[other], 1 - theirs[..., None])
    return Transitions(
        successors=np.where(
            takes[..., None].any(axis=0), renewed, state_of(other, coin, theirs)[..., None]
        ),
        rewards=takes - 2.0 * owns * takes[::-1],
        views=np.array(
            [np.arange(N_STATES), state_of(minus(0, OTHER), minus(COIN, OTHER), 1 - THEIRS)]
        ),
    ).locked()


@cache
def _planes() -> np.ndarray:
    """(states, 36): the observer, the other, its coin and the other's coin, each on 3 × 3 cells."""
    planes, states = np.zeros((N_STATES, 4, 9), np.float32), np.arange(N_STATES)
    planes[:, 0, 0] = planes[states, 1, OTHER] = planes[states, 2 + THEIRS, COIN] = 1
    return planes.reshape(N_STATES, -1)


def best_moves(cooperates: bool) -> np.ndarray:
    """(states, 4) booleans: the moves that end nearest the coin, or farthest from the other's."""
    ends = minus(COIN[:, None], MOVES)
    distances = (ends // 3 > 0).astype(int) + (ends % 3 > 0)
    costs = np.where(cooperates & (THEIRS[:, None] == 1), -distances, distances)
    return costs == costs.min(axis=1, keepdims=True)


class _Script(TableScript):
    """Picks among its best moves at random."""

    def __init__(self, cooperates: bool, game: "CoinGame") -> None:
        moves = best_moves(cooperates)
        super().__init__(moves / moves.sum(axis=1, keepdims=True))

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        return super().act(_states(observations), step)


class _Reciprocator:
    """Cooperates, but takes any coin for three steps after the other has taken one of its own."""

    def __init__(self, game: "CoinGame") -> None:
        self._moods = _Script(True, game), _Script(False, game)

    def reset(self, rng: np.random.Generator) -> None:
        for mood in self._moods:
            mood.reset(rng)

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        states = _states(observations)
        if step == 0:
            self._anger, self._own_coin = np.zeros(len(states), int), np.full(len(states), -1)
        self._anger = np.where(OTHER[states] == self._own_coin, 3, self._anger - 1)
        kind, angry = (mood.act(states, step) for mood in self._moods)
        actions = np.where(self._anger > 0, angry, kind)
        self._own_coin = np.where(THEIRS[states], -1, minus(COIN[states], MOVES[actions]))
        return actions


def _states(observations: np.ndarray) -> np.ndarray:
    return observations if observations.ndim == 1 else (observations @ _planes().T).argmax(axis=1)


class CoinGame(FiniteGame):
    """With `planes`, the agent's seat sees four planes in place of the state's number."""

    env_id = "PeerLearningCoinGame-v0"
    defaults = {"horizon": 50, "chain_length": 31, "peer_lr": _STEP}
    action_names = ("U", "D", "L", "R")
    picture_key = "the agent is red"
    state_names = [str(state) for state in range(N_STATES)]
    population_names = ("standard", "league", "arena", SCRIPTED)
    scripts = {
        "always_cooperate": partial(_Script, True),
        "always_defect": partial(_Script, False),
        "reciprocator": _Reciprocator,
    }

    def __init__(self, planes: bool = False) -> None:
        if not isinstance(planes, bool | np.bool_):
            raise ValueError("game_kwargs' planes must be true or false.")
        super().__init__(N_STATES)
        self.planes, self.transitions = planes, _transitions()
        self.shown_as = _planes() if planes else None
        self.state_features = _planes()[:, _planes().any(axis=0)]

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        if self.planes and seat == 0:
            return spaces.Box(0, 1, (36,), np.float32)
        return super().observation_space(seat)

    @property
    def start_chances(self) -> np.ndarray:
        other, outcome, theirs = np.indices((9, _OUTCOMES, 2)).reshape(3, -1)
        states = state_of(other, _free_cells()[other, outcome], theirs)
        return np.bincount(states, minlength=N_STATES) / len(states)

    def start(self, episodes: int, rng: np.random.Generator) -> "CoinEpisodes":
        return CoinEpisodes(self, episodes, rng)

    def population(self, name: str) -> Population:
        return scripted_population(*self.scripts) if name == SCRIPTED else _population(name)


class CoinEpisodes(FiniteEpisodes):
    """A state is centred on seat 0. Where that stands on the board matters only to the picture."""

    def __init__(self, game: CoinGame, episodes: int, rng: np.random.Generator) -> None:
        self._shows_planes = game.planes
        self._first_places, other, outcome, theirs = rng.integers(
            [[9], [9], [_OUTCOMES], [2]], size=(4, episodes)
        )
        super().__init__(game, state_of(other, _free_cells()[other, outcome], theirs), rng)

    def render(self, mode: str, episode: int) -> str | np.ndarray:
        """Seat 0 is red, or R, and seat 1 blue, or B. A coin has its owner's colour or letter."""
        state, moves = self.states[episode], MOVES[self._so_far(episode)[0][0]]
        place = reduce(plus, moves, self._first_places[episode])
        cells, owner = [place, plus(place, OTHER[state]), plus(place, COIN[state])], THEIRS[state]
        if mode == "ansi":
            board = [""] * 9
            for cell, letter in zip(cells, "RB" + "rb"[owner], strict=True):
                board[cell] += letter
            padded = [f"{text or '.':<3}" for text in board]
            return "".join("".join(padded[start : start + 3]) + "\n" for start in (0, 3, 6))
        rows, columns = np.indices((192, 192))
        image = np.full((192, 192, 3), 245, np.uint8)
        image[(rows % 64 == 0) | (columns % 64 == 0)] = 200
        y, x = np.abs(rows % 64 - 32), columns % 64 - 32
        shapes = (y < 20) & (abs(x + 13) < 11), (y < 20) & (abs(x - 13) < 11), np.hypot(y, x) < 12
        for cell, shape, seat in zip(cells, shapes, (0, 1, owner), strict=True):
            image[shape & (3 * (rows // 64) + columns // 64 == cell)] = SEAT_COLOURS[seat]
        return image

    def _enter(self, states: np.ndarray) -> None:
        super()._enter(states)
        if self._shows_planes:
            self.observations = by_seat([_planes()[states], self.observations[1]])


def _draw_tables(kinds: Sequence[int], source: random.Random) -> np.ndarray:
    """Each logit is N(0, 0.3²), plus U(1, 3) if it is one of a script's best moves."""
    noise, tables = NormalDist(0, 0.3), []
    moves = best_moves(True), best_moves(False)
    for kind in kinds:
        logits = [
            best * (1 + 2 * source.random()) + noise.inv_cdf(source.random())
            for best in moves[kind].ravel().tolist()
        ]
        tables.append(np.reshape(logits, (N_STATES, 4)))
    # Four digits, so that the hash does not hang on how a platform rounds an exponential.
    return np.exp(log_softmax(np.array(tables))).round(4)


@cache
def _population(name: str) -> Population:
    if name == "arena":
        return Arena.of(*sb3_learners(sb3_ppo=3e-3, sb3_a2c=2.1e-3), *own_copies())
    if name == "league":
        learners = {
            label: learner._replace(lrs=_LEARNER_STEPS.get(label, learner.lrs))
            for label, learner in LEARNERS.items()
        }
        return draw_league(_draw_tables, len(_TYPES), learners)
    kinds = np.repeat(range(len(_TYPES)), len(STANDARD_SPLITS)).tolist()
    tables = _draw_tables(kinds, random.Random(0))
    return Population(tables, [_TYPES[kind] for kind in kinds], STANDARD_SPLITS * 2, "standard")
