"""The last step of both front ends: from segments and placed fragments to a finished graph."""

from collections.abc import Sequence

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths, paths_from
from bayestx.formats.stored.graphs import MAX_FRAGMENT_LENGTH, Graph
from bayestx.graph.classes import NONE, classify, tally_classes
from bayestx.graph.edges import edges_between_pieces
from bayestx.graph.placements import Placements
from bayestx.graph.steps import cut_at_steps, segment_at

FIRST_TABLE_SIZE = 2048  # rows; enough for most genes, and it grows for the rest
NO_SEQUENCE, NO_STRANDS = np.empty(0, np.uint8), np.empty(0, np.int8)


def finish_graph(
    name: str,
    segments: Array,
    edges: Array,
    placements: Placements,
    *,
    samples: int,
    strand: str = ".",
    sequence: Array = NO_SEQUENCE,
    chrom: str = "",
    edge_strands: Array = NO_STRANDS,
    known: Sequence[tuple[str, Array]] = (),
) -> Graph:
    """Cut segments where coverage steps, and collapse the fragments into classes.

    `segments` [n, 2] are ascending, disjoint intervals of the line that `placements` lie on, and
    `edges` [e, 2] ascend. `known` names transcripts, as exons [k, 2] that the segments hold.
    """
    extents = np.array([(exons[0, 0], exons[-1, 1]) for _, exons in known], np.int64)
    starts, lengths, steps, first_piece = cut_at_steps(
        np.ascontiguousarray(segments, np.int64), placements, extents.reshape(-1, 2)
    )
    edges, edge_strands = edges_between_pieces(
        np.ascontiguousarray(edges, np.int64).reshape(-1, 2), edge_strands, first_piece
    )
    size, used = FIRST_TABLE_SIZE, NONE
    while used == NONE:
        table, size = np.empty((size, 4), np.int64), 4 * size
        length_counts = np.zeros((samples, 2, MAX_FRAGMENT_LENGTH + 1), np.int32)
        rows, used = classify(starts, lengths, edges, bool(chrom), placements, table, length_counts)
    offsets, visited, classes, counts = tally_classes(table[:used], rows, placements, samples)
    return Graph(
        name,
        chrom,
        strand,
        starts=starts,
        lengths=lengths,
        sequence=sequence,
        edges=edges,
        edge_strands=edge_strands,
        steps=steps,
        gc=_gc_by_segment(starts, placements, sequence),
        reads=Paths(offsets, visited),
        classes=classes,
        counts=counts.astype(np.float32),
        strays=np.zeros(samples, np.float32),
        known=paths_from([_segments_in(starts, exons) for _, exons in known]),
        known_names=[transcript for transcript, _ in known],
        length_counts=length_counts,
    )


@jit
def _gc_by_segment(starts: Array, placements: Placements, sequence: Array) -> Array:
    """float32[segments]: the mean GC share of the fragments that start in each, or -1."""
    offsets, blocks, percent = placements.offsets, placements.blocks, placements.gc
    strong = np.zeros(1 if len(percent) else len(sequence) + 1, np.int64)
    for at in range(len(strong) - 1):
        strong[at + 1] = strong[at] + (sequence[at] == 1 or sequence[at] == 2)
    sums = np.zeros((len(starts), 2))
    for fragment in range(len(offsets) // 2 if len(percent) or len(sequence) else 0):
        first, past, count, bases = offsets[2 * fragment], offsets[2 * fragment + 2], 0, 0
        if len(percent):
            count, bases = percent[fragment], 100
        else:
            for block in range(first, past):
                count += strong[blocks[block, 1]] - strong[blocks[block, 0]]
                bases += blocks[block, 1] - blocks[block, 0]
        if first < past and count >= 0:
            head = segment_at(starts, blocks[first, 0])
            sums[head, 0] += count / max(bases, 1)
            sums[head, 1] += 1
    means = np.zeros(len(starts), np.float32)
    for segment in range(len(starts)):
        means[segment] = sums[segment, 0] / sums[segment, 1] if sums[segment, 1] else -1
    return means


def _segments_in(starts: Array, exons: Array) -> Array:
    return np.concatenate([np.arange(*pair) for pair in np.searchsorted(starts, exons)])
