"""Returns, the linear baseline and the weights of a policy gradient. Time is the first axis."""

from functools import lru_cache

import numpy as np

from marl_nonstationary_envs.trajectory import OwnGameTrajectory, Trajectory

RIDGE = 1e-5
"""The penalty on the linear baseline's weights."""
SPREAD_FLOOR = 1e-3
"""What `standardised` adds to a standard deviation before it divides by it."""
_BLOCK = 32


def discounted_sums(values: np.ndarray, discount: float) -> np.ndarray:
    """G_t = Σ_{u≥t} γ^(u−t) x_u, for x and G of shape (H, K).

    Time is cut into blocks, each one matrix product, so the cost is linear in H.
    """
    powers = _discount_matrix(discount)
    sums = np.array(values, dtype=np.float64)
    for stop in range(len(sums), 0, -_BLOCK):
        # One row past the block is already a finished sum, and carries in all that follows.
        block = sums[max(stop - _BLOCK, 0) : stop + 1]
        block[:] = powers[: len(block), : len(block)] @ block
    return sums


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
        return _baseline_from_counts(observations, returns, _clock(horizon), alive)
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


def advantages(trajectory: Trajectory, discount: float) -> np.ndarray:
    """A_t = G_t − b_t, shape (H, K)."""
    returns = discounted_sums(trajectory.rewards, discount)
    return returns - baseline(trajectory, returns)


def standardised(values: np.ndarray, alive: np.ndarray | None = None) -> np.ndarray:
    """(x − mean x) / (std x + 1e-3). The constant keeps a fit's mere residue from counting."""
    if alive is None:
        return (values - values.mean()) / (values.std() + SPREAD_FLOOR)
    result = np.zeros_like(values)
    if alive.any():
        result[alive] = standardised(values[alive])
    return result


def policy_gradient_weights(trajectory: Trajectory, discount: float) -> np.ndarray:
    """W_t = γ^t (G_t − b_t), shape (H, K). The policy gradient is mean Σ_t W_t ∇log π(a_t)."""
    return discount_factors(len(trajectory.rewards), discount) * advantages(trajectory, discount)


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


def _baseline_from_counts(
    states: np.ndarray, returns: np.ndarray, clock: np.ndarray, alive: np.ndarray | None
) -> np.ndarray:
    """The same fit for one-hot states, from the visit counts of each (time, state).

    Here o² repeats o, which equals one copy under half the ridge. The state block of XᵀX is
    then diagonal, and eliminating it leaves a 4 × 4 system.
    """
    horizon, episodes = states.shape
    n_states = int(states.max()) + 1
    cells = (states + n_states * np.arange(horizon)[:, None]).ravel()
    if alive is not None:
        cells, returns = cells[alive.ravel()], returns * alive
    counts = np.bincount(cells, minlength=horizon * n_states).reshape(horizon, n_states)
    playing = episodes if alive is None else alive.sum(axis=1)
    visits = counts.sum(axis=0) + RIDGE / 2
    state_sums = np.bincount(states.ravel(), returns.ravel(), n_states)
    cross = counts.T @ clock
    gram = playing * clock.T @ clock + RIDGE * np.eye(4) - cross.T @ (cross / visits[:, None])
    target = clock.T @ returns.sum(axis=1) - cross.T @ (state_sums / visits)
    clock_fit = np.linalg.solve(gram, target)
    state_fit = (state_sums - cross @ clock_fit) / visits
    fit = state_fit[states] + (clock @ clock_fit)[:, None]
    return fit if alive is None else fit * alive
