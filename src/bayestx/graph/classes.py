"""Collapsing a graph's fragments into equivalence classes.

Paths are nodes of a trie, so a path is one integer and extending it is one table look-up. The trie,
the memo of mate pairs and the classes share one hash table, whose rows are:

    KIND    FIRST            SECOND        VALUE
    PATH    the parent path  last segment
    PAIR    the left path    right path    the bridged path, or this row if there is none
    CLASS   a PATH or PAIR   span bin
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import NO_PATH
from bayestx.formats.stored.graphs import MAX_FRAGMENT_LENGTH
from bayestx.graph.edges import LEFT, RIGHT
from bayestx.graph.placements import Placements
from bayestx.graph.routes import NONE, Skeleton, bridge_mates, thread_mate

SPAN_BIN = 32  # about half the spread of a library's fragment lengths
# With this much unbranched sequence ahead, a fragment of any likely length would have been seen.
UNBIASED_STRETCH = 700
FIRST_TABLE_SIZE = 512  # rows; enough for most loci, and it grows for the rest
ROWS_PER_SEGMENT = 64  # about what a deep gene needs
KIND, FIRST, SECOND, VALUE = range(4)
PATH, PAIR, CLASS = range(3)
STRETCH, OFFSET, STRETCH_LENGTH = range(3)  # the columns of `_unbranched_stretches`


class Classes(NamedTuple):
    """The fields of these names in `Graph`."""

    reads: Paths
    classes: Int32s
    counts: Float32s
    length_counts: Int32s


class _Table(NamedTuple):
    rows: Int64s  # [capacity, 4]
    slots: Int64s  # [2 * capacity + 1]: a row or NONE; the last counts the rows in use


@jit(inline=True, internal=True, allocates=False)
def _row(table: _Table, kind: int, first: int, second: int) -> int:
    """The row with this key, added with the value NONE if new."""
    rows, slots = table
    mask = len(slots) - 2
    slot = ((first * 0x9E3779B1 + second) * 0x2545F4914F6CDD1D + kind) >> 20 & mask
    while slots[slot] != NONE:
        row = slots[slot]
        if rows[row, FIRST] == first and rows[row, SECOND] == second and rows[row, KIND] == kind:
            return row
        slot = (slot + 1) & mask
    row = slots[-1]
    rows[row, KIND] = kind
    rows[row, FIRST] = first
    rows[row, SECOND] = second
    rows[row, VALUE] = NONE
    slots[slot] = row
    slots[-1] += 1
    return row


@jit(internal=True, allocates=False)
def _path_row(table: _Table, path: Int32s, size: int) -> int:
    node = NONE
    for step in range(size):
        node = _row(table, PATH, node, int(np.int64(path[step])))
    return node


@jit(internal=True)
def _unbranched_stretches(graph: Skeleton) -> Int64s:
    """int64[segments, 3]: each segment's STRETCH, its OFFSET there, and the STRETCH_LENGTH."""
    starts, ends = graph.starts, graph.ends
    stretches = np.zeros((len(starts), 3), np.int64)
    for segment in range(len(starts)):
        stretches[segment, STRETCH] = segment
    for edge in range(len(graph.edges)):
        source, target = graph.edges[edge, 0], graph.edges[edge, 1]
        if graph.degree[source, RIGHT] == 1 and graph.degree[target, LEFT] == 1:
            stretches[target, STRETCH] = stretches[source, STRETCH]
            stretches[target, OFFSET] = stretches[source, OFFSET] + ends[source] - starts[source]
    for segment in range(len(starts)):
        reach = stretches[segment, OFFSET] + ends[segment] - starts[segment]
        stretches[stretches[segment, STRETCH], STRETCH_LENGTH] = reach
    for segment in range(len(starts)):
        stretches[segment, STRETCH_LENGTH] = stretches[stretches[segment, STRETCH], STRETCH_LENGTH]
    return stretches


@jit(inline=True, internal=True, allocates=False)
def _offset_in(graph: Skeleton, segment: int, position: int) -> int:
    return min(max(position, graph.starts[segment]), graph.ends[segment]) - graph.starts[segment]


