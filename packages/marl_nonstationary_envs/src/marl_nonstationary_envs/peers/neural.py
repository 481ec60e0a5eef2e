"""The neural learners' policies: the feed-forward network and the LSTM, in a finite game.

Each reads a state's features, and gives the logits of the actions. Parameters are flat vectors in
any backend, and may have leading axes for many peers.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays, backend_of
from marl_nonstationary_envs.peers.flat import Shapes, flat_like, size_of, split_flat
from marl_nonstationary_envs.peers.lstm import Activations, Lstm, lstm_shapes
from marl_nonstationary_envs.peers.network import (
    Uniform,
    feed_forward,
    feed_forward_gradient,
    network_limits,
    network_shapes,
    uniform_parameters,
)
from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
from marl_nonstationary_envs.peers.tabular import (
    TabularLikelihood,
    TabularPolicy,
    cells_of,
    log_softmax,
)
from marl_nonstationary_envs.trajectory import Trajectory

LSTM_UNITS = 16


class StateNetwork(ABC):
    """What both policies share.

    Attributes:
        features: (states, features) of zeros and ones, the network's input in each state.
        shapes: Those of the tensors in its parameters, which hold `size` numbers.
    """

    def __init__(self, features: np.ndarray, n_actions: int) -> None:
        self.features, self.n_actions = features, n_actions
        self.shapes = self._shapes()
        self.size = size_of(self.shapes)

    def __deepcopy__(self, memo: dict[int, Any]) -> "StateNetwork":
        return self  # It never changes.

    @abstractmethod
    def initial_parameters(self, uniform: Uniform) -> np.ndarray:
        """The weights of an untrained network."""

    @abstractmethod
    def _shapes(self) -> Shapes: ...

    @property
    def _active_inputs(self) -> float:
        return float(self.features.sum(axis=1).mean())


class FeedForwardPolicy(StateNetwork, TabularPolicy):
    """With no memory and finite states it acts as a table, whose cells it cannot move singly."""

    def _shapes(self) -> Shapes:
        return network_shapes(self.features.shape[1], self.n_actions)

    def initial_parameters(self, uniform: Uniform) -> np.ndarray:
        limits = network_limits(self.shapes, self._active_inputs)
        return uniform_parameters(self.shapes, limits, uniform)

    def forward(self, parameters: Array) -> tuple[Array, Array]:
        """`feed_forward` on every state."""
        backend = backend_of(parameters)
        shape = (*parameters.shape[:-1], *self.features.shape)
        inputs = backend.xp.broadcast_to(backend.like(self.features, parameters), shape)
        return feed_forward(split_flat(parameters, self.shapes), inputs)

    def table(self, parameters: Array) -> Array:
        return self.forward(parameters)[1]

    def score(self, parameters: Array, trajectory: Trajectory) -> "FeedForwardLikelihood":
        return FeedForwardLikelihood(self, parameters, trajectory)


class FeedForwardLikelihood(TabularLikelihood):
    """The likelihood of the network's table, whose gradient goes on back through the network."""

    def __init__(self, policy: FeedForwardPolicy, parameters: Array, own: Trajectory) -> None:
        self._policy, self._parameters, self._trajectory = policy, parameters, own
        self._features, logits = policy.forward(parameters)
        super().__init__(logits, cells_of(own, logits), None)

    def gradient(self, weights: Array) -> Array:
        head = split_flat(self._parameters, self._policy.shapes)[2]
        tensors = feed_forward_gradient(head, self._features, super().gradient(weights))
        return flat_like(tensors, self._parameters)

    def shifted(self, shift: np.ndarray) -> "FeedForwardLikelihood":
        return self._policy.score(self._parameters + shift, self._trajectory)


