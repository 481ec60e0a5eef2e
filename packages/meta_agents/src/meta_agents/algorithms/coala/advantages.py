"""COALA-PG's settings, and its advantages, which count a batch's effect on the later ones."""

from dataclasses import dataclass

import numpy as np

from meta_agents.configuration.settings import within
from meta_agents.gradients.advantages import gae


@dataclass(frozen=True)
class CoalaSettings:
    """Settings of `coala_pg`. GAE's λ is `gradient.gae_lambda`.

    Attributes:
        batch_aware: False is its paper's first ablation: of each later batch, an action gets
            the rewards of only one episode, the one that continues its own.
        scaled: False is the second: the reward in an action's own episode is not divided by K.
        discount: γ, along the whole chain.
        epochs: PPO's passes over a step's chains.
        minibatches: Gradient steps per pass.
        clip: PPO's ε.
        siblings: How many chains meet the same peers. Each takes the mean of the others' later
            rewards as a baseline.
        fade_in: The share of training over which the term for an action's own episode grows from 0.
            That term is the less noisy one, and alone it leads to defection.
    """

    batch_aware: bool = True
    scaled: bool = True
    discount: float = within(1.0, 0, 1)
    epochs: int = within(4, 1, 1000)
    minibatches: int = within(2, 1, 1000)
    clip: float = within(0.2, 0, 100)
    siblings: int = within(1, 1, 4096)
    fade_in: float = within(0.0, 0, 1)


def coala_terms(
    rewards: np.ndarray, values: np.ndarray, settings: CoalaSettings, decay: float
) -> tuple[np.ndarray, np.ndarray]:
    """The two parts of the weight on each episode's ∇log π(a_t). All arrays are (L + 1, H, K).

    With δ the TD errors in one of the K columns, across batches, and e the end of t's episode:

        now_t = Σ_{t≤u<e} (γλ)^(u−t) δ_u / K,    later_t = Σ_{u≥e} (γλ)^(u−t) mean over K of δ_u
    """
    _, horizon, episodes = rewards.shape
    own = gae(rewards.reshape(-1, episodes), values.reshape(-1, episodes), settings.discount, decay)
    own = own.reshape(rewards.shape)
    later = np.zeros_like(own)
    later[:-1] = own[1:, :1] * (settings.discount * decay) ** np.arange(horizon, 0, -1)[:, None]
    now = (own - later) / (episodes if settings.scaled else 1)
    if settings.batch_aware:
        return now, np.broadcast_to(later.mean(axis=2, keepdims=True), later.shape)
    return now, later / episodes


def coala_advantages(now: np.ndarray, later: np.ndarray, now_weight: float = 1.0) -> np.ndarray:
    """A^i = w now^i + later^i − mean over j ≠ i of later^j, for sibling chains on the first axis.

    Siblings draw their own random numbers, so that baseline leaves the gradient's mean as it is.
    """
    others = (later.sum(axis=0) - later) / max(len(later) - 1, 1)
    return now_weight * now + later - others
