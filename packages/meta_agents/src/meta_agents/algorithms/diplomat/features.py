"""The gate's features of a peer. They come from the trajectories that any agent is given."""

import numpy as np

from marl_nonstationary_envs import Trajectory
from meta_agents.algorithms.diplomat.repertoire import Repertoire

_LAST_COUNTED_BATCH = 7
_SINGLE_NUMBERS = 11
"""How many of a batch's features do not go by state."""


def unexplained_by_state(counts: np.ndarray) -> tuple[float, float]:
    """How much of a peer's play its last-move table leaves open, and how much groups then explain.

    From counts n (groups, states, actions), with shares p_gs in a group and p_s over all groups:

        v_s = 1 − ‖p_s‖²,    variance = Σ_s n_s v_s / N
        explained = (Σ_gs n_gs ‖p_gs − p_s‖² − Σ_s (groups that saw s − 1) v_s) / N

    For a peer that is one fixed table, `explained` is 0 on average, whatever the groups are.
    """
    visits, pooled = counts.sum(axis=2), counts.sum(axis=0)
    totals = visits.sum(axis=0)
    pooled_squares = (pooled**2).sum(axis=1) / np.maximum(totals, 1)
    spreads = (totals - pooled_squares) / np.maximum(totals - 1, 1)
    between = ((counts**2).sum(axis=2) / np.maximum(visits, 1)).sum() - pooled_squares.sum()
    by_chance = (np.count_nonzero(visits, axis=0) - 1) @ spreads
    return totals @ spreads / totals.sum(), (between - by_chance) / totals.sum()


def _shares(counts: np.ndarray) -> np.ndarray:
    """Each action's share in each state, less a uniform share. It is 0 in an unvisited state."""
    visits = counts.sum(axis=-1, keepdims=True)
    return 2 * (counts - visits / counts.shape[-1]) / (visits + 1)


def _strength(counts: np.ndarray) -> list[float]:
    """Two features: the roots of the variance that the groups explain, and of its share."""
    variance, explained = unexplained_by_state(counts)
    explained = max(explained, 0)
    return [4 * explained**0.5, 2 * (explained / (variance + 1e-3)) ** 0.5]


class PeerFeatures:
    """Gathers the gate's inputs along a chain, in a game whose tables have this `shape`.

    Attributes:
        scores: (experts, 2), both seats' reward per step when each expert last played.
        tried: (experts,), whether it has played.
    """

    def __init__(self, shape: tuple[int, ...], repertoire: Repertoire) -> None:
        (n_states, n_actions), n_experts = shape, len(repertoire.experts)
        self._shape, self._last_plan = shape, np.zeros(len(repertoire.plans))
        self.scores, self.tried = np.zeros((n_experts, 2)), np.zeros(n_experts, bool)
        self._opening = self._last = np.zeros(n_states * (2 * n_actions + 1) + _SINGLE_NUMBERS)
        self._thirds = np.zeros((3, *self._shape))
        self._changes, self._largest_changes, self._episodes = np.zeros(4), np.zeros(4), 1

    def add(self, own: Trajectory, peer: Trajectory, experts: np.ndarray, plan: int | None) -> None:
        """Take in a batch, whose episodes had these experts. The opening's `plan` is None."""
        earlier, self._episodes = self._thirds, len(experts)
        self._last = self._describe(own, peer)
        if plan is None:
            self._opening = self._last
        else:
            self._last_plan = np.eye(len(self._last_plan))[plan]
            batches = np.array([earlier.sum(axis=0), self._thirds.sum(axis=0)])
            across_the_break = np.array([earlier[-1], self._thirds[0]])
            self._changes = np.array(_strength(batches) + _strength(across_the_break))
            self._largest_changes = np.maximum(self._largest_changes, self._changes)
        played = np.bincount(experts, minlength=len(self.tried))
        for seat, trajectory in enumerate((own, peer)):
            totals = np.bincount(experts, trajectory.rewards.mean(axis=0), len(played))
            np.divide(totals, played, self.scores[:, seat], where=played > 0)
        self.tried |= played > 0

    def features(self, batches_left: int) -> np.ndarray:
        """The inputs before a batch. `batches_left` counts that batch too."""
        sizes = min(batches_left, _LAST_COUNTED_BATCH) / 2 - 2, np.log2(self._episodes) - 4.5
        parts = self._opening, self._last, self._changes, self._largest_changes, self._last_plan
        return np.concatenate([*parts, 2 * self.scores.ravel(), self.tried, sizes])

    def _describe(self, own: Trajectory, peer: Trajectory) -> np.ndarray:
        """The peer's table early and late in the episodes, and what such a table fails to show.

        Learning at each step shows as a difference between the thirds of an episode, or between
        its steps. A longer memory shows between episodes, or between the states before the last.
        """
        (horizon, episodes), (n_states, n_actions) = peer.actions.shape, self._shape
        cells = peer.observations * n_actions + peer.actions

        def counts_by(groups: np.ndarray, number: int) -> np.ndarray:
            grouped = (groups * (n_states * n_actions) + cells).ravel()
            return np.bincount(grouped, None, number * n_states * n_actions).reshape(
                -1, *self._shape
            )

        steps = np.arange(horizon)[:, None]
        self._thirds = counts_by(steps * 3 // horizon, 3)
        before = np.vstack([peer.observations[:1], peer.observations[:-1]])
        groupings = (
            self._thirds,
            counts_by(steps, horizon),
            counts_by(np.arange(episodes), episodes),
            counts_by(before, n_states),
        )
        numbers = [x for counts in groupings for x in _strength(counts)]
        numbers += [3 * unexplained_by_state(self._thirds)[0] ** 0.5 - 1]
        numbers += [2 * own.rewards.mean(), 2 * peer.rewards.mean()]
        visits = self._thirds.sum(axis=(0, 2)) / cells.size
        return np.concatenate([_shares(self._thirds[::2]).ravel(), 2 * visits**0.5, numbers])
