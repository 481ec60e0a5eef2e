"""A finite game in words, as one seat sees it."""

from typing import Any

import numpy as np

_MOST_PAYOFF_LINES = 128
"""With more joint actions than this, the payoffs are left for the player to find out."""


class GameWords:
    """What a player that reads needs to know. A game may describe itself better in a subclass.

    Attributes:
        actions: The word for each action.
        names: The game's short name for each, such as "C".
    """

    def __init__(self, game: Any, seat: int) -> None:
        self._game, self._seat, self.names = game, seat, game.action_names
        plain = (
            name if len(name) > 1 and not name.isdecimal() else f"action {name}"
            for name in self.names
        )
        self.actions: tuple[str, ...] = game.action_words or tuple(plain)
        self._others = "the other player" if game.n_players == 2 else "the other players"

    def rules(self) -> str:
        """What holds throughout the game."""
        count = self._game.n_players - 1
        company = "one other player" if count == 1 else f"{count} other players"
        opening = f"You play a repeated game with {company}. In each round, all choose at once."
        return f"{opening}\n{self._payoffs(0)}".strip() if self._game.is_matrix else opening

    def state(self, observation: int) -> str:
        """The situation in which the seat is to choose. In a matrix game there is none to tell."""
        if self._game.is_matrix:
            return ""
        states = np.flatnonzero(self._game.transitions.views[self._seat] == observation)
        payoffs = self._payoffs(states[0]) if len(states) == 1 else ""
        return f"The state is {self._game.state_names[observation]}.\n{payoffs}".strip()

    def round(self, observation: int, action: int, reward: float, following: int) -> str:
        """What happened in a round, as far as the seat knows. `following` is what it saw next."""
        game, chose = self._game, f"You chose {self.actions[action]}"
        if game.is_matrix:
            moves = self._moves(game.joint_actions[1:, following - 1])
            return f"{chose}, {moves}, and you earned {reward:z.4g}."
        return f"{chose} in state {game.state_names[observation]}, and earned {reward:z.4g}."

    def _moves(self, others: np.ndarray, verb: str = "chose") -> str:
        return f"{self._others} {verb} {' and '.join(self.actions[action] for action in others)}"

    def _payoffs(self, state: int) -> str:
        """A line for each joint action in a state. The others come in seat order from this seat."""
        game, seat = self._game, self._seat
        if game.joint_actions.shape[1] > _MOST_PAYOFF_LINES:
            return ""
        rewards = game.transitions.rewards
        rewards, lines = np.roll(rewards[:, state % rewards.shape[1]], -seat, axis=0), []
        choose, earn = ("chooses", "it earns") if game.n_players == 2 else ("choose", "they earn")
        for own, *others in game.joint_actions.T:
            paid = rewards[:, game.place_values @ np.roll([own, *others], seat)]
            theirs = " and ".join(f"{reward:z.4g}" for reward in paid[1:])
            lines.append(
                f"If you choose {self.actions[own]} and {self._moves(np.array(others), choose)}, "
                f"you earn {paid[0]:z.4g} and {earn} {theirs}."
            )
        return "\n".join(lines)
