"""Action distributions on network outputs, in NumPy. Outputs have shape (..., n_outputs, K)."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from marl_nonstationary_envs.internal import FORBIDDEN, log_softmax
from meta_agents.policies.layout import Layout

_LOG_ROOT_TAU = np.log(2 * np.pi) / 2


def bounded_log_std(layout: Layout, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return log σ = centre + limit · tanh(raw / limit), and its derivative by `raw`."""
    centre, limit = layout.settings.log_std, layout.settings.log_std_limit
    squashed = np.tanh(raw / limit)
    return centre + limit * squashed, 1 - squashed**2


class Sampler:
    """Draws one batch's actions step by step, from noise that it draws beforehand."""

    def __init__(
        self, layout: Layout, horizon: int, episodes: int, rng: np.random.Generator
    ) -> None:
        self._layout = layout
        if layout.finite_actions:
            waits = rng.standard_exponential((horizon, layout.n_outputs, episodes))
            self.noise = -np.log(np.maximum(waits, 1e-30), dtype=np.float32)
        else:
            self.noise = rng.standard_normal((horizon, layout.n_outputs // 2, episodes))

    def __call__(
        self, outputs: np.ndarray, step: int, masks: np.ndarray | None = None
    ) -> np.ndarray:
        """Return (K,) actions by the Gumbel-max trick, or (K, joints) Gaussian ones."""
        if self._layout.finite_actions:
            if masks is not None:
                outputs = np.where(masks.T, outputs, FORBIDDEN)
            return (outputs + self.noise[step]).argmax(axis=0)
        mean, raw = outputs.reshape(2, -1, outputs.shape[1])
        log_std, _ = bounded_log_std(self._layout, raw)
        centre, radius = self._layout.frame
        return centre + radius * (mean + np.exp(log_std) * self.noise[step]).T


def log_probs_and_slopes(
    layout: Layout, outputs: np.ndarray, trajectory: Trajectory
) -> tuple[np.ndarray, np.ndarray]:
    """Return log π(a_t) of shape (H, K), and its derivative by the outputs (H, n_outputs, K).

    Both are zero in the steps in which the seat does not act.
    """
    if trajectory.masks is not None:
        outputs = np.where(trajectory.masks.transpose(0, 2, 1), outputs, FORBIDDEN)
    log_probs, slopes = _of_every_step(layout, outputs, trajectory.actions)
    if (acting := trajectory.acting) is None:
        return log_probs, slopes
    return log_probs * acting, slopes * acting[:, None]


def _of_every_step(
    layout: Layout, outputs: np.ndarray, actions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if layout.finite_actions:
        # With the actions' axis first, NumPy's loops are long, and three times as fast.
        log_table = log_softmax(np.ascontiguousarray(outputs.swapaxes(0, 1)), axis=0)
        chosen = (actions == np.arange(layout.n_outputs)[:, None, None]).astype(outputs.dtype)
        slopes = (chosen - np.exp(log_table)).swapaxes(0, 1)
        return (chosen * log_table).sum(axis=0).astype(np.float64), slopes
    mean, raw = np.split(outputs.astype(np.float64), 2, axis=1)
    log_std, by_raw = bounded_log_std(layout, raw)
    units, sides = (x.transpose(0, 2, 1) for x in layout.unit_actions(actions))
    z = (units - mean) / np.exp(log_std)
    log_probs, by_mean, by_log_std = -(z**2 / 2 + log_std + _LOG_ROOT_TAU), z.copy(), z**2 - 1
    if (out := sides != 0).any():
        log_probs[out], by_mean[out], by_log_std[out] = _of_tails(z[out], sides[out])
    slopes = np.concatenate([by_mean / np.exp(log_std), by_log_std * by_raw], axis=1)
    return log_probs.sum(axis=1), slopes


def _of_tails(z: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log Φ(−s z) for the tail on side s of z = (bound − μ) / σ (Fujita and Maeda, 2018).

    With h = φ(z) / Φ(−s z), its derivatives by μ / σ and by log σ are s h and s h z.
    """
    from scipy.special import log_ndtr

    log_mass = log_ndtr(-sides * z)
    by_mean = sides * np.exp(-(z**2) / 2 - _LOG_ROOT_TAU - log_mass)
    return log_mass, by_mean, by_mean * z
