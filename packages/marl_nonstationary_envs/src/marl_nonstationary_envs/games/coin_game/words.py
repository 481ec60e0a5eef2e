"""The Coin Game in words."""

from marl_nonstationary_envs.games.words import GameWords


class CoinWords(GameWords):
    def rules(self) -> str:
        size = self._game.board.size
        return (
            f"You and one other player move at once on a board of {size} by {size} cells, whose "
            "edges wrap around. Whoever reaches the coin earns 1. If a player takes the other's "
            "coin, its owner loses 2. The next coin then belongs to the other of the two."
        )

    def state(self, observation: int) -> str:
        board = self._game.board
        whose = "The other player's" if board.theirs[observation] else "Your"
        other, coin = (self._place(cell[observation]) for cell in (board.other, board.coin))
        return f"The other player is {other}. {whose} coin is {coin}."

    def round(self, observation: int, action: int, reward: float, following: int) -> str:
        return (
            f"{self.state(observation)} You moved {self.actions[action]}, and earned {reward:zg}."
        )

    def _place(self, cell: int) -> str:
        """Where a cell lies from the observer, by the shorter way around."""
        size, parts = self._game.board.size, []
        for steps, ways in zip(
            divmod(cell, size), (("down", "up"), ("right", "left")), strict=True
        ):
            if steps:
                parts.append(
                    f"{steps} {ways[0]}" if 2 * steps <= size else f"{size - steps} {ways[1]}"
                )
        return " and ".join(parts) or "on your cell"
