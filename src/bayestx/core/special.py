"""Special functions in forms that loops can vectorise."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from bayestx.core.jit import jit

SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
LOG_TWO = 0.6931471805599453


@intrinsic
def _bits_of(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return numba.int64(numba.float64), emit


@intrinsic
def _float_of(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return numba.float64(numba.int64), emit


@jit(inline=True, fast=True)
def quick_log(x: float) -> float:
    """The logarithm of a positive, normal number, to within 1e-10, with no call to libm."""
    bits: int = _bits_of(x)  # type: ignore[call-arg]
    exponent = (bits - SQRT_HALF_BITS) >> 52
    mantissa = _float_of(bits - (exponent << 52))
    t = (mantissa - 1.0) / (mantissa + 1.0)
    s = t * t
    series = 2.0 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9 + s * (2 / 11)))))
    return numba.int32(exponent) * LOG_TWO + t * series
