"""The feed-forward network, and the peer of a user's game that is built on it.

    x = the one-hot state, or asinh(observation)
    y = [tanh(x E + e), x] A + a

y holds the logits of the allowed actions. For a Box, the action is centre + radius · N(y, exp(s)²).
The parameters are E, e, A, a and any s, in that order, as one flat vector.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs._support.arrays import Array, backend_of
from marl_nonstationary_envs.peers.flat import Shapes, flat_like, size_of, split_flat
from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
from marl_nonstationary_envs.peers.tabular import log_softmax
from marl_nonstationary_envs.trajectory import Trajectory

Uniform = Callable[[], float]
"""Draws from [0, 1)."""
HIDDEN = 32
_LOG_STD_LIMIT = 4
FORBIDDEN = -1e9
"""The logit of an action that a mask rules out."""


def box_frame(space: spaces.Box) -> tuple[np.ndarray, np.ndarray]:
    """A Box's centre and radius. A missing or huge bound counts as 2 from the other."""
    low, high = (
        np.where(np.abs(x) < 1e9, x, np.nan).astype(float) for x in (space.low, space.high)
    )
    low = np.where(np.isnan(low), np.where(np.isnan(high), -1, high - 2), low)
    high = np.where(np.isnan(high), low + 2, high)
    return (low + high) / 2, np.where(high > low, (high - low) / 2, 1)


def random_actions(
    space: Any, episodes: int, rng: np.random.Generator, masks: np.ndarray | None = None
) -> np.ndarray:
    """A uniform draw among the allowed actions, for each episode."""
    if isinstance(space, spaces.Box):
        centre, radius = box_frame(space)
        return centre + radius * rng.uniform(-1, 1, (episodes, len(centre)))
    return (rng.random((episodes, space.n)) + (0 if masks is None else masks)).argmax(axis=1)


def network_shapes(n_inputs: int, n_outputs: int) -> Shapes:
    """The shapes of E, e, A and a."""
    return [(n_inputs, HIDDEN), (HIDDEN,), (HIDDEN + n_inputs, n_outputs), (n_outputs,)]


def feed_forward(tensors: Sequence[Array], inputs: Array) -> tuple[Array, Array]:
    """The head's inputs [hidden, x] and its outputs y, for x (..., rows, n_inputs)."""
    xp, (encoder, encoder_bias, head, head_bias) = backend_of(inputs).xp, tensors[:4]
    features = xp.concat([xp.tanh(inputs @ encoder + encoder_bias[..., None, :]), inputs], axis=-1)
    return features, features @ head + head_bias[..., None, :]


def feed_forward_gradient(head: Array, features: Array, d_outputs: Array) -> list[Array]:
    """The gradient of Σ d_outputs · y by E, e, A and a, for the `features` of `feed_forward`."""
    xp, hidden, inputs = backend_of(head).xp, features[..., :HIDDEN], features[..., HIDDEN:]
    d_hidden = d_outputs @ head[..., :HIDDEN, :].mT * (1 - hidden**2)
    by_encoder = inputs.mT @ d_hidden, xp.sum(d_hidden, axis=-2)
    return [*by_encoder, features.mT @ d_outputs, xp.sum(d_outputs, axis=-2)]


def uniform_parameters(shapes: Shapes, limits: Sequence[float], uniform: Uniform) -> np.ndarray:
    """A flat vector in which each tensor is uniform between ± its limit."""
    parameters = 2 * np.array([uniform() for _ in range(size_of(shapes))]) - 1
    for tensor, limit in zip(split_flat(parameters, shapes), limits, strict=True):
        tensor *= limit
    return parameters


def network_limits(shapes: Shapes, active_inputs: float) -> list[float]:
    """Limits for E, e, A and a that keep signals near 1, and give a head of half that size."""
    return [math.sqrt(3 / active_inputs), 0.5, 0.5 * math.sqrt(3 / shapes[2][0]), 0.5]


