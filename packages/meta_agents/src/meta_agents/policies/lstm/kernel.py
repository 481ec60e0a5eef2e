"""Compiled float32 loops for an LSTM with a linear head.

With n units (padded to whole vectors) and D dense inputs, a step's gates before their
non-linearities are [h, inputs] · matrix + table[state]. They are cut into P = n / 8 panels, each
with the gates i, f, g and o of eight units, so that a panel's work stays in the nearest cache.

These loops check no shapes. Only `LstmPass` calls them, on arrays that it has made itself.
"""

from typing import NamedTuple

import numpy as np

from marl_nonstationary_envs.kernels.compiling import compiled, helper, index
from meta_agents.kernels.matmul import ADD, ADD_TRANSPOSED, SET, matmul
from meta_agents.kernels.moves import choose
from meta_agents.kernels.vectors import SIMD, add_to, load, prefetch, sigmoid, store, tanh
from meta_agents.policies.lstm.histories import Histories, branch

PANEL = 4 * SIMD
_I, _F, _G, _O = range(0, PANEL, SIMD)


class Weights(NamedTuple):
    """The network, or a gradient by it. A + marks a size that is padded to whole vectors.

    Attributes:
        matrix: (P, n + D, 32).
        table: (P, states, 32), which includes the biases.
        head: (n, outputs+). In a gradient, (outputs, n).
        head_bias: (outputs,).
    """

    matrix: np.ndarray
    table: np.ndarray
    head: np.ndarray
    head_bias: np.ndarray


class Activations(NamedTuple):
    """What a forward pass leaves behind, with a row for each of the `Histories`.

    Attributes:
        stack: (H + 1, K, (n + D)+), the hidden state before step t, and then its dense inputs.
        cells: (H + 1, P, K, 8).
        gates: (H, P, K, 32), after their non-linearities.
        logits: (K, outputs+), a buffer for one step's outputs.
    """

    stack: np.ndarray
    cells: np.ndarray
    gates: np.ndarray
    logits: np.ndarray


@compiled
def forward(
    weights: Weights,
    activations: Activations,
    histories: Histories,
    outputs: np.ndarray,
    states: np.ndarray,
    start: int,
) -> None:
    """Run a step for each row of `states` (steps, K), filling in `outputs` (H, outputs, K)."""
    for step in range(len(states)):
        forward_step(weights, activations, histories, outputs, states[step], start + step)


