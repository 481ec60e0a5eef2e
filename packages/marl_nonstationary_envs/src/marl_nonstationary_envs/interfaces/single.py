"""The Gymnasium view: one seat, one episode at a time."""

from typing import Any

import gymnasium
import numpy as np

from marl_nonstationary_envs.games.encoding import Encoding
from marl_nonstationary_envs.interfaces.chain_driver import ChainDriver
from marl_nonstationary_envs.interfaces.driver import (
    METADATA,
    DrivenEnvironment,
    metadata_of,
    task_of,
)


class PeerLearningEnv(DrivenEnvironment, gymnasium.Env[Any, Any]):
    """Seat 0 of a game whose other players learn after every K episodes.

    `reset(seed=s)` starts afresh. `reset()` goes on with the chain, and draws new peers once it
    has ended. The options `{"new_chain": True}` and `{"personas": [table, ...]}` start a new
    chain, with drawn or given peers. Episodes end by truncation after H steps. If a user's game
    has terminated seat 0 by then, that step is a termination too.

    Args:
        game: The game, as `make_task` takes it.
        render_mode: One of the game's, such as "rgb_array" or "ansi".
        one_hot: Show states as one-hot vectors.
        padded: If False, an episode ends as soon as a user's game has, by termination or else by
            truncation.
        **settings: Fields of `Task`.
    """

    metadata = METADATA

    def __init__(
        self,
        game: Any = None,
        render_mode: str | None = None,
        one_hot: bool = False,
        padded: bool = True,
        **settings: Any,
    ) -> None:
        self.task = task_of(game, settings)
        self._padded = padded
        self.metadata = metadata_of(self.task)
        self._encode = Encoding(self.task.game, one_hot)
        self._drivers = [ChainDriver(self.task, self.task.n_players - 1, 1, render_mode)]
        self.render_mode = self._drivers[0].render_mode
        self.observation_space = self._encode.space()
        self.action_space = self.task.game.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        driver = self._drivers[0]
        peers = driver.chosen_peers(options)
        super().reset(seed=seed)
        driver.begin(self.np_random, seed, options, peers)
        opening = driver.opening()
        return self._encode(opening.observations[0, 0]), driver.info(opening)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        driver = self._drivers[0]
        step = driver.step((self.task.game.checked_actions(action, ()),))
        if not self._padded:
            step = driver.without_padding(step)
        terminated = step.truncated and bool(driver.terminated(step)[0])
        truncated = step.truncated and (self._padded or not terminated)
        observation = self._encode(step.observations[0, 0])
        return observation, step.rewards.item(0), terminated, truncated, driver.info(step)

    def action_masks(self) -> np.ndarray:
        """Booleans (actions,) of what the next step may do, as `MaskablePPO` reads them."""
        return self._drivers[0].action_masks()[0]
