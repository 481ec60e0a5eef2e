"""Stable-Baselines3's policies as agents for `evaluate`."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common import vec_env

_KEEP_OBSERVATIONS = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)


class SampledAgent:
    """Plays an actor-critic model for `evaluate`, in eval mode. It does not learn.

    Actions are sampled, since the argmax would destroy a mixed strategy. A recurrent policy
    keeps its memory for the whole chain.

    Args:
        policy: The model, or its bare policy, which knows nothing of any normaliser.
        normaliser: The `VecNormalize` of its training; by default the model's own.
    """

    def __init__(self, policy: Any, normaliser: vec_env.VecNormalize | None = None) -> None:
        self.policy = getattr(policy, "policy", policy)
        if not hasattr(self.policy, "get_distribution"):
            raise ValueError(
                "SampledAgent needs an actor-critic model, such as PPO, A2C or RecurrentPPO. "
                "Score any other through a function from an observation to an action."
            )
        if self.policy is not policy:
            normaliser = normaliser or policy.get_vec_normalize_env()
            _warn_of_lost_preprocessing(policy, normaliser)
        # Its statistics alone: once parted from its environment, the wrapper cannot be copied.
        self._scaling: tuple[Any, float, float] | None = None
        if normaliser is not None and normaliser.norm_obs:
            self._scaling = normaliser.obs_rms, normaliser.epsilon, normaliser.clip_obs
        self.observation_space = self.policy.observation_space
        if isinstance(self.policy.action_space, gymnasium.spaces.Discrete):
            self.action_space = self.policy.action_space
        self._memory: Sequence[Any] = ()

    def __getstate__(self) -> dict[str, Any]:
        self.policy.action_dist.distribution = None  # SB3 leaves a piece of its last graph here.
        return vars(self)

    @cached_property
    def _rng(self) -> np.random.Generator:
        """Until a `reset`, it is made on first use, so that copies of the agent act differently."""
        return np.random.default_rng()

    def reset(self, rng: np.random.Generator) -> None:
        self._rng, self._memory = rng, ()

    def act(
        self, observations: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        if self._scaling is not None:
            moments, epsilon, limit = self._scaling
            scaled = (observations - moments.mean) / np.sqrt(moments.var + epsilon)
            observations = scaled.clip(-limit, limit).astype(np.float32)
        was_training = self.policy.training
        if was_training:
            self.policy.set_training_mode(False)
        try:
            distribution = self._distribution(observations)
        finally:
            if was_training:
                self.policy.set_training_mode(True)
        if isinstance(distribution, torch.distributions.Categorical):
            return self._choose(distribution.logits.cpu().numpy(), masks)
        mean, spread = distribution.mean.cpu().numpy(), distribution.stddev.cpu().numpy()
        actions = self._rng.normal(mean, spread)
        return (
            self.policy.unscale_action(np.tanh(actions)) if self.policy.squash_output else actions
        )

    def _choose(self, logits: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        if masks is not None:
            logits = np.where(masks, logits, -np.inf)
        return (logits + self._rng.gumbel(size=logits.shape)).argmax(axis=1)

    @torch.no_grad()
    def _distribution(self, observations: np.ndarray) -> Any:
        inputs, count = torch.tensor(observations, device=self.policy.device), len(observations)
        if not (lstm := getattr(self.policy, "lstm_actor", None)):
            return self.policy.get_distribution(inputs).distribution
        blank = torch.zeros(lstm.num_layers, count, lstm.hidden_size, device=inputs.device)
        no_restarts = torch.zeros(count, device=inputs.device)
        wrapped, self._memory = self.policy.get_distribution(
            inputs, self._memory or (blank, blank), no_restarts
        )
        return wrapped.distribution


def _warn_of_lost_preprocessing(model: Any, normaliser: vec_env.VecNormalize | None) -> None:
    if normaliser is None and model._last_original_obs is not None:
        warnings.warn(
            "This model was trained under VecNormalize, and would be scored without it. Pass "
            "SampledAgent(model, normaliser=VecNormalize.load(path, env)).",
            stacklevel=3,
        )
    env, lost = model.get_env(), []
    while isinstance(env, vec_env.VecEnvWrapper):
        if not isinstance(env, (vec_env.VecNormalize, *_KEEP_OBSERVATIONS)):
            lost.append(type(env).__name__)
        env = env.venv
    if env is not None:
        kinds = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
        lost += [kind.__name__ for kind in kinds if any(env.env_is_wrapped(kind))]
    if lost:
        warnings.warn(
            f"The model was trained behind {', '.join(lost)}, which scoring leaves out. If that "
            "changes observations or actions, do the same in an act() of your own.",
            stacklevel=3,
        )
