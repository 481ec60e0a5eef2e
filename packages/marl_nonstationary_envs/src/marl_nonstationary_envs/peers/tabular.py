"""The softmax table: one logit for each state and action."""

from functools import cached_property

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, backend_of
from marl_nonstationary_envs.peers.policy import FirstOrderLikelihood
from marl_nonstationary_envs.trajectory import Trajectory

_SMALLEST_PROBABILITY = 1e-30
RESOLUTION = 1 << 48
"""A table's draws are whole numbers below this."""


def log_softmax(logits: Array, axis: int = -1) -> Array:
    """log π(a) = z_a − log Σ_b exp z_b along `axis`."""
    xp = backend_of(logits).xp
    centred = logits - xp.max(logits, axis=axis, keepdims=True)
    return centred - xp.log(xp.sum(xp.exp(centred), axis=axis, keepdims=True))


def logits_of(probabilities: Array) -> Array:
    """Logits whose softmax is `probabilities`. A zero becomes 1e-30, to keep them finite."""
    xp = backend_of(probabilities).xp
    return xp.log(xp.clip(probabilities, _SMALLEST_PROBABILITY, None))


def shares_of(logits: Array) -> Array:
    """Where each action's share of [0, 1) ends, to 48 bits, for logits (..., states, actions).

    A table's action is the number of its state's shares that end at or below its draw.
    """
    xp, scale = backend_of(logits).xp, float(RESOLUTION)
    cumulative = xp.cumulative_sum(xp.exp(log_softmax(logits)), axis=-1)
    return xp.round(cumulative / cumulative[..., -1:] * scale) / scale


def edges_of(logits: np.ndarray) -> np.ndarray:
    """`shares_of`, for draws that are whole numbers below `RESOLUTION`."""
    return (shares_of(logits) * RESOLUTION).astype(np.int64)


def flat(table: Array) -> Array:
    """A table (..., states, actions) as (..., cells). A cell is a state and an action."""
    *leading, states, actions = table.shape
    return backend_of(table).xp.reshape(table, (*leading, states * actions))


def cells_of(trajectory: Trajectory, table: Array) -> Array:
    """The table's cell that each step (..., H, K) chose."""
    return trajectory.observations * table.shape[-1] + trajectory.actions


def table_totals(cells: Array, weights: Array, table: Array) -> Array:
    """The sum of the weights (..., H, K) in each cell, shaped like the table."""
    backend, size = backend_of(table), table.shape[-2] * table.shape[-1]
    return backend.xp.reshape(backend.totals(cells, weights, size), table.shape)


def table_visits(cells: Array, table: Array) -> Array:
    """How often each cell was chosen, shaped like the table."""
    backend, size = backend_of(table), table.shape[-2] * table.shape[-1]
    return backend.xp.reshape(backend.counts(cells, size, table), table.shape)


class TabularPolicy:
    """Parameters are logits of shape (states, actions)."""

    def table(self, parameters: Array) -> Array:
        """The logits (..., states, actions) by which it acts."""
        return parameters

    def actor(
        self, parameters: np.ndarray, horizon: int, episodes: int, rng: np.random.Generator
    ) -> "TabularActor":
        return TabularActor(self.table(parameters), horizon, episodes, rng)

    def score(self, parameters: np.ndarray, trajectory: Trajectory) -> "TabularLikelihood":
        return TabularLikelihood(parameters, cells_of(trajectory, parameters), trajectory.acting)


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
    """Scores the table cells (..., H, K) that a batch chose."""

    def __init__(self, logits: Array, cells: Array, acting: np.ndarray | None) -> None:
        self._logits, self._cells, self._acting = logits, cells, acting
        self._log_table, self._backend = log_softmax(logits), backend_of(logits)

    @cached_property
    def log_probs(self) -> Array:  # type: ignore[override]
        chosen = self._backend.lookup(flat(self._log_table), self._cells)
        return chosen if self._acting is None else chosen * self._acting

    def gradient(self, weights: Array) -> Array:
        """∂/∂z[s, a] = (weight on (s, a) − π(a | s) · weight on s) / K."""
        if self._acting is not None:
            weights = weights * self._acting
        xp, table = self._backend.xp, table_totals(self._cells, weights, self._logits)
        expected = xp.exp(self._log_table) * xp.sum(table, axis=-1, keepdims=True)
        return (table - expected) / weights.shape[-1]

    def shifted(self, shift: np.ndarray) -> "TabularLikelihood":
        return TabularLikelihood(self._logits + shift, self._cells, self._acting)
