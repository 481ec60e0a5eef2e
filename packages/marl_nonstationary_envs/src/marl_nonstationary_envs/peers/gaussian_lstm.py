"""HalfCheetah's peer: a small Gaussian LSTM in NumPy.

    x_t = tanh(asinh(o_t) E + e)
    i, f, g, o = split([x_t, h_{t−1}] M + m)
    c_t = σ(f) c_{t−1} + σ(i) tanh(g),   h_t = σ(o) tanh(c_t)
    a_t ~ N(h_t A + a, exp(s)²)

Its parameters are E, e, M, m, A, a and s, in that order, as one flat vector. The network runs in
float32, where tanh is many times faster.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.peers.policy import FirstOrderScore
from marl_nonstationary_envs.trajectory import Trajectory

N_OBSERVATIONS = 17
N_JOINTS = 3
HIDDEN = 32
SHAPES = (
    (N_OBSERVATIONS, HIDDEN),
    (HIDDEN,),
    (2 * HIDDEN, 4 * HIDDEN),
    (4 * HIDDEN,),
    (HIDDEN, N_JOINTS),
    (N_JOINTS,),
    (N_JOINTS,),
)
_STOPS = np.cumsum([math.prod(shape) for shape in SHAPES])
N_PARAMETERS = int(_STOPS[-1])

# σ(z) = (1 + tanh(z / 2)) / 2, so one tanh serves all four gates.
_GATE_SCALE = np.repeat([0.5, 0.5, 1.0, 0.5], HIDDEN).astype(np.float32)
_GATE_SHIFT = 1 - _GATE_SCALE


class Weights(NamedTuple):
    """Views of the tensors in a flat parameter vector."""

    encoder: np.ndarray
    encoder_bias: np.ndarray
    gates: np.ndarray
    gate_bias: np.ndarray
    head: np.ndarray
    head_bias: np.ndarray
    log_std: np.ndarray

    @classmethod
    def of(cls, parameters: np.ndarray) -> "Weights":
        parts = np.split(parameters, _STOPS[:-1])
        return cls(*(part.reshape(shape) for part, shape in zip(parts, SHAPES, strict=True)))


class GaussianLstmPolicy:
    """Parameters are a flat vector of `N_PARAMETERS` numbers."""

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        """An untrained policy: Xavier-normal weights, a head near zero, and σ = e^−0.5."""
        parameters = np.zeros(N_PARAMETERS)
        weights = Weights.of(parameters)
        for tensor, gain in ((weights.encoder, 1), (weights.gates, 2), (weights.head, 0.1)):
            tensor[:] = rng.normal(0, gain * np.sqrt(2 / sum(tensor.shape)), tensor.shape)
        weights.log_std[:] = -0.5
        return parameters

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "GaussianLstmActor":
        return GaussianLstmActor(parameters, rng.standard_normal((horizon, episodes, N_JOINTS)))

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "GaussianLstmScore":
        return GaussianLstmScore(parameters, trajectory)


class _Memory(NamedTuple):
    """One step's activations, each (K, ...)."""

    stacked: np.ndarray  # [x_t, h_{t−1}]
    gates: np.ndarray
    old_cell: np.ndarray
    cell: np.ndarray
    hidden: np.ndarray


def _blank_memory(episodes: int) -> _Memory:
    return _Memory(*[np.zeros((episodes, HIDDEN), np.float32)] * 5)


def _features(observations: np.ndarray) -> np.ndarray:
    return np.arcsinh(observations.astype(np.float32))


def _four(gates: np.ndarray) -> np.ndarray:
    return gates.reshape(-1, 4, HIDDEN).swapaxes(0, 1)


def _advance(weights: Weights, last: _Memory, features: np.ndarray) -> _Memory:
    encoded = np.tanh(features @ weights.encoder + weights.encoder_bias)
    stacked = np.concatenate([encoded, last.hidden], axis=1)
    gates = stacked @ weights.gates
    gates += weights.gate_bias
    gates *= _GATE_SCALE
    np.tanh(gates, out=gates)
    gates *= _GATE_SCALE
    gates += _GATE_SHIFT
    i, f, g, o = _four(gates)
    cell = f * last.cell + i * g
    return _Memory(stacked, gates, last.cell, cell, o * np.tanh(cell))


class GaussianLstmActor:
    def __init__(self, parameters: np.ndarray, noise: np.ndarray) -> None:
        self._weights = Weights.of(parameters.astype(np.float32))
        self._offsets = self._weights.head_bias + np.exp(self._weights.log_std) * noise
        self._memory = _blank_memory(noise.shape[1])
        self._time = -1

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        self._time += 1
        self._memory = _advance(self._weights, self._memory, _features(observations))
        return self._memory.hidden @ self._weights.head + self._offsets[self._time]


class GaussianLstmScore(FirstOrderScore):
    """Holds the activations only until its first gradient."""

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(self, parameters: np.ndarray, trajectory: Trajectory) -> None:
        self._parameters, self._trajectory = parameters, trajectory
        self._weights = weights = Weights.of(parameters.astype(np.float32))
        self._memories = list(self._replay())
        means = np.array([memory.hidden for memory in self._memories]) @ weights.head
        self._z = (trajectory.actions - means - weights.head_bias) / np.exp(weights.log_std)
        self.log_probs = -(self._z**2 / 2 + weights.log_std + np.log(2 * np.pi) / 2).sum(axis=2)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Backpropagation through time."""
        memories, self._memories = self._memories or list(self._replay()), []
        net, gradient = self._weights, np.zeros(N_PARAMETERS)
        grads = Weights.of(gradient)
        per_episode = weights[..., None] / weights.shape[1]
        d_means = (per_episode * self._z / np.exp(net.log_std)).astype(np.float32)
        grads.log_std[:] = (per_episode * (self._z**2 - 1)).sum(axis=(0, 1))
        grads.head_bias[:] = d_means.sum(axis=(0, 1))
        features = _features(self._trajectory.observations)
        d_hidden = d_cell = np.zeros_like(memories[0].cell)
        for t in reversed(range(len(memories))):
            stacked, gates, old_cell, cell, hidden = memories[t]
            (i, f, g, o), squashed = _four(gates), np.tanh(cell)
            d_hidden = d_hidden + d_means[t] @ net.head.T
            d_cell = d_cell + d_hidden * o * (1 - squashed**2)
            d_gates = np.hstack([d_cell * g, d_cell * old_cell, d_cell * i, d_hidden * squashed])
            d_gates *= _GATE_SCALE**2 - (gates - _GATE_SHIFT) ** 2
            d_stacked = d_gates @ net.gates.T
            d_encoded = d_stacked[:, :HIDDEN] * (1 - stacked[:, :HIDDEN] ** 2)
            d_hidden, d_cell = d_stacked[:, HIDDEN:], d_cell * f
            grads.head[:] += hidden.T @ d_means[t]
            grads.gates[:] += stacked.T @ d_gates
            grads.gate_bias[:] += d_gates.sum(axis=0)
            grads.encoder[:] += features[t].T @ d_encoded
            grads.encoder_bias[:] += d_encoded.sum(axis=0)
        return gradient

    def shifted(self, shift: np.ndarray) -> "GaussianLstmScore":
        return GaussianLstmScore(self._parameters + shift, self._trajectory)

    def _replay(self) -> Iterator[_Memory]:
        memory = _blank_memory(self._trajectory.rewards.shape[1])
        for features in _features(self._trajectory.observations):
            yield (memory := _advance(self._weights, memory, features))
