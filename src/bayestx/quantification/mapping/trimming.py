"""Cutting off what untrimmed reads carry, so that a tail neither places a read nor loses it."""

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.jit import jit
from bayestx.core.tails import before_adapter, between_tails
from bayestx.formats.sequences.reads import Reads


@jit(allocates=False)
def _find_bodies(bases: Bytes, offsets: Int64s, adapters: bool, bodies: Int64s) -> int:
    """Fill bodies[reads, 2] with each read's start and end. Returns the bases cut off."""
    cut = 0
    for row in range(len(bodies)):
        read = bases[offsets[row] : offsets[row + 1]]
        start, end = between_tails(read, before_adapter(read, len(read)) if adapters else len(read))
        bodies[row, 0] = offsets[row] + start
        bodies[row, 1] = offsets[row] + end
        cut += len(read) - (end - start)
    return cut


@jit(allocates=False)
def _gather(values: Bytes, bodies: Int64s, out: Bytes) -> None:
    size = 0
    for row in range(len(bodies)):
        body = values[bodies[row, 0] : bodies[row, 1]]
        part = out[size : size + len(body)]
        for at in range(len(body)):
            part[at] = body[at]
        size += len(body)


def trimmed(reads: Reads, adapters: bool) -> Reads:
    """Without their tails, and their `adapters` if no mate can show where those begin."""
    bodies = np.empty((reads.size, 2), np.int64)
    cut = _find_bodies(reads.bases, reads.offsets, adapters, bodies)
    if not cut:
        return reads
    bases, qualities = np.empty((2, len(reads.bases) - cut), np.uint8)
    _gather(reads.bases, bodies, bases)
    _gather(reads.qualities, bodies, qualities)
    return Reads(bases, qualities, np.append(0, np.diff(bodies).cumsum()))
