"""The linear recurrence x_{t+1} = x_t M_t, forwards and backwards. No index is checked.

`rows` is (batch, T + 1, n), `matrices` is (batch, phases, n, n), and M_t is that of order[t].
"""

import numpy as np

from marl_nonstationary_envs.kernels.compiling import compiled


@compiled
def run_forward(rows: np.ndarray, matrices: np.ndarray, order: np.ndarray) -> None:
    """Fill in all rows but the first, which start as zeros."""
    for item in range(len(rows)):
        for t in range(len(order)):
            matrix, now, later = matrices[item, order[t]], rows[item, t], rows[item, t + 1]
            for j in range(len(now)):
                total = 0.0
                for i in range(len(now)):
                    total += now[i] * matrix[i, j]
                later[j] = total


@compiled
def run_backward(
    rows: np.ndarray,
    matrices: np.ndarray,
    order: np.ndarray,
    d_rows: np.ndarray,
    d_matrices: np.ndarray,
) -> None:
    """Add the gradient by the matrices to `d_matrices`. It overwrites `d_rows`."""
    for item in range(len(rows)):
        for t in range(len(order) - 1, -1, -1):
            matrix, d_matrix = matrices[item, order[t]], d_matrices[item, order[t]]
            later = d_rows[item, t + 1]
            for i in range(len(later)):
                total, now = 0.0, rows[item, t, i]
                for j in range(len(later)):
                    total += matrix[i, j] * later[j]
                    d_matrix[i, j] += now * later[j]
                d_rows[item, t, i] += total
