"""Returns, the linear baseline and the weights of a policy gradient.

Time is the last axis but one. Where a shape starts with `...`, the arrays may be any backend's, and
have leading axes for many batches.
"""

from functools import lru_cache

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, backend_of
from marl_nonstationary_envs.trajectory import OwnGameTrajectory, Trajectory

RIDGE = 1e-5
"""The penalty on the linear baseline's weights."""
SPREAD_FLOOR = 1e-3
"""What `standardised` adds to a standard deviation before it divides by it."""
_BLOCK = 32


def discounted_sums(values: Array, discount: float) -> Array:
    """G_t = Σ_{u≥t} γ^(u−t) x_u, for x and G of shape (..., H, K).

    Time is cut into blocks, each one matrix product, so the cost is linear in H.
    """
    backend = backend_of(values)
    xp, values = backend.xp, backend.floats(values)
    powers = backend.like(_discount_matrix(discount), values)
    blocks: list[Array] = []
    for stop in range(values.shape[-2], 0, -_BLOCK):
        block, size = values[..., max(stop - _BLOCK, 0) : stop, :], min(stop, _BLOCK)
        if blocks:  # The next step's finished sum carries in all that follows.
            block = xp.concat([block, blocks[-1][..., :1, :]], axis=-2)
        rows = block.shape[-2]
        blocks.append((powers[:rows, :rows] @ block)[..., :size, :])
    return xp.concat(blocks[::-1], axis=-2)


def discount_factors(horizon: int, discount: float) -> np.ndarray:
    """γ^t as a column of shape (H, 1)."""
    return (discount ** np.arange(horizon, dtype=np.float64))[:, None]


def linear_baseline(
    observations: np.ndarray, returns: np.ndarray, alive: np.ndarray | None = None
) -> np.ndarray:
    """b = X (XᵀX + 1e-5 I)⁻¹ XᵀG, the ridge fit of the returns G (H, K) on this batch.

    A row of X is [o, o², t/100, (t/100)², (t/100)³, 1]. Observations of shape (H, K) are
    states, and o is one-hot. Otherwise they have shape (H, K, features). Steps that are not
    `alive` stay out of the fit, and get b = 0.
    """
    horizon, episodes = returns.shape
    if observations.ndim == 2:
        return state_baseline(observations, returns, int(observations.max()) + 1, alive)
    features = _features(observations)
    if alive is not None:
        features *= alive[..., None]
    features = features.reshape(horizon * episodes, -1)
    gram = features.T @ features + RIDGE * np.eye(features.shape[1])
    try:
        fit = np.linalg.solve(gram, features.T @ returns.ravel())
    except np.linalg.LinAlgError:  # Next to huge observations, the ridge is lost in rounding.
        fit = np.linalg.lstsq(features, returns.ravel())[0]
    return (features @ fit).reshape(horizon, episodes)


def state_baseline(
    states: Array, returns: Array, n_states: int, alive: np.ndarray | None = None
) -> Array:
    """`linear_baseline` for states (..., H, K), from the visits to each (time, state).

    Here o² repeats o, which equals one copy under half the ridge λ. Let state s have n visits, at
    which the mean return is g and the mean clock is m, and let k = (λ/2) / (n + λ/2). Eliminating
    the states' weights leaves a 4 × 4 system for the weights w of the clock c:

        (Σ_t (c − m)(c − m)ᵀ + Σ_s n k m mᵀ + λI) w = Σ_t (c − m) G + Σ_s n k m g
        b = (1 − k) g + (c − m + k m) · w

    Centring the clock changes no c − m, and keeps the digits that float32 needs.
    """
    backend = backend_of(returns)
    xp, (*leading, horizon, _) = backend.xp, returns.shape
    cells = states + n_states * backend.arange(horizon, states)[:, None]
    if alive is None:
        counts = backend.counts(cells, horizon * n_states, returns)
    else:
        counts, returns = backend.totals(cells, alive, horizon * n_states), alive * returns
    counts = xp.reshape(counts, (*leading, horizon, n_states))
    clock, centre, identity = (backend.like(x, returns) for x in _centred_clock(horizon))

    visits = xp.sum(counts, axis=-2)[..., None]
    shrunk = (RIDGE / 2) / (visits + RIDGE / 2)
    per_visit = 1 / (visits + (visits == 0))
    sums = backend.totals(states, returns, n_states)[..., None]
    centred_means = per_visit * (counts.mT @ clock)
    means = centred_means + centre
    spread = clock.mT @ (xp.sum(counts, axis=-1)[..., None] * clock)
    gram = (
        spread - centred_means.mT @ (visits * centred_means) + means.mT @ (visits * shrunk * means)
    )
    # Where the state gives the time away, rounding alone could make the system singular.
    gram = gram + identity * (RIDGE + 4 * xp.finfo(returns.dtype).eps * spread)
    target = clock.mT @ xp.sum(returns, axis=-1)[..., None]
    weights = xp.linalg.solve(gram, target + (shrunk * means - centred_means).mT @ sums)

    by_state = (1 - shrunk) * per_visit * sums + (shrunk * means - centred_means) @ weights
    fit = backend.lookup(by_state[..., 0], states) + clock @ weights
    return fit if alive is None else alive * fit


