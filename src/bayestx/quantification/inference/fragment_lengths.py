"""The distribution of fragment lengths, and the effective lengths that follow from it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import Float64s, Int64s
from bayestx.quantification.inference.class_kernels import OVERHANG_OPEN, OVERHANG_SCALE
from bayestx.quantification.mapping.placements import MAX_FRAGMENT

SPANS = np.arange(MAX_FRAGMENT + 1)
DEFAULT_MEAN, DEFAULT_SD = 250.0, 60.0  # an ordinary Illumina library
LOG_NORMAL_FRAGMENTS = 1000  # the fitted log-normal counts as this many beside the histogram
SMOOTHING_SD = 4.0
FLOOR = 1e-7  # no length is impossible
MIN_EXPOSURE = 0.1  # lengths that hardly any expressed transcript can hold are not extrapolated
OVERHANG_POSITIONS = np.exp(-OVERHANG_OPEN) / np.expm1(1 / OVERHANG_SCALE)  # at each end


def _normalised(density: Float64s) -> Float64s:
    density = density / max(density.sum(), 1e-300) + FLOOR
    return density / density.sum()


def log_normal(mean: float, sd: float) -> Float64s:
    variance = np.log1p((max(sd, 1.0) / mean) ** 2)
    logs = np.log(np.maximum(SPANS, 0.5))
    return _normalised(np.exp(-((logs - np.log(mean) + variance / 2) ** 2) / (2 * variance) - logs))


def moments(density: Float64s) -> tuple[float, float]:
    mean = float(density @ SPANS / density.sum())
    return mean, float(np.sqrt(density @ (SPANS - mean) ** 2 / density.sum()))


def fit_lengths(spans: Int64s, transcript_lengths: Int64s) -> Float64s:
    """The density behind fragments of these spans on transcripts of these lengths."""
    histogram = np.bincount(spans, minlength=len(SPANS)).astype(float)
    kernel = np.exp(-0.5 * (np.arange(-12, 13) / SMOOTHING_SD) ** 2)
    seen = np.convolve(histogram, kernel / kernel.sum(), "same")
    seen = _normalised(seen + LOG_NORMAL_FRAGMENTS * log_normal(*moments(seen)))
    # A long fragment has fewer places on a transcript, so it is seen less often than it is made.
    lengths = np.quantile(transcript_lengths, np.linspace(0.005, 0.995, 100)).astype(int)
    places = np.maximum(lengths[:, None] - SPANS + 1, 0) + 2 * OVERHANG_POSITIONS
    exposure = (places / (places @ seen)[:, None]).mean(axis=0)
    return _normalised(seen / np.maximum(exposure, MIN_EXPOSURE))


def _by_length(table: NDArray[Any], lengths: Int64s) -> Float64s:
    """Look up a function of transcript length that rises by one a base beyond the longest span."""
    capped = np.minimum(lengths, MAX_FRAGMENT)
    return table[capped] + (lengths - capped)


def weighted_places(density: Float64s, lengths: Int64s) -> Float64s:
    """The total weight of all fragments that each transcript can give, overhanging ones too."""
    spare = np.arange(-MAX_FRAGMENT, MAX_FRAGMENT + 1)
    short = np.maximum(-spare, 0)
    both_ends = np.exp(-OVERHANG_OPEN) * (2 + (short - 1) * np.exp(-OVERHANG_OPEN))
    places = np.where(spare >= 0, spare + 1, both_ends) + 2 * OVERHANG_POSITIONS
    return _by_length(
        np.convolve(places * np.exp(-short / OVERHANG_SCALE), density, "valid"), lengths
    )


def conventional_lengths(density: Float64s, lengths: Int64s) -> Float64s:
    """Length less the mean of the fragments that fit, as Salmon and kallisto report it."""
    fitting_mean = np.cumsum(density * SPANS) / np.cumsum(density)
    return _by_length(SPANS - fitting_mean + 1, lengths)
