"""Cutting off what untrimmed reads carry, so that a tail neither places a read nor loses it."""

from collections.abc import Sequence

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.core.sequence import N
from bayestx.core.tails import before_adapter, between_tails
from bayestx.formats.sequences.reads import Reads


@jit(allocates=False)
def _find_bodies(bases: Bytes, offsets: Int64s, adapters: bool, bodies: Int64s) -> None:
    """Fill bodies[reads, 2] with each read's start and end."""
    for row in range(len(bodies)):
        read = bases[offsets[row] : offsets[row + 1]]
        start, end = between_tails(read, before_adapter(read, len(read)) if adapters else len(read))
        bodies[row, 0] = offsets[row] + start
        bodies[row, 1] = offsets[row] + end


@jit(allocates=False)
def _gather(reads: Reads, bodies: Int64s, bases: Bytes, qualities: Bytes) -> None:
    size = 0
    for row in range(len(bodies)):
        start = bodies[row, 0]
        for at in range(bodies[row, 1] - start):
            source, target = np.uint64(start + at), np.uint64(size + at)
            bases[target] = reads.bases[source]
            qualities[target] = reads.qualities[source] * (reads.bases[source] < N)
        size += bodies[row, 1] - start


def trimmed(mates: Sequence[Reads]) -> Reads:
    """All first mates and then all second ones, without their tails, and without their adapters
    if no mate can show where those begin.

    An N gets quality zero, at which a mismatch costs nothing. Zeros fill the last four bases.
    """
    bodies = np.empty((len(mates), mates[0].size, 2), np.int64)
    for reads, own in zip(mates, bodies, strict=True):
        _find_bodies(reads.bases, reads.offsets, len(mates) == 1, own)
    offsets = offsets_of(np.diff(bodies).ravel())
    bases, qualities = np.empty((2, offsets[-1] + -offsets[-1] % 4), np.uint8)
    bases[offsets[-1] :] = qualities[offsets[-1] :] = 0
    for mate, reads in enumerate(mates):
        start = offsets[mate * reads.size]
        _gather(reads, bodies[mate], bases[start:], qualities[start:])
    return Reads(bases, qualities, offsets)
