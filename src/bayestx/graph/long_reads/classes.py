"""Collapsing a graph's long reads into classes."""

import numpy as np

from bayestx.core.arrays import Bools, Int32s, Int64s, UInt64s
from bayestx.core.hashing import mix
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.graph.long_reads.reads import LongReads
from bayestx.graph.steps import segment_at


@jit
def _thread(starts: Int64s, offsets: Int64s, blocks: Int64s) -> tuple[Int64s, Int32s, UInt64s]:
    """The offsets and segments of the reads' paths, and a key for each path.

    Every block must lie on segments that follow one another.
    """
    spans = np.empty((len(blocks), 2), np.int64)
    size = 0
    for block in range(len(blocks)):
        spans[block, 0] = segment_at(starts, blocks[block, 0])
        spans[block, 1] = segment_at(starts, blocks[block, 1] - 1) + 1
        size += spans[block, 1] - spans[block, 0]
    path_offsets = np.zeros(len(offsets), np.int64)
    segments = np.empty(size, np.int32)
    keys = np.zeros(len(offsets) - 1, np.uint64)
    size = 0
    for read in range(len(keys)):
        for block in range(offsets[read], offsets[read + 1]):
            for segment in range(spans[block, 0], spans[block, 1]):
                segments[size] = segment
                keys[read] += mix(segment + 1)
                size += 1
        path_offsets[read + 1] = size
    return path_offsets, segments, keys


def collapse_reads(
    starts: Int64s, reads: LongReads, censored: Bools, samples: int
) -> tuple[Paths, Int64s, Int64s]:
    """The classes' paths, a read of each, and their counts [classes, samples].

    `starts` are the segments', on the reads' line.
    """
    offsets, segments, keys = _thread(starts, reads.offsets, reads.blocks)
    marks = censored[:, 0] + 2 * censored[:, 1] + 4 * (reads.strand + 1)
    _, examples, number = np.unique(
        keys + marks.astype(np.uint64), return_index=True, return_inverse=True
    )
    counts = np.bincount(number * samples + reads.sample, minlength=len(examples) * samples)
    return Paths(offsets, segments).take(examples), examples, counts.reshape(-1, samples)
