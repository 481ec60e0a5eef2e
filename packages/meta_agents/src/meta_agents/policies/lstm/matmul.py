"""A float32 matrix product for the small matrices of one LSTM step.

BLAS first copies its operands into a packed layout, which at these sizes takes from a quarter
to half of its time. Here a tile of the result stays in vector registers, and nothing is copied.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

LANES = 8
"""Floats in a vector. Products are fastest if the result's columns are a multiple of it."""


def _tile(rows: int, vectors: int, lanes: int = LANES) -> Any:
    """Build tile(a, b, out, i, j, add), to fill `rows` × `vectors` · `lanes` cells at (i, j)."""
    vector = ir.VectorType(ir.FloatType(), lanes)
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    cells = [(row, column * lanes) for row in range(rows) for column in range(vectors)]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        i, j, add = arguments[3:]
        arrays = [
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
        ]

        def cell(operand: int, row: Any, column: Any, kind: Any = vector) -> Any:
            indices = [row, column]
            place = cgutils.get_item_pointer(
                context, builder, signature.args[operand], arrays[operand], indices
            )
            return builder.bitcast(place, kind.as_pointer())

        def plus(index: Any, offset: int) -> Any:
            return builder.add(index, index.type(offset))

        targets = [cell(2, plus(i, row), plus(j, column)) for row, column in cells]
        sums = [
            cgutils.alloca_once_value(
                builder, builder.select(add, builder.load(target, align=4), vector(None))
            )
            for target in targets
        ]
        with cgutils.for_range(builder, builder.extract_value(arrays[0].shape, 1)) as loop:
            for (row, column), total in zip(cells, sums, strict=True):
                number = builder.load(cell(0, plus(i, row), loop.index, vector.element))
                left = builder.insert_element(vector(None), number, ir.IntType(32)(0))
                left = builder.shuffle_vector(left, left, first_lane)
                right = builder.load(cell(1, loop.index, plus(j, column)), align=4)
                product = builder.fmul(left, right, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for target, total in zip(targets, sums, strict=True):
            builder.store(builder.load(total), target, align=4)

    def tile(typing: Any, a: Any, b: Any, out: Any, i: Any, j: Any, add: Any) -> Any:
        if all(x.dtype == types.float32 and x.layout == "C" for x in (a, b, out)):
            return types.void(a, b, out, types.intp, types.intp, types.boolean), generate
        return None

    return intrinsic(tile)


_tile_4x24, _tile_4x16, _tile_4x8, _tile_1x8 = _tile(4, 3), _tile(4, 2), _tile(4, 1), _tile(1, 1)
_tile_4x4 = _tile(4, 1, lanes=4)


@numba.njit
def matmul(a: np.ndarray, b: np.ndarray, out: np.ndarray, add: bool) -> None:
    """out = a @ b, or out += a @ b, for C-contiguous matrices."""
    if a.shape[1] != b.shape[0] or out.shape != (a.shape[0], b.shape[1]):
        raise ValueError("matmul needs shapes (m, k), (k, n) and (m, n).")
    unchecked_matmul(a, b, out, add)


@numba.njit(fastmath={"contract"})
def unchecked_matmul(a: np.ndarray, b: np.ndarray, out: np.ndarray, add: bool) -> None:
    """`matmul` for kernels that have checked the shapes at their own edge."""
    rows, columns = out.shape
    tiled_rows, tiled_columns = rows - rows % 4, columns - columns % LANES
    j = 0
    while j < tiled_columns:
        left = tiled_columns - j
        width = 16 if left in (16, 32) else min(left, 24)
        for i in range(0, tiled_rows, 4):
            if width == 24:
                _tile_4x24(a, b, out, i, j, add)
            elif width == 16:
                _tile_4x16(a, b, out, i, j, add)
            else:
                _tile_4x8(a, b, out, i, j, add)
        j += width
    for i in range(tiled_rows, rows):
        for j in range(0, tiled_columns, LANES):
            _tile_1x8(a, b, out, i, j, add)
    half_columns = columns - columns % 4
    if half_columns > tiled_columns:
        for i in range(0, tiled_rows, 4):
            _tile_4x4(a, b, out, i, tiled_columns, add)
    for j in range(tiled_columns, columns):
        for i in range(tiled_rows if j < half_columns else 0, rows):
            total = out[i, j] if add else np.float32(0)
            for k in range(len(b)):
                total += a[i, k] * b[k, j]
            out[i, j] = total
