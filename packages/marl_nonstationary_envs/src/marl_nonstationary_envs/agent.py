"""What `evaluate` asks of an agent."""

import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.checks import shown
from marl_nonstationary_envs._support.signatures import accepts, has_parameter

_METHODS = {
    "reset": ("rng",),
    "take_seat": ("seat",),
    "observe": ("rewards", "observations"),
    "end_episodes": ("observations",),
    "update": ("own", "peers"),
    "inspect": ("peers",),
    "batch_actor": ("horizon", "episodes"),
}
"""The optional methods of `Agent`, with their arguments."""
_ATTRIBUTES = ("lookahead_steps", "met_personas", "observation_space", "action_space")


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
        payoffs: In a two-player matrix game, its reward by its own action and then the other's.
        words: In a finite game, its `GameWords`: the actions' words, the rules and the payoffs.
    """

    position: int
    n_players: int
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    horizon: int
    episodes: int
    chain_length: int
    payoffs: np.ndarray | None = None
    words: Any = None


class Agent(Protocol):
    """An agent that plays the K episodes of a batch side by side.

    Only `act` is required. These are used too, in any seat, where the agent has them:

    - `reset(rng)` before each chain: forget the last one, and draw all randomness from `rng`.
      An agent with it is used directly, and one without it is copied for each chain.
    - `take_seat(seat)` first of all, and again after each `reset`: learn the spaces and sizes from
      a `Seat`, or raise `ValueError` if you cannot play there.
    - `observe(rewards, observations)` after every step: get your K rewards, and the K
      observations that follow. In your own game, the optional parameters `alive` and `terminated`
      get K booleans each: whether you are still in the game, and whether it has terminated you.
    - `end_episodes(observations)` after the last step of episodes: get their last observations.
    - `update(own, peers)` after each batch but the last: learn from your `Trajectory` and a
      tuple of the other seats', in order from the one after yours.
    - `inspect(peers)` before each batch but the last: get copies of the true `Peer`s. The
      result is then marked as white-box.
    - `batch_actor(horizon, episodes)` before each batch: return a function from K observations
      to K actions, which then plays the batch in place of `act`, or None.
    - `lookahead_steps`, an attribute: the steps simulated privately since `reset`.
    - `observation_space`, an attribute: `evaluate` refuses a game that has another. It
      warns of another `action_space`.
    - `met_personas`, an attribute: `met_in_training()` of the population that it was trained on.
      A score against any of those personas is not `held_out`.
    """

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        """Return K actions for K observations. `step` counts from 0 in each batch.

        A peer in a single environment plays its episodes one by one, and gets one observation.
        In your own game, an optional parameter `masks` gets (K, actions) booleans of what is
        allowed, and `acting` gets K booleans of the episodes in which your action counts.
        """


class FunctionAgent:
    """Calls a function once for each episode in which it has a move to make.

    It also has those members of `Agent` that the function has.
    """

    def __init__(self, policy: Callable[..., Any]) -> None:
        self.policy, self._takes_masks = policy, has_parameter(policy, "masks")

    def __getattr__(self, name: str) -> Any:
        if name == "batch_actor" or name not in (*_METHODS, *_ATTRIBUTES):
            raise AttributeError(name)
        return getattr(self.policy, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.policy(*arguments, **options)

    def take_seat(self, seat: Seat) -> None:
        self._idle_action = np.zeros(seat.action_space.shape or (), int)
        if hasattr(self.policy, "take_seat"):
            self.policy.take_seat(seat)

    def act(
        self, observations: np.ndarray, step: int, masks: Any = None, acting: Any = None
    ) -> np.ndarray:
        single = observations.tolist() if observations.ndim == 1 else observations
        if acting is None and not self._takes_masks:
            return np.array([self.policy(observation) for observation in single])
        actions = []
        for episode, observation in enumerate(single):
            if acting is not None and not acting[episode]:
                actions.append(self._idle_action)
            elif self._takes_masks:
                mask = None if masks is None else masks[episode]
                actions.append(self.policy(observation, masks=mask))
            else:
                actions.append(self.policy(observation))
        return np.array(actions)


def as_agent(agent: Any) -> Agent:
    """An object with `act` as it is, or a function from an observation to an action as one."""
    if isinstance(agent, type) or not (hasattr(agent, "act") or callable(agent)):
        raise TypeError(
            "The agent must be an instance with a method act(observations, step), or a function "
            f"from an observation to an action, not {shown(agent)}.{how_to_seat(agent)}"
        )
    check_methods(agent)
    return agent if hasattr(agent, "act") else FunctionAgent(agent)


def check_methods(agent: Any) -> None:
    """Raise `ValueError` if a method seems meant for the protocol, but could not be called so."""
    for name, arguments in _METHODS.items():
        wanted = f"{name}({', '.join(arguments)})"
        if hasattr(agent, name):
            if not accepts(getattr(agent, name), len(arguments)):
                raise ValueError(
                    f"The agent's {name} cannot be called as {wanted}, which is how the agent "
                    "protocol calls it. Change its parameters, or give it another name."
                )
        elif slip := _misspellings(agent.__class__).get(name):
            raise ValueError(
                f"The agent's {slip} would never be called. Did you mean {wanted}? If not, give "
                "it a name that is less like that one."
            )


@lru_cache(maxsize=256)
def _misspellings(kind: type) -> dict[str, str]:
    """For each protocol method, any method of the class that misspells it and is never called."""
    members = {name: x for base in kind.__mro__ for name, x in vars(base).items()}
    codes = {name: x.__code__ for name, x in members.items() if hasattr(x, "__code__")}
    called = {name for code in codes.values() for name in code.co_names}
    return {
        name: slip
        for slip in sorted(codes.keys() - called)
        for name, arguments in _METHODS.items()
        if slip[0] != "_" and _is_slip(slip, name) and accepts(members[slip], 1 + len(arguments))
    }


def _is_slip(given: str, name: str) -> bool:
    """Whether they are the same once at most one letter is dropped from each."""

    def forms(word: str) -> set[str]:
        letters = word.lower().replace("_", "")
        return {letters[:place] + letters[place + 1 :] for place in range(len(letters) + 1)}

    return given[0].lower() == name[0] and not forms(given).isdisjoint(forms(name))


def how_to_seat(player: Any) -> str:
    """Advice for another library's player, which is no agent by itself."""
    kind = player if isinstance(player, type) else type(player)
    if issubclass(kind, getattr(sys.modules.get("axelrod"), "Player", ())):
        return " Wrap it in marl_nonstationary_envs.arena.AxelrodStrategy."
    base = getattr(sys.modules.get("stable_baselines3.common.base_class"), "BaseAlgorithm", ())
    if issubclass(kind, base):
        return (
            " Wrap a trained model in meta_agents.sb3.SampledAgent, or an algorithm that is to "
            "learn as it plays in marl_nonstationary_envs.arena.SB3Learner."
        )
    return ""
