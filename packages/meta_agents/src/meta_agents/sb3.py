"""The benchmark as a Stable-Baselines3 `VecEnv`, and SB3's policies as agents. Both are public."""

from meta_agents.policies.sb3.sampled_agent import SampledAgent
from meta_agents.policies.sb3.vec_env import PeerLearningVecEnv

__all__ = ["PeerLearningVecEnv", "SampledAgent"]
