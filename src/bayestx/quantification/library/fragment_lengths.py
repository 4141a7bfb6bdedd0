"""The distribution of fragment lengths, and the effective lengths that follow from it."""

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.linear import convolve, product
from bayestx.quantification.mapping.placements import MAX_FRAGMENT

SPANS = np.arange(MAX_FRAGMENT + 1)
DEFAULT_MEAN_AND_SD = (250.0, 60.0)  # an ordinary Illumina library
LOG_NORMAL_FRAGMENTS = 1000  # the fitted log-normal counts as this many beside the histogram
SMOOTHING_SD = 4.0
FLOOR = 1e-7  # no length is impossible
MIN_EXPOSURE = 0.1  # lengths that hardly any expressed transcript can hold are not extrapolated
OVERHANG_STARTS = 15  # a fragment has about this many places that hang over a transcript's ends


def _normalised(density: Float64s) -> Float64s:
    density = density / max(density.sum(), 1e-300) + FLOOR
    return density / density.sum()


def log_normal(mean: float, sd: float) -> Float64s:
    variance = np.log1p((max(sd, 1.0) / mean) ** 2)
    logs = np.log(np.maximum(SPANS, 0.5))
    return _normalised(np.exp(-((logs - np.log(mean) + variance / 2) ** 2) / (2 * variance) - logs))


def moments(density: Float64s) -> tuple[float, float]:
    """The mean and the standard deviation."""
    mean = float(np.average(SPANS, weights=density))
    return mean, float(np.sqrt(np.average((SPANS - mean) ** 2, weights=density)))


def fit_lengths(spans: Int64s, transcript_lengths: Int64s) -> Float64s:
    """The density behind fragments of these spans on transcripts of these lengths."""
    histogram = np.bincount(spans, minlength=len(SPANS)).astype(float)
    kernel = np.exp(-0.5 * (np.arange(-12, 13) / SMOOTHING_SD) ** 2)
    seen = convolve(histogram, kernel / kernel.sum(), "same")
    seen = _normalised(seen + LOG_NORMAL_FRAGMENTS * log_normal(*moments(seen)))
    # A long fragment has fewer places on a transcript, so it is seen less often than it is made.
    lengths = np.quantile(transcript_lengths, np.linspace(0.005, 0.995, 100)).astype(int)
    places = np.maximum(lengths[:, None] - SPANS + 1, 0) + OVERHANG_STARTS
    exposure = (places / product(places, seen)[:, None]).mean(axis=0)
    return _normalised(seen / np.maximum(exposure, MIN_EXPOSURE))
