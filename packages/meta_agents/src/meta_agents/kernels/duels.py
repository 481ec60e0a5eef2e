"""Pairs two actors in one compiled loop. The benchmark package finds this by an entry point."""

from collections.abc import Callable
from functools import partial
from typing import Any

from marl_nonstationary_envs.internal import can_stand_in
from marl_nonstationary_envs.white_box import WholeBatch
from meta_agents.kernels.movers import Mover, play_duel
from meta_agents.kernels.partners import partner_mover
from meta_agents.policies.compiled_actor import CompiledActor


def compiled_duel(own: Any, rival: Any) -> Callable[[WholeBatch], None] | None:
    """What fills in a batch between two actors, if both have a compiled form."""
    if not (_is_compiled(own) and _is_compiled(rival)):
        return None
    return partial(play_duel, _mover(own), _mover(rival))


def _is_compiled(actor: Any) -> bool:
    if isinstance(actor, CompiledActor):
        return can_stand_in(actor, "mover", "__call__")
    return partner_mover(actor) is not None


def _mover(actor: Any) -> Mover:
    return partner_mover(actor) or actor.mover()
