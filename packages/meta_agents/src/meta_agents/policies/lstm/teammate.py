"""The compiled twin of HalfCheetah's peer, whose gradients would be most of training's cost."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import FirstOrderLikelihood, GaussianLstmPolicy
from meta_agents.policies.flat import join_flat, split_flat
from meta_agents.policies.layout import Layout
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape

_SHAPES: list[tuple[int, ...]] = list(GaussianLstmPolicy.shapes)
(_N_INPUTS, _HIDDEN), (_N_JOINTS,) = _SHAPES[0], _SHAPES[-1]
_NETWORK = LstmShape(Layout(False, False, _N_INPUTS, _N_JOINTS), _HIDDEN)


class QuickTeammatePolicy(GaussianLstmPolicy):
    """Acts as the benchmark's peer does. Its likelihoods differ only by float32's rounding."""

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "_Likelihood":  # type: ignore[override]
        return _Likelihood(parameters, trajectory)


class _TanhPass(LstmPass):
    def _encode(self, features: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        weight, bias = self._encoder
        encoded = np.tanh(features @ weight.T + bias)
        return encoded, 1 - encoded**2


class _Likelihood(FirstOrderLikelihood):
    """Holds the activations only until its first gradient."""

    nudge = 3e-4  # float32: rounding dominates below this, curvature above

    def __init__(self, parameters: np.ndarray, trajectory: Trajectory) -> None:
        self._parameters, self._trajectory = parameters, trajectory
        self._log_std = log_std = parameters[-_N_JOINTS:]
        activations = self._replay()
        self._activations: LstmPass | None = activations
        self._z = (trajectory.actions - activations.outputs.swapaxes(1, 2)) / np.exp(log_std)
        self.log_probs = -(self._z**2 / 2 + log_std + np.log(2 * np.pi) / 2).sum(axis=2)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        activations, self._activations = self._activations or self._replay(), None
        per_episode = weights[..., None] / weights.shape[1]
        by_means = per_episode * self._z / np.exp(self._log_std)
        flat = activations.backward(by_means.swapaxes(1, 2))
        encoder, bias, inputs, recurrent, gate_bias, _, head, head_bias = split_flat(
            flat, _NETWORK.tensors
        )
        by_log_std = (per_episode * (self._z**2 - 1)).sum(axis=(0, 1))
        return join_flat(
            encoder.T, bias, inputs.T, recurrent.T, gate_bias, head.T, head_bias, by_log_std
        )

    def shifted(self, shift: np.ndarray) -> "_Likelihood":
        return _Likelihood(self._parameters + shift, self._trajectory)

    def _replay(self) -> LstmPass:
        encoder, bias, gates, gate_bias, head, head_bias, _ = split_flat(self._parameters, _SHAPES)
        lstm = gates[:_HIDDEN].T, gates[_HIDDEN:].T, gate_bias, np.zeros_like(gate_bias)
        network = join_flat(encoder.T, bias, *lstm, head.T, head_bias)
        activations = _TanhPass(_NETWORK, network, *self._trajectory.rewards.shape)
        activations.run(self._trajectory.observations)
        return activations
