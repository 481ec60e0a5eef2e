"""The peer of a user's game: a small network in NumPy, with a categorical or Gaussian head.

    x = the one-hot state, or asinh(observation)
    y = [tanh(x E + e), x] A + a

y holds the logits of the allowed actions. For a Box, the action is centre + radius · N(y, exp(s)²).
The parameters are E, e, A, a and any s, in that order, as one flat vector.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
from marl_nonstationary_envs.peers.tabular import log_softmax
from marl_nonstationary_envs.trajectory import Trajectory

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


class NetworkPolicy:
    """The family for one seat's spaces."""

    def __init__(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        self.finite_states = isinstance(observations, spaces.Discrete)
        self.frame = box_frame(actions) if isinstance(actions, spaces.Box) else None
        self.n_inputs, self.n_outputs = spaces.flatdim(observations), spaces.flatdim(actions)
        self.shapes = [
            (self.n_inputs, HIDDEN),
            (HIDDEN,),
            (HIDDEN + self.n_inputs, self.n_outputs),
            (self.n_outputs,),
            (0 if self.frame is None else self.n_outputs,),
        ]
        self._stops = np.cumsum([math.prod(shape) for shape in self.shapes])
        self.size = int(self._stops[-1])

    def initial_parameters(self, uniform: Callable[[], float]) -> np.ndarray:
        """Uniform weights that keep signals near 1, a head of half that size, and σ = e^−0.5."""
        parameters = 2 * np.array([uniform() for _ in range(self.size)]) - 1
        encoder, encoder_bias, head, head_bias, log_std = self.split(parameters)
        encoder *= math.sqrt(3 / (1 if self.finite_states else self.n_inputs))
        head *= 0.5 * math.sqrt(3 / len(head))
        encoder_bias *= 0.5
        head_bias *= 0.5
        log_std[:] = -0.5
        return parameters

    def split(self, parameters: np.ndarray) -> list[np.ndarray]:
        parts = np.split(parameters, self._stops[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def forward(
        self, tensors: list[np.ndarray], observations: np.ndarray, masks: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The head's inputs [hidden, x], and its outputs y."""
        encoder, encoder_bias, head, head_bias, _ = tensors
        if self.finite_states:
            inputs = (observations[..., None] == np.arange(self.n_inputs)).astype(np.float64)
        else:
            inputs = np.arcsinh(observations, dtype=np.float64)
        features = np.concatenate([np.tanh(inputs @ encoder + encoder_bias), inputs], axis=-1)
        outputs = features @ head + head_bias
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
        hidden, inputs = features[:, :HIDDEN], features[:, HIDDEN:]
        d_hidden = d_outputs @ self._tensors[2][:HIDDEN].T * (1 - hidden**2)
        gradients = [
            inputs.T @ d_hidden,
            d_hidden.sum(axis=0),
            features.T @ d_outputs,
            d_outputs.sum(axis=0),
            (per_episode * self._by_log_std).sum(axis=(0, 1)),
        ]
        return np.concatenate([tensor.ravel() for tensor in gradients])

    def shifted(self, shift: np.ndarray) -> "NetworkLikelihood":
        return NetworkLikelihood(self._policy, self._parameters + shift, self._trajectory)
