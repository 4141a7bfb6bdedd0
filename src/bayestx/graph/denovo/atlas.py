"""All graphs on one line, with the way to it from every base of every contig."""

import logging
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.ragged import gather_rows, spans_of
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo import clusters as clustering
from bayestx.graph.denovo.alignment import DISCARDED
from bayestx.graph.denovo.bridges import UNKNOWN, build_bridges, free_ends
from bayestx.graph.denovo.cleaning import longest_open_frames
from bayestx.graph.denovo.contigs import Contigs
from bayestx.graph.denovo.segments import MIN_GRAPH_READ_BASES, Layout, lay_out
from bayestx.graph.denovo.words import WordIndex

log = logging.getLogger("bayestx")

BATCH_BASES = 1 << 19


class Atlas(NamedTuple):
    sequence: Array
    segment_offsets: Array  # on the line
    graph_offsets: Array  # among the segments
    edges: Array  # [edges, 2], sorted
    turned: Array  # whether each contig is reversed in its graph
    line: Array  # for each base of the contigs, mirrored within those that are turned
    graph_of: Array  # for each base of the contigs, or DISCARDED
    joined: Array  # whether each base of the contigs is next to the one before in its graph


def build_atlas(
    contigs: Contigs,
    index: WordIndex,
    links: clustering.Links,
    stranded: bool,
    threads: int,
    tally: dict[str, Any],
) -> Atlas:
    matches = clustering.find_matches(contigs, index, threads)
    real = ~clustering.find_hairpins(contigs, matches)
    if stranded:
        real &= ~clustering.find_ghosts(contigs, matches)
        matches = matches[matches["flipped"] == 0]
    matches = matches[real[matches["later"]] & real[matches["earlier"]]]
    clusters = clustering.Clusters(contigs.lengths)
    matches = clustering.join_by_matches(clusters, contigs, matches, links)
    free = free_ends(contigs, clustering.within_clusters(matches, clusters)) & real.repeat(2)
    bridges, anchors = build_bridges(contigs, links, free)
    clusters.add(bridges.lengths)
    clusters.join(anchors["later"], anchors["earlier"], anchors["flipped"])
    matches = clustering.within_clusters(np.concatenate((matches, anchors)), clusters)
    cluster, turned = clusters.labels()
    turned ^= _runs_backwards(contigs, cluster, turned, stranded)[cluster]
    everything = Contigs(
        np.concatenate((contigs.bases, bridges.bases)),
        np.concatenate((contigs.depth, bridges.depth)),
        np.append(contigs.offsets, contigs.offsets[-1] + bridges.offsets[1:]),
    )
    real = np.append(real, np.ones(len(bridges.lengths), bool))
    atlas, incomplete = _lay_out_all(everything, matches, cluster, turned, real, threads)
    if clusters.refused:
        log.warning(
            "repeats tie many genes together: %s weak joins were left out to keep graphs under %s "
            "bases", f"{clusters.refused:,}", f"{clustering.MAX_CLUSTER_BASES:,}",
        )  # fmt: skip
    if incomplete:
        log.warning("%d tangles were too dense to glue fully; some branches stay apart", incomplete)
    tally["contigs"], tally["mate_bridges"] = len(contigs.lengths), len(bridges.lengths)
    tally["capped"] = {"joins": clusters.refused, "tangles": incomplete}
    return atlas


def _runs_backwards(contigs: Contigs, cluster: Array, turned: Array, stranded: bool) -> Array:
    """Whether each cluster is antisense: by the library, or else by its longest open frame."""
    count = len(contigs.lengths)  # the rest are bridges, which run either way
    evidence = np.zeros((count, 2), np.int64)
    if stranded:
        evidence[:, 0] = 1
    else:
        longest_open_frames(contigs.bases, contigs.offsets, evidence)
    best = np.zeros((len(cluster), 2), np.int64)
    for strand in range(2):
        np.maximum.at(best, (cluster[:count], turned[:count] ^ strand), evidence[:, strand])
    return best[:, 1] > best[:, 0]


