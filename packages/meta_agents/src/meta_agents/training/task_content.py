"""What a task's names stand for, so that a stored run notices when its game or peers change."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from marl_nonstationary_envs import Population, Task
from marl_nonstationary_envs.internal import task_fingerprint

UNKNOWN = "unknown"
"""What stands for a hash or a fingerprint that a stored file did not record."""


@lru_cache(maxsize=64)
def task_content(task: Task) -> Mapping[str, Any]:
    """The hash of the population, and the fingerprint of any game or agent peers of the user's."""
    return {"population_hash": task.personas.hash, "fingerprint": task_fingerprint(task)}


def content_change(stored: Mapping[str, Any], task: Task) -> str | None:
    """How a stored `task_content` differs from this task's, if it does.

    An `UNKNOWN` part is not compared. Nor is the hash of a user's agents, without a fingerprint.
    """
    now = task_content(task)
    has_users_agents = isinstance(task.population, Population) and task.population.agents
    if has_users_agents and stored["fingerprint"] == UNKNOWN:
        return None
    if (before := stored.get("population_hash")) not in (UNKNOWN, now["population_hash"]):
        return f"env.population='hash {before!s:.80}', not 'hash {now['population_hash']}'"
    if (before := stored["fingerprint"]) not in (UNKNOWN, now["fingerprint"]):
        return (
            f"a game or peers that have changed since: their fingerprint was {before!s:.80}, and "
            f"is {now['fingerprint']}"
        )
    return None
