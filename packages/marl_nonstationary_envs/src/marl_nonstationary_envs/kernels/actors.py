"""The project's own actors. Tests hold each one's whole batch to its play step by step."""

from abc import ABC, abstractmethod

import numpy as np

from marl_nonstationary_envs.kernels.batch import Kernel, WholeBatch


class WholeBatchActor(ABC):
    """An actor that can play a whole batch against tables. It is shown the peers' tables."""

    @abstractmethod
    def __call__(self, observations: np.ndarray) -> np.ndarray:
        """The K actions of the next step."""

    @abstractmethod
    def play_batch(self, batch: WholeBatch) -> None:
        """Fill in the batch, in place of H calls."""


class CompiledActor(WholeBatchActor):
    """An actor with a `Kernel`, so that it can also play a whole batch against another."""

    @abstractmethod
    def kernel(self) -> Kernel:
        """Its compiled form. Ask for it once, in place of the calls, and then play the batch."""

    def play_batch(self, batch: WholeBatch) -> None:
        from marl_nonstationary_envs.kernels.loops import play_against_tables

        play_against_tables(self.kernel(), batch)

    def play_duel(self, rival: "CompiledActor", batch: WholeBatch) -> None:
        """Fill in a batch of two players, with the rival in the second seat."""
        from marl_nonstationary_envs.kernels.loops import play_duel

        play_duel(self.kernel(), rival.kernel(), batch)
