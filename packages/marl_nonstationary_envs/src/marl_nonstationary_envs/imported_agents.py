"""The agent that a `module:object` name means."""

import inspect
import sys
from importlib.util import find_spec
from typing import Any

from marl_nonstationary_envs._support.importing import import_object
from marl_nonstationary_envs._support.signatures import accepts
from marl_nonstationary_envs.agent import how_to_seat
from marl_nonstationary_envs.arena import AxelrodStrategy, RoshamboBot, SB3Learner


def named_object(path: str) -> Any:
    """`import_object`, which makes an agent of an Axelrod strategy or an SB3 algorithm.

    `roshambo:NAME` is a RoShamBo bot, unless the user has a module of that name.
    """
    module, _, name = path.partition(":")
    if module == "roshambo" and find_spec(module) is None:
        return RoshamboBot(name)
    return _as_our_agent(import_object(path))


def _as_our_agent(found: Any) -> Any:
    """The agent of an Axelrod strategy or an SB3 algorithm. Anything else stays as it is."""
    strategy = getattr(sys.modules.get("axelrod"), "Player", ())
    learner = getattr(sys.modules.get("stable_baselines3.common.base_class"), "BaseAlgorithm", ())
    if hasattr(found, "act") or hasattr(found, "agent"):
        return found
    if issubclass(found if isinstance(found, type) else type(found), strategy):
        return AxelrodStrategy(found)
    return SB3Learner(found) if isinstance(found, type) and issubclass(found, learner) else found


def is_agent_name(path: str) -> bool:
    """Whether `module:object` is an agent or makes one. It is imported, but never called."""
    found = named_object(path)
    if path.partition(":")[0].partition(".")[0] in sys.stdlib_module_names:
        return False
    return hasattr(found, "act") or (callable(found) and not isinstance(found, type))


def imported_agent(path: str) -> Any:
    """The agent that `module:object` names, as the command line finds it.

    The object may be an agent, a function from an observation to an action, a class or a function
    that makes an agent from no arguments, an Axelrod strategy or an SB3 algorithm.
    """
    if not is_agent_name(path):
        raise ValueError(
            f"{path} is no agent. Name an object or a class with act(observations, step), a "
            "function from an observation to an action, or a function that returns one of those."
            f"{how_to_seat(named_object(path))}"
        )
    found = named_object(path)
    if isinstance(found, type) and not accepts(found, 0):
        raise ValueError(f"{path} needs arguments. Make an instance in its module, and name that.")
    makes_one = isinstance(found, type) or (inspect.isfunction(found) and not accepts(found, 1))
    if makes_one and not accepts(found, 0):
        raise ValueError(f"{path} must take one observation, or nothing if it returns an agent.")
    agent = _as_our_agent(found()) if makes_one else found
    if not (hasattr(agent, "act") or callable(agent)):
        raise ValueError(
            f"{path}() must return an agent, not a {type(agent).__name__}.{how_to_seat(agent)}"
        )
    return agent
