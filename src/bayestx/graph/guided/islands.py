"""Islands: the stretches of genome that reads cover, with sampling gaps filled."""

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.sorting import sorted_positions
from bayestx.graph.guided.fragments import Fragments
from bayestx.graph.steps import segments_at

# A thinly covered exon has holes. A short one is always filled, a longer if a pair spans it.
FREE_GAP = 50
SPANNED_GAP = 300


class Coverage:
    """Counts the blocks over any interval, from their sorted starts and ends."""

    def __init__(self, blocks: Int64s) -> None:
        self.starts, self.ends = map(sorted_positions, blocks.T)

    def overlapping(self, starts: Int64s, ends: Int64s) -> Int64s:
        return self.starts.searchsorted(ends) - self.ends.searchsorted(starts, "right")

    def islands(self) -> Int64s:
        breaks = np.flatnonzero(self.starts[1:] > self.ends[:-1])
        return np.column_stack((self.starts[np.r_[0, breaks + 1]], self.ends[np.r_[breaks, -1]]))


def island_at(islands: Int64s, positions: Int64s) -> Int64s:
    """The last island that starts at or before each position. None may lie before the first."""
    return segments_at(islands[:, 0].copy(), np.ascontiguousarray(positions))


def mate_gaps(fragments: Fragments) -> tuple[Int64s, Int64s, Int64s]:
    """For pairs whose mates do not touch: their indices, and the bases on each side of the gap."""
    middle = fragments.offsets[1::2]
    paired = np.flatnonzero(middle < fragments.offsets[2::2])
    before, after = fragments.blocks[middle[paired] - 1, 1] - 1, fragments.blocks[middle[paired], 0]
    apart = after > before
    return paired[apart], before[apart], after[apart]


def fill_gaps(islands: Int64s, junctions: Int64s, before: Int64s, after: Int64s) -> Int64s:
    """Join neighbouring islands, unless a junction says that the gap between them is an intron."""
    left, right = island_at(islands, before), island_at(islands, after)
    apart = left < right
    spanned = np.zeros(len(islands), bool)
    spanned[left[apart]] = spanned[right[apart] - 1] = True
    gap = islands[1:, 0] - islands[:-1, 1]
    filled = gap <= np.where(spanned[:-1], SPANNED_GAP, FREE_GAP)
    filled &= ~np.isin(islands[:-1, 1], junctions[:, 0]) & ~np.isin(islands[1:, 0], junctions[:, 1])
    return np.column_stack((islands[np.r_[True, ~filled], 0], islands[np.r_[~filled, True], 1]))
