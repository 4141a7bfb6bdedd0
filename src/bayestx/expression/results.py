"""What a model says about each feature of one level."""

from dataclasses import dataclass

from bayestx.core.arrays import Float64s

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class Estimates:
    """Effects are in natural logarithms."""

    effect: Float64s
    low: Float64s
    high: Float64s
    shrunk: Float64s
    pplr: Float64s
    qvalue: Float64s
