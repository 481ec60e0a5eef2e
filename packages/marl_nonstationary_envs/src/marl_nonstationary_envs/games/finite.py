"""What games with finite states and actions share: their episodes, and peers that are tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.drawing import draw_moves
from marl_nonstationary_envs.games.words import GameWords
from marl_nonstationary_envs.peers.tabular import TabularPolicy, logits_of


class FiniteGame(BaseGame):
    """A game whose `transitions` give its episodes. A persona is a table (states, actions).

    Attributes:
        joint_actions: (players, joint actions), each seat's action in each joint one.
        shown_as: (states, features), what the first seat sees in place of each state's number.
        action_words: What a text calls each action, if not by its name.
    """

    is_finite = True
    score_name = "reward per step"
    chains_per_persona = 4
    render_modes = ("ansi", "rgb_array")
    picture_key = "the moves, with the agent's on top"
    shown_as: np.ndarray | None = None
    action_words: tuple[str, ...] = ()

    def __init__(self, n_states: int, n_players: int = 2) -> None:
        self.n_states, self.n_actions = self.persona_shape = n_states, len(self.action_names)
        self.n_players = n_players
        self.place_values = self.n_actions ** np.arange(n_players - 1, -1, -1)
        self.joint_actions = np.indices((self.n_actions,) * n_players).reshape(n_players, -1)

    @property
    def start_chances(self) -> np.ndarray:
        """(states,), the probability with which `start` begins an episode in each."""
        return np.eye(1, self.n_states)[0]

    def start(self, episodes: int, rng: np.random.Generator) -> "FiniteEpisodes":
        return FiniteEpisodes(self, np.zeros(episodes, np.int64), rng)

    def observation_space(self, seat: int = 0) -> spaces.Space[Any]:
        return spaces.Discrete(self.n_states)

    def action_space(self, seat: int = 0) -> spaces.Discrete:
        return spaces.Discrete(self.n_actions)

    def peer_policy(self, seat: int) -> TabularPolicy:
        return TabularPolicy()

    def untrained_parameters(self, seat: int, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(self.persona_shape)

    def parameters_of(self, persona: np.ndarray, seat: int) -> np.ndarray:
        return logits_of(persona)

    def persona_of(self, parameters: Sequence[np.ndarray]) -> np.ndarray:
        weights = np.exp(parameters[0] - parameters[0].max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def score(self, rewards: np.ndarray) -> float:
        """Undiscounted mean reward per step."""
        return float(rewards.mean())

    def words(self, seat: int) -> GameWords:
        return GameWords(self, seat)

    def picture(self, moves: np.ndarray) -> np.ndarray:
        """An RGB array of one episode's moves so far, which have the shape (players, steps)."""
        return draw_moves(moves, self.n_actions)


class FiniteEpisodes:
    """Episodes that follow a game's `Transitions` from given states (episodes,).

    A *cell* numbers a step's state and joint action together, as the flattened tables do.
    """

    states: np.ndarray

    def __init__(self, game: FiniteGame, states: np.ndarray, rng: np.random.Generator) -> None:
        self._game, self._rules, self._rng = game, game.transitions, rng
        depth, joints, self._outcomes = self._rules.successors.shape
        self._stride = joints if depth > 1 else 0
        self._rewards = self._rules.rewards.reshape(game.n_players, -1)
        self._cells: list[np.ndarray] = []
        self._skipped: tuple[np.ndarray, np.ndarray] | None = None
        self._enter(states)

    def step(self, actions: np.ndarray) -> np.ndarray:
        rules = self._rules
        slots = cells = self._game.place_values.dot(actions)
        if self._stride:
            cells += self._stride * self.states
        if self._outcomes > 1:
            slots = self._outcomes * cells + rules.draw_outcomes(self._rng, cells.shape)
        self._cells.append(cells)
        self._enter(rules.successors.take(slots))
        return self._rewards.take(cells, 1)

    def skip(self, states: np.ndarray, actions: np.ndarray, last_states: np.ndarray) -> None:
        """Go to the end of steps played elsewhere: states (H, K) and actions (players, H, K)."""
        self._skipped = states, actions
        self._enter(last_states)

    def render(self, mode: str, episode: int) -> str | np.ndarray:
        moves, rewards = self._so_far(episode)
        if mode == "rgb_array":
            return self._game.picture(moves)
        lines = [f"step {moves.shape[1]}"]
        for seat, (row, total) in enumerate(zip(moves, rewards.sum(axis=1), strict=True)):
            letters = "".join(self._game.action_names[action] for action in row[-50:])
            lines.append(f"player_{seat} {total:+8.2f}  {letters}")
        return "\n".join(lines) + "\n"

    def _enter(self, states: np.ndarray) -> None:
        self.states = states
        self.observations = self._rules.views.take(states, 1)

    def _so_far(self, episode: int) -> tuple[np.ndarray, np.ndarray]:
        """One episode's actions and rewards, each (players, steps)."""
        cells = np.array([step[episode] for step in self._cells], np.int64)
        if self._skipped is not None:
            states, actions = (array[..., episode] for array in self._skipped)
            cells = self._stride * states + self._game.place_values @ actions
        joint_actions = self._game.joint_actions
        return joint_actions[:, cells % joint_actions.shape[1]], self._rewards[:, cells]
