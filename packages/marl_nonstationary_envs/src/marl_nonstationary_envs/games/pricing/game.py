"""Two firms that set prices again and again, with scripts that answer the rival's last price."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import whole_number
from marl_nonstationary_envs.games.base import ActionScale
from marl_nonstationary_envs.games.drawing import draw_levels
from marl_nonstationary_envs.games.matrix import MatrixGame
from marl_nonstationary_envs.games.pricing.logit_market import (
    MONOPOLY_PRICE,
    NASH_PRICE,
    buyers_surplus,
    gain_table,
    price_grid,
)
from marl_nonstationary_envs.games.pricing.q_learner import Q_LEARNERS, q_learners
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.sparring.machines import Machine, MachineTraits
from marl_nonstationary_envs.trajectory import Trajectory

MAX_PRICES = 100
MAX_PRICES_OF_TABLES = 25
"""A population of tables grows with the fourth power of the number of prices."""


def _match(game: "Pricing") -> np.ndarray:
    return np.arange(game.n_actions)


def _undercut(game: "Pricing") -> np.ndarray:
    """Two steps below the rival with 15 prices, and one with 5, down to the price nearest Nash."""
    step, floor = max(1, round(game.n_actions / 7.5)), np.abs(game.prices - NASH_PRICE).argmin()
    return np.maximum(np.arange(game.n_actions) - step, floor)


def _best_reply(game: "Pricing") -> np.ndarray:
    return game.gains.argmax(axis=0)


def _threat(game: "Pricing") -> np.ndarray:
    """The lowest price, unless the rival charged the highest.

    Its answer to the highest is the lowest price that still pays the rival more than a price war.
    """
    replies = np.zeros(game.n_actions, np.int64)
    replies[-1] = np.argmax(game.gains[-1] > game.gains[:, 0].max())
    return replies


def _script(replies_in: Callable[["Pricing"], np.ndarray], game: "Pricing") -> Machine:
    """A script that has a reply to each last price of its rival. It opens as after the highest."""
    count = game.n_actions
    steps_below_highest = np.arange(count)[::-1]  # These number the machine's states.
    chances = np.eye(count)[replies_in(game)[steps_below_highest]]
    return Machine(game.gains, MachineTraits(chances, np.tile(steps_below_highest, (count, count))))


class Pricing(MatrixGame):
    """Action 0 is the lowest price, and a reward is the firm's profit gain Δ.

    Args:
        prices: How many prices a firm can choose from. Calvano et al. (2020) have 15.

    Attributes:
        prices: (A,), the price of each action.
        gains: (A, A), a firm's reward by its own action and then its rival's.
    """

    env_id = "PeerLearningPricing-v0"
    defaults = {"discount": 0.95}
    score_name = "profit gain Δ"
    picture_key = "the agent's price is red and its rival's blue"
    population_names = ("standard", "league", Q_LEARNERS)
    scripts = {
        "match": partial(_script, _match),
        "undercut": partial(_script, _undercut),
        "best_reply": partial(_script, _best_reply),
        "threat": partial(_script, _threat),
    }

    @classmethod
    def build(cls, n_players: int, payoffs: Any, options: Mapping[str, Any]) -> Any:
        return cls.from_options(n_players, payoffs, options)

    def __init__(self, prices: int = 5) -> None:
        count = whole_number(prices, "prices", 2, MAX_PRICES)
        self.prices, self.gains = price_grid(count), gain_table(count)
        self.action_names = self.types = tuple(f"p{place}" for place in range(count))
        super().__init__(np.array([self.gains, self.gains.T]))
        marks = {"Nash": NASH_PRICE, "monopoly": MONOPOLY_PRICE}
        self.action_scale = ActionScale("price", self.prices, marks)
        # Feature k says that the rival's last price was at least price k. Near prices share most
        # features, so what is learned about one price carries over to its neighbours.
        rivals_last = np.append(count - 1, self.joint_actions[1])  # The start is as the highest.
        self.state_features = np.tri(count)[rivals_last]

    def population(self, name: str) -> Population:
        if name == Q_LEARNERS:
            return q_learners()
        if self.n_actions > MAX_PRICES_OF_TABLES:
            raise ValueError(
                f"The population {name!r} holds tables, which allow at most {MAX_PRICES_OF_TABLES} "
                f"prices. Use fewer, or the population {Q_LEARNERS!r}."
            )
        return super().population(name)

    def measures(self, batch: Sequence[Trajectory]) -> dict[str, float]:
        """Means over the batch's periods, and for the first two over both firms."""
        prices = self.prices[np.array([firm.actions for firm in batch])]
        return {
            "profit_gain": float(np.mean([firm.rewards for firm in batch])),
            "mean_price": float(prices.mean()),
            "buyers_surplus": float(buyers_surplus(prices).mean()),
        }

    def picture(self, moves: np.ndarray) -> np.ndarray:
        return draw_levels(self.prices[moves], self.prices[[0, -1]], (NASH_PRICE, MONOPOLY_PRICE))
