"""What `evaluate` asks of an agent, and how each chain gets one that has seen no other."""

import copy
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from marl_nonstationary_envs.peers.policy import takes_masks


class Agent(Protocol):
    """An agent that plays the K episodes of a batch side by side.

    Only `act` is required. `evaluate` also uses these, where the agent has them:

    - `reset(rng)` before each chain: forget the last one, and draw all randomness from `rng`.
      An agent without it is copied for each chain.
    - `update(own, peers)` after each batch but the last: learn from your `Trajectory` and a
      tuple of the peers'.
    - `inspect(peers)` before each batch but the last: get copies of the true `Peer`s. The
      result is then marked as white-box.
    - `batch_actor(horizon, episodes)` before each batch: return an actor for `Chain.play`, which
      then plays in place of `act`, or None.
    - `lookahead_steps`, an attribute: the steps simulated privately since `reset`.
    - `observation_space`, an attribute: `evaluate` refuses a game that has another. It
      warns of another `action_space`.
    - `met_personas`, an attribute: `met_in_training()` of the population that it was trained on.
      A score against any of those personas is not `held_out`.
    """

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        """Return K actions for K observations. `step` counts from 0 in each batch.

        In a game with action masks, add a parameter `masks` to get (K, actions) booleans.
        """


class AgentSupply:
    """Gives each chain its player.

    An agent with `reset` plays in person, in the thread that made this supply. In every other
    case a chain gets a deep copy, so that nothing carries over and no two chains share state.
    """

    def __init__(self, agent: Any) -> None:
        self.agent = _as_agent(agent)
        self._home = threading.get_ident()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _home=threading.get_ident())  # This is another process's copy.

    def player(self) -> Any:
        at_home = threading.get_ident() == self._home
        if at_home and hasattr(self.agent, "reset"):
            return self.agent
        try:
            return copy.deepcopy(self.agent)
        except Exception as error:
            warnings.warn(
                f"The agent cannot be copied ({error}), so all chains share it, and whatever it "
                "learns in one leaks into the others. Give it a reset(rng) that forgets, and "
                "play its chains in one thread.",
                stacklevel=2,
            )
            return self.agent


@dataclass
class _FunctionAgent:
    policy: Callable[..., Any]

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        single = observations.tolist() if observations.ndim == 1 else observations
        return np.array([self.policy(observation) for observation in single])


class _MaskedFunctionAgent(_FunctionAgent):
    def act(self, observations: np.ndarray, step: int, masks: Any = None) -> np.ndarray:
        single = observations.tolist() if observations.ndim == 1 else observations
        rows = [None] * len(single) if masks is None else masks
        return np.array([self.policy(x, masks=row) for x, row in zip(single, rows, strict=True)])


def _as_agent(agent: Any) -> Agent:
    if not isinstance(agent, type):
        if hasattr(agent, "act"):
            return agent
        if callable(agent):
            return (_MaskedFunctionAgent if takes_masks(agent) else _FunctionAgent)(agent)
    raise TypeError(
        "The agent must be an instance with a method act(observations, step), or a function "
        f"from an observation to an action, not {agent!r}."
    )
