"""An actor that can play a whole batch of a finite game in compiled code."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from marl_nonstationary_envs.internal import can_stand_in, trusted
from marl_nonstationary_envs.white_box import WholeBatch

if TYPE_CHECKING:
    from meta_agents.kernels.movers import Mover


class CompiledActor(ABC):
    """A subclass acts step by step when it is called, and gives the same actions as a `Mover`."""

    @abstractmethod
    def mover(self) -> "Mover":
        """Its compiled form. Ask for it once, in place of the calls, and then play the batch."""

    @trusted
    def play_batch(self, batch: WholeBatch) -> None:
        from meta_agents.kernels.movers import play_against_tables

        play_against_tables(self.mover(), batch)

    @trusted
    def against(self, rival: Any) -> Callable[[WholeBatch], None] | None:
        """What fills in a batch against an agent's actor, if that has a compiled form too."""
        return compiled_duel(self, rival)


def compiled_duel(own: Any, rival: Any) -> Callable[[WholeBatch], None] | None:
    """What fills in a batch between two actors, if both have a compiled form.

    The benchmark package finds this function by an entry point, for its own agents.
    """
    from meta_agents.kernels.movers import play_duel
    from meta_agents.kernels.partners import partner_mover

    def is_compiled(actor: Any) -> bool:
        if isinstance(actor, CompiledActor):
            return can_stand_in(actor, "mover", "__call__")
        return partner_mover(actor) is not None

    if not (is_compiled(own) and is_compiled(rival)):
        return None
    own_mover, rival_mover = (partner_mover(actor) or actor.mover() for actor in (own, rival))
    return partial(play_duel, own_mover, rival_mover)
