"""A float32 matrix product for the small matrices of one recurrent step.

BLAS first copies its operands into a packed layout, which at these sizes takes from a quarter
to half of its time. Here a tile of the result stays in vector registers, and nothing is copied.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types

from marl_nonstationary_envs.kernels.compiling import helper
from meta_agents.kernels.vectors import (
    FUSED,
    REGISTER,
    SIMD,
    broadcast,
    holds_vectors,
    intrinsic,
)

SET, ADD, ADD_TRANSPOSED = range(3)
"""The modes of `matmul`: out = a b, out += a b, and out += aᵀ b."""


def _tile(rows: int, vectors: int) -> Any:
    """Build tile(a, b, out, i, j, inner, mode), to fill `rows` × `vectors` vectors at (i, j)."""
    cells = [(row, column * SIMD) for row in range(rows) for column in range(vectors)]
    if rows < vectors:  # Keep the fewer operands in registers, of which AVX2 has 16.
        cells.sort(key=lambda cell: cell[1])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        i, j, inner, mode = arguments[3:]
        a, b, out = (
            context.make_array(signature.args[n])(context, builder, arguments[n]) for n in range(3)
        )

        def plus(index: Any, offset: int) -> Any:
            return builder.add(index, index.type(offset))

        def vector(array: Any, row: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
            return builder.bitcast(builder.gep(array.data, [offset]), REGISTER.as_pointer())

        adds = builder.icmp_signed("!=", mode, mode.type(SET))
        flipped = builder.icmp_signed("==", mode, mode.type(ADD_TRANSPOSED))
        width, one = builder.extract_value(a.shape, 1), i.type(1)
        down, across = builder.select(flipped, one, width), builder.select(flipped, width, one)
        starts = [builder.gep(a.data, [builder.mul(plus(i, row), down)]) for row in range(rows)]
        targets = [vector(out, plus(i, row), plus(j, column)) for row, column in cells]
        sums = [cgutils.alloca_once_value(builder, REGISTER(None)) for _ in cells]
        with cgutils.for_range(builder, inner) as loop:
            offset = builder.mul(loop.index, across)
            for (row, column), total in zip(cells, sums, strict=True):
                left = broadcast(builder, builder.load(builder.gep(starts[row], [offset])))
                right = builder.load(vector(b, loop.index, plus(j, column)), align=4)
                product = builder.fmul(left, right, flags=FUSED)
                builder.store(builder.fadd(builder.load(total), product, flags=FUSED), total)
        with builder.if_then(adds):
            for target, total in zip(targets, sums, strict=True):
                builder.store(
                    builder.fadd(builder.load(total), builder.load(target, align=4)), total
                )
        for target, total in zip(targets, sums, strict=True):
            builder.store(builder.load(total), target, align=4)

    def tile(typing: Any, a: Any, b: Any, out: Any, i: Any, j: Any, inner: Any, mode: Any) -> Any:
        if all(map(holds_vectors, (a, b, out))):
            return types.void(a, b, out, *[types.intp] * 4), generate
        return None

    return intrinsic(tile)


_3x32, _1x32, _4x24, _4x16 = _tile(3, 4), _tile(1, 4), _tile(4, 3), _tile(4, 2)
_4x8, _1x8 = _tile(4, 1), _tile(1, 1)


@numba.njit(inline="always")
def matmul(a: Any, b: Any, out: Any, rows: int, inner: int, columns: int, mode: int) -> None:
    """Multiply the top left corners of C-contiguous matrices, into out[:rows, :columns].

    `columns` is a multiple of `SIMD`. The caller answers for all three sizes.
    """
    # With plain integers there is one version to compile, not one for each constant.
    _matmul(a, b, out, np.intp(rows), np.intp(inner), np.intp(columns), np.intp(mode))


@helper
def _matmul(a: Any, b: Any, out: Any, rows: int, inner: int, columns: int, mode: int) -> None:
    j = 0
    while j < columns:
        width = min(columns - j, 32)
        tall = 3 if width == 32 else 4
        tiled = rows - rows % tall
        for i in range(0, tiled, tall):
            if width == 32:
                _3x32(a, b, out, i, j, inner, mode)
            elif width == 24:
                _4x24(a, b, out, i, j, inner, mode)
            elif width == 16:
                _4x16(a, b, out, i, j, inner, mode)
            else:
                _4x8(a, b, out, i, j, inner, mode)
        for i in range(tiled, rows):
            if width == 32:
                _1x32(a, b, out, i, j, inner, mode)
            else:
                for start in range(j, j + width, SIMD):
                    _1x8(a, b, out, i, start, inner, mode)
        j += width
