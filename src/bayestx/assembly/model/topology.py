"""A graph and its library as kernels need them, and the order of the likelihood's columns.

A cell is the fragments of one kind that start in a segment, its head, and end in one, its tail.
Columns are ordered by head, so that a path touches one range of them. A segment has a column for
each class that starts there, then for each of its cells, then one for all its cells that hold no
fragment. The last column is for the introns that no segment covers.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Float64s, Int8s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import NO_PATH
from bayestx.graph.edges import find_edge

LEFT_READ, RIGHT_READ, SPAN = range(3)  # the columns of `classes`
# A cell's kind. A long read's class has no RIGHT_READ, and has its kind in the place of the SPAN.
SHORT, LONG = 0, 1
LEFT_CENSORED, RIGHT_CENSORED = 2, 4  # added to LONG
KINDS = 8
COLUMN_BLOCK = 32  # sums over whole blocks leave the vector units no remainder


class Topology(NamedTuple):
    starts: Int64s  # [segments]
    lengths: Int64s  # [segments]
    edges: Int32s  # [edges, 2]
    first_edge: Int64s  # [segments + 1]: each segment's outgoing edges
    edge_signs: Int8s  # [edges]
    is_junction: Bools  # [edges]
    sign: int  # +1 or -1 if the graph has a strand, else 0
    reads: Paths
    classes: Int32s  # [classes, 3], sorted by head
    first_class: Int64s  # [segments + 1]
    first_cell: Int64s  # [segments + 1]
    cell_of: Int64s  # [classes]
    cell_tails: Int64s  # [cells]
    cell_kinds: Int64s  # [cells]
    density: Float64s  # of fragment lengths, over its peak
    effective_lengths: Float64s  # of a transcript of each length, up to the longest fragment
    mean_length: float  # of a fragment
    slope: float  # log of the coverage at the 3' end over that at the 5' end
    bias: Float64s  # [segments]: how readily fragments that start there are sequenced
    unseen: tuple[float, float]  # shares of reads whose fragments go on to the 5', the 3' side
    breaks: tuple[float, float]  # a long read's chance at each base to stop short of those ends
    short_share: float  # of an abundance; the rest is long reads, `mean_length` for each unit


@jit(inline=True, internal=True, allocates=False)
def kind_of(classes: Int32s, row: int) -> int:
    return int(classes[row, SPAN]) if classes[row, RIGHT_READ] == NO_PATH else SHORT


@jit(inline=True, internal=True, allocates=False)
def by_side(five_prime: float, three_prime: float, sign: int) -> tuple[float, float]:
    """The values at a path's left and right end. With no strand, each is the mean of the two."""
    if not sign:
        return 0.5 * (five_prime + three_prime), 0.5 * (five_prime + three_prime)
    return (five_prime, three_prime) if sign > 0 else (three_prime, five_prime)


@jit(inline=True, internal=True, allocates=False)
def edge_between(graph: Topology, source: int, target: int) -> int:
    """Its index, or -1."""
    return find_edge(graph.first_edge, graph.edges, source, target)


@jit(inline=True, internal=True, allocates=False)
def class_column(graph: Topology, head: int, row: int) -> int:
    return row + graph.first_cell[head] + head


@jit(inline=True, internal=True, allocates=False)
def cell_column(graph: Topology, head: int, cell: int) -> int:
    return cell + graph.first_class[head + 1] + head


@jit(inline=True, internal=True, allocates=False)
def empty_cells_column(graph: Topology, head: int) -> int:
    return cell_column(graph, head, graph.first_cell[head + 1])


@jit(inline=True, internal=True, allocates=False)
def whole_blocks(columns: int) -> int:
    return -(-columns // COLUMN_BLOCK) * COLUMN_BLOCK


@jit(inline=True, internal=True, allocates=False)
def column_count(graph: Topology) -> int:
    """The segments' columns, then unused ones, and last that of the introns."""
    return whole_blocks(first_column(graph, len(graph.lengths)) + 1)


@jit(inline=True, internal=True, allocates=False)
def first_column(graph: Topology, head: int) -> int:
    return class_column(graph, head, graph.first_class[head])


@jit(internal=True)
def sort_classes(
    reads: Paths, classes: Int32s, counts: Float32s, segments: int
) -> tuple[Int32s, Float32s, Float64s, Int64s]:
    """By head: the classes, their counts, those summed over the samples, and where each
    segment's classes begin."""
    first_class = np.zeros(segments + 2, np.int64)
    for row in range(len(classes)):
        first_class[reads.segments[reads.offsets[classes[row, LEFT_READ]]] + 2] += 1
    for segment in range(segments):
        first_class[segment + 2] += first_class[segment + 1]
    sorted_classes = np.empty(classes.shape, np.int32)
    sorted_counts = np.empty(counts.shape, np.float32)
    pooled = np.zeros(len(classes))
    for row in range(len(classes)):
        head = reads.segments[reads.offsets[classes[row, LEFT_READ]]]
        to = first_class[head + 1]
        first_class[head + 1] += 1
        for column in range(3):
            sorted_classes[to, column] = classes[row, column]
        for sample in range(counts.shape[1]):
            sorted_counts[to, sample] = counts[row, sample]
            pooled[to] += counts[row, sample]
    return sorted_classes, sorted_counts, pooled, first_class[:-1]


@jit(internal=True)
def find_cells(
    reads: Paths, classes: Int32s, first_class: Int64s
) -> tuple[Int64s, Int64s, Int64s, Int64s, Int64s]:
    """Each class's cell and column; each cell's tail and kind; each segment's first cell."""
    segments = len(first_class) - 1
    cell_of = np.zeros(len(classes), np.int64)
    columns = np.zeros(len(classes), np.int64)
    tails = np.zeros(len(classes), np.int64)
    kinds = np.zeros(len(classes), np.int64)
    first_cell = np.zeros(segments + 1, np.int64)
    latest_cell = np.full((segments, KINDS), -1)  # with each tail
    cells = 0
    for head in range(segments):
        for row in range(first_class[head], first_class[head + 1]):
            last_read = classes[row, RIGHT_READ]
            if last_read == NO_PATH:
                last_read = classes[row, LEFT_READ]
            tail = reads.segments[reads.offsets[last_read + 1] - 1]
            kind = kind_of(classes, row)
            if latest_cell[tail, kind] < first_cell[head]:
                latest_cell[tail, kind] = cells
                kinds[cells] = kind
                tails[cells] = tail
                cells += 1
            cell_of[row] = latest_cell[tail, kind]
            columns[row] = row + first_cell[head] + head
        first_cell[head + 1] = cells
    return cell_of, columns, tails[:cells], kinds[:cells], first_cell
