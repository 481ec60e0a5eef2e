"""The paper's separate LSTM critic."""

import numpy as np

from marl_nonstationary_envs import Task
from meta_agents.configuration.settings import PolicySettings
from meta_agents.gradients.advantages import Returns
from meta_agents.policies.layout import Layout, xavier_parameters
from meta_agents.policies.lstm.batch_pass import LstmPass, LstmShape

_N_CONTEXT = 3


class LstmCritic:
    """V_t = b_t + σ f(o_0..o_t), where b is the batch's linear baseline and σ = std(G − b).

    One critic serves every peer and every batch, while the policies change from one to the next.
    The baseline tells it where they stand, and f adds what depends on the episode's history.
    Besides observations, f sees t/H, ℓ/L and tanh((1 − γ) b_t). It shares nothing with the policy.
    """

    def __init__(self, task: Task, settings: PolicySettings) -> None:
        layout = Layout.of(task, settings)._replace(n_outputs=1)
        self.shape = LstmShape(layout, settings.hidden, _N_CONTEXT)
        self._input_gain = settings.input_gain

    def initial_parameters(self, rng: np.random.Generator) -> np.ndarray:
        """Xavier weights with a zero head, so that the critic starts as the baseline."""
        rng.integers(2**62)  # Unused, but every seed's critic depends on this draw being made.
        return xavier_parameters(self.shape.tensors, self._input_gain, 0.0, rng)

    def assess(
        self,
        parameters: np.ndarray,
        observations: np.ndarray,
        returns: Returns,
        position: float,
        learn: bool = True,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return V (H, K), and the gradient of −mean ((G − V) / σ)² / 2, or zero unless `learn`.

        `position` is ℓ/L.
        """
        horizon, episodes = returns.baseline.shape
        context = np.empty((horizon, episodes, _N_CONTEXT), np.float32)
        context[..., 0] = np.arange(horizon)[:, None] / horizon
        context[..., 1] = position
        context[..., 2] = np.tanh((1 - returns.discount) * returns.baseline)
        activations = LstmPass(self.shape, parameters, horizon, episodes)
        spread = np.std(returns.returns - returns.baseline) + 1e-6
        values = returns.baseline + spread * activations.run(observations, context)[:, 0]
        if not learn:
            return values, np.zeros_like(parameters)
        errors = (returns.returns - values) / spread
        return values, activations.backward(errors[:, None] / errors.size)
