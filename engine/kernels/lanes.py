"""A vector of 16-bit integers, one lane a replicate, that lives in the processor's registers.

LLVM splits it to fit: four registers with AVX-512, eight with AVX2, sixteen with NEON. Each operation is written
twice: in numpy, which defines it and runs with the JIT off, and in LLVM's instructions, which kernels use.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from episcan.engine.arrays import Ints
from episcan.engine.kernels.records import LANES

HIGHEST, LOWEST = 32767, -32768
WHOLE = 65535  # a fraction of 1 in `shrink`
MASK_BITS = 64

Function = TypeVar("Function", bound=Callable[..., Any])
_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_WIDE = ir.VectorType(ir.IntType(32), LANES)
_WORD = ir.IntType(MASK_BITS)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _VECTOR)


_LANES = _LanesType()


def _compiled(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Teach numba to compile calls of a function by `emit(builder, *values)`. An array comes as its data pointer."""

    def register(function: Function) -> Function:
        def typer(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
            return result

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, values, strict=True)
            ]
            return emit(builder, *plain)

        type_callable(function)(lambda _: typer)
        lower_builtin(function, *arguments)(lower)
        return function

    return register


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}i16"), vectors)


def _emit_filled(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    one = builder.insert_element(ir.Constant(_VECTOR, None), builder.trunc(value, _VECTOR.element), index(0))
    return builder.shuffle_vector(one, one, ir.Constant(_WIDE, None))


def _address(builder: Any, data: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _emit_load(builder: Any, data: Any, row: Any) -> Any:
    return builder.load(_address(builder, data, row), align=2)


def _emit_store(builder: Any, data: Any, row: Any, values: Any) -> None:
    builder.store(values, _address(builder, data, row), align=2)


def _emit_at_least(builder: Any, left: Any, right: Any) -> Any:
    bits = builder.bitcast(builder.icmp_signed(">=", left, right), ir.IntType(LANES))
    halves = [builder.trunc(half, _WORD) for half in (bits, builder.lshr(bits, bits.type(MASK_BITS)))]
    return cgutils.pack_array(builder, halves)


def _emit_shrink(builder: Any, values: Any, amounts: Any, most: Any, step: Any) -> Any:
    zero = ir.Constant(_VECTOR, None)
    clipped = _call(builder, "smin", _call(builder, "smax", amounts, zero), _emit_filled(builder, most))
    kept = builder.mul(builder.sub(_emit_filled(builder, most), clipped), _emit_filled(builder, step))
    product = builder.mul(builder.zext(values, _WIDE), builder.zext(kept, _WIDE))
    return builder.trunc(builder.lshr(product, ir.Constant(_WIDE, [16] * LANES)), _VECTOR)


@_compiled(_LANES, (types.Integer,), _emit_filled)
def filled(value: int) -> Ints:
    """Every lane at one value."""
    return np.full(LANES, value, dtype=np.int16)


@_compiled(_LANES, (types.Array, types.Integer), _emit_load)
def load(table: Ints, row: int | np.uint64) -> Ints:
    """One row of a contiguous `[row, LANES]` array. `row` is 64-bit, and is not checked."""
    return np.array(table[row])


@_compiled(types.void, (types.Array, types.Integer, _LanesType), _emit_store)
def store(table: Ints, row: int, values: Ints) -> None:
    """The inverse of `load`."""
    table[row] = values


@_compiled(_LANES, (_LanesType, _LanesType), lambda builder, *pair: _call(builder, "sadd.sat", *pair))
def add(left: Ints, right: Ints) -> Ints:
    """The sum, which stops at `HIGHEST` and `LOWEST` and never wraps."""
    return np.array(np.clip(left.astype(np.int32) + right, LOWEST, HIGHEST), dtype=np.int16)


@_compiled(_LANES, (_LanesType, _LanesType), lambda builder, *pair: _call(builder, "smax", *pair))
def larger(left: Ints, right: Ints) -> Ints:
    """The larger of each pair."""
    return np.array(np.maximum(left, right))


@_compiled(_LANES, (_LanesType, _LanesType), lambda builder, *pair: _call(builder, "smin", *pair))
def smaller(left: Ints, right: Ints) -> Ints:
    """The smaller of each pair."""
    return np.array(np.minimum(left, right))


@_compiled(types.UniTuple(types.int64, 2), (_LanesType, _LanesType), _emit_at_least)
def at_least(left: Ints, right: Ints) -> tuple[int, int]:
    """One bit a lane, set where `left >= right`: the first 64 lanes, then the rest."""
    first, rest = np.packbits(left >= right, bitorder="little").view("<i8")
    return first, rest


@_compiled(_LANES, (_LanesType, _LanesType, types.Integer, types.Integer), _emit_shrink)
def shrink(values: Ints, amounts: Ints, most: int, step: int) -> Ints:
    """Positive values, less the fraction `clip(amounts, 0, most) / most`, rounded down.

    `most × step` must not pass `WHOLE`. What it falls short by is taken off as well.
    """
    kept = (most - np.clip(amounts.astype(np.int64), 0, most)) * step
    return ((values * kept) >> 16).astype(np.int16)


@_compiled(types.int64, (types.Integer,), lambda builder, mask: builder.cttz(mask, ir.IntType(1)(0)))
def lowest_bit(mask: int) -> int:
    """The position of a mask's lowest set bit."""
    return (int(mask) & -int(mask)).bit_length() - 1


@_compiled(types.int64, (types.Float,), lambda builder, value: builder.bitcast(value, _WORD))
def float_bits(value: float) -> int:
    """A 64-bit float's bits as an integer. For positive floats, it rises with the value."""
    return int(np.float64(value).view(np.int64))


@_compiled(types.float64, (types.Integer,), lambda builder, bits: builder.bitcast(bits, ir.DoubleType()))
def bits_float(bits: int) -> float:
    """The inverse of `float_bits`."""
    return float(np.int64(bits).view(np.float64))


def table(rows: int) -> Ints:
    """A `[row, LANES]` array of zeros that starts on a cache line, so that no load straddles two."""
    spare = np.zeros(rows * LANES + 32, dtype=np.int16)
    skip = -spare.ctypes.data % 64 // 2
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)
