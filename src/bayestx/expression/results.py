"""What a model says about each feature of one level."""

from dataclasses import dataclass

from bayestx.core.arrays import Array

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class Estimates:
    """Effects are in natural logarithms."""

    effect: Array
    low: Array
    high: Array
    shrunk: Array
    pplr: Array
    qvalue: Array
