"""The route of a fragment through a graph: threading each mate, and bridging the two."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.graph.edges import LEFT, RIGHT, describe_edges, find_edge
from bayestx.graph.steps import segment_at

NONE = -1
# Aligners run a read a few bases into an intron rather than splice with so short an anchor.
MAX_OVERHANG = 7
LONGEST_GAP = 550  # between two mates; a longer route is no rival to a shorter one
SHORTEST, RUNNER_UP, NEXT_SEGMENT = range(3)  # what `_distances` knows of each segment


class Skeleton(NamedTuple):
    """A graph before it has fragments."""

    starts: Int64s  # [segments]
    ends: Int64s  # [segments]
    edges: Int32s  # [edges, 2], sorted
    first_edge: Int64s  # [segments + 1]
    degree: Int64s  # [segments, 2]: edges in and out
    splice_site: Bools  # [segments, 2]: whether an intron ends at the left, or starts at the right


@jit(internal=True)
def skeleton_of(starts: Int64s, lengths: Int64s, edges: Int32s, guided: bool) -> Skeleton:
    first_edge, degree, is_junction = describe_edges(edges, starts, lengths, guided)
    splice_site = np.zeros(degree.shape, np.bool_)
    for edge in range(len(edges)):
        if guided and is_junction[edge]:
            splice_site[edges[edge, 1], LEFT] = splice_site[edges[edge, 0], RIGHT] = True
    ends = np.empty(len(starts), np.int64)
    for segment in range(len(starts)):
        ends[segment] = starts[segment] + lengths[segment]
    return Skeleton(starts, ends, edges, first_edge, degree, splice_site)


@jit(inline=True, internal=True, allocates=False)
def thread_mate(graph: Skeleton, blocks: Int64s, first: int, past: int, path: Int32s) -> int:
    """Write to `path` the segments under `blocks[first:past]`, up to where they leave the graph.

    Returns how many there are.
    """
    starts, ends = graph.starts, graph.ends
    size = 0
    for block in range(first, past):
        low, high = blocks[block, 0], blocks[block, 1]
        segment = segment_at(starts, low)
        if block == first and segment + 1 < len(starts) and graph.splice_site[segment + 1, LEFT]:
            if starts[segment + 1] - low <= MAX_OVERHANG and starts[segment + 1] < high:
                segment += 1
        if ends[segment] <= low:
            segment += 1
        entered = segment
        while segment < len(starts) and starts[segment] < high:
            if segment > entered and block == past - 1 and graph.splice_site[segment - 1, RIGHT]:
                if high - ends[segment - 1] <= MAX_OVERHANG:
                    break
            if size == 0 or path[size - 1] != segment:
                if size and find_edge(graph.first_edge, graph.edges, path[size - 1], segment) < 0:
                    return size
                path[size] = segment
                size += 1
            segment += 1
    return size


@jit(internal=True, allocates=False)
def _merge_overlapping(left: Int32s, left_size: int, right: Int32s, right_size: int) -> int:
    at = left_size - 1
    while at > 0 and left[at] > right[0]:
        at -= 1
    for step in range(right_size):
        if at + step < left_size and left[at + step] != right[step]:
            return left_size  # the mates disagree; believe the first
    for step in range(right_size):
        left[at + step] = right[step]
    return max(left_size, at + right_size)


@jit(internal=True)
def _distances(graph: Skeleton, source: int, target: int) -> Int64s:
    """int64[target - source + 1, 3]: the bases between each segment and the target.

    A row has those of the SHORTEST route and the RUNNER_UP, and the former's NEXT_SEGMENT.
    """
    distances = np.empty((target - source + 1, 3), np.int64)
    for segment in range(target, source - 1, -1):
        shortest = 0 if segment == target else LONGEST_GAP + 1
        runner_up = LONGEST_GAP + 1
        next_segment = NONE
        for edge in range(graph.first_edge[segment], graph.first_edge[segment + 1]):
            step = graph.edges[edge, 1]
            if step > target:
                continue
            crossed = graph.ends[step] - graph.starts[step] if step < target else 0
            for rank in (SHORTEST, RUNNER_UP):
                gap = distances[step - source, rank] + crossed
                if gap < shortest:
                    runner_up = shortest
                    shortest = gap
                    next_segment = step
                elif gap < runner_up:
                    runner_up = gap
        distances[segment - source, SHORTEST] = shortest
        distances[segment - source, RUNNER_UP] = runner_up
        distances[segment - source, NEXT_SEGMENT] = next_segment
    return distances


@jit(internal=True)
def bridge_mates(
    graph: Skeleton, left: Int32s, left_size: int, right: Int32s, right_size: int
) -> int:
    """Extend `left` over `right` if only one route can join them. Returns its size, or NONE."""
    source, target = left[left_size - 1], right[0]
    if target <= source:
        return _merge_overlapping(left, left_size, right, right_size)
    distances = _distances(graph, source, target)
    if distances[0, SHORTEST] > LONGEST_GAP or distances[0, RUNNER_UP] <= LONGEST_GAP:
        return NONE
    size = left_size
    segment = distances[0, NEXT_SEGMENT]
    while segment != target:
        left[size] = segment
        size += 1
        segment = distances[segment - source, NEXT_SEGMENT]
    for step in range(right_size):
        left[size + step] = right[step]
    return size + right_size
