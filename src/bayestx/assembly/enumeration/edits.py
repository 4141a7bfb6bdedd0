"""New paths, one edit away from the transcripts that explain a graph best so far."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.keys import item_key, key_slot, new_key_table
from bayestx.assembly.model.moves import NONE
from bayestx.assembly.model.prior import BARE_END, NO_END, SEEN_END
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Float64s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

LEFT, RIGHT = 0, 1
LACKING = -2  # in `neighbours_of`: the member does not have this segment


class Pool(NamedTuple):
    """Distinct paths, in arrays of fixed capacity. `used[0]` counts them."""

    offsets: Int64s
    segments: Int32s
    keys: Int64s
    used: Int64s


class Signposts(NamedTuple):
    """What steers a path as it grows."""

    neighbours: Int64s  # from `neighbours_of`
    best_edges: Int64s  # from `best_edges`
    ends: Int64s  # [segments, 2]: NO_END, BARE_END or SEEN_END
    first_long_read: int  # from here on, a read may be a whole transcript


@jit(internal=True)
def new_pool(paths: int, steps: int) -> Pool:
    """It starts with the pre-mRNA's empty path."""
    offsets = np.zeros(paths + 2, np.int64)
    return Pool(offsets, np.empty(steps, np.int32), new_key_table(2 * paths + 1), np.full(1, 1))


@jit(inline=True, internal=True, allocates=False)
def _keeps_to_one_strand(graph: Topology, path: Int32s) -> bool:
    if graph.sign != 0:
        return True
    plus = minus = False
    for step in range(1, len(path)):
        sign = graph.edge_signs[edge_between(graph, path[step - 1], path[step])]
        plus = plus or sign > 0
        minus = minus or sign < 0
    return not (plus and minus)


@jit(internal=True, allocates=False)
def _offer(pool: Pool, graph: Topology, path: Int32s) -> None:
    """Add the path if it is new, fits in the pool, and keeps to one strand."""
    count = pool.used[0]
    at = pool.offsets[count]
    if count + 1 == len(pool.offsets) or at + len(path) > len(pool.segments):
        return
    key = 0
    for step in range(len(path)):
        key += item_key(path[step])
        pool.segments[at + step] = path[step]
    slot = key_slot(pool.keys, key)
    if pool.keys[slot] == 0 and key != 0 and _keeps_to_one_strand(graph, path):
        pool.keys[slot] = key
        pool.offsets[count + 1] = at + len(path)
        pool.used[0] += 1


@jit(internal=True, allocates=False)
def add_paths(pool: Pool, graph: Topology, paths: Paths) -> None:
    for path in range(len(paths.offsets) - 1):
        _offer(pool, graph, paths.segments[paths.offsets[path] : paths.offsets[path + 1]])


@jit(internal=True)
def neighbours_of(members: Paths, segments: int) -> Int64s:
    """[members + 1, segments, 2]: the segment before and after each on each member.

    NONE marks a member's end. The last member has no segments.
    """
    neighbours = np.full((len(members.offsets), segments, 2), LACKING, np.int64)
    for member in range(len(members.offsets) - 1):
        first, past = members.offsets[member], members.offsets[member + 1]
        for step in range(first, past):
            own = neighbours[member, members.segments[step]]
            own[LEFT] = members.segments[step - 1] if step > first else NONE
            own[RIGHT] = members.segments[step + 1] if step + 1 < past else NONE
    return neighbours


@jit(internal=True)
def add_crossovers(pool: Pool, graph: Topology, members: Paths, neighbours: Int64s) -> None:
    """Paths that leave one member for another: to its end, or only until the two next meet."""
    path = np.empty(len(graph.lengths), np.int32)
    for host in range(len(neighbours) - 1):
        for donor in range(len(neighbours) - 1):
            for step in range(members.offsets[host], members.offsets[host + 1]):
                fork = members.segments[step]
                shared = step - members.offsets[host] + 1
                path[shared - 1] = fork
                onward = neighbours[donor, fork, RIGHT]
                if onward == LACKING or onward == neighbours[host, fork, RIGHT]:
                    continue
                for returning in (False, True):
                    followed = donor
                    here = onward
                    size = shared
                    while here != NONE:
                        path[size] = here
                        size += 1
                        if returning and neighbours[host, here, RIGHT] != LACKING:
                            followed = host
                        here = neighbours[followed, here, RIGHT]
                    _offer(pool, graph, path[:size])


