"""An agent in a seat of a chain."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.signatures import parameters_among
from marl_nonstationary_envs.agent import FunctionAgent, Seat
from marl_nonstationary_envs.chain.engine import Engine, Sizes
from marl_nonstationary_envs.games.base import BaseGame
from marl_nonstationary_envs.games.encoding import Encoding
from marl_nonstationary_envs.shortcuts import can_stand_in, is_trusted
from marl_nonstationary_envs.trajectory import Trajectory


class SeatedAgent:
    """Calls the members of the agent protocol that an agent has, each in its turn.

    Attributes:
        white_box: Whether the agent has been shown its peers.
    """

    def __init__(
        self, agent: Any, game: BaseGame, sizes: Sizes, one_hot: bool = False, seat: int = 0
    ) -> None:
        self.agent, self._encode = agent, Encoding(game, one_hot, seat)
        self._restricted = game.is_restricted
        self.white_box, self.observes = hasattr(agent, "inspect"), hasattr(agent, "observe")
        self._told_after_steps: list[str] = []
        if self.observes and self._restricted:
            self._told_after_steps = parameters_among(agent.observe, "alive", "terminated")
        check_spaces(agent, self._encode.space(), game.action_spaces[seat])
        if hasattr(agent, "take_seat"):
            spaces = self._encode.space(), game.action_space(seat)
            agent.take_seat(Seat(seat, game.n_players, *spaces, *sizes[:3], _payoffs(game, seat)))

    def play_through(
        self, chain: Engine, after_step: Callable[[], object] | None = None
    ) -> Iterator[tuple[Trajectory, ...]]:
        """Play seat 0 to the chain's end. Each batch is yielded before the agent learns from it."""

        def observe(rewards: np.ndarray, observations: np.ndarray) -> None:
            self.observe(rewards, observations, chain.endings(0))
            if after_step is not None:
                after_step()

        while not chain.done:
            learns = chain.chain_step < chain.sizes.updates
            if learns and hasattr(self.agent, "inspect"):
                self.agent.inspect(chain.peers)
            stepwise = self.observes or after_step is not None
            actor = self._actor(*chain.sizes[:2], not stepwise and chain.is_all_tables())
            batch = chain.play(actor, observe if stepwise else None)
            self.end_episodes(chain.observations[0])
            yield batch
            if learns:
                self.update(batch[0], batch[1:])

    def observe(
        self, rewards: np.ndarray, observations: np.ndarray, endings: Mapping[str, np.ndarray]
    ) -> None:
        if self.observes:
            told = {name: endings[name] for name in self._told_after_steps}
            self.agent.observe(rewards.copy(), self._encode(observations.copy()), **told)

    def end_episodes(self, observations: np.ndarray) -> None:
        if hasattr(self.agent, "end_episodes"):
            self.agent.end_episodes(self._encode(observations.copy()))

    def update(self, own: Trajectory, others: Sequence[Trajectory]) -> None:
        if hasattr(self.agent, "update"):
            self.agent.update(own._replace(observations=self._encode(own.observations)), others)

    def stepwise_actor(self, horizon: int, episodes: int) -> Any:
        return self._actor(horizon, episodes, whole_batch=False)

    def _actor(self, horizon: int, episodes: int, whole_batch: bool) -> Any:
        """What plays the next episodes. An outsider's is handed the peers only if it has to be."""
        actor = None
        if can_stand_in(self.agent, "batch_actor", "act") and not self._encode.one_hot:
            actor = self.agent.batch_actor(horizon, episodes)
        if whole_batch and is_trusted(getattr(actor, "play_batch", None)):
            return actor
        if whole_batch and actor is not None and not callable(actor):
            self.white_box = True
            return actor
        return _Steps(
            self.agent, actor if callable(actor) else None, self._encode, self._restricted
        )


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
    """Acts step by step, through the agent's own actor if it has one, or else its `act`.

    The engine may have that `own_actor` play a whole batch against another.
    """

    def __init__(self, agent: Any, actor: Any, encode: Encoding, restricted: bool) -> None:
        self._agent, self.own_actor, self._encode, self._time = agent, actor, encode, -1
        acts = agent.act if actor is None else actor
        self._told = parameters_among(acts, "masks", "acting") if restricted else []

    def __call__(self, observations: np.ndarray, masks: Any = None, acting: Any = None) -> Any:
        self._time += 1
        known = {"masks": masks, "acting": acting}
        options = {name: known[name] for name in self._told}
        if self.own_actor is None:
            return self._agent.act(self._encode(observations), self._time, **options)
        return self.own_actor(observations, **options)
