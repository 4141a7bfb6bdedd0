"""The last step of both front ends: from segments and placed fragments to a finished graph."""

from collections.abc import Sequence

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Int8s, Int32s, Int64s, Ints
from bayestx.core.jit import jit
from bayestx.core.ragged import paths_from
from bayestx.formats.stored.graphs import Graph
from bayestx.graph.classes import Classes, collapse_fragments
from bayestx.graph.edges import edges_between_pieces
from bayestx.graph.placements import Placements
from bayestx.graph.routes import skeleton_of
from bayestx.graph.steps import cut_at_steps, segment_at

NO_SEQUENCE = np.empty(0, np.uint8)
NO_STRANDS = np.empty(0, np.int8)
NO_EXTENTS = np.empty((0, 2), np.int64)
C, G = 1, 2  # the bases' codes


def finish_graph(
    name: str,
    segments: Ints,
    edges: Ints,
    placements: Placements,
    *,
    samples: int,
    strand: str = ".",
    sequence: Bytes = NO_SEQUENCE,
    chrom: str = "",
    edge_strands: Int8s = NO_STRANDS,
    known: Sequence[tuple[str, Int64s]] = (),
) -> Graph:
    """Cut segments where coverage steps, and collapse the fragments into classes.

    `segments` [n, 2] are ascending, disjoint intervals of the line that `placements` lie on, and
    `edges` [e, 2] ascend. `known` names transcripts, as exons [k, 2] that the segments hold.
    """
    extents = NO_EXTENTS
    if known:
        extents = np.array([(exons[0, 0], exons[-1, 1]) for _, exons in known], np.int64)
    starts, lengths, new_edges, edge_strands, steps, gc, collapsed = _cut_and_collapse(
        np.ascontiguousarray(segments, np.int64),
        np.ascontiguousarray(edges, np.int64).reshape(-1, 2),
        edge_strands,
        placements,
        extents,
        sequence,
        samples,
        bool(chrom),
    )
    return Graph(
        name,
        chrom,
        strand,
        starts=starts,
        lengths=lengths,
        sequence=sequence,
        edges=new_edges,
        edge_strands=edge_strands,
        steps=steps,
        gc=gc,
        reads=collapsed.reads,
        classes=collapsed.classes,
        counts=collapsed.counts,
        intronic=np.zeros(samples, np.float32),
        known=paths_from([_segments_in(starts, exons) for _, exons in known]),
        known_names=[transcript for transcript, _ in known],
        length_counts=collapsed.length_counts,
    )


@jit
def _cut_and_collapse(
    segments: Int64s,
    edges: Int64s,
    strands: Int8s,
    placements: Placements,
    extents: Int64s,
    sequence: Bytes,
    samples: int,
    guided: bool,
) -> tuple[Int64s, Int64s, Int32s, Int8s, Float32s, Float32s, Classes]:
    """The graph's starts, lengths, edges, their strands, steps and GC shares, and its classes."""
    starts, lengths, steps, first_piece = cut_at_steps(segments, placements, extents)
    new_edges, new_strands = edges_between_pieces(edges, strands, first_piece)
    skeleton = skeleton_of(starts, lengths, new_edges, guided)
    collapsed = collapse_fragments(skeleton, placements, samples)
    gc = _gc_by_segment(starts, placements, sequence)
    return starts, lengths, new_edges, new_strands, steps, gc, collapsed


@jit(internal=True)
def _gc_by_segment(starts: Int64s, placements: Placements, sequence: Bytes) -> Float32s:
    """float32[segments]: the mean GC share of the fragments that start in each, or -1."""
    offsets, blocks = placements.offsets, placements.blocks
    from_reads = len(placements.gc) > 0
    means = np.full(len(starts), -1, np.float32)
    if not from_reads and len(sequence) == 0:
        return means
    gc_before = np.zeros(1 if from_reads else len(sequence) + 1, np.int64)
    for at in range(len(gc_before) - 1):
        gc_before[at + 1] = gc_before[at] + (sequence[at] == C or sequence[at] == G)
    sums = np.zeros(len(starts))
    fragments = np.zeros(len(starts))
    for fragment in range(len(offsets) // 2):
        first, past = offsets[2 * fragment], offsets[2 * fragment + 2]
        gc_bases = bases = 0
        if from_reads:
            gc_bases = placements.gc[fragment]
            bases = 100
        else:
            for block in range(first, past):
                gc_bases += gc_before[blocks[block, 1]] - gc_before[blocks[block, 0]]
                bases += blocks[block, 1] - blocks[block, 0]
        if first < past and gc_bases >= 0:
            head = segment_at(starts, blocks[first, 0])
            sums[head] += gc_bases / max(bases, 1)
            fragments[head] += 1
    for segment in range(len(starts)):
        if fragments[segment]:
            means[segment] = sums[segment] / fragments[segment]
    return means


def _segments_in(starts: Int64s, exons: Int64s) -> Int64s:
    return np.concatenate([np.arange(*pair) for pair in np.searchsorted(starts, exons)])
