"""Exponentials, logarithms and sums of float64 vectors, for soft minima.

LLVM would call the C library once per lane. These polynomials stay in the vector registers, and are
accurate to about 1e-14.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from skmap.kernels.vectors import WIDTH

# exp(-_NEGLIGIBLE) is below the rounding error of a sum that contains 1.
_NEGLIGIBLE = 40.0

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * WIDTH)


def _bits(value: int) -> Any:
    return ir.Constant(_BITS, [value] * WIDTH)


def _multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{WIDTH}f64")
    return builder.call(function, [left, right, addend])


def _polynomial(builder: Any, argument: Any, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
    terms = [_floats(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        unpaired = terms[-1:] if len(terms) % 2 else []
        terms = [_multiply_add(builder, high, argument, low) for low, high in pairs] + unpaired
        argument = builder.fmul(argument, argument)
    return terms[0]


@intrinsic
def decay(_: Any, excess: Any) -> Any:
    """``exp(-max(excess, 0))`` in each lane; 0 where that is negligible, and for NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        matters = builder.fcmp_ordered("<", args[0], _floats(_NEGLIGIBLE))
        in_range = builder.and_(matters, builder.fcmp_ordered(">", args[0], _floats(0.0)))
        value = builder.select(in_range, args[0], _floats(0.0))
        rounded = _multiply_add(builder, value, _floats(-1 / math.log(2)), _floats(_ROUNDER))
        power = builder.fsub(rounded, _floats(_ROUNDER))
        rest = _multiply_add(builder, power, _floats(math.log(2)), value)
        series = _polynomial(builder, rest, [(-1) ** n / math.factorial(n) for n in range(12)])
        exponent = builder.add(builder.bitcast(rounded, _BITS), _bits(_EXPONENT_BIAS))
        scale = builder.bitcast(builder.shl(exponent, _bits(_MANTISSA_BITS)), _FLOATS)
        return builder.select(matters, builder.fmul(series, scale), _floats(0.0))

    return excess(excess), emit


@intrinsic
def is_negligible(_: Any, excess: Any) -> Any:
    """Whether `decay` is 0 in all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        matters = builder.fcmp_ordered("<", args[0], _floats(_NEGLIGIBLE))
        return builder.icmp_unsigned("==", builder.bitcast(matters, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(excess), emit


@intrinsic
def log_from_one(_: Any, vector: Any) -> Any:
    """``log(max(vector, 1))`` in each lane, for finite values."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        one = _floats(1.0)
        bits = builder.bitcast(builder.select(builder.fcmp_ordered(">", args[0], one), args[0], one), _BITS)
        # Split into a power of two and a mantissa between sqrt(1/2) and sqrt(2).
        least_mantissa = _bits(int(np.sqrt(0.5).view(np.int64)))
        power = builder.lshr(builder.sub(bits, least_mantissa), _bits(_MANTISSA_BITS))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, _bits(_MANTISSA_BITS))), _FLOATS)
        ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        series = _polynomial(builder, builder.fmul(ratio, ratio), [2 / (2 * n + 1) for n in range(9)])
        power = builder.sitofp(builder.trunc(power, ir.VectorType(ir.IntType(32), WIDTH)), _FLOATS)
        return _multiply_add(builder, power, _floats(math.log(2)), builder.fmul(ratio, series))

    return vector(vector), emit


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of all lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, index = args[0], ir.IntType(32)
        for step in range(WIDTH.bit_length() - 1):
            partners = ir.Constant(ir.VectorType(index, WIDTH), [lane ^ 1 << step for lane in range(WIDTH)])
            value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, index(0))

    return vector.dtype(vector), emit
