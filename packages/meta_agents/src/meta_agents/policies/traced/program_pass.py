"""Owns the arrays with which the kernels run a `Program` on one batch."""

import numpy as np

from meta_agents.kernels.vectors import padded
from meta_agents.policies.traced.kernel import Adjoints, Tape, backward, forward
from meta_agents.policies.traced.program import Program


class ProgramPass:
    """A forward pass of H steps of K episodes, and then any number of backward ones.

    Args:
        shape: (H, K, n_inputs).
        sides: The `Tape.sides` of an earlier pass on the same batch, to which the kinks keep.
    """

    def __init__(
        self,
        program: Program,
        parameters: np.ndarray,
        shape: tuple[int, int, int],
        sides: np.ndarray | None = None,
    ) -> None:
        self.program, self._size, self._keeps_sides = program, len(parameters), sides is not None
        horizon, self._episodes, n_inputs = shape
        lanes, self._time = padded(self._episodes), 0
        values = np.concatenate([parameters, program.constants], dtype=np.float32)
        self.tape = Tape(
            values[program.matrices],
            _aligned_zeros(len(program.operands), lanes),
            np.zeros((horizon, n_inputs, lanes), np.float32),
            np.zeros((horizon + 1, len(program.state), lanes), np.float32),
            np.zeros((horizon, program.n_sides, lanes), np.uint8) if sides is None else sides,
            np.zeros((horizon, program.outputs.shape[1], lanes), np.float32),
        )
        self.tape.slots[program.held[0]] = values[program.held[1], None]

    @property
    def outputs(self) -> np.ndarray:
        """(H, n_outputs, K)."""
        return self.tape.outputs[..., : self._episodes]

    def run(self, features: np.ndarray) -> np.ndarray:
        """The outputs (steps, n_outputs, K) of the next steps, on features (steps, K, n_inputs)."""
        start, stop = self._time, self._time + len(features)
        if stop > len(self.tape.inputs):
            raise ValueError(f"This actor was made for {len(self.tape.inputs)} steps.")
        inputs = self.tape.inputs[start:stop].swapaxes(1, 2)
        # Zeros in the padding could give a NaN, which would spread to the gradient.
        inputs[:, : self._episodes], inputs[:, self._episodes :] = features, features[:, -1:]
        forward(self.program, self.tape, start, stop, self._keeps_sides)
        self._time = stop
        return self.outputs[start:stop]

    def backward(self, by_outputs: np.ndarray) -> np.ndarray:
        """The gradient of Σ by_outputs · outputs by the parameters."""
        program, tape = self.program, self.tape
        adjoints = Adjoints(
            _aligned_zeros(*tape.matrices.shape),
            _aligned_zeros(*tape.slots.shape),
            _aligned_zeros(*tape.states.shape[1:]),
            np.zeros_like(tape.outputs),
            _aligned_zeros(tape.slots.shape[1], tape.matrices.shape[1]),
        )
        adjoints.outputs[..., : self._episodes] = by_outputs
        backward(program, tape, adjoints)
        indices = np.concatenate([program.matrices.ravel(), program.held[1]])
        parts = adjoints.matrices.ravel(), adjoints.slots[program.held[0]].sum(axis=1)
        return np.bincount(indices, np.concatenate(parts), self._size)[: self._size]


def _aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """A float32 matrix in which no vector straddles two cache lines."""
    spare = np.zeros(rows * columns + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + rows * columns].reshape(rows, columns)
