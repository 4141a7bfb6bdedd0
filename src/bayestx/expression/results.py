"""What a model says about each feature of one level."""

from dataclasses import dataclass

import numpy as np

from bayestx.core.arrays import Array

INTERVAL = (0.025, 0.975)


@dataclass(frozen=True)
class Estimates:
    """Effects are in natural logarithms. `error` is the chance that a call would be wrong."""

    effect: Array
    low: Array
    high: Array
    shrunk: Array
    pplr: Array
    error: Array


def qvalues(error: Array) -> Array:
    """The mean error among the features that are at least as sure as each one."""
    ascending = np.sort(error)
    running = np.cumsum(ascending) / np.arange(1, len(error) + 1)
    return running[np.searchsorted(ascending, error, side="right") - 1]
