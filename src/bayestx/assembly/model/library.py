"""How a sequencing library turns a transcript into fragments."""

from dataclasses import dataclass
from functools import cached_property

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


@jit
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


@dataclass(frozen=True)
class LibraryModel(LibraryParameters):
    """What follows from a library's parameters."""

    def gc_bias(self, gc: Float32s) -> Float64s:
        offset = gc_offset(gc)
        return np.exp(offset * (self.gc_slope + offset * self.gc_curvature))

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