@jit(internal=True)
def _classify(
    graph: Skeleton, placements: Placements, table: _Table, class_rows: Int64s, lengths: Int32s
) -> bool:
    """Write each fragment's CLASS row, or NONE, to `class_rows`. False if the table is too small.

    Fragments within one unbranched stretch have a known length, which `lengths` tallies.
    """
    offsets, blocks = placements.offsets, placements.blocks
    stretches = _unbranched_stretches(graph)
    segments = len(graph.starts)
    left = np.empty(segments, np.int32)
    right = np.empty(segments, np.int32)
    for fragment in range(len(class_rows)):
        if table.slots[-1] + 3 * segments + 2 > len(table.rows):
            return False
        first = offsets[2 * fragment]
        middle = offsets[2 * fragment + 1]
        past = offsets[2 * fragment + 2]
        left_size = thread_mate(graph, blocks, first, middle, left)
        right_size = thread_mate(graph, blocks, middle, past, right)
        whole = left_size > 0 and (right_size > 0 or middle == past)
        if len(placements.measured):
            whole &= placements.measured[fragment]
        if left_size == 0 or (right_size > 0 and right[0] < left[0]):
            left, right = right, left
            left_size, right_size = right_size, left_size
        if left_size == 0:
            class_rows[fragment] = NONE
            continue

        head = left[0]
        tail = right[right_size - 1] if right_size else left[left_size - 1]
        lead = _offset_in(graph, head, blocks[first, 0])
        span = _offset_in(graph, tail, blocks[past - 1, 1]) - lead
        if whole and stretches[head, STRETCH] == stretches[tail, STRETCH]:
            length = stretches[tail, OFFSET] - stretches[head, OFFSET] + span
            ahead = stretches[head, STRETCH_LENGTH] - stretches[head, OFFSET] - lead
            if 0 < length <= MAX_FRAGMENT_LENGTH:
                lengths[placements.sample[fragment], int(ahead < UNBIASED_STRETCH), length] += 1

        route = _path_row(table, left, left_size)
        span_bin = 0
        if right_size:
            pair = _row(table, PAIR, route, _path_row(table, right, right_size))
            if table.rows[pair, VALUE] == NONE:
                size = bridge_mates(graph, left, left_size, right, right_size)
                table.rows[pair, VALUE] = pair if size == NONE else _path_row(table, left, size)
            route = table.rows[pair, VALUE]
            if route == pair:
                span_bin = span // SPAN_BIN
        class_rows[fragment] = _row(table, CLASS, route, span_bin)
    return True


@jit(internal=True)
def _number_rows(rows: Int64s) -> tuple[Int64s, Int64s, int]:
    """Number the classes, and the paths that they use. Also those paths' offsets, and the classes'
    count. Other rows get NONE."""
    number = np.full(len(rows), NONE)
    classes = 0
    for row in range(len(rows)):
        if rows[row, KIND] == CLASS:
            number[row] = classes
            classes += 1
            route = rows[row, FIRST]
            if rows[route, KIND] == PAIR:
                number[rows[route, FIRST]] = number[rows[route, SECOND]] = 0
            else:
                number[route] = 0
    offsets = np.zeros(len(rows) + 1, np.int64)
    paths = 0
    for row in range(len(rows)):
        if rows[row, KIND] == PATH and number[row] != NONE:
            number[row] = paths
            paths += 1
            offsets[paths] = offsets[paths - 1]
            node = row
            while node != NONE:
                node = rows[node, FIRST]
                offsets[paths] += 1
    return number, offsets[: paths + 1], classes


@jit(internal=True)
def _tally(
    rows: Int64s, class_rows: Int64s, placements: Placements, samples: int
) -> tuple[Int64s, Int32s, Int32s, Float32s]:
    """The offsets and segments of the reads, the classes, and their counts, as a graph has them."""
    number, offsets, class_count = _number_rows(rows)
    segments = np.empty(offsets[-1], np.int32)
    classes = np.zeros((class_count, 3), np.int32)
    for row in range(len(rows)):
        index = number[row]
        route = rows[row, FIRST]
        if rows[row, KIND] == PATH and index != NONE:
            node = row
            for at in range(offsets[index + 1] - 1, offsets[index] - 1, -1):
                segments[at] = rows[node, SECOND]
                node = rows[node, FIRST]
        elif rows[row, KIND] == CLASS and rows[route, KIND] == PAIR:
            classes[index, 0] = number[rows[route, FIRST]]
            classes[index, 1] = number[rows[route, SECOND]]
            classes[index, 2] = rows[row, SECOND] * SPAN_BIN + SPAN_BIN // 2
        elif rows[row, KIND] == CLASS:
            classes[index, 0] = number[route]
            classes[index, 1] = NO_PATH
    counts = np.zeros((class_count, samples))
    for fragment in range(len(class_rows)):
        if class_rows[fragment] != NONE:
            index = number[class_rows[fragment]]
            counts[index, placements.sample[fragment]] += placements.weight[fragment]
    return offsets, segments, classes, counts.astype(np.float32)


@jit(internal=True)
def collapse_fragments(graph: Skeleton, placements: Placements, samples: int) -> Classes:
    class_rows = np.empty(len(placements.sample), np.int64)
    capacity = FIRST_TABLE_SIZE
    while capacity < ROWS_PER_SEGMENT * len(graph.starts):
        capacity *= 2
    while True:
        table = _Table(np.empty((capacity, 4), np.int64), np.full(2 * capacity + 1, NONE))
        table.slots[-1] = 0
        length_counts = np.zeros((samples, 2, MAX_FRAGMENT_LENGTH + 1), np.int32)
        if _classify(graph, placements, table, class_rows, length_counts):
            break
        capacity *= 4
    used = table.rows[: table.slots[-1]]
    offsets, segments, classes, counts = _tally(used, class_rows, placements, samples)
    return Classes(Paths(offsets, segments), classes, counts, length_counts)
