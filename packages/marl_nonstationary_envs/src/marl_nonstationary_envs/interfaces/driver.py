"""What the Gymnasium and PettingZoo views share: one chain after another."""

import difflib
import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from marl_nonstationary_envs.agent_peer import NO_PARAMETERS, AgentPersona
from marl_nonstationary_envs.chain import Chain
from marl_nonstationary_envs.checks import known_name
from marl_nonstationary_envs.engine import Step
from marl_nonstationary_envs.games.seats import by_seat, dense
from marl_nonstationary_envs.interfaces.stalls import StallWatch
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
        self._restricted = task.game.is_restricted
        self._chain: Chain | None = None
        self._stalls = StallWatch(task)
        self._last: Step | None = None
        self.playing = False

    @property
    def chain(self) -> Chain:
        if self._chain is None:
            raise ResetNeeded("There are no peers yet. Call reset() first.")
        return self._chain

    def chosen_peers(self, options: dict[str, Any] | None) -> list[Any] | None:
        """The peers that `options["personas"]` asks for. Call it before changing any state."""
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
        self, rng: np.random.Generator, afresh: bool = False, peers: list[Peer] | None = None
    ) -> np.ndarray:
        """Start the next episodes: in a new chain if one is asked for or due."""
        afresh = afresh or peers is not None
        last, self._last = self._last, None
        if self._n_peers:
            self._stalls.reset(last, afresh)
        if afresh or self._chain is None or self._chain.done:
            if peers is None:
                peers = self._task.draw_peers(rng, count=self._n_peers)
            self._chain = Chain(self._task, rng, peers)
        self.playing = True
        return self._chain.begin(self._width)

    def step(self, actions: Any) -> Step:
        """Play what the game's `checked_actions` gave for each seat."""
        if not self.playing:
            raise ResetNeeded("No episode is under way. Call reset() first.")
        self._last = step = self._chain._advance(actions)  # type: ignore[union-attr]
        self.playing = not step.truncated
        return step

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
        if self._restricted:
            info |= {key: values[0] for key, values in self.restrictions(seat).items()}
        return info

    def restrictions(self, seat: int) -> dict[str, np.ndarray]:
        """The further entries of an info in a game that has them, with a row for each episode."""
        game, found = self._task.game, {}
        alive, acting = self.chain.alive, self.chain.acting
        if alive is not None and (game.ends_early or not alive.all()):
            found["alive"] = alive[seat]
        if acting is not None and game.takes_turns:
            found["acting"] = acting[seat]
        if (masks := self.chain.masks(seat)) is not None:
            found["action_mask"] = masks.astype(np.int8)
        return found

    def render(self, episode: int = 0) -> Any:
        return self.render_mode and self.chain.render(self.render_mode, episode)

    def close(self) -> None:
        """Close a user's environments. A built-in game has none, and may simply go on."""
        if self._restricted:
            self.playing = False
            if self._chain is not None:
                self._chain.close()
            self._task.game.close(None)


def starts_afresh(seed: int | None, options: dict[str, Any] | None) -> bool:
    """Whether these arguments of `reset` ask for a new chain."""
    for key in options or ():  # Other tools pass keys of their own, so only a near miss is named.
        near = difflib.get_close_matches(str(key), _RESET_OPTIONS, n=1, cutoff=0.8)
        if near and near != [key]:
            warnings.warn(f"reset ignores {key!r}. Did you mean {near[0]!r}?", stacklevel=2)
    return seed is not None or bool((options or {}).get("new_chain"))


def task_of(name: Any, game: Any, settings: dict[str, Any]) -> Task:
    """An environment's task. Every id gives a `name` but PeerLearning-v0, which takes `game`."""
    if (name is None) == (game is None):
        raise ValueError(
            "PeerLearning-v0 needs game=, a factory or its module:factory. No other id takes one."
        )
    return make_task(game if name is None else name, **settings)


def metadata_of(task: Task) -> dict[str, Any]:
    return {**METADATA, "render_modes": list(task.game.render_modes)}


class DrivenEnvironment:
    """What every view does with its drivers. `peers` and `peer_parameters` are white-box access."""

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

    @property
    def peer_parameters(self) -> list[np.ndarray]:
        """Copies of their parameters: logit tables in matrix games."""
        if not all(isinstance(peer, Peer) for peer in self.peers):
            raise AttributeError(f"There is no white-box view here: {NO_PARAMETERS}.")
        return [peer.parameters for peer in self.peers]
