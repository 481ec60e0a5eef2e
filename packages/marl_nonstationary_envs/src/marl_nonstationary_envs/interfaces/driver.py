"""What the Gymnasium and PettingZoo views share: one chain after another."""

import difflib
import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from marl_nonstationary_envs._support.checks import known_name
from marl_nonstationary_envs.chain.agent_peer import AgentPersona
from marl_nonstationary_envs.chain.chain import Chain, Step
from marl_nonstationary_envs.games.seats import by_seat, dense
from marl_nonstationary_envs.interfaces.stalls import StallWatch
from marl_nonstationary_envs.peers.network import random_actions
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.task import Task, make_task
from marl_nonstationary_envs.task_checks import UnknownSettingError

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 20}
_RESET_OPTIONS = ("new_chain", "personas")


class ChainDriver:
    """Keeps `width` parallel episodes supplied with peers, drawing new ones when a chain ends."""

    def __init__(self, task: Task, n_peers: int, width: int, render_mode: str | None) -> None:
        try:
            modes = task.game.render_modes
            self.render_mode = render_mode and known_name(render_mode, modes, "render_mode")
        except ValueError as error:  # SB3 asks for frames, and goes without only on a TypeError.
            raise UnknownSettingError(str(error)) from None
        self._task, self._n_peers, self._width = task, n_peers, width
        self._peer_seats = slice(task.n_players - n_peers, None)
        self._runs_users_code = task.game.runs_users_code
        self._chain: Chain | None = None
        frozen = task.peer_rule == "frozen" and not (task.personas.rules or task.personas.agents)
        self._stalls = StallWatch(task, width) if n_peers and not frozen else None
        self._last: Step | None = None
        self.playing = False

    @property
    def chain(self) -> Chain:
        if self._chain is None:
            raise ResetNeeded("There are no peers yet. Call reset() first.")
        return self._chain

    def chosen_peers(self, options: dict[str, Any] | None) -> list[Any] | None:
        """The peers that `options["personas"]` asks for. Call it before changing any state."""
        _check_spelling(options or {})
        personas = (options or {}).get("personas")
        if personas is None:
            return None
        if not hasattr(personas, "__len__") or len(personas) != self._n_peers:
            raise ValueError(
                f'options["personas"] must be a list with one persona per peer, {self._n_peers} '
                "here. Put a single table in a list: [table]."
            )
        if isinstance(personas, Population) and personas.agents:
            return list(map(AgentPersona, personas.agents, personas.types, range(len(personas))))
        if isinstance(personas, Population):
            rows = [(start, *personas.learner(i)) for i, start in enumerate(personas.personas)]
        else:
            rows = [(start, None, None) for start in personas]
        return [
            self._task.peer(*row, seat) for seat, row in enumerate(rows, self._peer_seats.start)
        ]

    def begin(
        self,
        rng: np.random.Generator,
        seed: int | None,
        options: dict[str, Any] | None,
        peers: list[Peer] | None,
    ) -> np.ndarray:
        """Start the next episodes: in a new chain if `reset` asks for one, or one is due."""
        asked = bool((options or {}).get("new_chain"))
        afresh = asked or seed is not None or peers is not None
        last, self._last = self._last, None
        if self._stalls is not None:
            self._stalls.reset(last, gives_up=afresh and not asked)
        if afresh or self._chain is None or self._chain.done:
            if peers is None:
                peers = self._task.draw_peers(rng, count=self._n_peers)
            self._chain, self._rng = Chain(self._task, rng, peers), rng
        self.playing = True
        return self._chain.begin(self._width)

    def step(self, actions: Any) -> Step:
        """Play what the game's `checked_actions` gave for each seat."""
        if not self.playing:
            raise ResetNeeded("No episode is under way. Call reset() first.")
        if self._runs_users_code:
            actions = [self._within_mask(chosen, seat) for seat, chosen in enumerate(actions)]
        return self._advance(actions)

    def without_padding(self, step: Step) -> Step:
        """This step, joined with any that follow it while no seat is in the game."""
        while self._runs_users_code and self.playing and not np.any(self.chain.alive):
            idle = self._advance(self.opening().actions[: self._peer_seats.start])
            step = idle._replace(actions=step.actions, rewards=step.rewards + idle.rewards)
        return step

    def terminated(self, step: Step, seat: int = 0) -> np.ndarray:
        """For each episode, whether it ends with this step and the game has terminated the seat."""
        ended = self.chain.terminated if step.truncated else None
        return np.zeros(self._width, dtype=bool) if ended is None else ended[seat]

    def action_masks(self, seat: int = 0) -> np.ndarray:
        """What a seat may do now, as (episodes, actions) booleans."""
        if (space := self._task.game.action_spaces[seat]).shape:
            raise ValueError("This game's actions are continuous, so they have no masks.")
        masks = self.chain.masks(seat)
        return np.ones((self._width, space.n), dtype=bool) if masks is None else masks

    def _advance(self, actions: Any) -> Step:
        self._last = step = self._chain._advance(actions)  # type: ignore[union-attr]
        self.playing = not step.truncated
        return step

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

    def opening(self) -> Step:
        """A step in which nothing has happened, so that a reset's info is shaped like a step's."""
        chain, seats = self.chain, (self._task.n_players, self._width)
        forms = self._task.game.action_forms
        actions = by_seat([np.zeros((self._width, *shape), kind) for shape, kind in forms])
        return Step(
            chain.observations, actions, np.zeros(seats), chain.chain_step, False, False, False
        )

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
        """Close a user's environments. A built-in game has none, and may simply go on."""
        if self._runs_users_code:
            self.playing = False
            if self._chain is not None:
                self._chain.close()
            self._task.game.close(None)


def _check_spelling(options: dict[str, Any]) -> None:
    for key in options:  # Other tools pass keys of their own, so only a near miss is refused.
        near = difflib.get_close_matches(str(key).lower(), _RESET_OPTIONS, n=1, cutoff=0.8)
        if near and near != [key]:
            raise ValueError(f"reset has no option {key!r}. Did you mean {near[0]!r}?")


def task_of(game: Any, settings: dict[str, Any]) -> Task:
    """An environment's task. Every id gives its game, except PeerLearning-v0 and -v1."""
    if game is None:
        raise ValueError("This environment needs game=, such as a factory or its module:factory.")
    return make_task(game, **settings)


def metadata_of(task: Task) -> dict[str, Any]:
    return {**METADATA, "render_modes": list(task.game.render_modes)}


class DrivenEnvironment:
    """What every view does with its drivers. `peers` is white-box access."""

    _drivers: list[ChainDriver]

    def render(self) -> Any:
        return self._drivers[0].render()

    def close(self, **options: Any) -> None:
        for driver in self._drivers:
            driver.close()
        self.closed = True

    @property
    def _in_mid_episode(self) -> bool:
        return self._drivers[0].playing

    @property
    def peers(self) -> list[Peer]:
        """Copies of the current peers, chain by chain and then in seat order."""
        return [peer for driver in self._drivers for peer in driver.chain.peers]
