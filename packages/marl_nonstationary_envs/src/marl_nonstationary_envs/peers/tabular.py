"""The softmax table: one logit for each state and action."""

import numpy as np

from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
from marl_nonstationary_envs.trajectory import Trajectory

_SMALLEST_PROBABILITY = 1e-30
RESOLUTION = 1 << 48
"""A table's draws are whole numbers below this."""


def log_softmax(logits: np.ndarray, axis: int = -1) -> np.ndarray:
    """log π(a) = z_a − log Σ_b exp z_b along `axis`."""
    centred = logits - logits.max(axis=axis, keepdims=True)
    return centred - np.log(np.exp(centred).sum(axis=axis, keepdims=True))


def logits_of(probabilities: np.ndarray) -> np.ndarray:
    """Logits whose softmax is `probabilities`. A zero becomes 1e-30, to keep them finite."""
    return np.log(np.maximum(probabilities, _SMALLEST_PROBABILITY))


def edges_of(logits: np.ndarray) -> np.ndarray:
    """Where each action's share of the draws ends, for logits (states, actions).

    A table's action is the number of its state's edges that are at most its draw.
    """
    cumulative = np.exp(log_softmax(logits)).cumsum(axis=1)
    return np.rint(cumulative / cumulative[:, -1:] * RESOLUTION).astype(np.int64)


class TabularPolicy:
    """Parameters are logits of shape (states, actions)."""

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "TabularActor":
        return TabularActor(parameters, horizon, episodes, rng)

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "TabularLikelihood":
        cells = trajectory.observations * parameters.shape[1] + trajectory.actions
        return TabularLikelihood(parameters, cells, trajectory.acting)


class TabularActor:
    """Samples all episodes with one sorted search.

    State s owns the integers from s·R to (s + 1)·R, cut into one interval per action in
    proportion to its probability. A uniform draw among them lands in the chosen interval.
    """

    def __init__(
        self, logits: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> None:
        n_states, n_actions = logits.shape
        self._starts = np.arange(n_states, dtype=np.int64) * RESOLUTION
        self._edges = (edges_of(logits) + self._starts[:, None]).ravel()
        self._actions = np.arange(logits.size, dtype=np.int64) % n_actions
        self._draws = rng.integers(RESOLUTION, size=(horizon, episodes))
        self._step = 0

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        points = self._starts.take(observations) + self._draws[self._step]
        self._step += 1
        return self._actions.take(self._edges.searchsorted(points, "right"))


class TabularLikelihood(FirstOrderLikelihood):
    """Scores the table cells (H, K) that a batch chose."""

    def __init__(self, logits: np.ndarray, cells: np.ndarray, acting: np.ndarray | None) -> None:
        self._logits, self._cells, self._acting = logits, cells, acting
        self._log_table = log_softmax(logits)
        self.log_probs = self._log_table.take(cells)
        if acting is not None:
            self.log_probs *= acting

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """∂/∂z[s, a] = (weight on (s, a) − π(a | s) · weight on s) / K."""
        if self._acting is not None:
            weights = weights * self._acting
        totals = np.bincount(self._cells.ravel(), weights.ravel(), self._logits.size)
        table = totals.reshape(self._logits.shape)
        expected = np.exp(self._log_table) * table.sum(axis=1, keepdims=True)
        return (table - expected) / weights.shape[1]

    def shifted(self, shift: np.ndarray) -> "TabularLikelihood":
        return TabularLikelihood(self._logits + shift, self._cells, self._acting)
