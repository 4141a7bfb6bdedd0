"""Robust locally weighted regression (Cleveland 1979), for a few hundred points."""

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.linear import product

ROBUST_STEPS = 5
FEWEST_NEIGHBOURS = 7  # a line through fewer follows the noise


def lowess(x: Float64s, y: Float64s, span: float) -> Float64s:
    """The smoothed `y` at each `x`, from lines through the nearest share `span` of the points."""
    offset = x - x[:, None]
    neighbours = min(max(round(span * len(x)), FEWEST_NEIGHBOURS), len(x))
    radius = np.sort(np.abs(offset), axis=1)[:, neighbours - 1 : neighbours] + 1e-12
    nearness = (1 - np.minimum(np.abs(offset) / radius, 1) ** 3) ** 3
    trust = np.ones(len(x))
    for _ in range(ROBUST_STEPS):
        weight = nearness * (trust + 1e-9)
        weight /= weight.sum(axis=1, keepdims=True)
        centre = (weight * offset).sum(axis=1)
        centred = offset - centre[:, None]
        slope = product(weight * centred, y) / ((weight * centred**2).sum(axis=1) + 1e-12)
        fitted = product(weight, y) - slope * centre
        misfit = np.abs(y - fitted)
        trust = (1 - np.minimum(misfit / (6 * np.median(misfit) + 1e-12), 1) ** 2) ** 2
    return fitted
