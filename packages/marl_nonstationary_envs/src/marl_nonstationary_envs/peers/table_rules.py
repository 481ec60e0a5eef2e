"""The learning rules that need a table (..., states, actions)."""

from collections.abc import Callable

import numpy as np

from marl_nonstationary_envs._support.arrays import Array, Arrays, backend_of
from marl_nonstationary_envs.peers.array_rule import ArrayRule, Experience
from marl_nonstationary_envs.peers.peer import Peer
from marl_nonstationary_envs.peers.tabular import (
    cells_of,
    flat,
    log_softmax,
    logits_of,
    table_totals,
    table_visits,
)
from marl_nonstationary_envs.trajectory import Trajectory

MAX_MODEL_SIZE = 2**20
"""The most states² · actions for which `ModelBasedRule.step` keeps a table of counts."""


class QLearningRule(ArrayRule):
    """Batch Q-learning with a Boltzmann policy, whose logits are Q / τ.

    Q(s, a) moves by α towards the batch's mean of r + γ max_b Q(s', b), or of r alone in an
    episode's last step. Unvisited pairs stay. Q starts as τ · log π, so batch 0 is the persona.
    """

    needs_table, max_lr, temperature = True, 1, 0.25

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        xp, values = backend_of(parameters).xp, self.temperature * parameters
        cells, errors = self.errors(parameters, batch)
        means = table_totals(cells, errors, values) / xp.clip(table_visits(cells, values), 1, None)
        return (values + lr * means) / self.temperature, memory

    def errors(self, parameters: Array, batch: Experience) -> tuple[Array, Array]:
        """Each step's cell in the flattened table, and its TD error. Both are (..., H, K)."""
        backend, (states, _, rewards) = backend_of(parameters), batch.trajectory
        xp, values = backend.xp, self.temperature * parameters
        ahead = backend.lookup(batch.discount * xp.max(values, axis=-1), states[..., 1:, :])
        ahead = xp.concat([ahead, xp.zeros_like(rewards[..., :1, :])], axis=-2)
        cells = cells_of(batch.trajectory, values)
        return cells, batch.reward_scale * rewards + ahead - backend.lookup(flat(values), cells)


class NaturalGradientRule(ArrayRule):
    """z(s, a) ← z(s, a) + α A(s, a): multiplicative weights.

    A(s, a) = Σ (G_t − b_t) / (n + 1), over the batch's n visits to the pair.
    """

    needs_table = True

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        cells = cells_of(batch.trajectory, parameters)
        totals = table_totals(cells, batch.advantages(), parameters)
        means = totals / (table_visits(cells, parameters) + 1)
        return parameters + lr * batch.reward_scale * means, memory


class ModelBasedRule(ArrayRule):
    """π(s) ← (1 − α) π(s) + α softmax(Q(s, ·) / τ), in each state that the chain has visited.

    Q comes from min(H, 100) sweeps of Q = r̂ + γ P̂ max Q. The model holds the means of all the
    chain's steps, and one imagined step per pair, with the mean reward and the mean next state.

    Its memory is each pair's visits and rewards, and how often the pair led to each state. Many
    peers keep that last as a table. One peer lists the moves that it has seen, as most never occur.
    """

    needs_table, max_lr, temperature = True, 1, 0.05

    def memory_shapes(self, shape: tuple[int, ...]) -> list[tuple[int, ...]]:
        return [shape, shape, (shape[0] * shape[1], shape[0])]

    def step(
        self, parameters: Array, memory: Arrays, batch: Experience, lr: Array
    ) -> tuple[Array, Arrays]:
        backend, (visits, earned, counts) = backend_of(parameters), memory
        xp, moves = backend.xp, _moves(batch.trajectory, parameters)
        counts = counts + xp.reshape(
            backend.counts(moves, flat(counts).shape[-1], counts), counts.shape
        )

        def summed_over_moves(values: Array) -> Array:
            return xp.reshape(counts @ values[..., None], parameters.shape)

        parameters, tallies = self._plan(parameters, (visits, earned), summed_over_moves, batch, lr)
        return parameters, (*tallies, counts)

    def restore(self, memory: Arrays) -> None:
        (moves,) = np.nonzero(counts := memory[2].ravel())
        self.memory = *memory[:2], moves, counts[moves]

    def update(self, peer: Peer, trajectory: Trajectory) -> np.ndarray:
        table, batch = peer.parameters, Experience.of(peer, trajectory)
        *tallies, moves, counts = self.memory or (0.0, 0.0, np.zeros(0, np.int64), np.zeros(0))
        new = _moves(trajectory, table).ravel()
        moves, slots = np.unique(np.r_[moves, new], return_inverse=True)
        counts = np.bincount(slots, np.r_[counts, np.ones(len(new))])
        pairs, successors = np.divmod(moves, len(table))

        def summed_over_moves(values: np.ndarray) -> np.ndarray:
            return np.bincount(pairs, counts * values[successors], table.size).reshape(table.shape)

        parameters, tallied = self._plan(table, tuple(tallies), summed_over_moves, batch, peer.lr)
        self.memory = *tallied, moves, counts
        return parameters

    def _plan(
        self,
        logits: Array,
        tallies: Arrays,
        summed_over_moves: Callable[[Array], Array],
        batch: Experience,
        lr: Array,
    ) -> tuple[Array, Arrays]:
        """The new logits, and each pair's visits and rewards with this batch's.

        `summed_over_moves` takes a value for each state, and sums it over where each pair has led.
        """
        backend, rewards = backend_of(logits), batch.trajectory.rewards
        xp, cells = backend.xp, cells_of(batch.trajectory, logits)
        visits = tallies[0] + table_visits(cells, logits)
        earned = tallies[1] + table_totals(cells, rewards, logits)

        def total(table: Array) -> Array:
            return xp.sum(table, axis=(-2, -1), keepdims=True)

        reward = (earned + total(earned) / total(visits)) / (visits + 1)
        departures = summed_over_moves(xp.ones_like(logits[..., 0]))
        n_moves, weight = xp.clip(total(departures), 1, None), batch.discount / (departures + 1)

        def sweep(values: Array) -> Array:
            ahead = summed_over_moves(xp.max(values, axis=-1))
            return reward + weight * (ahead + total(ahead) / n_moves)

        values = backend.repeat(min(rewards.shape[-2], 100), sweep, xp.zeros_like(logits))
        best = xp.exp(log_softmax(batch.reward_scale * values / self.temperature))
        step = lr * xp.any(visits > 0, axis=-1, keepdims=True)
        return logits_of((1 - step) * xp.exp(log_softmax(logits)) + step * best), (visits, earned)


def _moves(trajectory: Trajectory, table: Array) -> Array:
    """Each step's pair and next state as one number, with shape (..., H − 1, K)."""
    next_states = trajectory.observations[..., 1:, :]
    return cells_of(trajectory, table)[..., :-1, :] * table.shape[-2] + next_states
