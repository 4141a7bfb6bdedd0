"""What a model says about each feature of one level."""

from dataclasses import dataclass

from bayestx.core.arrays import Float64s

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class Estimates:
    """Effects are in natural logarithms.

    `effect`, `low` and `high` are a feature's own. All that follows is from one posterior.
    """

    effect: Float64s
    low: Float64s
    high: Float64s
    shrunk: Float64s
    pplr: Float64s
    qvalue: Float64s
    shrunk_low: Float64s
    shrunk_high: Float64s
    null_inflation: float = 1.0  # by which hidden factors were found to multiply the variance
