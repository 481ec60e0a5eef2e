"""An actor that can play a whole batch of a finite game in compiled code."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from marl_nonstationary_envs.internal import trusted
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
        from meta_agents.kernels.duels import compiled_duel

        return compiled_duel(self, rival)
