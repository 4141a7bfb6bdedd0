"""The last step of both front ends: from segments and placed fragments to a finished graph."""

from collections.abc import Sequence

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.ragged import Paths, paths_from
from bayestx.formats.graphs import MAX_FRAGMENT_LENGTH, NO_PATH, Graph
from bayestx.graph import classes as threading
from bayestx.graph.placements import Placements
from bayestx.graph.steps import count_ends, find_rises, segments_at

FIRST_TABLE_SIZE = 2048  # rows; enough for most genes, and it grows for the rest


def finish_graph(
    name: str,
    segments: Array,
    edges: Array,
    placements: Placements,
    *,
    samples: int,
    strand: str = ".",
    sequence: Array | None = None,
    chrom: str = "",
    edge_strands: Array | None = None,
    known: Sequence[tuple[str, Array]] = (),
) -> Graph:
    """Cut segments where coverage steps, and collapse the fragments into classes.

    `segments` [n, 2] are ascending, disjoint intervals of the line that `placements` lie on, and
    `edges` [e, 2] ascend. `known` names transcripts, as exons [k, 2] that the segments hold.
    """
    segments = np.asarray(segments, np.int64)
    starts, ends, steps, first_piece = _cut_at_steps(segments, placements, known)
    edges, edge_strands = _edges_between_pieces(edges, edge_strands, first_piece)
    reads, classes, counts, length_counts = _collapse(
        starts, ends, edges, placements, samples, trim=bool(chrom)
    )
    return Graph(
        name,
        chrom,
        strand,
        starts=starts,
        lengths=ends - starts,
        sequence=np.empty(0, np.uint8) if sequence is None else sequence,
        edges=edges,
        edge_strands=edge_strands,
        steps=steps,
        gc=_gc_by_segment(starts, placements, sequence),
        reads=reads,
        classes=classes,
        counts=counts,
        strays=np.zeros(samples, np.float32),
        known=paths_from([_segments_in(starts, exons) for _, exons in known]),
        known_names=[transcript for transcript, _ in known],
        length_counts=length_counts,
    )


def _gc_by_segment(starts: Array, placements: Placements, sequence: Array | None) -> Array:
    bounds = placements.offsets[::2]
    placed = bounds[:-1] < bounds[1:]
    if placements.gc is not None:
        gc = placements.gc[placed] / 100
    elif sequence is not None:
        strong = offsets_of((sequence == 1) | (sequence == 2))
        low, high = placements.blocks.T
        sums, sizes = offsets_of(strong[high] - strong[low]), offsets_of(high - low)
        gc = np.diff(sums[bounds])[placed] / np.maximum(np.diff(sizes[bounds])[placed], 1)
    else:
        return np.full(len(starts), -1, np.float32)
    heads = segments_at(starts, placements.blocks[:, 0][bounds[:-1][placed]])
    known = np.bincount(heads, gc >= 0, len(starts))
    sums = np.bincount(heads, gc.clip(0), len(starts))
    return np.where(known, sums / np.maximum(known, 1), -1).astype(np.float32)


def _segments_in(starts: Array, exons: Array) -> Array:
    return np.concatenate([np.arange(*pair) for pair in np.searchsorted(starts, exons)])


def _cut_at_steps(
    segments: Array, placements: Placements, known: Sequence[tuple[str, Array]]
) -> tuple[Array, Array, Array, Array]:
    """The pieces' starts, ends and step evidence, and each old segment's first piece."""
    starts = segments[:, 0].copy()
    borders = offsets_of(segments[:, 1] - starts)
    sums = count_ends(starts, borders, placements.offsets, placements.blocks, placements.weight)
    rises = find_rises(sums[0], borders)
    falls = find_rises(sums[1], borders[-1] - borders[::-1])[::-1]
    is_cut = (rises + falls) > 0
    is_cut[borders] = True
    for _, exons in known:
        holder = starts.searchsorted((exons[0, 0], exons[-1, 1] - 1), "right") - 1
        is_cut[borders[holder] + (exons[0, 0], exons[-1, 1]) - starts[holder]] = True
    cuts = is_cut.nonzero()[0]
    holder = borders.searchsorted(cuts[:-1], "right") - 1
    shift = starts[holder] - borders[holder]
    steps = np.empty((len(holder), 2), np.float32)
    steps[:, 0], steps[:, 1] = rises[cuts[:-1]], falls[cuts[1:]]
    return cuts[:-1] + shift, cuts[1:] + shift, steps, cuts.searchsorted(borders)


def _edges_between_pieces(
    edges: Array, strands: Array | None, first_piece: Array
) -> tuple[Array, Array]:
    pieces = first_piece[-1]
    continues = np.ones(pieces, bool)
    continues[first_piece[1:] - 1] = False
    inner = continues.nonzero()[0]
    edges = np.asarray(edges, np.int64).reshape(-1, 2)
    sources = np.concatenate((first_piece[edges[:, 0] + 1] - 1, inner))
    targets = np.concatenate((first_piece[edges[:, 1]], inner + 1))
    all_strands = np.zeros(len(sources), np.int8)
    if strands is not None:
        all_strands[: len(edges)] = strands
    order = np.unique(sources * pieces + targets, return_index=True)[1]
    joined = np.empty((len(order), 2), np.int32)
    joined[:, 0], joined[:, 1] = sources[order], targets[order]
    return joined, all_strands[order]


def _collapse(
    starts: Array, ends: Array, edges: Array, placements: Placements, samples: int, trim: bool
) -> tuple[Paths, Array, Array, Array]:
    first_edge = edges[:, 0].searchsorted(np.arange(len(starts) + 1))
    splice_site = np.zeros((len(starts), 2), bool)
    if trim:
        junctions = edges[ends[edges[:, 0]] != starts[edges[:, 1]]]
        splice_site[junctions[:, 1], 0] = splice_site[junctions[:, 0], 1] = True
    chains = threading.unbranched_chains(ends - starts, edges)
    size = FIRST_TABLE_SIZE
    while True:
        table, slots = np.empty((size, 4), np.int64), np.full(2 * size + 1, threading.NONE)
        slots[-1] = 0
        length_counts = np.zeros((samples, 2, MAX_FRAGMENT_LENGTH + 1), np.int32)
        rows = threading.classify(
            starts, ends, first_edge, edges, splice_site, chains,
            placements.offsets, placements.blocks, placements.sample,
            table, slots, length_counts,
        )  # fmt: skip
        if len(rows) == len(placements.sample):
            break
        size *= 4
    table = table[: slots[-1]]
    class_rows = (table[:, 0] == threading.CLASS).nonzero()[0]
    # Shifted by one, so that fragments with no class fall in a row of their own.
    cells = (rows + 1) * samples + placements.sample
    counts = np.bincount(cells, placements.weight, (len(table) + 1) * samples).reshape(-1, samples)
    owner = table[class_rows, 1]
    split = table[owner, 0] == threading.PAIR
    nodes, index = np.unique(
        np.concatenate((np.where(split, table[owner, 1], owner), table[owner[split], 2])),
        return_inverse=True,
    )
    classes = np.zeros((len(owner), 3), np.int32)
    classes[:, 0], classes[:, 1] = index[: len(owner)], NO_PATH
    classes[split, 1] = index[len(owner) :]
    classes[split, 2] = (table[class_rows[split], 2] + 0.5) * threading.SPAN_BIN
    reads = Paths(*threading.spell_paths(table, nodes))
    return reads, classes, counts[class_rows + 1].astype(np.float32), length_counts
