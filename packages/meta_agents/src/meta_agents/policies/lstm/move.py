"""The LSTM's move in a finite game, for a `Kernel`."""

from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.kernels.compiling import helper
from meta_agents.kernels.moves import choose
from meta_agents.policies.lstm.histories import Histories
from meta_agents.policies.lstm.kernel import Activations, Weights, forward_step


class LstmPlay(NamedTuple):
    """A pass from its step `start` on, with `noise` (T, actions, K), and `seen` (T, K) to fill."""

    weights: Weights
    activations: Activations
    histories: Histories
    outputs: np.ndarray
    start: int
    noise: np.ndarray
    seen: np.ndarray


@helper
def lstm_move(play: LstmPlay, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """Act by the largest of output + noise."""
    for k in range(len(seen)):
        play.seen[t, k] = seen[k]
    now = play.start + t
    forward_step(play.weights, play.activations, play.histories, play.outputs, seen, now)
    choose(play.outputs[now], play.noise[t], actions)
