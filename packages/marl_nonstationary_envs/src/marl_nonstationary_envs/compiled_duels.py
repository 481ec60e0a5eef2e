"""Lets another package play a batch between two of our agents in compiled code.

This package needs no compiler. `meta_agents` has one, and offers it as an entry point.
"""

from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from marl_nonstationary_envs.chain.whole_batch import WholeBatch

_GROUP = "marl_nonstationary_envs.duels"


def compiled_duel(own: Any, rival: Any) -> Callable[[WholeBatch], None] | None:
    """What fills in a batch between two actors, if both have a compiled form that is installed."""
    if rival is None or (compile_duel := _installed()) is None:
        return None
    return compile_duel(own, rival)


@cache
def _installed() -> Callable[[Any, Any], Any] | None:
    return next((entry.load() for entry in entry_points(group=_GROUP)), None)
