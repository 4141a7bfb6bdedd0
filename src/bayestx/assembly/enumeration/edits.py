"""New paths, one edit away from the transcripts that explain a graph best so far."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.likelihood import Topology
from bayestx.assembly.model.moves import NONE, item_key, key_slot
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.graph.edges import find_edge

# What a segment's left or right edge offers to a transcript that would end there.
NO_END, BARE_END, SEEN_END = 0, 1, 2


class Pool(NamedTuple):
    """Distinct paths, in arrays of fixed capacity. `used[0]` counts them."""

    offsets: Array
    segments: Array
    keys: Array
    used: Array


@jit(internal=True)
def new_pool(paths: int, steps: int) -> Pool:
    slots = 64
    while slots <= 2 * paths:
        slots *= 2
    offsets, keys = np.zeros(paths + 2, np.int64), np.zeros(slots, np.int64)
    # It starts with the pre-mRNA's empty path.
    return Pool(offsets, np.empty(steps, np.int32), keys, np.full(1, 1))


@jit(internal=True, allocates=False)
def _offer(pool: Pool, graph: Topology, path: Array, first: int, past: int) -> None:
    """Add `path[first:past]` if it is new, has room, and keeps to one strand."""
    count, key = pool.used[0], 0
    at = pool.offsets[count]
    if count + 1 == len(pool.offsets) or at + past - first > len(pool.segments):
        return
    for step in range(first, past):
        key += item_key(path[step])
        pool.segments[at + step - first] = path[step]
    slot = key_slot(pool.keys, key)
    if pool.keys[slot] != 0 or key == 0:
        return
    pool.keys[slot] = key
    plus = minus = False
    for step in range(first + 1, past if graph.sign == 0 else 0):
        edge = find_edge(graph.first_edge, graph.edges, path[step - 1], path[step])
        plus, minus = plus or graph.edge_signs[edge] > 0, minus or graph.edge_signs[edge] < 0
    if plus and minus:
        pool.keys[slot] = 0
    else:
        pool.offsets[count + 1] = at + past - first
        pool.used[0] += 1


@jit(internal=True, allocates=False)
def add_paths(pool: Pool, graph: Topology, paths: Paths) -> None:
    for path in range(len(paths.offsets) - 1):
        _offer(pool, graph, paths.segments, paths.offsets[path], paths.offsets[path + 1])


@jit(internal=True)
def neighbours_of(members: Paths, segments: int) -> Array:
    """int64[members + 1, segments, 2]: the segment before and after each on each member.

    NONE marks a member's end, and -2 a segment that it lacks. The last member has no segments.
    """
    links = np.full((len(members.offsets), segments, 2), -2, np.int64)
    for member in range(len(members.offsets) - 1):
        first, past = members.offsets[member], members.offsets[member + 1]
        for step in range(first, past):
            here = members.segments[step]
            links[member, here, 0] = members.segments[step - 1] if step > first else NONE
            links[member, here, 1] = members.segments[step + 1] if step + 1 < past else NONE
    return links


@jit(internal=True)
def add_crossovers(pool: Pool, graph: Topology, members: Paths, links: Array) -> None:
    """Paths that leave one member for another: to its end, or only until the two next meet."""
    path = np.empty(len(graph.lengths), np.int32)
    for a in range(len(links) - 1):
        for b in range(len(links) - 1):
            for step in range(members.offsets[a], members.offsets[a + 1]):
                fork, size = members.segments[step], step - members.offsets[a] + 1
                path[size - 1] = fork
                if links[b, fork, 1] == -2 or links[b, fork, 1] == links[a, fork, 1]:
                    continue
                for returning in range(2):
                    guide, here, end = b, links[b, fork, 1], size
                    while here != NONE:
                        path[end] = here
                        end += 1
                        if returning and links[a, here, 1] != -2:
                            guide = a
                        here = links[guide, here, 1]
                    _offer(pool, graph, path, 0, end)


@jit(internal=True, allocates=False)
def add_truncations(pool: Pool, graph: Topology, members: Paths, ends: Array, bare: bool) -> None:
    """Members cut short where `ends` [segments, 2] allows: at a bare end only if `bare`."""
    path = members.segments
    for member in range(len(members.offsets) - 1):
        first, last = members.offsets[member], members.offsets[member + 1] - 1
        for low in range(first, last + 1):
            left = SEEN_END if low == first else ends[path[low], 0]
            for high in range(low, last + 1 if left != NO_END else 0):
                right = SEEN_END if high == last else ends[path[high], 1]
                one_sided = bare and (low == first or high == last)
                if min(left, right) >= (BARE_END if one_sided else SEEN_END):
                    _offer(pool, graph, path, low, high + 1)


@jit
def best_ways(graph: Topology, appeal: Array) -> Array:
    """int64[3, segments, 2]: the most appealing edge into and out of each segment, or NONE.

    The first index is the strand of the path so far: unknown, plus, or (as -1) minus.
    """
    ways = np.full((3, len(graph.lengths), 2), NONE, np.int64)
    for edge in range(len(appeal)):
        for sign in range(-1, 2):
            for side in range(2 if sign * graph.edge_signs[edge] >= 0 else 0):
                here = graph.edges[edge, 1 - side]
                if ways[sign, here, side] == NONE or appeal[edge] > appeal[ways[sign, here, side]]:
                    ways[sign, here, side] = edge
    return ways


@jit(internal=True)
def add_grafts(
    pool: Pool, graph: Topology, seeds: Array, links: Array, ways: Array, ends: Array, limit: int
) -> None:
    """Paths through each of the reads `seeds`, until `limit` of those have given something new.

    A path grows each way along `ways` until it meets a member, and then follows that member.
    It is also offered stopped at the nearest seen end on either side.
    """
    n, reads, alone = len(graph.lengths), graph.reads, len(links) - 1
    path, reach = np.empty(2 * n + 1, np.int32), np.empty((2, 2), np.int64)
    sown = np.zeros(len(graph.edges), np.bool_)
    for seed in seeds:
        size, seed_sign, fresh = 0, 0, False
        for step in range(reads.offsets[seed], reads.offsets[seed + 1]):
            path[n + size] = reads.segments[step]
            if size:
                edge = find_edge(graph.first_edge, graph.edges, path[n + size - 1], path[n + size])
                if edge < 0:
                    return
                seed_sign = graph.edge_signs[edge] or seed_sign
                fresh, sown[edge] = fresh or not sown[edge], True
            size += 1
        before = pool.used[0]
        for member in range(len(links) if fresh or size == 1 or limit > alone else 0):
            sign, met = seed_sign, member == alone
            for side in range(2):
                at, stop = n + side * (size - 1), NONE
                while True:
                    here = path[at]
                    if stop == NONE and ends[here, side] == SEEN_END:
                        stop = at
                    onward = links[member, here, side]
                    met = met or onward != -2
                    if onward == -2:
                        edge = ways[sign, here, side]
                        onward = NONE if edge == NONE else graph.edges[edge, side]
                        sign = sign if edge == NONE else graph.edge_signs[edge] or sign
                    if onward == NONE:
                        break
                    at += 2 * side - 1
                    path[at] = onward
                reach[side, 0], reach[side, 1] = at, at if stop == NONE else stop
            for left in range(2 if met else 0):
                for right in range(2):
                    _offer(pool, graph, path, reach[0, left], reach[1, right] + 1)
        limit -= pool.used[0] > before
        if limit == 0:
            return
