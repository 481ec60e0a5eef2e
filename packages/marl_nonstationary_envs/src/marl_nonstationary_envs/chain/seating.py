"""Seats an agent: reads which members of the protocol it has, and calls each in its turn."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs._support.signatures import parameters_among
from marl_nonstationary_envs.agent import FunctionAgent, Seat
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.encoding import Encoding
from marl_nonstationary_envs.kernels.actors import WholeBatchActor
from marl_nonstationary_envs.trajectory import Trajectory


class Sizes(NamedTuple):
    """H, K and L, and whether H is a guess that should be checked."""

    horizon: int
    episodes: int
    updates: int
    horizon_is_guess: bool


class Members(NamedTuple):
    """Which of the optional methods of `Agent` are called. They are looked up here alone."""

    reset: bool
    take_seat: bool
    observe: bool
    end_episodes: bool
    update: bool
    inspect: bool
    batch_actor: bool

    @classmethod
    def of(cls, agent: Any) -> "Members":
        found = cls(*(hasattr(agent, name) for name in cls._fields))
        return found._replace(batch_actor=_batch_actor_follows_act(agent))


def _batch_actor_follows_act(agent: Any) -> bool:
    """Whether the agent has a `batch_actor`, and its `act` was not overridden or replaced since."""
    for place in (agent, *type(agent).__mro__):
        defined = getattr(place, "__dict__", {})
        if "batch_actor" in defined:
            pair = defined["batch_actor"], defined.get("act", defined["batch_actor"])
            return len({getattr(method, "__module__", None) for method in pair}) == 1
        if "act" in defined:
            break
    return False


class SeatedAgent:
    """An agent in one seat of a chain.

    Attributes:
        has: The optional methods that it has. With `inspect`, it is white-box.
    """

    def __init__(
        self, agent: Any, game: BaseGame, sizes: Sizes, one_hot: bool = False, seat: int = 0
    ) -> None:
        self.agent, self.has = agent, Members.of(agent)
        self._game, self._encode = game, Encoding(game, one_hot, seat)
        self._told_after_steps: list[str] = []
        if self.has.observe and game.runs_users_code:
            self._told_after_steps = parameters_among(agent.observe, "alive", "terminated")
        check_spaces(agent, self._encode.space(), game.action_spaces[seat])
        if self.has.take_seat:
            spaces = self._encode.space(), game.action_space(seat)
            rules = _payoffs(game, seat), game.words(seat)
            agent.take_seat(Seat(seat, game.n_players, *spaces, *sizes[:3], *rules))

    def play_through(
        self, chain: Any, after_step: Callable[[], object] | None = None
    ) -> Iterator[tuple[Trajectory, ...]]:
        """Play seat 0 to the end of a `Chain`. Each batch is yielded before the agent's update."""
        watch = None if after_step is None else lambda *_: after_step()
        while not chain.done:
            learns = chain.chain_step < chain.sizes.updates
            batch = self.play_batch(chain, watch)
            yield batch
            if learns:
                self.update(batch[0], batch[1:])

    def play_batch(
        self, chain: Any, watch: Callable[[np.ndarray, np.ndarray], object] | None
    ) -> tuple[Trajectory, ...]:
        """Play seat 0 for one batch. `watch` is shown each step's rewards and next observations."""

        def observe(rewards: np.ndarray, observations: np.ndarray) -> None:
            self.observe(rewards, observations, chain.endings(0))
            if watch is not None:
                watch(rewards, observations)

        if self.has.inspect and chain.chain_step < chain.sizes.updates:
            self.agent.inspect(chain.peers)
        actor = self.actor(chain.sizes.horizon, chain.sizes.episodes)
        batch = chain.play(actor, observe if self.has.observe or watch is not None else None)
        self.end_episodes(chain.observations[0])
        return batch

    def actor(self, horizon: int, episodes: int) -> Any:
        """What plays the next episodes: the agent's own actor if it gives one, or its `act`."""
        own = None
        if self.has.batch_actor and not self._encode.one_hot:
            own = self.agent.batch_actor(horizon, episodes)
        if isinstance(own, WholeBatchActor) and not self._game.runs_users_code:
            return own
        return _Steps(self.agent, own, self._encode, self._game.runs_users_code)

    def observe(
        self, rewards: np.ndarray, observations: np.ndarray, endings: Mapping[str, np.ndarray]
    ) -> None:
        if self.has.observe:
            told = {name: endings[name] for name in self._told_after_steps}
            self.agent.observe(rewards.copy(), self._encode(observations.copy()), **told)

    def end_episodes(self, observations: np.ndarray) -> None:
        if self.has.end_episodes:
            self.agent.end_episodes(self._encode(observations.copy()))

    def update(self, own: Trajectory, others: Sequence[Trajectory]) -> None:
        if self.has.update:
            self.agent.update(own._replace(observations=self._encode(own.observations)), others)


def fresh_seat(
    agent: Any,
    game: BaseGame,
    sizes: Sizes,
    rng: np.random.Generator,
    one_hot: bool = False,
    seat: int = 0,
) -> SeatedAgent:
    """Reset and seat an agent. As in `evaluate`, it knows its seat before its first reset."""
    if Members.of(agent).reset:
        SeatedAgent(agent, game, sizes, one_hot, seat)
        agent.reset(rng)
    return SeatedAgent(agent, game, sizes, one_hot, seat)


def _payoffs(game: BaseGame, seat: int) -> np.ndarray | None:
    if not (game.is_matrix and game.n_players == 2):
        return None
    table = game.transitions.rewards[seat, 0].reshape(len(game.action_names), -1)
    return (table.T if seat else table).copy()


def check_spaces(agent: Any, observations: Any, actions: Any) -> None:
    """Refuse an agent that declares other observations, and warn of one with other actions."""
    if (expected := getattr(agent, "observation_space", None)) not in (None, observations):
        message = (
            f"The agent expects observations in {expected}, but here they are in "
            f"{observations}. Pass the game, n_players and one_hot that it was trained with."
        )
        if not isinstance(agent, FunctionAgent):
            raise ValueError(message)
        warnings.warn(message, stacklevel=1)  # A function may convert them itself.
    if (expected := getattr(agent, "action_space", None)) not in (None, actions):
        warnings.warn(
            f"The agent acts in {expected}, but this game's actions are in {actions}. Pass the "
            "game that it was trained on.",
            stacklevel=1,
        )


class _Steps:
    """Acts step by step, through the agent's own actor if that can be called, or else its `act`."""

    def __init__(self, agent: Any, actor: Any, encode: Encoding, runs_users_code: bool) -> None:
        self._agent, self._encode, self._time = agent, encode, -1
        self._actor = actor if callable(actor) else None
        acts = agent.act if self._actor is None else actor
        self._told = parameters_among(acts, "masks", "acting") if runs_users_code else []

    def __call__(self, observations: np.ndarray, masks: Any = None, acting: Any = None) -> Any:
        self._time += 1
        known = {"masks": masks, "acting": acting}
        options = {name: known[name] for name in self._told}
        if self._actor is None:
            return self._agent.act(self._encode(observations), self._time, **options)
        return self._actor(observations, **options)
