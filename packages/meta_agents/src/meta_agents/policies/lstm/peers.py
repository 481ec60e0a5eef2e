"""The compiled twins of the benchmark's LSTM peers, which would be most of training's cost.

They differ from those peers only by float32's rounding.
"""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import (
    CompiledActor,
    FirstOrderLikelihood,
    GaussianLstmPolicy,
    Kernel,
    RecurrentPolicy,
    split_flat,
)
from marl_nonstationary_envs.kernels.compiling import helper
from marl_nonstationary_envs.white_box import Peer
from meta_agents.policies.distributions import log_probs_and_slopes
from meta_agents.policies.flat import join_flat
from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape
from meta_agents.policies.lstm.kernel import LstmPlay, forward_step


class _PeerPass(LstmPass):
    """The pass of a peer's tensors E, e, M, m, A and a. In a finite game, E has a row per state."""

    def __init__(self, tensors: list[np.ndarray], finite: bool, size: tuple[int, ...]) -> None:
        encoder, bias, gates, gate_bias, head, head_bias = tensors
        hidden, layout = len(bias), Layout(finite, finite, len(encoder), len(head_bias))
        lstm = gates[:hidden].T, gates[hidden:].T, gate_bias, np.zeros_like(gate_bias)
        network = join_flat(encoder.T, bias, *lstm, head.T, head_bias)
        super().__init__(LstmShape(layout, hidden), network, size[0], size[1])

    def by_tensors(self, d_outputs: np.ndarray) -> list[np.ndarray]:
        """`backward`, as the gradients by E, e, the two halves of M, m, A and a."""
        tensors = split_flat(self.backward(d_outputs), self.shape.tensors)
        del tensors[5]  # The second bias of the gates, which a peer lacks.
        return [tensor.T for tensor in tensors]

    def _encode(self, features: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        weight, bias = self._encoder
        encoded = np.tanh((weight.T if features is None else features @ weight.T) + bias)
        return encoded, 1 - encoded**2


class _Likelihood(FirstOrderLikelihood):
    """Holds the activations only until its first gradient."""

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(
        self, policy: Any, parameters: np.ndarray, own: Trajectory, played: _PeerPass | None = None
    ) -> None:
        self._policy, self._parameters, self._trajectory = policy, parameters, own
        self._activations: _PeerPass | None = played or self._replay()
        self._read(self._activations)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        activations, self._activations = self._activations or self._replay(), None
        return self._gradient(activations, weights / weights.shape[1])

    def shifted(self, shift: np.ndarray) -> "_Likelihood":
        return type(self)(self._policy, self._parameters + shift, self._trajectory)

    def _replay(self) -> _PeerPass:
        activations = self._policy.new_pass(self._parameters, self._trajectory.rewards.shape)
        activations.run(self._trajectory.observations)
        return activations

    @abstractmethod
    def _read(self, activations: _PeerPass) -> None:
        """Set `log_probs`, and whatever `_gradient` needs."""

    @abstractmethod
    def _gradient(self, activations: _PeerPass, per_episode: np.ndarray) -> np.ndarray:
        """The flat gradient for weights (H, K) that have been divided by K."""


class _GaussianLikelihood(_Likelihood):
    def _read(self, activations: _PeerPass) -> None:
        self._log_std = log_std = split_flat(self._parameters, self._policy.shapes)[-1]
        self._z = (self._trajectory.actions - activations.outputs.swapaxes(1, 2)) / np.exp(log_std)
        self.log_probs = -(self._z**2 / 2 + log_std + np.log(2 * np.pi) / 2).sum(axis=2)

    def _gradient(self, activations: _PeerPass, per_episode: np.ndarray) -> np.ndarray:
        by_means = per_episode[..., None] * self._z / np.exp(self._log_std)
        by_log_std = (per_episode[..., None] * (self._z**2 - 1)).sum(axis=(0, 1))
        return join_flat(*activations.by_tensors(by_means.swapaxes(1, 2)), by_log_std)


class _CategoricalLikelihood(_Likelihood):
    def _read(self, activations: _PeerPass) -> None:
        self.log_probs, self._slopes = log_probs_and_slopes(
            activations.shape.layout, activations.outputs, self._trajectory
        )

    def _gradient(self, activations: _PeerPass, per_episode: np.ndarray) -> np.ndarray:
        by_state, *others = activations.by_tensors(self._slopes * per_episode[:, None])
        return join_flat(self._policy.features.T @ by_state, *others)


class QuickTeammatePolicy(GaussianLstmPolicy):
    """HalfCheetah's peer. It acts as that does, and only its likelihoods are compiled."""

    def new_pass(self, parameters: np.ndarray, size: tuple[int, ...]) -> _PeerPass:
        return _PeerPass(split_flat(parameters, self.shapes)[:-1], False, size)

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> Any:
        return _GaussianLikelihood(self, parameters, trajectory)


class QuickRecurrentPolicy(RecurrentPolicy):
    """One neural learner's LSTM. It keeps its last actor, whose pass a `score` can use again."""

    def __init__(self, features: np.ndarray, n_actions: int) -> None:
        super().__init__(features, n_actions)
        self._last: _Actor | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "QuickRecurrentPolicy":
        return QuickRecurrentPolicy(self.features, self.n_actions)

    def new_pass(self, parameters: np.ndarray, size: tuple[int, ...]) -> _PeerPass:
        encoder, *others = split_flat(parameters, self.shapes)
        return _PeerPass([self.features @ encoder, *others], True, size)

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "_Actor":
        draws = rng.random((horizon, episodes))
        self._last = _Actor(self.new_pass(parameters, draws.shape), parameters, draws)
        return self._last

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> _Likelihood:
        actor, self._last = self._last, None
        played = None if actor is None else actor.pass_of(parameters, trajectory)
        return _CategoricalLikelihood(self, parameters, trajectory, played)


class _PeerPlay(NamedTuple):
    """An LSTM's play with uniform draws (H, K) in place of its noise."""

    lstm: LstmPlay
    draws: np.ndarray


class _Actor(CompiledActor):
    def __init__(self, activations: _PeerPass, parameters: np.ndarray, draws: np.ndarray) -> None:
        self._activations, self._parameters, self._draws = activations, parameters, draws
        self._seen = np.empty(draws.shape, np.int64)

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        time = self._activations.time
        self._seen[time], (logits,) = observations, self._activations.run(observations[None])
        ends = np.exp(logits - logits.max(axis=0)).cumsum(axis=0)
        return (ends[:-1] <= self._draws[time] * ends[-1]).sum(axis=0)

    def kernel(self) -> Kernel:
        kernel = self._activations.kernel(np.empty_like(self._activations.outputs), self._seen)
        return kernel._replace(move=_move, state=_PeerPlay(kernel.state, self._draws))

    def pass_of(self, parameters: np.ndarray, own: Trajectory) -> _PeerPass | None:
        """Its activations, if they are those of these parameters on this whole batch."""
        whole = self._activations.time == len(self._seen)
        same = parameters is self._parameters and np.array_equal(own.observations, self._seen)
        return self._activations if whole and same else None


@helper
def _move(play: _PeerPlay, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """`recurrent_move`. The place of the noise holds the running sums of the weights."""
    lstm = play.lstm
    forward_step(lstm.weights, lstm.activations, lstm.histories, lstm.outputs, seen, t)
    logits, ends = lstm.outputs[t], lstm.noise[t]
    for k in range(len(seen)):
        lstm.seen[t, k], top, total = seen[k], logits[0, k], np.float32(0)
        for action in range(1, len(logits)):
            top = max(top, logits[action, k])
        for action in range(len(logits)):
            total += np.exp(logits[action, k] - top)
            ends[action, k] = total
        actions[k] = 0
        for action in range(len(logits) - 1):
            actions[k] += ends[action, k] <= play.draws[t, k] * total


def with_quick_lstm(peer: Peer) -> Peer:
    """The peer with its policy's twin, or as it is if its policy has none."""
    policy = peer.policy
    if type(policy) is GaussianLstmPolicy:
        return replace(peer, policy=QuickTeammatePolicy())
    if type(policy) is RecurrentPolicy:
        return replace(peer, policy=QuickRecurrentPolicy(policy.features, policy.n_actions))
    return peer