class NetworkPolicy:
    """The family for one seat's spaces."""

    def __init__(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        self.finite_states = isinstance(observations, spaces.Discrete)
        self.frame = box_frame(actions) if isinstance(actions, spaces.Box) else None
        self.n_inputs, self.n_outputs = spaces.flatdim(observations), spaces.flatdim(actions)
        log_stds = 0 if self.frame is None else self.n_outputs
        self.shapes = [*network_shapes(self.n_inputs, self.n_outputs), (log_stds,)]
        self.size = size_of(self.shapes)

    def initial_parameters(self, uniform: Uniform) -> np.ndarray:
        """Uniform weights within `network_limits`, and σ = e^−0.5."""
        limits = network_limits(self.shapes, 1 if self.finite_states else self.n_inputs)
        parameters = uniform_parameters(self.shapes, [*limits, 0], uniform)
        self.split(parameters)[-1][:] = -0.5
        return parameters

    def split(self, parameters: np.ndarray) -> list[np.ndarray]:
        return split_flat(parameters, self.shapes)

    def forward(
        self, tensors: list[np.ndarray], observations: np.ndarray, masks: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The head's inputs [hidden, x], and its outputs y."""
        if self.finite_states:
            inputs = (observations[..., None] == np.arange(self.n_inputs)).astype(np.float64)
        else:
            inputs = np.arcsinh(observations, dtype=np.float64)
        features, outputs = feed_forward(tensors, inputs)
        return features, outputs if masks is None else np.where(masks, outputs, FORBIDDEN)

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "NetworkActor":
        draw = rng.gumbel if self.frame is None else rng.normal
        return NetworkActor(self, parameters, draw(size=(horizon, episodes, self.n_outputs)))

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "NetworkLikelihood":
        return NetworkLikelihood(self, parameters, trajectory)


class NetworkActor:
    def __init__(self, policy: NetworkPolicy, parameters: np.ndarray, noise: np.ndarray) -> None:
        self._policy, self._tensors, self._noise = policy, policy.split(parameters), noise
        self._time = -1

    def __call__(self, observations: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        self._time += 1
        outputs = self._policy.forward(self._tensors, observations, masks)[1]
        if self._policy.frame is None:
            return (outputs + self._noise[self._time]).argmax(axis=1)
        centre, radius = self._policy.frame
        return centre + radius * (outputs + _deviation(self._tensors) * self._noise[self._time])


def _deviation(tensors: list[np.ndarray]) -> np.ndarray:
    return np.exp(tensors[-1].clip(-_LOG_STD_LIMIT, _LOG_STD_LIMIT))


class NetworkLikelihood(FirstOrderLikelihood):
    """A Gaussian's log-probabilities are those of the action in units of the radius."""

    def __init__(
        self, policy: NetworkPolicy, parameters: np.ndarray, trajectory: Trajectory
    ) -> None:
        self._policy, self._parameters, self._trajectory = policy, parameters, trajectory
        self._tensors = policy.split(parameters)
        self._acting = 1.0 if trajectory.acting is None else trajectory.acting
        outputs = policy.forward(self._tensors, trajectory.observations, trajectory.masks)[1]
        if policy.frame is None:
            chosen = trajectory.actions[..., None] == np.arange(policy.n_outputs)
            log_table = log_softmax(outputs)
            log_probs = (chosen * log_table).sum(axis=2)
            self._by_outputs, self._by_log_std = chosen - np.exp(log_table), outputs[..., :0]
        else:
            (centre, radius), deviation = policy.frame, _deviation(self._tensors)
            z = ((trajectory.actions - centre) / radius - outputs) / deviation
            log_probs = -(z**2 / 2 + np.log(deviation) + np.log(2 * np.pi) / 2).sum(axis=2)
            free = np.abs(self._tensors[-1]) < _LOG_STD_LIMIT
            self._by_outputs, self._by_log_std = z / deviation, free * (z**2 - 1)
        self.log_probs = self._acting * log_probs

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        features = self._policy.forward(self._tensors, self._trajectory.observations, None)[0]
        features = features.reshape(weights.size, -1)
        per_episode = (self._acting * weights / weights.shape[1])[..., None]
        d_outputs = (per_episode * self._by_outputs).reshape(weights.size, -1)
        by_log_std = (per_episode * self._by_log_std).sum(axis=(0, 1))
        tensors = feed_forward_gradient(self._tensors[2], features, d_outputs)
        return flat_like([*tensors, by_log_std], self._parameters)

    def shifted(self, shift: np.ndarray) -> "NetworkLikelihood":
        return NetworkLikelihood(self._policy, self._parameters + shift, self._trajectory)