class RecurrentPolicy(StateNetwork):
    """The LSTM. Its memory starts afresh in each episode."""

    def _shapes(self) -> Shapes:
        return lstm_shapes(self.features.shape[1], LSTM_UNITS, self.n_actions)

    def initial_parameters(self, uniform: Uniform) -> np.ndarray:
        """Uniform weights that keep signals near 1, with no bias in the gates."""
        encoder, inner = math.sqrt(3 / self._active_inputs), math.sqrt(3 / LSTM_UNITS)
        return uniform_parameters(self.shapes, [encoder, 0.5, inner, 0, inner, 0.5], uniform)

    def network(self, parameters: Array) -> Lstm:
        return Lstm(split_flat(parameters, self.shapes))

    def inputs(self, network: Lstm, states: Array) -> Array:
        """The features (..., features) of the states, in the network's type."""
        return backend_of(states).like(self.features, network.head_bias)[states]

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> Any:
        return RecurrentActor(self, parameters, rng.random((horizon, episodes)))

    def score(self, parameters: Array, trajectory: Trajectory) -> FirstOrderLikelihood:
        return RecurrentLikelihood(self, parameters, trajectory)


def recurrent_move(
    network: Lstm, state: Arrays, encoded: Array, draws: Array
) -> tuple[Arrays, Array]:
    """The LSTM's next state, and its actions for uniform draws (..., K).

    An action is the number of the actions' shares of [0, 1) that end at or below the draw.
    """
    xp = backend_of(draws).xp
    state, _ = network.step(state, (encoded,))
    logits = network.head(state[0]) + network.head_bias[..., None, :]
    weights = xp.exp(logits - xp.max(logits, axis=-1, keepdims=True))
    ends = weights.cumsum(-1)
    return state, xp.sum(ends[..., :-1] <= draws[..., None] * ends[..., -1:], axis=-1)


class RecurrentActor:
    def __init__(self, policy: RecurrentPolicy, parameters: np.ndarray, draws: np.ndarray) -> None:
        self._network = network = policy.network(parameters)
        self._encoded = network.encode(policy.features.astype(np.float32))
        self._state, self._draws = network.first_state(draws.shape[1]), list(draws[::-1])

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        encoded, draws = self._encoded.take(observations, axis=0), self._draws.pop()
        self._state, actions = recurrent_move(self._network, self._state, encoded, draws)
        return actions


class RecurrentLikelihood(FirstOrderLikelihood):
    """Scores a batch (..., H, K). It holds the activations only until its first gradient."""

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(self, policy: RecurrentPolicy, parameters: Array, trajectory: Trajectory) -> None:
        self._policy, self._parameters, self._trajectory = policy, parameters, trajectory
        backend, self._network = backend_of(parameters), policy.network(parameters)
        xp, activations = backend.xp, self._replay()
        self._activations: Activations | None = activations
        logits = self._network.head(activations.hidden) + self._network.head_bias[..., None, :]
        log_table = log_softmax(xp.astype(logits, parameters.dtype))
        actions = xp.moveaxis(trajectory.actions, -2, 0)
        chosen = backend.like(np.eye(policy.n_actions), parameters)[actions]
        self.log_probs = xp.moveaxis(xp.sum(chosen * log_table, axis=-1), 0, -2)
        self._slopes = chosen - xp.exp(log_table)

    def gradient(self, weights: Array) -> Array:
        activations, self._activations = self._activations or self._replay(), None
        per_episode = backend_of(weights).xp.moveaxis(weights, -2, 0) / weights.shape[-1]
        tensors = self._network.gradient(activations, per_episode[..., None] * self._slopes)
        return flat_like(tensors, self._parameters)

    def shifted(self, shift: np.ndarray) -> "RecurrentLikelihood":
        return RecurrentLikelihood(self._policy, self._parameters + shift, self._trajectory)

    def _replay(self) -> Activations:
        states = self._trajectory.observations
        time_first = backend_of(states).xp.moveaxis(states, -2, 0)
        return self._network.unroll(self._policy.inputs(self._network, time_first))