def _lay_out_all(
    contigs: Contigs, matches: Array, cluster: Array, turned: Array, real: Array, threads: int
) -> tuple[Atlas, int]:
    lengths = contigs.lengths
    mass = contigs.masses
    kept = (real & (np.bincount(cluster, mass)[cluster] >= MIN_GRAPH_READ_BASES)).nonzero()[0]
    eldest = np.full(len(cluster), len(cluster))
    np.minimum.at(eldest, cluster, np.arange(len(cluster)))
    order = kept[np.argsort(eldest[cluster[kept]], kind="stable")]
    offsets = offsets_of(lengths[order])
    position = np.full(len(lengths), -1)
    position[order] = offsets[:-1]
    pairs = _oriented_matches(matches[position[matches["later"]] >= 0], lengths, position, turned)
    cluster_starts = np.diff(cluster[order], prepend=-1, append=-2).nonzero()[0][: len(order) + 1]

    def lay_out_batch(span: tuple[int, int]) -> tuple[Layout, Array, Array]:
        first, last = cluster_starts[list(span)]
        chosen = order[first:last]
        borders, forward = gather_rows(contigs.offsets, chosen)
        backward = turned[chosen].repeat(lengths[chosen]).view(bool)
        mirror = (contigs.offsets[chosen] + contigs.offsets[chosen + 1] - 1).repeat(lengths[chosen])
        source = np.where(backward, mirror - forward, forward)
        bases = contigs.bases[source]
        bases ^= np.uint8(3) * (backward & (bases < UNKNOWN))
        own = pairs[slice(*pairs[:, 3].searchsorted(offsets[[first, last]]))]
        own = own[:, :3] - (offsets[first], offsets[first], 0)
        return lay_out(Contigs(bases, contigs.depth[source], borders), own), forward, source

    size = len(contigs.bases)
    line, graph_of = np.full(size, -1, np.int32), np.full(size, DISCARDED, np.int32)
    joined = np.zeros(size + 1, bool)
    sequences, edges = [np.empty(0, np.uint8)], [np.empty((0, 2), np.int64)]
    segment_offsets, graph_offsets = [np.zeros(1, np.int64)], [np.zeros(1, np.int64)]
    bases = segments = graphs = incomplete = 0
    spans = spans_of(offsets[cluster_starts], BATCH_BASES)
    for layout, forward, source in ordered_map(lay_out_batch, spans, threads, ahead=4):
        placed = layout.line >= 0
        line[forward[placed]] = layout.line[placed] + bases
        sizes = np.diff(layout.segment_offsets[layout.graph_offsets])
        owner = np.arange(graphs, graphs + len(sizes), dtype=np.int32).repeat(sizes)
        graph_of[source[placed]] = owner[layout.line[placed]]
        steps = layout.joined.nonzero()[0]
        joined[np.maximum(source[steps], source[steps - 1])] = True
        sequences.append(layout.sequence)
        edges.append(layout.edges + segments)
        segment_offsets.append(layout.segment_offsets[1:] + bases)
        graph_offsets.append(layout.graph_offsets[1:] + segments)
        bases, graphs = bases + len(layout.sequence), graphs + len(sizes)
        segments += len(layout.segment_offsets) - 1
        incomplete += not layout.complete
    sequence, cuts, firsts, joins = (
        np.concatenate(parts) for parts in (sequences, segment_offsets, graph_offsets, edges)
    )
    return Atlas(sequence, cuts, firsts, joins, turned, line, graph_of, joined), incomplete


def _oriented_matches(matches: Array, lengths: Array, position: Array, turned: Array) -> Array:
    """Rows for `gluing.glue`, and last their later contig's position, by which they are sorted."""
    columns = []
    for contig, start in (("later", "start"), ("earlier", "earlier_start")):
        contigs, starts = matches[contig], matches[start]
        mirrored = lengths[contigs] - starts - matches["length"]
        columns.append(position[contigs] + np.where(turned[contigs], mirrored, starts))
    rows = np.column_stack((*columns, matches["length"], position[matches["later"]]))
    return rows[np.lexsort((-matches["earlier"], matches["score"], rows[:, 3]))]
