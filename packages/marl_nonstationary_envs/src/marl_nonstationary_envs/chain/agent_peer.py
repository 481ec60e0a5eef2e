"""An agent as a peer. It has no parameters, and whatever goes wrong in it is given its name."""

import copy
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.seeding import independent_copy
from marl_nonstationary_envs.agent import as_agent
from marl_nonstationary_envs.chain.seating import Members, SeatedAgent, Sizes, fresh_seat
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.encoding import Encoding
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.policy import Actor
from marl_nonstationary_envs.trajectory import Trajectory

NO_PARAMETERS = "its peers are agents, which have no parameters to read"


class AgentPersona(NamedTuple):
    """An agent or a script's name that has yet to be seated, with its type and its position."""

    agent: Any
    name: str
    persona: int = 0
    one_hot: bool = False


@dataclass(frozen=True)
class CheckedActor:
    """Calls an agent's `inner` actor by way of `act`, which checks the actions."""

    inner: Actor
    act: Callable[..., np.ndarray]

    def __call__(self, seen: np.ndarray, masks: Any = None, acting: Any = None) -> np.ndarray:
        return self.act(self.inner, seen, masks, acting)


class AgentPeer:
    """A fresh copy of a persona's agent, in one seat of one chain.

    Attributes:
        agent: That copy.
    """

    def __init__(
        self,
        persona: AgentPersona,
        game: BaseGame,
        sizes: Sizes,
        seat: int,
        rng: np.random.Generator,
    ) -> None:
        self.name, self.persona, self._game, self._seat = persona.name, persona.persona, game, seat
        self._seated = self._named("to take its seat", self._sit, persona, sizes, rng)
        self.agent, self.observes = self._seated.agent, self._seated.has.observe

    def __repr__(self) -> str:
        return f"peer {self.name!r} (persona {self.persona}, seat {self._seat})"

    def actor(self, horizon: int, episodes: int, rng: np.random.Generator) -> Actor:
        steps = self._named("to begin a batch", self._seated.actor, horizon, episodes)
        return CheckedActor(steps, partial(self._named, "to act", self._act))

    def observe(
        self, rewards: np.ndarray, observations: np.ndarray, endings: Mapping[str, np.ndarray]
    ) -> None:
        self._named("in observe", self._seated.observe, rewards, observations, endings)

    def end_episodes(self, observations: np.ndarray) -> None:
        self._named("in end_episodes", self._seated.end_episodes, observations)

    def update(self, own: Trajectory, others: Sequence[Trajectory]) -> None:
        if self._seated.has.update:
            copies = tuple(other.copy() for other in others)
            self._named("in update", self._seated.update, own.copy(), copies)

    def copy(self) -> Self:
        return copy.deepcopy(self, {id(self._game): self._game})

    def _sit(self, persona: AgentPersona, sizes: Sizes, rng: np.random.Generator) -> SeatedAgent:
        own_rng, copy_rng = np.random.default_rng(rng.integers(2**63)).spawn(2)
        agent, game = persona.agent, self._game
        if isinstance(agent, str):
            agent = game.script(agent)
        else:
            agent = _copy_to_seat(as_agent(agent), copy_rng)
        if Members.of(agent).inspect:
            raise ValueError("It reads its peers' parameters, and the first seat has none to show.")
        declared = getattr(agent, "observation_space", None)
        one_hot = persona.one_hot or declared == Encoding(game, True, self._seat).space()
        return fresh_seat(agent, game, sizes, own_rng, one_hot, self._seat)

    def _act(self, steps: Actor, seen: np.ndarray, masks: Any, acting: Any) -> np.ndarray:
        limits = (masks, acting) if self._game.runs_users_code else ()
        actions = steps(seen.copy(), *limits)
        return self._game.checked_actions(actions, (len(seen),), self._seat)

    def _named(self, doing: str, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        try:
            return function(*args, **options)
        except Exception as error:
            place, cause = traceback.extract_tb(error.__traceback__)[-1], str(error)
            if not Path(place.filename).is_relative_to(Path(__file__).parents[1]):
                cause = (
                    f"{type(error).__name__}: {cause} ({Path(place.filename).name}:{place.lineno})"
                )
            raise ValueError(f"The {self} failed {doing}. {cause}") from error


def seated_peer(peer: Any, task: Any, seat: int, rng: np.random.Generator) -> Peer | AgentPeer:
    """A copy of a peer as it is now, or a new one that is made of an agent."""
    if isinstance(peer, Peer):
        (peer := peer.copy()).task = task
        return peer
    if isinstance(peer, AgentPeer):
        return peer.copy()
    if not isinstance(peer, AgentPersona):
        name = peer if isinstance(peer, str) else getattr(peer, "__name__", type(peer).__name__)
        peer = AgentPersona(peer, name)
    return AgentPeer(peer, task.game, task.sizes, seat, rng)


def _copy_to_seat(agent: Any, rng: np.random.Generator) -> Any:
    try:
        return independent_copy(agent, rng)
    except Exception as error:
        raise ValueError(
            "A peer is a deep copy, and this agent cannot be copied. Keep a part such as a trained "
            f"model in a global or a closure. The copy raised {shown(error)}."
        ) from error
