"""What `evaluate` asks of an agent, and how each chain gets one that has seen no other."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.peers.policy import takes_masks
from marl_nonstationary_envs.seeding import independent_copy
from marl_nonstationary_envs.signatures import accepts


class Seat(NamedTuple):
    """What an agent's `take_seat` is told. It says nothing of who has the other seats.

    Attributes:
        position: The seat's number, from 0.
        n_players: The number of seats.
        observation_space: That of one observation, as the agent will get it.
        action_space: That of one action.
        horizon: H, the steps in an episode.
        episodes: K, the episodes in a batch.
        chain_length: L, so that a chain has L + 1 batches.
    """

    position: int
    n_players: int
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    horizon: int
    episodes: int
    chain_length: int


class Agent(Protocol):
    """An agent that plays the K episodes of a batch side by side.

    Only `act` is required. These are used too, in any seat, where the agent has them:

    - `reset(rng)` before each chain: forget the last one, and draw all randomness from `rng`.
      An agent without it is copied for each chain.
    - `take_seat(seat)` first of all, and again after each `reset`: learn the spaces and sizes from
      a `Seat`, or raise `ValueError` if you cannot play there.
    - `observe(rewards, observations)` after every step: get your K rewards, and the K
      observations that follow.
    - `update(own, peers)` after each batch but the last: learn from your `Trajectory` and a
      tuple of the other seats', in order from the one after yours.
    - `inspect(peers)` before each batch but the last: get copies of the true `Peer`s. The
      result is then marked as white-box.
    - `batch_actor(horizon, episodes)` before each batch: return an actor for `Chain.play`, which
      then plays in place of `act`, or None. An actor that cannot be called, and has only
      `play_batch`, is handed the peers' tables, so the result is then marked as white-box.
    - `lookahead_steps`, an attribute: the steps simulated privately since `reset`.
    - `observation_space`, an attribute: `evaluate` refuses a game that has another. It
      warns of another `action_space`.
    - `met_personas`, an attribute: `met_in_training()` of the population that it was trained on.
      A score against any of those personas is not `held_out`.
    """

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        """Return K actions for K observations. `step` counts from 0 in each batch.

        A peer in a single environment plays its episodes one by one, and gets one observation.
        In a game with action masks, add a parameter `masks` to get (K, actions) booleans.
        """


class PeerError(ValueError, TypeError, RuntimeError):
    """An agent in a peer's seat has failed. Whatever it raised, the message names it."""


def has_member(agent: Any, name: str, arguments: int) -> bool:
    """Whether the agent has this method of the protocol, and not merely one of the same name."""
    if hasattr(agent, name) and not accepts(getattr(agent, name), arguments):
        warnings.warn(
            f"The agent's {name} is not called, as it does not take the {arguments} argument(s) "
            "that the agent protocol gives it. See help(Agent).",
            stacklevel=1,
        )
        return False
    return hasattr(agent, name)


class AgentSupply:
    """Gives each chain its player.

    An agent with `reset` plays in person, in the thread that made this supply, and one copy of it
    plays in each other process. In every other case a chain gets a copy of its own, so that
    nothing carries over and no two chains share state.
    """

    def __init__(self, agent: Any) -> None:
        self.agent = as_agent(agent)
        self._home: int | None = threading.get_ident()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _home=None)  # This is another process's copy.

    def player(self, rng: np.random.Generator) -> Any:
        """`rng` gives a copy's own generators new seeds, or all copies would draw alike."""
        resets = hasattr(self.agent, "reset")
        if resets and threading.get_ident() == self._home:
            return self.agent
        try:
            player = independent_copy(self.agent, rng)
        except Exception as error:
            warnings.warn(
                f"The agent cannot be copied ({error}), so all chains share it, and whatever it "
                "learns in one leaks into the others. Give it a reset(rng) that forgets, and "
                "play its chains in one thread.",
                stacklevel=2,
            )
            return self.agent
        if resets and self._home is None:
            self.agent, self._home = player, threading.get_ident()
        return player


class FunctionAgent:
    """Calls a function once for each episode, and shows those members of `Agent` that it has."""

    def __init__(self, policy: Callable[..., Any]) -> None:
        self.policy, self._takes_masks = policy, takes_masks(policy)
        self._members = {"lookahead_steps", "met_personas", "observation_space", "action_space"}
        methods = {"reset": 1, "take_seat": 1, "observe": 2, "update": 2, "inspect": 1}
        self._members |= {name for name, n in methods.items() if has_member(policy, name, n)}

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_members", ()):
            raise AttributeError(name)
        return getattr(self.policy, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.policy(*arguments, **options)

    def act(self, observations: np.ndarray, step: int, masks: Any = None) -> np.ndarray:
        single = observations.tolist() if observations.ndim == 1 else observations
        if not self._takes_masks:
            return np.array([self.policy(observation) for observation in single])
        rows = [None] * len(single) if masks is None else masks
        return np.array([self.policy(x, masks=row) for x, row in zip(single, rows, strict=True)])


def as_agent(agent: Any) -> Agent:
    """An object with `act` as it is, or a function from an observation to an action as one."""
    if not isinstance(agent, type):
        if hasattr(agent, "act"):
            return agent
        if callable(agent):
            return FunctionAgent(agent)
    raise TypeError(
        "The agent must be an instance with a method act(observations, step), or a function "
        f"from an observation to an action, not {agent!r}."
    )
