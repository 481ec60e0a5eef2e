"""The LSTM as `Lanes`, which keep their memory through a whole chain."""

import numpy as np

from marl_nonstationary_envs.internal import Kernel
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape

_STRETCH = 64


class LstmLanes:
    """Runs one LSTM pass after another, so that a chain of any length takes little memory."""

    def __init__(self, shape: LstmShape, parameters: np.ndarray, episodes: int) -> None:
        self._parameters, self._pass = parameters, LstmPass(shape, parameters, 0, episodes)

    def step(self, observations: np.ndarray) -> np.ndarray:
        if self._pass.time == len(self._pass.outputs):
            self._renew(_STRETCH)
        return self._pass.run(observations[None])[0]

    def kernel(self, noise: np.ndarray) -> Kernel:
        self._renew(len(noise))
        return self._pass.kernel(noise, np.empty(noise.shape[::2], np.int64))

    def _renew(self, steps: int) -> None:
        earlier = self._pass
        self._pass = LstmPass(earlier.shape, self._parameters, steps, earlier.outputs.shape[2])
        self._pass.go_on_from(earlier)
