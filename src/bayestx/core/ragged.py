"""Rows of unequal length in one array."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int32s, Int64s, Ints, offsets_of
from bayestx.core.jit import jit


class Paths(NamedTuple):
    """Paths through a graph: path i is `segments[offsets[i] : offsets[i + 1]]`, ascending."""

    offsets: Int64s  # [paths + 1]
    segments: Int32s

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def row(self, index: int) -> Int32s:
        return self.segments[self.offsets[index] : self.offsets[index + 1]]

    def take(self, rows: Ints) -> "Paths":
        return take_paths(self, np.ascontiguousarray(rows, np.int64))


@jit(apart=True)
def take_paths(paths: Paths, rows: Int64s) -> Paths:
    offsets, segments = paths
    new_offsets = np.zeros(len(rows) + 1, np.int64)
    for at in range(len(rows)):
        new_offsets[at + 1] = new_offsets[at] + offsets[rows[at] + 1] - offsets[rows[at]]
    new_segments = np.empty(new_offsets[-1], np.int32)
    for at in range(len(rows)):
        shift = offsets[rows[at]] - new_offsets[at]
        for step in range(new_offsets[at], new_offsets[at + 1]):
            new_segments[np.uint64(step)] = segments[np.uint64(step + shift)]
    return Paths(new_offsets, new_segments)


@jit(internal=True)
def no_paths() -> Paths:
    return Paths(np.zeros(1, np.int64), np.empty(0, np.int32))


NO_PATHS = Paths(np.zeros(1, np.int64), np.empty(0, np.int32))


def paths_from(rows: Sequence[Ints | Sequence[int]]) -> Paths:
    if not rows:
        return NO_PATHS
    segments = np.concatenate([np.empty(0, np.int32), *rows]).astype(np.int32)
    return Paths(offsets_of([len(row) for row in rows]), segments)


def gather_rows(offsets: Ints, rows: Ints) -> tuple[Int64s, Int64s]:
    """The offsets that these rows have once put together, and where their values are now."""
    first = offsets[rows]
    lengths = offsets[rows + 1] - first
    gathered = offsets_of(lengths)
    return gathered, np.repeat(first - gathered[:-1], lengths) + np.arange(gathered[-1])


def spans_of(offsets: Ints, size: int) -> list[tuple[int, int]]:
    """Runs of whole rows, of about `size` values each."""
    cuts = offsets.searchsorted(np.arange(0, offsets[-1], size))
    cuts = np.unique(np.append(cuts, len(offsets) - 1)).tolist()
    return list(zip(cuts[:-1], cuts[1:], strict=True))