def mean_baseline(returns: np.ndarray, alive: np.ndarray | None = None) -> np.ndarray:
    """b_t = the mean G_t of the other episodes that are alive, or 0 if none is. All are (H, K)."""
    live = np.ones(returns.shape, bool) if alive is None else alive
    others = (live * returns).sum(axis=1, keepdims=True) - returns
    return live * others / np.maximum(live.sum(axis=1, keepdims=True) - 1, 1)


def baseline(trajectory: Trajectory, returns: np.ndarray) -> np.ndarray:
    """The `linear_baseline` of the returns (H, K), or in a user's game the mean if that overfits.

    A fit of p independent features to n steps absorbs about p / n of the advantages, so a user's
    game gets the `mean_baseline` if p > n / 2. The built-in games' rules have no such exception.
    """
    if isinstance(trajectory, OwnGameTrajectory) and _overfits(trajectory):
        return mean_baseline(returns, trajectory.alive)
    return linear_baseline(trajectory.observations, returns, trajectory.alive)


def advantages(trajectory: Trajectory, discount: float, n_states: int | None = None) -> Array:
    """A_t = G_t − b_t, shape (H, K). Given a finite game's `n_states`, it may be (..., H, K)."""
    returns = discounted_sums(trajectory.rewards, discount)
    if n_states is None:
        return returns - baseline(trajectory, returns)
    return returns - state_baseline(trajectory.observations, returns, n_states)


def standardised(values: Array, alive: np.ndarray | None = None) -> Array:
    """(x − mean x) / (std x + 1e-3), over each batch of (..., H, K).

    The constant keeps a fit's mere residue from counting.
    """
    if alive is None:
        xp = backend_of(values).xp
        centred = values - xp.mean(values, axis=(-2, -1), keepdims=True)
        spread = xp.sqrt(xp.mean(centred * centred, axis=(-2, -1), keepdims=True))
        return centred / (spread + SPREAD_FLOOR)
    result = np.zeros_like(values)
    if alive.any():
        result[alive] = standardised(values[alive][None])[0]
    return result


def discounted(values: Array, discount: float) -> Array:
    """γ^t x_t, for x of shape (..., H, K)."""
    return backend_of(values).like(discount_factors(values.shape[-2], discount), values) * values


def policy_gradient_weights(
    trajectory: Trajectory, discount: float, n_states: int | None = None
) -> Array:
    """W_t = γ^t (G_t − b_t), shaped as `advantages`. The gradient is mean Σ_t W_t ∇log π(a_t)."""
    return discounted(advantages(trajectory, discount, n_states), discount)


def influence_weights(weights: np.ndarray, slopes: np.ndarray, trace: float = 1.0) -> np.ndarray:
    """w_t = W_t Σ_{u≤t} κ^(t−u) d_u + Σ_{u>t} κ^(u−t) W_u d_u, all of shape (H, K).

    Let a player's policy gradient be g = mean Σ_t W_t ∇log π(a_t), and d_t the slope of its
    log π(a_t) along a direction v. Any player's parameters change E[g·v] through the episodes
    that they make likely, and that derivative is mean Σ_t w_t ∇log π(a_t) of *that* player.
    This is exact if the trace κ is 1. A smaller one drops the noise of pairs of distant steps,
    and with it whatever they really have to do with each other.
    """
    terms = weights * slopes
    if trace < 1:
        earlier = discounted_sums(slopes[::-1], trace)[::-1]
        return weights * earlier + discounted_sums(terms, trace) - terms
    return weights * np.cumsum(slopes, axis=0) + terms.sum(axis=0) - np.cumsum(terms, axis=0)


def _clock(horizon: int) -> np.ndarray:
    """The rows [t/100, (t/100)², (t/100)³, 1], shape (H, 4)."""
    return (np.arange(horizon)[:, None] / 100.0) ** np.array([1, 2, 3, 0])


@lru_cache(maxsize=8)
def _centred_clock(horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The clock (H, 4) less its mean, that mean (4,), and the identity (4, 4)."""
    clock = _clock(horizon)
    return clock - clock.mean(axis=0), clock.mean(axis=0), np.eye(4)


def _features(observations: np.ndarray) -> np.ndarray:
    """The linear baseline's X (H, K, 2 · features + 4), for observations (H, K, features)."""
    clock = np.broadcast_to(_clock(len(observations))[:, None], (*observations.shape[:2], 4))
    return np.concatenate([observations, observations**2, clock], axis=2)


def _overfits(trajectory: Trajectory) -> bool:
    """Whether the linear baseline has more independent features than half the steps with a move."""
    seen, acting = trajectory.observations, trajectory.acting
    acting = np.ones(seen.shape[:2], bool) if acting is None else acting
    limit = acting.sum() / 2
    if seen.ndim == 2:
        return len(np.unique(seen[acting])) + min(3, acting.any(axis=1).sum() - 1) > limit
    if 2 * seen.shape[2] + 4 <= limit or not limit:
        return False
    return np.linalg.matrix_rank(_features(seen)[acting], tol=RIDGE**0.5) > limit


@lru_cache(maxsize=32)
def _discount_matrix(discount: float) -> np.ndarray:
    steps = np.arange(_BLOCK + 1)
    return np.triu(discount ** np.abs(steps - steps[:, None]).astype(np.float64))
