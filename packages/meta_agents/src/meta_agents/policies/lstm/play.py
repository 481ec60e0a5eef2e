"""The LSTM playing a whole batch of a finite game at once."""

from typing import Any

import numpy as np

from meta_agents.kernels.compiling import compiled
from meta_agents.kernels.whole_batches import advance, choose
from meta_agents.policies.lstm.histories import Histories
from meta_agents.policies.lstm.kernel import Activations, Weights, forward_step


@compiled
def play(
    weights: Weights,
    activations: Activations,
    histories: Histories,
    outputs: np.ndarray,
    batch: Any,
    noise: np.ndarray,
    start: int,
) -> None:
    """Fill in a checked `WholeBatch`, acting by the largest of output + noise (H, actions, K)."""
    for t in range(len(noise)):
        forward_step(weights, activations, histories, outputs, batch.states, start + t)
        choose(outputs[start + t], noise[t], batch.actions[0, t])
        advance(batch, t)
