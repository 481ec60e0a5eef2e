"""HalfCheetah's peer: the LSTM on asinh(observation), with the actions N(output, exp(s)²).

Its parameters are the LSTM's tensors and then s, as one flat vector.
"""

import numpy as np

from marl_nonstationary_envs.peers.flat import flat_like, size_of, split_flat
from marl_nonstationary_envs.peers.lstm import Activations, Lstm, lstm_shapes
from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
from marl_nonstationary_envs.trajectory import Trajectory

N_OBSERVATIONS = 17
N_JOINTS = 3
HIDDEN = 32
SHAPES = (*lstm_shapes(N_OBSERVATIONS, HIDDEN, N_JOINTS), (N_JOINTS,))
N_PARAMETERS = size_of(SHAPES)


class GaussianLstmPolicy:
    """Parameters are a flat vector of 8,998 numbers, which holds tensors of these `shapes`."""

    shapes = SHAPES

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        """An untrained policy: Xavier-normal weights, a head near zero, and σ = e^−0.5."""
        parameters = np.zeros(N_PARAMETERS)
        encoder, _, gates, _, head, _, log_std = split_flat(parameters, SHAPES)
        for tensor, gain in ((encoder, 1), (gates, 2), (head, 0.1)):
            tensor[:] = rng.normal(0, gain * np.sqrt(2 / sum(tensor.shape)), tensor.shape)
        log_std[:] = -0.5
        return parameters

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "GaussianLstmActor":
        return GaussianLstmActor(parameters, rng.standard_normal((horizon, episodes, N_JOINTS)))

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "GaussianLstmLikelihood":
        return GaussianLstmLikelihood(parameters, trajectory)


def _network_and_log_std(parameters: np.ndarray) -> tuple[Lstm, np.ndarray]:
    *tensors, log_std = split_flat(parameters, SHAPES)
    return Lstm(tensors), log_std.astype(np.float32)


def _inputs(observations: np.ndarray) -> np.ndarray:
    return np.arcsinh(observations.astype(np.float32))


class GaussianLstmActor:
    def __init__(self, parameters: np.ndarray, noise: np.ndarray) -> None:
        self._network, log_std = _network_and_log_std(parameters)
        self._state = self._network.first_state(noise.shape[1])
        self._offsets = list((self._network.head_bias + np.exp(log_std) * noise)[::-1])

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        network = self._network
        self._state, _ = network.step(self._state, (network.encode(_inputs(observations)),))
        return network.head(self._state[0]) + self._offsets.pop()


class GaussianLstmLikelihood(FirstOrderLikelihood):
    """Holds the activations only until its first gradient."""

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(self, parameters: np.ndarray, trajectory: Trajectory) -> None:
        self._parameters, self._trajectory = parameters, trajectory
        network, log_std = self._network, self._log_std = _network_and_log_std(parameters)
        activations = self._replay()
        self._activations: Activations | None = activations
        means = network.head(activations.hidden)
        self._z = (trajectory.actions - means - network.head_bias) / np.exp(log_std)
        self.log_probs = -(self._z**2 / 2 + log_std + np.log(2 * np.pi) / 2).sum(axis=2)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        activations, self._activations = self._activations or self._replay(), None
        per_episode = weights[..., None] / weights.shape[1]
        by_means = per_episode * self._z / np.exp(self._log_std)
        by_log_std = (per_episode * (self._z**2 - 1)).sum(axis=(0, 1))
        tensors = self._network.gradient(activations, by_means)
        return flat_like([*tensors, by_log_std], self._parameters)

    def shifted(self, shift: np.ndarray) -> "GaussianLstmLikelihood":
        return GaussianLstmLikelihood(self._parameters + shift, self._trajectory)

    def _replay(self) -> Activations:
        return self._network.unroll(_inputs(self._trajectory.observations))
