"""Parting genes that background reads have joined, as they do in deep data or many samples."""

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.graph.guided.islands import Coverage, island_at

CROWDED = 40  # junctions in one locus; with fewer, the model can tell its genes apart by itself
WINDOW = 200  # bases over which coverage is compared; single bases are too uneven
MIN_STRETCH = 3 * WINDOW
MAX_DEPTH_SHARE = 0.2  # of the coverage at the shallower side; an exon seldom dips so low


def find_valleys(
    islands: Int64s, component: Int64s, junctions: Int64s, known: Int64s, coverage: Coverage
) -> Int64s:
    """The bases at which to cut crowded components, in order.

    Each is the low point of a stretch that no junction or `known` [n, 2] transcript spans.
    """
    held = np.bincount(component[island_at(islands, junctions[:, 1])], minlength=len(islands))
    spans = np.concatenate((junctions, known))
    lows, highs = np.sort(spans[:, 1])[:-1], np.sort(spans[:, 0])[1:]
    left, right = component[island_at(islands, lows)], component[island_at(islands, highs)]
    wanted = (highs - lows >= MIN_STRETCH) & (left == right) & (held[left] >= CROWDED)
    valleys = []
    for low, high in zip(lows[wanted].tolist(), highs[wanted].tolist(), strict=True):
        starts = np.append(np.arange(low, high - WINDOW, WINDOW // 2), high - WINDOW)
        depth = coverage.overlapping(starts, starts + WINDOW)
        if depth.min() < MAX_DEPTH_SHARE * min(depth[0], depth[-1]):
            valleys.append(starts[depth.argmin()] + WINDOW // 2)
    return np.array(valleys, np.int64)


def cut_islands(islands: Int64s, valleys: Int64s) -> Int64s:
    """Leave out the base at each valley that lies inside an island."""
    holder = islands[island_at(islands, valleys)]
    valleys = valleys[(holder[:, 0] < valleys) & (valleys + 1 < holder[:, 1])]
    starts, ends = np.append(islands[:, 0], valleys + 1), np.append(islands[:, 1], valleys)
    return np.column_stack((np.sort(starts), np.sort(ends)))
