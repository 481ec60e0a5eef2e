"""Plays the networks of `models.new_model` in NumPy, where states and actions are finite."""

from typing import Any

import numpy as np

from meta_agents.policies.sb3.sampled_agent import SampledAgent


class FiniteAgent(SampledAgent):
    """`SampledAgent` with the same draws, and without SB3's cost of a millisecond a step."""

    def __init__(self, policy: Any) -> None:
        super().__init__(policy)
        self._weights = {name: x.numpy().T for name, x in policy.state_dict().items()}
        self._lanes: tuple[np.ndarray, np.ndarray] | None = None
        self._table = None
        if not hasattr(policy, "lstm_actor"):
            self._table = self._distribution(np.arange(policy.observation_space.n)).logits.numpy()

    def reset(self, rng: np.random.Generator) -> None:
        self._rng, self._lanes = rng, None

    def act(
        self, observations: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        logits = self._step(observations) if self._table is None else self._table[observations]
        return self._choose(logits, masks)

    def _step(self, states: np.ndarray) -> np.ndarray:
        """Advance torch's LSTM on one-hot states (K,), and return the logits (K, actions)."""
        weights = self._weights
        recurrent = weights["lstm_actor.weight_hh_l0"]
        blank = np.zeros((len(states), len(recurrent)), np.float32)
        memory, cell = self._lanes or (blank, blank)
        gates = weights["lstm_actor.weight_ih_l0"][states] + memory @ recurrent
        gates += weights["lstm_actor.bias_ih_l0"] + weights["lstm_actor.bias_hh_l0"]
        write, keep, _, show = _quarters(0.5 + 0.5 * np.tanh(0.5 * gates))
        cell = keep * cell + write * np.tanh(_quarters(gates)[2])
        self._lanes = show * np.tanh(cell), cell
        features = np.tanh(self._linear("mlp_extractor.policy_net.0", self._lanes[0]))
        return self._linear("action_net", features)

    def _linear(self, layer: str, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self._weights[f"{layer}.weight"] + self._weights[f"{layer}.bias"]


def _quarters(gates: np.ndarray) -> np.ndarray:
    return gates.reshape(len(gates), 4, -1).swapaxes(0, 1)
