"""Kernels that glue contigs into an acyclic graph of bases, and spell reads' paths through it.

Each base of a contig either is a node or has an alias: the node, in an earlier contig, that it
repeats. A contig follows existing edges for as long as its bases allow, so a junction has one
position however far the sequences on its two sides happen to agree.
"""

from typing import Any

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit

NONE = -1
# How a base is tied to the one before it.
APART, JOINED, FAINT = 0, 1, 2
MIN_BRANCH_SHARE = 0.01  # of the depth nearby; pre-mRNA and mis-splicing mostly stay below it
PEAK_DECAY = 0.995  # for each base, so that "nearby" is about a fragment's length
# A detour that shifts the sequence by so little is an error or a polymorphism, not splicing.
MAX_VARIANT_SHIFT, MAX_VARIANT_BASES = 2, 30
MAX_CHANCE_AGREEMENT = 12
SEARCH_STEPS_PER_BASE = 500  # bounds the work of proving that edges close no cycle


@jit(inline=True, internal=True, allocates=False)
def _mark_downstream(source: int, alias: Array, work: Any) -> int:
    """Give every node that `source` leads to a new mark in `visited`, and return the mark."""
    first_edge, next_edge, visited, stack, budget = work
    budget[1] += 1
    mark, size = budget[1], 1
    stack[0], visited[source] = source, mark
    while size:
        size -= 1
        budget[0] -= 1
        edge = first_edge[stack[size]]
        while edge != NONE:
            node = alias[edge]
            if visited[node] != mark:
                visited[node], stack[size] = mark, node
                size += 1
            edge = next_edge[edge]
    return int(mark)


@jit(internal=True, allocates=False)
def _can_rejoin(node: int, left_at: int, at: int, spare: int, alias: Array, work: Any) -> bool:
    """Whether a contig that left the graph after base `left_at` can enter `node` with no cycle.

    It may have followed the wrong exon for a few bases that agree by chance. If that is all that
    closes the cycle, it leaves up to `spare` bases sooner.
    """
    first_edge, next_edge, visited, _, budget = work
    if budget[0] <= 0:
        return False
    mark, leave_at = _mark_downstream(node, alias, work), left_at
    while visited[alias[leave_at]] == mark:
        if leave_at == left_at - spare:
            return False
        leave_at -= 1
    if leave_at < left_at:
        if left_at + 1 < at:
            first_edge[alias[left_at]] = next_edge[left_at + 1]
        for base in range(leave_at + 1, min(left_at + 2, at)):
            alias[base] = base
            next_edge[base], first_edge[alias[base - 1]] = first_edge[alias[base - 1]], base
    return True


@jit(allocates=False)
def glue(contigs: Any, matches: Array, work: Any, peak: Array, alias: Array, ties: Array) -> bool:
    """Fill `alias`, `ties` and `peak`; returns False if the search for cycles was cut short.

    `matches` [m, 3] are (position, earlier position, length), and the last to cover a base holds.
    """
    bases, depth, offsets, owner = contigs
    first_edge, next_edge, _, _, budget = work
    budget[0], budget[1] = SEARCH_STEPS_PER_BASE * len(bases), 0  # steps left, and searches made
    for m in range(len(matches)):
        for j in range(matches[m, 2]):
            alias[matches[m, 0] + j] = matches[m, 1] + j
    for contig in range(len(offsets) - 1):
        low, high = offsets[contig], offsets[contig + 1]
        level = 0.0
        for at in range(low, high):
            level = peak[at] = max(depth[at], level * PEAK_DECAY)
        level = 0.0
        for at in range(high - 1, low - 1, -1):
            level = peak[at] = max(peak[at], level * PEAK_DECAY)
        known = known_at = NONE  # the last node of an earlier contig that this one is joined to
        followed = 0  # existing edges taken in a row to get there
        for at in range(low, high):
            node = at if alias[at] == NONE else alias[alias[at]]
            if at == low:
                alias[at], ties[at] = node, APART
                known, known_at = node if node < low else NONE, at
                continue
            before, exists = alias[at - 1], False
            edge = first_edge[before]
            while edge != NONE:
                if alias[edge] == node or (not exists and (bases[edge] ^ bases[at]) & ~4 == 0):
                    exists, follower = True, alias[edge]
                edge = next_edge[edge]
            tie = JOINED
            if exists:
                node = follower
            else:
                nearby = max(peak[before], peak[node])
                if (before < low or node < low) and depth[at] < MIN_BRANCH_SHARE * nearby:
                    tie = FAINT
                elif node < low and known != NONE:
                    ahead = node - known if owner[node] == owner[known] else len(bases)
                    shift = abs(ahead - (at - known_at))
                    if shift <= MAX_VARIANT_SHIFT and at - known_at <= MAX_VARIANT_BASES:
                        tie = ties[known_at + 1] = APART
                        if first_edge[known] == known_at + 1:
                            first_edge[known] = next_edge[known_at + 1]
                    elif -MAX_CHANCE_AGREEMENT < ahead <= 0 or not _can_rejoin(
                        node, known_at, at, min(followed, MAX_CHANCE_AGREEMENT), alias, work
                    ):
                        node = at
            alias[at], ties[at] = node, tie
            if tie == JOINED and not exists:
                before = alias[at - 1]
                next_edge[at], first_edge[before] = first_edge[before], at
            if node < low:
                known, known_at, followed = node, at, followed + 1 if exists else 0
            elif tie != JOINED:
                known = NONE
    return bool(budget[0] > 0)


@jit(allocates=False)
def spell_blocks(intervals: Array, line: Array, base: int, offsets: Array, blocks: Array) -> int:
    """Turn pairs of contig intervals [n, 4] into `Placements` on a line that begins at `base`.

    Returns how many blocks there are, room or not.
    """
    size = 0
    for i in range(len(intervals)):
        row = intervals[i]
        first = 2 * int(row[3] > row[2] and line[row[2]] < line[row[0]])
        for mate in range(2):
            at, end = row[first ^ 2 * mate], row[(first ^ 2 * mate) + 1]
            while at < end:
                start, past = at, at + 1
                while past < end and line[np.uint32(past)] - past == line[start] - start:
                    past += 1
                if size < len(blocks):
                    blocks[size, 0], blocks[size, 1] = line[start] - base, line[past - 1] + 1 - base
                size, at = size + 1, past
            offsets[2 * i + mate + 1] = size
    return size
