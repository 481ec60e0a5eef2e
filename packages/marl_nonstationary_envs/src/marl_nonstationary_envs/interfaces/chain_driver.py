"""Drives one `Chain` after another, in any game."""

import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from marl_nonstationary_envs._support.checks import known_name
from marl_nonstationary_envs.chain.chain import Chain, Step
from marl_nonstationary_envs.games.seats import dense
from marl_nonstationary_envs.interfaces.driver import Driver
from marl_nonstationary_envs.peers.network import random_actions
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.task import Task
from marl_nonstationary_envs.task_checks import UnknownSettingError


class ChainDriver(Driver):
    """A `Driver` whose episodes all belong to one chain."""

    def __init__(self, task: Task, n_peers: int, width: int, render_mode: str | None) -> None:
        try:
            modes = task.game.render_modes
            self.render_mode = render_mode and known_name(render_mode, modes, "render_mode")
        except ValueError as error:  # SB3 asks for frames, and goes without only on a TypeError.
            raise UnknownSettingError(str(error)) from None
        super().__init__(task, n_peers, width)
        self._runs_users_code = task.game.runs_users_code
        self._chain: Chain | None = None

    @property
    def chain(self) -> Chain:
        if self._chain is None:
            raise ResetNeeded("There are no peers yet. Call reset() first.")
        return self._chain

    @property
    def peers(self) -> list[Peer]:
        return self.chain.peers

    def without_padding(self, step: Step) -> Step:
        """This step, joined with any that follow it while no seat is in the game."""
        while self._runs_users_code and self.playing and not np.any(self.chain.alive):
            idle = self.step(self.opening().actions[: self._peer_seats.start])
            step = idle._replace(actions=step.actions, rewards=step.rewards + idle.rewards)
        return step

    def terminated(self, step: Step, seat: int = 0) -> np.ndarray:
        ended = self.chain.terminated if step.truncated else None
        return super().terminated(step, seat) if ended is None else ended[seat]

    def action_masks(self, seat: int = 0) -> np.ndarray:
        masks = self.chain.masks(seat)
        return super().action_masks(seat) if masks is None else masks

    def info(self, step: Step, seat: int = 0) -> dict[str, Any]:
        """One seat's info in the first episode. Its arrays are views of the step's."""
        peers, (_, actions, rewards, chain_step, _, updated, done) = self._peer_seats, step
        info = {
            "chain_step": chain_step,
            "peer_actions": actions[peers, 0]
            if type(actions) is np.ndarray
            else dense(actions[peers])[:, 0],
            "peer_rewards": rewards[peers, 0],
            "peers_updated": updated,
            "chain_done": done,
        }
        if self._runs_users_code:
            info |= {key: values[0] for key, values in self.restrictions(seat).items()}
        return info

    def restrictions(self, seat: int) -> dict[str, np.ndarray]:
        """The further entries of an info in a game that has them, with a row for each episode."""
        game, found = self._task.game, {}
        alive, acting = self.chain.alive, self.chain.acting
        if alive is not None and (game.ends_early or not alive.all()):
            found["alive"] = alive[seat]
        if (terminated := self.chain.terminated) is not None:
            found["terminated"] = terminated[seat]
        if acting is not None and game.takes_turns:
            found["acting"] = acting[seat]
        if (masks := self.chain.masks(seat)) is not None:
            found["action_mask"] = masks.astype(np.int8)
        return found

    def render(self, episode: int = 0) -> Any:
        return self.render_mode and self.chain.render(self.render_mode, episode)

    def close(self) -> None:
        if self._runs_users_code:
            self.playing = False
            if self._chain is not None:
                self._chain.close()
            self._task.game.close(None)

    def _begin(self, rng: np.random.Generator, afresh: bool, peers: list[Peer] | None) -> None:
        if afresh or self._chain is None or self._chain.done:
            if peers is None:
                peers = self._task.draw_peers(rng, count=self._n_peers)
            self._chain, self._rng = Chain(self._task, rng, peers), rng
        self._chain.begin(self._width)

    def _play(self, actions: Any) -> Step:
        if self._runs_users_code:
            actions = [self._within_mask(chosen, seat) for seat, chosen in enumerate(actions)]
        return self._chain._advance(actions)  # type: ignore[union-attr]

    def _position(self) -> tuple[Any, int]:
        return self.chain.observations, self.chain.chain_step

    def _within_mask(self, chosen: np.ndarray, seat: int) -> np.ndarray:
        """Draw again for any action that its mask forbids, as checkers sample blindly."""
        masks = self.chain.masks(seat)
        if masks is None or (allowed := masks[range(self._width), chosen]).all():
            return chosen
        warnings.warn(
            "An action that its mask forbids was replaced by a random allowed one. Read "
            'info["action_mask"], or call action_masks().',
            stacklevel=1,
        )
        drawn = random_actions(self._task.game.action_spaces[seat], self._width, self._rng, masks)
        return np.where(allowed, chosen, drawn)
