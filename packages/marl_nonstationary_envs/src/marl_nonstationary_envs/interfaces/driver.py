"""What the Gymnasium and PettingZoo views share: one chain after another."""

import difflib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from marl_nonstationary_envs.chain.chain import Step
from marl_nonstationary_envs.games.seats import by_seat
from marl_nonstationary_envs.interfaces.stalls import StallWatch
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.populations.population import Population
from marl_nonstationary_envs.task import Task, make_task

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 20}
_RESET_OPTIONS = ("new_chain", "personas")


class Driver(ABC):
    """Keeps `width` parallel episodes supplied with peers, drawing new ones when a chain ends.

    The methods here assume a game without action masks or early endings.
    """

    def __init__(self, task: Task, n_peers: int, width: int) -> None:
        self._task, self._n_peers, self._width = task, n_peers, width
        self._peer_seats = slice(task.n_players - n_peers, None)
        frozen = task.peer_rule == "frozen" and not (task.personas.rules or task.personas.agents)
        self._stalls = StallWatch(task, width) if n_peers and not frozen else None
        self._last: Step | None = None
        self.playing = False

    @property
    @abstractmethod
    def peers(self) -> list[Peer]:
        """Copies of the current peers."""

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
        first = self._peer_seats.start
        if isinstance(personas, Population):
            return self._task.peers_of(personas, first)
        return [self._task.peer(start, seat=seat) for seat, start in enumerate(personas, first)]

    def begin(
        self,
        rng: np.random.Generator,
        seed: int | None,
        options: dict[str, Any] | None,
        peers: list[Peer] | None,
    ) -> None:
        """Start the next episodes: in a new chain if `reset` asks for one, or one is due."""
        asked = bool((options or {}).get("new_chain"))
        afresh = asked or seed is not None or peers is not None
        last, self._last = self._last, None
        if self._stalls is not None:
            self._stalls.reset(last, gives_up=afresh and not asked)
        self._begin(rng, afresh, peers)
        self.playing = True

    def step(self, actions: Any) -> Step:
        """Play what the game's `checked_actions` gave for each seat."""
        if not self.playing:
            raise ResetNeeded("No episode is under way. Call reset() first.")
        self._last = step = self._play(actions)
        self.playing = not step.truncated
        return step

    def opening(self) -> Step:
        """A step in which nothing has happened, so that a reset's info is shaped like a step's."""
        (observations, chain_step), forms = self._position(), self._task.game.action_forms
        actions = by_seat([np.zeros((self._width, *shape), kind) for shape, kind in forms])
        rewards = np.zeros((self._task.n_players, self._width))
        return Step(observations, actions, rewards, chain_step, False, False, False)

    def terminated(self, step: Step, seat: int = 0) -> np.ndarray:
        """For each episode, whether it ends with this step and the game has terminated the seat."""
        return np.zeros(self._width, dtype=bool)

    def action_masks(self, seat: int = 0) -> np.ndarray:
        """What a seat may do now, as (episodes, actions) booleans."""
        if (space := self._task.game.action_spaces[seat]).shape:
            raise ValueError("This game's actions are continuous, so they have no masks.")
        return np.ones((self._width, space.n), dtype=bool)

    def close(self) -> None:  # noqa: B027
        """Close a user's environments. A built-in game has none, and may simply go on."""

    @abstractmethod
    def _begin(self, rng: np.random.Generator, afresh: bool, peers: list[Peer] | None) -> None:
        """Start the next episodes. A new chain takes the generator, and any given peers."""

    @abstractmethod
    def _play(self, actions: Any) -> Step:
        """Advance the episodes by one step."""

    @abstractmethod
    def _position(self) -> tuple[Any, int]:
        """The seats' observations, and the index of the batch."""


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

    _drivers: list[Any]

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
        return [peer for driver in self._drivers for peer in driver.peers]
