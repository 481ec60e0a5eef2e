"""Plays the networks of `models.new_model` in NumPy, where states and actions are finite."""

from functools import cached_property
from typing import Any

import numpy as np

from meta_agents.policies.sb3.sampled_agent import SampledAgent


class FiniteAgent(SampledAgent):
    """`SampledAgent` with the same draws, and without SB3's cost of a millisecond a step."""

    def __init__(self, policy: Any) -> None:
        super().__init__(policy, chain_as_episode=True)
        tensors = policy.state_dict().items()
        self._weights = {name: np.ascontiguousarray(x.numpy().T) for name, x in tensors}
        self._table = None
        if not hasattr(policy, "lstm_actor"):
            self._table = self._distribution(np.arange(policy.observation_space.n)).logits.numpy()

    def act(
        self, observations: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        logits = self._step(observations) if self._table is None else self._table[observations]
        return self._choose(logits, masks)

    @cached_property
    def _gates(self) -> list[np.ndarray]:
        """The gates' weights by state and by memory, each (4, inputs, units).

        σ(z) = (1 + tanh(z / 2)) / 2, so with three of them halved, one tanh serves all four.
        """
        by_state, recurrent, *biases = (
            self._weights[f"lstm_actor.{name}_l0"]
            for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        scale = np.array([0.5, 0.5, 1, 0.5], np.float32)[:, None, None]
        return [scale * np.array(np.hsplit(x, 4)) for x in (by_state + sum(biases), recurrent)]

    def _step(self, states: np.ndarray) -> np.ndarray:
        """Advance torch's LSTM on one-hot states (K,), and return the logits (K, actions)."""
        by_state, recurrent = self._gates
        memory, cell = self._memory or np.zeros((2, len(states), recurrent.shape[1]), np.float32)
        write, keep, content, show = np.tanh(by_state.take(states, 1) + memory @ recurrent)
        cell = ((1 + keep) * cell + (1 + write) * content) / 2
        self._memory = (1 + show) / 2 * np.tanh(cell), cell
        features = np.tanh(self._linear("mlp_extractor.policy_net.0", self._memory[0]))
        return self._linear("action_net", features)

    def _linear(self, layer: str, inputs: np.ndarray) -> np.ndarray:
        return inputs @ self._weights[f"{layer}.weight"] + self._weights[f"{layer}.bias"]
