"""Cleaned bases, and the reads and contigs that are made of them.

A cleaned base is its code, plus DOUBTFUL if its quality is low; an N is a doubtful A.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Int64s
from bayestx.core.jit import jit

DOUBTFUL = 4
UNKNOWN = 8  # a base in a gap that mates span


class CleanReads(NamedTuple):
    """Fragment i is reads 2i and 2i + 1, which run the same way, the first upstream.

    Either may be empty.
    """

    bases: Bytes
    offsets: Int64s  # [2 * fragments + 1]


class Contigs(NamedTuple):
    bases: Bytes  # end to end
    depth: Float32s  # at each base
    offsets: Int64s

    @property
    def lengths(self) -> Int64s:
        return np.diff(self.offsets)

    @property
    def read_bases(self) -> Float32s:
        """Each contig's depth, summed over its length."""
        return np.add.reduceat(self.depth, self.offsets[:-1]) if len(self.depth) else self.depth


@jit(internal=True, allocates=False)
def flip(bases: Bytes) -> None:
    """Reverse and complement in place, keeping each base's doubt."""
    last = len(bases) - 1
    for at in range((last + 2) >> 1):
        other = np.uint64(last - at)
        bases[at], bases[other] = bases[other] ^ 3, bases[at] ^ 3
