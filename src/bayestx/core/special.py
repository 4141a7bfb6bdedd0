"""Special functions in forms that loops can vectorise."""

import numpy as np

from bayestx.core.intrinsics import bits_of, float_of
from bayestx.core.jit import jit

SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
LOG_TWO = 0.6931471805599453


@jit(inline=True, fast=True)
def quick_log(x: float) -> float:
    """The logarithm of a positive, normal number, to within 1e-10, with no call to libm."""
    bits = bits_of(x)
    exponent = (bits - SQRT_HALF_BITS) >> 52
    mantissa = float_of(bits - (exponent << 52))
    t = (mantissa - 1.0) / (mantissa + 1.0)
    s = t * t
    series = 2.0 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9 + s * (2 / 11)))))
    return float(np.int32(exponent) * LOG_TWO + t * series)
