"""Threading fragments through a graph and collapsing them into classes.

Paths are nodes of a trie, so a path is one integer and extending it is one table look-up.
"""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.formats.stored.graphs import NO_PATH
from bayestx.graph.edges import describe_edges, find_edge
from bayestx.graph.placements import Placements
from bayestx.graph.steps import segment_at

NONE = -1
# Aligners run a read a few bases into an intron rather than splice with so short an anchor.
MAX_OVERHANG = 7
LONGEST_GAP = 550  # between two mates; a longer route is no rival to a shorter one
SPAN_BIN = 32  # about half the spread of a library's fragment lengths
# With this much unbranched sequence ahead, a fragment of any likely length would have been seen.
UNBIASED_ROOM = 700
# The trie, the memo of mate pairs and the classes share one table of (tag, a, b, value) rows.
TRIE, PAIR, CLASS = 0, 1, 2


@jit(internal=True, allocates=False)
def _row(table: Array, slots: Array, tag: int, a: int, b: int) -> int:
    """The row with this key, added with the value NONE if new. `slots[-1]` counts the rows."""
    mask = len(slots) - 2
    slot = ((a * 0x9E3779B1 + b) * 0x2545F4914F6CDD1D + tag) >> 20 & mask
    while slots[slot] != NONE:
        row = slots[slot]
        if table[row, 1] == a and table[row, 2] == b and table[row, 0] == tag:
            return row
        slot = (slot + 1) & mask
    row = slots[-1]
    table[row, 0], table[row, 1], table[row, 2], table[row, 3] = tag, a, b, NONE
    slots[slot] = row
    slots[-1] += 1
    return row


@jit(internal=True, allocates=False)
def _thread(
    starts: Array,
    ends: Array,
    first_edge: Array,
    edges: Array,
    splice_site: Array,
    blocks: Array,
    first: int,
    past: int,
    path: Array,
) -> int:
    """Write a mate's segments to `path`, up to where it leaves the graph. Returns how many."""
    size = 0
    for block in range(first, past):
        low, high = blocks[block, 0], blocks[block, 1]
        segment = segment_at(starts, low)
        if block == first and segment + 1 < len(starts) and splice_site[segment + 1, 0]:
            if starts[segment + 1] - low <= MAX_OVERHANG and starts[segment + 1] < high:
                segment += 1
        if ends[segment] <= low:
            segment += 1
        entered = segment
        while segment < len(starts) and starts[segment] < high:
            if segment > entered and block == past - 1 and splice_site[segment - 1, 1]:
                if high - ends[segment - 1] <= MAX_OVERHANG:
                    break
            if size == 0 or path[size - 1] != segment:
                if size and find_edge(first_edge, edges, path[size - 1], segment) < 0:
                    return size
                path[size] = segment
                size += 1
            segment += 1
    return size


@jit(internal=True)
def _join(
    lengths: Array, first_edge: Array, edges: Array, left: Array, size: int, right: Array, rest: int
) -> int:
    """Extend `left` over `right` if only one route can join them. Returns its size, or NONE."""
    source, target = left[size - 1], right[0]
    if target <= source:
        at = size - 1
        while at > 0 and left[at] > target:
            at -= 1
        for step in range(rest):
            if at + step < size and left[at + step] != right[step]:
                return size  # the mates disagree; believe the first
        for step in range(rest):
            left[at + step] = right[step]
        return max(size, at + rest)
    # For each segment between them: the shortest and second shortest way on to the target.
    far = LONGEST_GAP + 1
    ways = np.empty((target - source + 1, 3), np.int64)
    for segment in range(target, source - 1, -1):
        best, second, via = (0 if segment == target else far), far, NONE
        for edge in range(first_edge[segment], first_edge[segment + 1]):
            step = edges[edge, 1]
            for rank in range(2 if step <= target else 0):
                gap = ways[step - source, rank] + (lengths[step] if step < target else 0)
                if gap < best:
                    best, second, via = gap, best, step
                elif gap < second:
                    second = gap
        way = ways[segment - source]
        way[0], way[1], way[2] = best, second, via
    if ways[0, 0] == far or ways[0, 1] < far:
        return NONE
    segment = ways[0, 2]
    while segment != target:
        left[size] = segment
        size += 1
        segment = ways[segment - source, 2]
    for step in range(rest):
        left[size + step] = right[step]
    return size + rest


@jit(internal=True, allocates=False)
def _node(table: Array, slots: Array, path: Array, size: int) -> int:
    node = NONE
    for step in range(size):
        node = _row(table, slots, TRIE, node, int(np.int64(path[step])))
    return node


