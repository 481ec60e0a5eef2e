"""The simplest scripted agent, on which the games build theirs."""

import numpy as np


class TableScript:
    """Draws each action from a fixed table of probabilities (states, actions)."""

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    def reset(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def act(self, observations: np.ndarray, step: int) -> np.ndarray:
        edges = self.table[observations, :-1].cumsum(axis=1)
        return (self.rng.random((len(observations), 1)) >= edges).sum(axis=1)
