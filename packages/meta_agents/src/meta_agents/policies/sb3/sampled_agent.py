"""Stable-Baselines3's policies as agents for `evaluate`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3.common import vec_env

from marl_nonstationary_envs import ChainAsEpisode
from meta_agents.policies.sb3.vec_env import PeerLearningVecEnv

_KEEP_OBSERVATIONS = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)


class SampledAgent:
    """Plays an actor-critic model for `evaluate`, in eval mode. It does not learn.

    Actions are sampled, since the argmax would destroy a mixed strategy. A model that was
    trained behind a wrapper which changes observations or actions is refused.

    Args:
        policy: The model, or its bare policy, which knows nothing of any normaliser.
        normaliser: The `VecNormalize` of its training; by default the model's own.
        chain_as_episode: Whether a recurrent policy keeps its memory for the whole chain, or only
            for an episode. By default it does as in its model's environment.
    """

    def __init__(
        self,
        policy: Any,
        normaliser: vec_env.VecNormalize | None = None,
        chain_as_episode: bool | None = None,
    ) -> None:
        self.policy = getattr(policy, "policy", policy)
        if not hasattr(self.policy, "get_distribution"):
            raise ValueError(
                "SampledAgent needs an actor-critic model, such as PPO, A2C or RecurrentPPO. "
                "Score any other through a function from an observation to an action."
            )
        if self.policy is not policy:
            normaliser = normaliser or policy.get_vec_normalize_env()
            _refuse_lost_preprocessing(policy, normaliser)
        if chain_as_episode is None and hasattr(self.policy, "lstm_actor"):
            chain_as_episode = _was_trained_on_chains(policy)
        self._chain_as_episode = chain_as_episode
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
        if step == 0 and not self._chain_as_episode:
            self._memory = ()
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


def _was_trained_on_chains(model: Any) -> bool:
    """Whether an episode of the model's environment is a whole chain."""
    env = model.get_env() if hasattr(model, "get_env") else None
    if env is not None and isinstance(env.unwrapped, PeerLearningVecEnv):
        return env.unwrapped.chain_as_episode
    if env is not None and isinstance(env.unwrapped, vec_env.DummyVecEnv | vec_env.SubprocVecEnv):
        return any(env.env_is_wrapped(ChainAsEpisode))
    raise ValueError(
        "Nothing shows how long this recurrent policy kept its memory in training. Pass "
        "SampledAgent(model, chain_as_episode=True) for a whole chain, or False for an episode."
    )


def _refuse_lost_preprocessing(model: Any, normaliser: vec_env.VecNormalize | None) -> None:
    if normaliser is None and model._last_original_obs is not None:
        raise ValueError(
            "This model was trained under VecNormalize, and would be scored without it. Pass "
            "SampledAgent(model, normaliser=VecNormalize.load(path, env))."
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
        raise ValueError(
            f"The model was trained behind {', '.join(lost)}, a wrapper that scoring cannot apply. "
            "Do what it does in an act() of your own, around SampledAgent(model.policy)."
        )
