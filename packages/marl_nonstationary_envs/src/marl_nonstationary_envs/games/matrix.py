"""Repeated matrix games in which every player sees the last joint action."""

import itertools
import reprlib

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.drawing import draw_moves


class MatrixGame:
    """A game given by a payoff for every seat and joint action.

    The observation is 0 at the start. After that it is 1 + the last joint action read as a
    base-A number: the observer's own action first, then the others in seat order from it.

    Args:
        payoffs: (players, A, ..., A), indexed by seat and then by each seat's action.
        action_names: One letter for each of the A actions.
    """

    action_shape: tuple[int, ...] = ()
    render_modes: tuple[str, ...] = ("ansi", "rgb_array")

    def __init__(self, payoffs: np.ndarray, action_names: str) -> None:
        self.n_players = len(payoffs)
        self.action_names = tuple(action_names)
        self.n_actions = len(action_names)
        self.n_states = 1 + self.n_actions**self.n_players
        self.place_values = self.n_actions ** np.arange(self.n_players - 1, -1, -1)
        # Tables with one column for each joint action, numbered as seat 0 reads it.
        self.joint_actions = np.indices(payoffs.shape[1:]).reshape(self.n_players, -1)
        self.rewards = payoffs.reshape(self.n_players, -1).astype(np.float64)
        views = [np.roll(self.joint_actions, -seat, axis=0) for seat in range(self.n_players)]
        self.next_observations = 1 + self.place_values @ np.array(views)

    @property
    def state_names(self) -> list[str]:
        moves = itertools.product(self.action_names, repeat=self.n_players)
        return ["start", *map("".join, moves)]

    def observation_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.n_states)

    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.n_actions)

    def checked_actions(self, actions: object, shape: tuple[int, ...]) -> np.ndarray:
        array = np.asarray(actions)
        if array.shape != shape:
            wanted = f"have shape {shape}" if shape else "be one integer"
            raise ValueError(f"The action must {wanted}, but has shape {array.shape}.")
        if array.dtype.kind == "f" and np.isin(array, range(self.n_actions)).all():
            return array.astype(np.int64)  # Tianshou, for one, sends 0.0 and 1.0.
        if array.dtype.kind in "iub":
            array = array.astype(np.int64, copy=False)
            # Read as unsigned, a negative action is huge, so one maximum checks both ends.
            unsigned = array.view(np.uint64)
            if unsigned.item(unsigned.argmax()) < self.n_actions:
                return array
        legend = ", ".join(f"{index}={name}" for index, name in enumerate(self.action_names))
        raise ValueError(
            f"Actions must be integers from 0 to {self.n_actions - 1} ({legend}), "
            f"not {reprlib.repr(array.tolist())}."
        )

    def applied_actions(self, actions: np.ndarray) -> np.ndarray:
        return actions.copy()

    def start(self, episodes: int, rng: np.random.Generator) -> "MatrixEpisodes":
        return MatrixEpisodes(self, episodes)

    def score(self, rewards: np.ndarray) -> float:
        """Undiscounted mean reward per step."""
        return float(rewards.mean())


class MatrixEpisodes:
    """Episodes of a `MatrixGame` under way."""

    def __init__(self, game: MatrixGame, episodes: int) -> None:
        self.observations = np.zeros((game.n_players, episodes), dtype=np.int64)
        self._game = game
        self._history: list[np.ndarray] = []

    def step(self, actions: np.ndarray) -> np.ndarray:
        game = self._game
        joint = game.place_values.dot(actions)
        self._history.append(joint)
        self.observations = game.next_observations.take(joint, axis=1)
        return game.rewards.take(joint, axis=1)

    def render(self, mode: str, episode: int) -> str | np.ndarray:
        game = self._game
        played = np.array([joint[episode] for joint in self._history], dtype=np.int64)
        moves = game.joint_actions[:, played]
        if mode == "rgb_array":
            return draw_moves(moves, game.n_actions)
        totals = game.rewards[:, played].sum(axis=1)
        lines = [f"step {len(played)}"]
        for seat, (row, total) in enumerate(zip(moves, totals, strict=True)):
            letters = "".join(game.action_names[action] for action in row[-50:])
            lines.append(f"player_{seat} {total:+8.2f}  {letters}")
        return "\n".join(lines) + "\n"
