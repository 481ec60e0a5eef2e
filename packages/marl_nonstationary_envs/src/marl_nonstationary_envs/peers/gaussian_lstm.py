"""HalfCheetah's peer: a small Gaussian LSTM in NumPy.

    x_t = tanh(asinh(o_t) E + e)
    i, f, g, o = split([x_t, h_{t−1}] M + m)
    c_t = σ(f) c_{t−1} + σ(i) tanh(g),   h_t = σ(o) tanh(c_t)
    a_t ~ N(h_t A + a, exp(s)²)

Its parameters are E, e, M, m, A, a and s, in that order, as one flat vector. The network runs in
float32, where tanh is many times faster.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import add, multiply, tanh

from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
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
        parts = zip(_STOPS, SHAPES, strict=True)
        return cls(*(parameters[stop - math.prod(x) : stop].reshape(x) for stop, x in parts))


class GaussianLstmPolicy:
    """Parameters are a flat vector of 8,998 numbers, which holds tensors of these `shapes`."""

    shapes = SHAPES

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

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "GaussianLstmLikelihood":
        return GaussianLstmLikelihood(parameters, trajectory)


class _Memory(NamedTuple):
    """One step's activations, each (K, ...)."""

    old_cell: np.ndarray
    features: np.ndarray
    stacked: np.ndarray  # [x_t, h_{t−1}]
    gates: np.ndarray
    cell: np.ndarray
    hidden: np.ndarray


def _four(gates: np.ndarray) -> np.ndarray:
    return gates.reshape(-1, 4, HIDDEN).swapaxes(0, 1)


class _Network:
    """The LSTM along K episodes, in place.

    For one episode, a NumPy call costs more than its arithmetic. So nothing is allocated, sliced or
    broadcast in a step, and the gates' first halving is in their weights.
    """

    def __init__(self, weights: Weights, episodes: int) -> None:
        rows = weights.encoder_bias, weights.gate_bias * _GATE_SCALE, _GATE_SCALE, _GATE_SHIFT
        tiled = [np.tile(row, (episodes, 1)) for row in rows]
        self._constants = weights.encoder, weights.gates * _GATE_SCALE, *tiled
        widths = N_OBSERVATIONS, 2 * HIDDEN, 4 * HIDDEN, HIDDEN, HIDDEN
        self._buffers = [np.zeros((episodes, width), np.float32) for width in widths]
        self._make_views()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_views()  # Copying has made them arrays of their own.

    def advance(self, observations: np.ndarray) -> np.ndarray:
        """Take a step, and return the hidden state (K, 32), which the next step overwrites."""
        encoder, matrix, encoder_bias, gate_bias, scale, shift = self._constants
        features, stacked, gates, cell, spare = self._buffers
        inputs, hidden, i, f, g, o = self._views
        features[...] = observations
        np.arcsinh(features, features).dot(encoder, spare)
        tanh(add(spare, encoder_bias, spare), inputs)
        tanh(add(stacked.dot(matrix, gates), gate_bias, gates), gates)
        add(multiply(gates, scale, gates), shift, gates)
        add(multiply(f, cell, cell), multiply(i, g, spare), cell)
        return multiply(o, tanh(cell, spare), hidden)

    def remember(self, observations: np.ndarray) -> _Memory:
        """`advance`, and keep the step's activations."""
        features, stacked, gates, cell, _ = self._buffers
        old_cell, seen = cell.copy(), stacked.copy()
        hidden = self.advance(observations).copy()
        seen[:, :HIDDEN] = stacked[:, :HIDDEN]
        return _Memory(old_cell, features.copy(), seen, gates.copy(), cell.copy(), hidden)

    def _make_views(self) -> None:
        self._views = *np.hsplit(self._buffers[1], 2), *_four(self._buffers[2])


class GaussianLstmActor:
    def __init__(self, parameters: np.ndarray, noise: np.ndarray) -> None:
        weights = Weights.of(parameters.astype(np.float32))
        self._network, self._head = _Network(weights, noise.shape[1]), weights.head
        self._offsets = list((weights.head_bias + np.exp(weights.log_std) * noise)[::-1])

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        actions = self._network.advance(observations).dot(self._head).astype(float)
        return add(actions, self._offsets.pop(), actions)


class GaussianLstmLikelihood(FirstOrderLikelihood):
    """Holds the activations only until its first gradient."""

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(self, parameters: np.ndarray, trajectory: Trajectory) -> None:
        self._parameters, self._trajectory = parameters, trajectory
        self._weights = weights = Weights.of(parameters.astype(np.float32))
        self._memories = self._replay()
        means = np.array([memory.hidden for memory in self._memories]) @ weights.head
        self._z = (trajectory.actions - means - weights.head_bias) / np.exp(weights.log_std)
        self.log_probs = -(self._z**2 / 2 + weights.log_std + np.log(2 * np.pi) / 2).sum(axis=2)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Backpropagation through time."""
        memories, self._memories = self._memories or self._replay(), []
        net, gradient = self._weights, np.zeros(N_PARAMETERS)
        grads = Weights.of(gradient)
        per_episode = weights[..., None] / weights.shape[1]
        d_means = (per_episode * self._z / np.exp(net.log_std)).astype(np.float32)
        grads.log_std[:] = (per_episode * (self._z**2 - 1)).sum(axis=(0, 1))
        grads.head_bias[:] = d_means.sum(axis=(0, 1))
        d_hidden = d_cell = np.zeros_like(memories[0].cell)
        for t in reversed(range(len(memories))):
            old_cell, features, stacked, gates, cell, hidden = memories[t]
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
            grads.encoder[:] += features.T @ d_encoded
            grads.encoder_bias[:] += d_encoded.sum(axis=0)
        return gradient

    def shifted(self, shift: np.ndarray) -> "GaussianLstmLikelihood":
        return GaussianLstmLikelihood(self._parameters + shift, self._trajectory)

    def _replay(self) -> list[_Memory]:
        network = _Network(self._weights, self._trajectory.rewards.shape[1])
        return list(map(network.remember, self._trajectory.observations))
