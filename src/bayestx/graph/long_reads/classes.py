"""Collapsing a graph's long reads into classes."""

import numpy as np

from bayestx.core.arrays import Bools, Int32s, Int64s, UInt64s
from bayestx.core.hashing import mix
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.graph.long_reads.reads import LongReads
from bayestx.graph.steps import segment_at


@jit(inline=True, internal=True, allocates=False)
def _segments_under(starts: Int64s, segment: int, low: int, high: int) -> tuple[int, int]:
    """The first and the last under a block, which lies no earlier than `segment`."""
    while segment + 1 < len(starts) and starts[segment + 1] <= low:
        segment += 1
    last = segment
    while last + 1 < len(starts) and starts[last + 1] < high:
        last += 1
    return segment, last


@jit
def _path_keys(starts: Int64s, offsets: Int64s, blocks: Int64s, rows: Int64s) -> UInt64s:
    sums = np.zeros(len(starts) + 1, np.uint64)
    for segment in range(len(starts)):
        sums[segment + 1] = sums[segment] + mix(segment + 1)
    keys = np.zeros(len(rows), np.uint64)
    for at in range(len(rows)):
        last = segment_at(starts, blocks[offsets[rows[at]], 0])
        for block in range(offsets[rows[at]], offsets[rows[at] + 1]):
            first, last = _segments_under(starts, last, blocks[block, 0], blocks[block, 1])
            keys[at] += sums[last + 1] - sums[first]
    return keys


@jit
def _thread(starts: Int64s, offsets: Int64s, blocks: Int64s, rows: Int64s) -> tuple[Int64s, Int32s]:
    """The offsets and segments of these reads' paths."""
    path_offsets = np.zeros(len(rows) + 1, np.int64)
    most = 0
    for row in rows:
        most += segment_at(starts, blocks[offsets[row + 1] - 1, 1] - 1) + 1
        most -= segment_at(starts, blocks[offsets[row], 0])
    segments = np.empty(most, np.int32)
    size = 0
    for at in range(len(rows)):
        last = 0
        for block in range(offsets[rows[at]], offsets[rows[at] + 1]):
            first, last = _segments_under(starts, last, blocks[block, 0], blocks[block, 1])
            for segment in range(first, last + 1):
                segments[size] = segment
                size += 1
        path_offsets[at + 1] = size
    return path_offsets, segments[:size]


def collapse_reads(
    starts: Int64s, reads: LongReads, rows: Int64s, censored: Bools, samples: int
) -> tuple[Paths, Int64s, Int64s]:
    """The classes of the reads `rows`: their paths, a read of each, and counts [classes, samples].

    `starts` are the segments', on the reads' line. Every block must lie on segments that follow
    one another.
    """
    keys = _path_keys(starts, reads.offsets, reads.blocks, rows)
    keys += (censored[rows, 0] + 2 * censored[rows, 1] + 4 * (reads.strand[rows] + 1)).astype("u8")
    _, first, number = np.unique(keys, return_index=True, return_inverse=True)
    examples = rows[first]
    counts = np.bincount(number * samples + reads.sample[rows], minlength=len(first) * samples)
    paths = Paths(*_thread(starts, reads.offsets, reads.blocks, examples))
    return paths, examples, counts.reshape(-1, samples)
