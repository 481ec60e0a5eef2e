"""Writes a `Program` down, one instruction at a time.

A number's place is its slot or, for a parameter or a constant, ~i for its index i among the
values. Places come in integer tensors, of the shape of the tensor that they stand for.
"""

import numpy as np
import torch
from torch import Tensor

from meta_agents.kernels.vectors import padded
from meta_agents.policies.traced.program import COPY, LINEAR, SIDE, Program


class Recorder:
    """Hands out slots, and gathers the instructions that fill them.

    Attributes:
        detached: The places that were cut from the graph. No instruction does that.
    """

    def __init__(self, n_parameters: int) -> None:
        self.instructions: list[tuple[int, ...]] = []
        self.detached: set[int] = set()
        self._n_parameters, self._n_sides = n_parameters, 0
        self._operands: list[list[int]] = []
        self._rows: list[np.ndarray] = []
        self._first_rows: dict[object, int] = {}  # Both phases share a matrix.
        self._held: dict[int, int] = {}  # The slot of each value that has one, by its place.
        self._constants: list[float] = []

    def new_slots(self, shape: tuple[int, ...]) -> Tensor:
        start = len(self._operands)
        self._operands += [[0, 0]] * int(np.prod(shape))
        return torch.arange(start, len(self._operands)).reshape(shape)

    def constant(self, value: Tensor | float) -> Tensor:
        """The places of numbers that follow neither the parameters nor the inputs."""
        numbers = torch.as_tensor(value).float()
        if not numbers.isfinite().all():
            raise NotImplementedError("An infinite constant has no gradient.")
        start = self._n_parameters + len(self._constants)
        self._constants += numbers.flatten().tolist()
        return ~torch.arange(start, start + numbers.numel()).reshape(numbers.shape)

    def slots(self, places: Tensor) -> list[int]:
        """The slots of these places in a row. A value is given one that holds it throughout."""
        flat = places.flatten().tolist()
        for place in flat:
            if place < 0 and place not in self._held:
                self._held[place] = int(self.new_slots(()))
        return [self._held.get(place, place) for place in flat]

    def elementwise(self, kind: int, *operands: Tensor) -> Tensor:
        """Apply an instruction to one or two operands, which are broadcast."""
        first, second = torch.broadcast_tensors(operands[0], operands[-1])
        pairs = [list(x) for x in zip(self.slots(first), self.slots(second), strict=True)]
        start, result = len(self._operands), self.new_slots(first.shape)
        self._operands[start:] = pairs
        self.instructions.append((kind, start, len(self._operands), 0, 0, self._n_sides))
        if kind == SIDE:
            self._n_sides += len(pairs)
        return result

    def product(self, left: Tensor, right: Tensor) -> Tensor:
        """The matrix product of `left` (m, n) and `right` (n, p), which must be values."""
        matrix, results = ~right.T.numpy(), []
        if (key := (matrix.shape, matrix.tobytes())) not in self._first_rows:
            self._first_rows[key] = len(self._rows)
            self._rows.extend(matrix)
        row = self._first_rows[key]
        for vector in left:
            first = int(vector[0])
            if first < 0 or not torch.equal(vector, first + torch.arange(len(vector))):
                first = int(self.elementwise(COPY, vector)[0])
            start = len(self._operands)
            results.append(self.new_slots(right.shape[1:]))
            read = first, first + len(vector)
            self.instructions.append((LINEAR, start, len(self._operands), *read, row))
        return torch.stack(results)

    def program(
        self, later: int, state: list[int], outputs: list[list[int]], next_state: list[list[int]]
    ) -> Program:
        """All that was recorded. The second phase starts at the instruction `later`."""
        zero = ~int(self.constant(0.0))
        matrices = np.full((len(self._rows), padded(max(map(len, self._rows), default=1))), zero)
        for row, indices in zip(matrices, self._rows, strict=True):
            row[: len(indices)] = indices
        phases = 0, later, len(self.instructions)
        lists = self.instructions, phases, self._operands, state, outputs, next_state
        instructions, *others = (np.array(x, np.int64) for x in lists)
        held = np.array([list(self._held.values()), [~x for x in self._held]], np.int64)
        constants = np.array(self._constants, np.float32)
        return Program._make(
            (instructions.reshape(-1, 6), *others, matrices, held, constants, self._n_sides)
        )