@jit
def classify(
    starts: Array,
    lengths: Array,
    edges: Array,
    guided: bool,
    placements: Placements,
    table: Array,
    length_counts: Array,
) -> tuple[Array, int]:
    """The `table` row of each fragment's class, or NONE, and the rows used, or NONE if too few.

    Fragments within one unbranched stretch have a known length, which `length_counts` tallies.
    """
    offsets, blocks, sample = placements.offsets, placements.blocks, placements.sample
    first_edge, ways, is_junction = describe_edges(edges, starts, lengths, guided)
    chains = _unbranched_chains(lengths, edges, ways)
    ends, splice_site = np.zeros(len(starts), np.int64), np.zeros(ways.shape, np.bool_)
    for segment in range(len(starts)):
        ends[segment] = starts[segment] + lengths[segment]
    for edge in range(len(edges) if guided else 0):
        if is_junction[edge]:
            splice_site[edges[edge, 1], 0] = splice_site[edges[edge, 0], 1] = True
    rows, slots = np.empty(len(sample), np.int64), np.full(2 * len(table) + 1, NONE)
    slots[-1] = 0
    left, right = np.empty(len(starts), np.int32), np.empty(len(starts), np.int32)
    for fragment in range(len(sample)):
        if slots[-1] + 3 * len(starts) + 2 > len(table):
            return rows, NONE
        first, middle, past = (
            offsets[2 * fragment],
            offsets[2 * fragment + 1],
            offsets[2 * fragment + 2],
        )
        size = _thread(starts, ends, first_edge, edges, splice_site, blocks, first, middle, left)
        rest = _thread(starts, ends, first_edge, edges, splice_site, blocks, middle, past, right)
        whole = size > 0 and (rest > 0 or middle == past)
        if size == 0 or (rest > 0 and right[0] < left[0]):
            left, right, size, rest = right, left, rest, size
        if size == 0:
            rows[fragment] = NONE
            continue
        head, tail = left[0], right[rest - 1] if rest else left[size - 1]
        lead = min(max(blocks[first, 0] - starts[head], 0), lengths[head])
        span = min(max(blocks[past - 1, 1] - starts[tail], 0), lengths[tail]) - lead
        if whole and chains[head, 0] == chains[tail, 0]:
            length = chains[tail, 1] - chains[head, 1] + span
            roomy = chains[head, 2] - chains[head, 1] - lead >= UNBIASED_ROOM
            if 0 < length < length_counts.shape[2]:
                length_counts[sample[fragment], 0 if roomy else 1, length] += 1
        node, mate, span_bin = _node(table, slots, left, size), NONE, 0
        if rest:
            mate = _node(table, slots, right, rest)
            pair = _row(table, slots, PAIR, node, mate)
            if table[pair, 3] == NONE:
                size = _join(lengths, first_edge, edges, left, size, right, rest)
                table[pair, 3] = pair if size == NONE else _node(table, slots, left, size)
            node = table[pair, 3]
            span_bin = span // SPAN_BIN if node == pair else 0
        rows[fragment] = _row(table, slots, CLASS, node, span_bin)
    return rows, slots[-1]


@jit
def tally_classes(
    table: Array, rows: Array, placements: Placements, samples: int
) -> tuple[Array, Array, Array, Array]:
    """The offsets and segments of the reads, the classes, and their counts, as a graph has them."""
    number, classes, reads = np.full(len(table), NONE), 0, 0
    for row in range(len(table)):
        if table[row, 0] == CLASS:
            owner, number[row], classes = table[row, 1], classes, classes + 1
            if table[owner, 0] == PAIR:
                number[table[owner, 1]] = number[table[owner, 2]] = 0
            else:
                number[owner] = 0
    offsets = np.zeros(len(table) + 1, np.int64)
    for row in range(len(table)):
        if table[row, 0] == TRIE and number[row] != NONE:
            node, size = row, 0
            while node != NONE:
                node, size = table[node, 1], size + 1
            number[row], offsets[reads + 1], reads = reads, offsets[reads] + size, reads + 1
    segments, found = np.empty(offsets[reads], np.int32), np.zeros((classes, 3), np.int32)
    for row in range(len(table)):
        index, owner = number[row], table[row, 1]
        if table[row, 0] == TRIE and index != NONE:
            node = row
            for at in range(offsets[index + 1] - 1, offsets[index] - 1, -1):
                segments[at], node = table[node, 2], table[node, 1]
        elif table[row, 0] == CLASS and table[owner, 0] == PAIR:
            found[index, 0], found[index, 1] = number[table[owner, 1]], number[table[owner, 2]]
            found[index, 2] = table[row, 2] * SPAN_BIN + SPAN_BIN // 2
        elif table[row, 0] == CLASS:
            found[index, 0], found[index, 1] = number[owner], NO_PATH
    counts, sample, weight = np.zeros((classes, samples)), placements.sample, placements.weight
    for fragment in range(len(rows)):
        if rows[fragment] != NONE:
            counts[number[rows[fragment]], sample[fragment]] += weight[fragment]
    return offsets[: reads + 1], segments, found, counts


@jit(internal=True)
def _unbranched_chains(lengths: Array, edges: Array, ways: Array) -> Array:
    """int64[segments, 3]: each segment's unbranched stretch, its offset there, and that length."""
    n = len(lengths)
    chains = np.zeros((n, 3), np.int64)
    for segment in range(n):
        chains[segment, 0] = segment
    for edge in range(len(edges)):
        source, target = edges[edge, 0], edges[edge, 1]
        if ways[source, 1] == 1 and ways[target, 0] == 1:
            chains[target, 0] = chains[source, 0]
            chains[target, 1] = chains[source, 1] + lengths[source]
    for segment in range(n):
        chains[chains[segment, 0], 2] = chains[segment, 1] + lengths[segment]
    for segment in range(n):
        chains[segment, 2] = chains[chains[segment, 0], 2]
    return chains
