"""Checks the dicts that a PettingZoo game returns against its own agents."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.checks import shown

MASK = "action_mask"


def by_agent(
    given: Any, what: str, agents: Collection[Any], due: Collection[Any], sparse: bool = True
) -> Mapping[Any, Any]:
    """Return `given` if it is a dict by agent, and else raise `ValueError`.

    Args:
        what: What the dict holds, for the error message.
        agents: All the game's agents. Other keys, such as "common", may stand beside theirs.
        due: The agents that should have an entry.
        sparse: Whether those may be left out, as long as no other key takes their place.
    """
    if isinstance(given, Mapping):
        complete = all(agent in given for agent in due)
        if complete or (sparse and all(key in agents for key in given)):
            return given
    found = f"the keys {shown(list(given))}" if isinstance(given, Mapping) else shown(given)
    raise ValueError(
        f"The game's {what} must be a dict with the keys {shown(list(due))}, which are its "
        f"agents, but it gave {found}."
    )


def checked_infos(given: Any, agents: Collection[Any], due: Collection[Any]) -> Mapping[Any, Any]:
    """The infos that hold masks, which alone must be under their agents."""
    if not given:
        return {}
    if isinstance(given, Mapping) and MASK not in given:
        given = {key: x for key, x in given.items() if isinstance(x, Mapping) and MASK in x}
    elif isinstance(given, Mapping):
        given = {MASK: given[MASK]}
    return by_agent(given, "infos with action masks", agents, due)


def checked_rewards(given: Any, agents: Collection[Any], due: Collection[Any]) -> dict[Any, float]:
    """Each agent's reward as a float."""
    rewards = by_agent(given, "rewards", agents, due)
    return {agent: one_reward(reward) for agent, reward in rewards.items() if agent in agents}


def one_reward(given: Any) -> float:
    """A number, or an array that holds one, as a float."""
    try:
        return np.asarray(given, np.float64).item()
    except (TypeError, ValueError):
        raise ValueError(f"Each reward must be one number, not {shown(given)}.") from None
