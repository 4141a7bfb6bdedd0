"""How a sequencing library turns a transcript into fragments."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s
from bayestx.core.jit import jit
from bayestx.formats.stored.candidates import LibraryParameters

GC_RANGE = (0.25, 0.8)
# Priming makes single bases' counts vary most, and that averages out over a segment. Of the
# dispersion of a typical segment, the given share is such; the rest holds at any length.
TYPICAL_SEGMENT = 150
CLUMPED_SHARE = 0.6
CLUMPED_BASES = CLUMPED_SHARE * TYPICAL_SEGMENT  # over a segment's length, it gives that part


class Library(NamedTuple):
    """`LibraryModel` as kernels take it."""

    density: Float64s
    effective_lengths: Float64s
    mean_length: float
    peak: float
    slope: float
    gc_slope: float
    gc_curvature: float
    dispersion: float
    noise: float
    unseen: tuple[float, float]  # 5', then 3'


@jit(internal=True)
def gc_offset(gc: Float32s) -> Float64s:
    """From one half, within the range where a parabola holds. Unknown counts as the usual."""
    total = 0.0
    known = 0
    for share in gc:
        if share >= 0:
            total += share
            known += 1
    offsets = np.full(len(gc), total / known if known else 0.5)
    for at in range(len(gc)):
        share = float(gc[at]) if gc[at] >= 0 else offsets[at]
        offsets[at] = min(max(share, GC_RANGE[0]), GC_RANGE[1]) - 0.5
    return offsets


@jit(internal=True)
def gc_bias(library: Library, gc: Float32s) -> Float64s:
    bias = gc_offset(gc)
    for at in range(len(bias)):
        bias[at] = math.exp(bias[at] * (library.gc_slope + bias[at] * library.gc_curvature))
    return bias


@dataclass(frozen=True)
class LibraryModel(LibraryParameters):
    """What follows from a library's parameters."""

    @cached_property
    def arrays(self) -> Library:
        rates = self.slope, self.gc_slope, self.gc_curvature, self.dispersion, self.noise
        slope, gc_slope, gc_curvature, dispersion, noise = map(float, rates)
        return Library(
            self.density,
            self.effective_lengths,
            self.mean_length,
            self.peak,
            slope,
            gc_slope,
            gc_curvature,
            dispersion,
            noise,
            (float(self.unseen_5p), float(self.unseen_3p)),
        )

    @cached_property
    def peak(self) -> float:
        """The chance of the commonest fragment length."""
        return float(self.fragment_lengths.max())

    @cached_property
    def density(self) -> Float64s:
        return self.fragment_lengths / self.peak

    @cached_property
    def effective_lengths(self) -> Float64s:
        """Of a transcript of each length."""
        return self.fragment_lengths.cumsum().cumsum()

    @cached_property
    def mean_length(self) -> float:
        return float((self.fragment_lengths * np.arange(len(self.fragment_lengths))).sum())