@jit(internal=True, allocates=False)
def add_truncations(pool: Pool, graph: Topology, members: Paths, ends: Int64s, bare: bool) -> None:
    """Members cut short where `ends` [segments, 2] allows: at a bare end only if `bare`."""
    path = members.segments
    for member in range(len(members.offsets) - 1):
        first = members.offsets[member]
        last = members.offsets[member + 1] - 1
        for low in range(first, last + 1):
            left = SEEN_END if low == first else ends[path[low], LEFT]
            if left == NO_END:
                continue
            for high in range(low, last + 1):
                right = SEEN_END if high == last else ends[path[high], RIGHT]
                one_sided = bare and (low == first or high == last)
                if min(left, right) >= (BARE_END if one_sided else SEEN_END):
                    _offer(pool, graph, path[low : high + 1])


@jit(internal=True)
def best_edges(graph: Topology, appeal: Float64s) -> Int64s:
    """[3, segments, 2]: the most appealing edge into and out of each segment, or NONE.

    The first index is the strand of the path so far: unknown, plus, or (as -1) minus.
    """
    best = np.full((3, len(graph.lengths), 2), NONE, np.int64)
    for edge in range(len(appeal)):
        for sign in range(-1, 2):
            if sign * graph.edge_signs[edge] < 0:
                continue
            for side in range(2):
                here = graph.edges[edge, 1 - side]
                if best[sign, here, side] == NONE or appeal[edge] > appeal[best[sign, here, side]]:
                    best[sign, here, side] = edge
    return best


@jit(internal=True, allocates=False)
def _grow(
    graph: Topology, posts: Signposts, member: int, path: Int32s, at: int, side: int, sign: int
) -> tuple[int, int, int, bool]:
    """Extend `path` outwards from `at`: along the best edges, and along the member once it is met.

    Returns the places of the last segment and of the nearest seen end, the path's strand, and
    whether it met the member.
    """
    seen_end = NONE
    met = False
    while True:
        here = path[at]
        if seen_end == NONE and posts.ends[here, side] == SEEN_END:
            seen_end = at
        onward = posts.neighbours[member, here, side]
        edge = posts.best_edges[sign, here, side]
        if onward != LACKING:
            met = True
        elif edge != NONE:
            onward = graph.edges[edge, side]
            if graph.edge_signs[edge]:
                sign = graph.edge_signs[edge]
        if onward < 0:
            break
        at += 2 * side - 1
        path[at] = onward
    return at, at if seen_end == NONE else seen_end, sign, met


@jit(internal=True)
def add_grafts(pool: Pool, graph: Topology, seeds: Int64s, posts: Signposts, limit: int) -> None:
    """Paths through each of the reads `seeds`, until `limit` of those have given something new.

    A path grows each way until it meets a member, and then follows that member. It is also offered
    stopped at the nearest seen end on either side.
    """
    middle = len(graph.lengths)
    no_member = len(posts.neighbours) - 1
    path = np.empty(2 * middle + 1, np.int32)
    seeded = np.zeros(len(graph.edges), np.bool_)
    for seed in seeds:
        read = graph.reads.segments[graph.reads.offsets[seed] : graph.reads.offsets[seed + 1]]
        path[middle] = read[0]
        seed_sign = 0
        is_fresh = len(read) == 1
        for step in range(1, len(read)):
            path[middle + step] = read[step]
            edge = edge_between(graph, read[step - 1], read[step])
            if edge < 0:
                return
            seed_sign = graph.edge_signs[edge] or seed_sign
            is_fresh = is_fresh or not seeded[edge]
            seeded[edge] = True
        if not is_fresh and limit <= no_member:
            continue
        before = pool.used[0]
        if seed >= posts.first_long_read:
            _offer(pool, graph, read)
        for member in range(no_member + 1):
            first, left_end, sign, met_left = _grow(
                graph, posts, member, path, middle, LEFT, seed_sign
            )
            last, right_end, _, met_right = _grow(
                graph, posts, member, path, middle + len(read) - 1, RIGHT, sign
            )
            if met_left or met_right or member == no_member:
                for low in (first, left_end):
                    for high in (last, right_end):
                        _offer(pool, graph, path[low : high + 1])
        limit -= pool.used[0] > before
        if limit == 0:
            return
