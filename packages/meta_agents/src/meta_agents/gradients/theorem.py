"""The weights of Theorem 1 in Kim et al. (2021), whose estimate is unbiased at any K.

    ∇J = E Σ_ℓ R_ℓ Σ_{m≤ℓ} ∇log π(batch m)

R_ℓ is the mean return of batch ℓ ≥ 1, and log π(batch m) is summed over its episodes, steps and
players. Every update is differentiated at its fixed samples.
"""

from collections.abc import Sequence

import numpy as np

from marl_nonstationary_envs.internal import discount_factors


def theorem_weights(
    rewards: Sequence[np.ndarray], discount: float | None, first_batch: bool = False
) -> list[np.ndarray]:
    """U (H, K) for each batch ℓ = 0..L, from the agent's rewards (H, K) in each.

        U_t = [ℓ > 0] (G_t − b_t) + K Σ_{m>ℓ} (R_m − R_{ℓ−1})

    G_t is what the episode adds to its return from t on. Neither baseline depends on the action
    that it weighs, so neither adds a bias: b_t is the other episodes' mean G_t, and R_{−1} = 0.
    A `discount` of None counts the reward per step in place of the discounted return.
    With `first_batch`, J counts R_0 too, and [ℓ > 0] is left out.
    """
    horizon, episodes = rewards[0].shape
    factors = 1 / horizon if discount is None else discount_factors(horizon, discount)
    remaining = np.cumsum((factors * np.array(rewards))[:, ::-1], axis=1)[:, ::-1]
    others = (remaining.sum(axis=2, keepdims=True) - remaining) / max(episodes - 1, 1)
    returns = remaining[:, 0].mean(axis=1)
    own = remaining - others
    if not first_batch:
        own[0] = 0
    return [
        own[index] + episodes * (returns[index + 1 :] - previous).sum()
        for index, previous in enumerate([0.0, *returns[:-1]])
    ]
