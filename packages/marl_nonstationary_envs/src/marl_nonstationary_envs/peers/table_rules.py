"""The learning rules that need a table: finite states and finite actions."""

import numpy as np

from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.returns import advantages
from marl_nonstationary_envs.peers.tabular import log_softmax, logits_of
from marl_nonstationary_envs.trajectory import Trajectory


class QLearningRule:
    """Batch Q-learning with a Boltzmann policy, whose logits are Q / τ.

    Q(s, a) moves by α towards the batch's mean of r + γ max_b Q(s', b), or of r alone in an
    episode's last step. Unvisited pairs stay. Q starts as τ · log π, so batch 0 is the persona.
    """

    needs_table, max_lr, temperature = True, 1, 0.25

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        values = self.temperature * peer.parameters
        cells, errors = (array.ravel() for array in self.errors(peer, trajectory))
        visits = np.maximum(np.bincount(cells, minlength=values.size), 1)
        means = np.bincount(cells, errors, values.size) / visits
        return (values + peer.lr * means.reshape(values.shape)) / self.temperature

    def errors(self, peer: Peer, trajectory: Trajectory) -> tuple[np.ndarray, np.ndarray]:
        """Each step's cell in the flattened table, and its TD error. Both have shape (H, K)."""
        values = self.temperature * peer.parameters
        targets = peer.reward_scale * trajectory.rewards
        targets[:-1] += peer.discount * values.max(axis=1)[trajectory.observations[1:]]
        cells = trajectory.observations * values.shape[1] + trajectory.actions
        return cells, targets - values.take(cells)


class NaturalGradientRule:
    """z(s, a) ← z(s, a) + α A(s, a): multiplicative weights.

    A(s, a) = Σ (G_t − b_t) / (n + 1), over the batch's n visits to the pair.
    """

    needs_table = True

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        table = peer.parameters
        cells = (trajectory.observations * table.shape[1] + trajectory.actions).ravel()
        totals = np.bincount(cells, advantages(trajectory, peer.discount).ravel(), table.size)
        means = totals / (np.bincount(cells, minlength=table.size) + 1)
        return table + peer.lr * peer.reward_scale * means.reshape(table.shape)


class ModelBasedRule:
    """π(s) ← (1 − α) π(s) + α softmax(Q(s, ·) / τ), in each state that the chain has visited.

    Q comes from min(H, 100) sweeps of Q = r̂ + γ P̂ max Q. The model holds the means of all the
    chain's steps, and one imagined step per pair, with the mean reward and the mean next state.
    """

    needs_table, max_lr, temperature = True, 1, 0.05

    def __init__(self) -> None:
        self.visits = self.earned = np.zeros(())
        # Each (pair, next state) seen so far, and how often. Most never occur.
        self.moves: np.ndarray = np.zeros(0, np.int64)
        self.counts: np.ndarray = np.zeros(0)

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        states, _, rewards = trajectory
        shape, size = peer.parameters.shape, peer.parameters.size
        cells = states * shape[1] + trajectory.actions
        self.visits = self.visits + np.bincount(cells.ravel(), minlength=size)
        self.earned = self.earned + np.bincount(cells.ravel(), rewards.ravel(), size)
        new = (cells[:-1] * shape[0] + states[1:]).ravel()
        self.moves, slots = np.unique(np.r_[self.moves, new], return_inverse=True)
        self.counts = np.bincount(slots, np.r_[self.counts, np.ones(len(new))])

        reward = (self.earned + self.earned.sum() / self.visits.sum()) / (self.visits + 1)
        pairs, successors = np.divmod(self.moves, shape[0])
        departures = np.bincount(pairs, self.counts, size) + 1
        values = np.zeros(shape)
        for _ in range(min(len(rewards), 100)):
            ahead = self.counts * values.max(axis=1)[successors]
            future = np.bincount(pairs, ahead, size) + ahead.sum() / max(self.counts.sum(), 1)
            values = (reward + peer.discount * future / departures).reshape(shape)
        best = np.exp(log_softmax(peer.reward_scale * values / self.temperature))
        step = peer.lr * self.visits.reshape(shape).any(axis=1, keepdims=True)
        return logits_of((1 - step) * np.exp(log_softmax(peer.parameters)) + step * best)