@helper
def forward_step(
    weights: Weights,
    activations: Activations,
    histories: Histories,
    outputs: np.ndarray,
    states: np.ndarray,
    t: int,
) -> None:
    matrix, table, head, head_bias = weights
    stack, cells, all_gates, logits = activations
    branch(histories, t, states)
    count, n = histories.counts[t + 1], len(head)
    for row in range(histories.counts[t], count):
        parent = histories.parents[row]
        for unit in range(0, n, SIMD):
            store(stack, (t, row, unit), load(stack, (t, parent, unit)))
            store(
                cells,
                (t, unit // SIMD, row, 0),
                load(cells, (t, unit // SIMD, parent, 0)),
            )
    for panel in range(len(matrix)):
        gates, unit = all_gates[t, panel], panel * SIMD
        matmul(stack[t], matrix[panel], gates, count, matrix.shape[1], PANEL, SET)
        # Two short loops: in one long one, the processor waits for each division in turn.
        for row in range(count):
            state = histories.states[t, row]
            i = sigmoid(load(gates, (row, _I)) + load(table, (panel, state, _I)))
            f = sigmoid(load(gates, (row, _F)) + load(table, (panel, state, _F)))
            g = tanh(load(gates, (row, _G)) + load(table, (panel, state, _G)))
            o = sigmoid(load(gates, (row, _O)) + load(table, (panel, state, _O)))
            store(gates, (row, _I), i)
            store(gates, (row, _F), f)
            store(gates, (row, _G), g)
            store(gates, (row, _O), o)
        for row in range(count):
            kept = load(gates, (row, _F)) * load(cells, (t, panel, row, 0))
            cell = kept + load(gates, (row, _I)) * load(gates, (row, _G))
            store(cells, (t + 1, panel, row, 0), cell)
            store(stack, (t + 1, row, unit), load(gates, (row, _O)) * tanh(cell))
    matmul(stack[t + 1], head, logits, count, n, head.shape[1], SET)
    for output in range(len(head_bias)):
        for k in range(len(states)):
            row = index(histories.rows[t + 1, k])
            outputs[t, output, k] = logits[row, output] + head_bias[output]


class Adjoints(NamedTuple):
    """The backward pass's buffers, which start as zeros.

    Attributes:
        stack: (K, n + m), by the hidden state and by the first m inputs.
        earlier: The same, for the step before.
        cells: (P, K, 8).
        gates: (K, 32).
        logits: (K, outputs).
        inputs: (H, K, m), which receives the gradient by those inputs.
    """

    stack: np.ndarray
    earlier: np.ndarray
    cells: np.ndarray
    gates: np.ndarray
    logits: np.ndarray
    inputs: np.ndarray


@compiled
def backward(
    transposed: np.ndarray,
    head: np.ndarray,
    activations: Activations,
    histories: Histories,
    d_outputs: np.ndarray,
    adjoints: Adjoints,
    gradient: Weights,
) -> None:
    """Add the gradient of Σ d_outputs · outputs to `gradient`, except for its `head_bias`.

    `transposed` (P, 32, n + m) holds the matrix's first rows, and `head` is (outputs, n).
    """
    stack, cells, all_gates, _ = activations
    d_stack, d_earlier, d_cells, d_gates, d_logits, d_inputs = adjoints
    d_matrix, d_table, d_head, _ = gradient
    (n_outputs, n), width = head.shape, d_stack.shape[1]
    for t in range(len(d_outputs) - 1, -1, -1):
        count = histories.counts[t + 1]
        for output in range(n_outputs):
            for row in range(count):
                d_logits[row, output] = 0
            for k in range(d_outputs.shape[2]):
                d_logits[index(histories.rows[t + 1, k]), output] += d_outputs[t, output, k]
        matmul(d_logits, head, d_stack, count, n_outputs, n, ADD)
        matmul(d_logits, stack[t + 1], d_head, n_outputs, count, n, ADD_TRANSPOSED)
        for panel in range(len(transposed)):
            gates, unit = all_gates[t, panel], panel * SIMD
            ahead = (t, panel + 1) if panel + 1 < len(transposed) else (t - 1, 0)
            for row in range(count):
                prefetch(all_gates, (ahead[0], ahead[1], row, _I))
                prefetch(cells, (t - 1, panel, row, 0))
                o, squashed = load(gates, (row, _O)), tanh(load(cells, (t + 1, panel, row, 0)))
                d_hidden = load(d_stack, (row, unit)) * o
                store(d_gates, (row, _O), d_hidden * squashed * (1.0 - o))
                d_cell = load(d_cells, (panel, row, 0)) + d_hidden * (1.0 - squashed * squashed)
                store(d_cells, (panel, row, 0), d_cell)
            for row in range(count):
                i, f, g = load(gates, (row, _I)), load(gates, (row, _F)), load(gates, (row, _G))
                prefetch(all_gates, (ahead[0], ahead[1], row, _G))
                prefetch(stack, (t - 1, row, unit))
                d_cell = load(d_cells, (panel, row, 0))
                through, d_old = d_cell * i, d_cell * f
                store(d_gates, (row, _I), through * g * (1.0 - i))
                store(d_gates, (row, _F), d_old * load(cells, (t, panel, row, 0)) * (1.0 - f))
                store(d_gates, (row, _G), through * (1.0 - g * g))
                store(d_cells, (panel, row, 0), d_old)
                state = histories.states[t, row]
                for gate in range(0, PANEL, SIMD):
                    add_to(d_table, (panel, state, gate), load(d_gates, (row, gate)))
            mode = ADD if panel else SET
            matmul(d_gates, transposed[panel], d_earlier, count, PANEL, width, mode)
            rows = d_matrix.shape[1]
            matmul(stack[t], d_gates, d_matrix[panel], rows, count, PANEL, ADD_TRANSPOSED)
        d_stack, d_earlier = d_earlier, d_stack
        for row in range(count):
            for unit in range(n, width, SIMD):
                store(d_inputs, (t, row, unit - n), load(d_stack, (row, unit)))
        for row in range(histories.counts[t], count):
            parent = histories.parents[row]
            for panel in range(len(d_cells)):
                unit = panel * SIMD
                add_to(d_stack, (parent, unit), load(d_stack, (row, unit)))
                add_to(d_cells, (panel, parent, 0), load(d_cells, (panel, row, 0)))


class LstmPlay(NamedTuple):
    """A pass from its step `start` on, with `noise` (T, actions, K), and `seen` (T, K) to fill."""

    weights: Weights
    activations: Activations
    histories: Histories
    outputs: np.ndarray
    start: int
    noise: np.ndarray
    seen: np.ndarray


@helper
def lstm_move(play: LstmPlay, t: int, seen: np.ndarray, actions: np.ndarray) -> None:
    """Act by the largest of output + noise."""
    for k in range(len(seen)):
        play.seen[t, k] = seen[k]
    now = play.start + t
    forward_step(play.weights, play.activations, play.histories, play.outputs, seen, now)
    choose(play.outputs[now], play.noise[t], actions)
