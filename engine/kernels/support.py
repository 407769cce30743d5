"""Convex hulls of zones: roughly, by how far they reach in some fixed directions, and exactly."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from episcan.engine.arrays import Bools, Floats, Ints
from episcan.engine.kernels.jit import leaf
from episcan.engine.kernels.lanes import _compiled
from episcan.engine.kernels.pool import DIRECTIONS

_ROW, _WIDE = ir.VectorType(ir.IntType(32), DIRECTIONS), ir.VectorType(ir.IntType(64), DIRECTIONS)


def _emit_join(builder: Any, *rows: Any) -> Any:
    one, other, out = (builder.bitcast(row, _ROW.as_pointer()) for row in rows)
    left, right = builder.load(one, align=4), builder.load(other, align=4)
    farther = builder.select(builder.icmp_signed(">", left, right), left, right)
    builder.store(farther, out, align=4)
    signature = ir.FunctionType(_WIDE.element, [_WIDE])
    total = cgutils.get_or_insert_function(builder.module, signature, f"llvm.vector.reduce.add.v{DIRECTIONS}i64")
    return builder.call(total, [builder.sext(farther, _WIDE)])


@_compiled(types.int64, (types.Array,) * 3, _emit_join)
def join(one: Ints, other: Ints, out: Ints) -> int:
    """Put the support of a union in `out`, and give its sum. Each array is `DIRECTIONS` contiguous 32-bit numbers.

    `out` may be one of the others, which is why LLVM will not vectorise the plain loop.
    """
    return int(np.maximum(one, other, out=out).sum(dtype=np.int64))


@leaf
def perimeters(corners: Floats, owner: Ints, zones: Bools, stack: Floats, out: Floats) -> None:
    """The length of the hull of each `zones[zone, area]`, by Andrew's monotone chain.

    `corners` is `[corner, 2]`, sorted by x then y. `owner` is each one's area, and `stack` is scratch like it.
    """
    for zone in range(len(zones)):
        out[zone] = 0.0
        for side in (1.0, -1.0):
            held = 0
            for corner in range(len(corners)):
                if zones[zone, owner[corner]]:
                    x, y = corners[corner, 0], corners[corner, 1]
                    while held > 1:
                        x0, y0 = stack[held - 2, 0], stack[held - 2, 1]
                        if side * ((stack[held - 1, 0] - x0) * (y - y0) - (stack[held - 1, 1] - y0) * (x - x0)) > 0:
                            break
                        held -= 1
                    stack[held, 0], stack[held, 1] = x, y
                    held += 1
            for end in range(1, held):
                out[zone] += math.sqrt(
                    (stack[end, 0] - stack[end - 1, 0]) ** 2 + (stack[end, 1] - stack[end - 1, 1]) ** 2
                )
