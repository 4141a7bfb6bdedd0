"""All graphs on one line, and where each base of each contig lies on it."""

import logging
from typing import Any

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Int64s, offsets_of
from bayestx.core.ragged import gather_rows, spans_of
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo import clusters as clustering
from bayestx.graph.denovo.bridges import build_bridges, free_ends
from bayestx.graph.denovo.kmer_index import IndexedContigs
from bayestx.graph.denovo.matching import Matches
from bayestx.graph.denovo.orientation import longest_open_frames
from bayestx.graph.denovo.placing import DISCARDED, ContigMap
from bayestx.graph.denovo.segments import MIN_GRAPH_READ_BASES, Glued, GraphSet, glue_and_prune
from bayestx.graph.denovo.sequences import UNKNOWN, Contigs

log = logging.getLogger("bayestx")

BATCH_BASES = 1 << 19


def build_graph_set(
    contigs: Contigs,
    indexed: IndexedContigs,
    links: clustering.MateLinks,
    stranded: bool,
    threads: int,
    tally: dict[str, Any],
) -> tuple[GraphSet, ContigMap]:
    matches = clustering.find_matches(indexed, threads)
    real = ~clustering.find_hairpins(contigs, matches)
    if stranded:
        real &= ~clustering.find_antisense_leaks(contigs, matches)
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
    graphs, contig_map, incomplete = _glue_clusters(
        everything, matches, cluster, turned, real, threads
    )
    if clusters.refused:
        log.warning(
            "repeats tie many genes together: %s weak joins were left out to keep graphs under %s "
            "bases", f"{clusters.refused:,}", f"{clustering.MAX_CLUSTER_BASES:,}",
        )  # fmt: skip
    if incomplete:
        log.warning("%d tangles were too dense to glue fully; some branches stay apart", incomplete)
    tally["contigs"] = len(contigs.lengths)
    tally["mate_bridges"] = len(bridges.lengths)
    tally["capped"] = {"joins": clusters.refused, "tangles": incomplete}
    return graphs, contig_map


def _runs_backwards(contigs: Contigs, cluster: Int64s, turned: Bytes, stranded: bool) -> Bools:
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


def _glue_clusters(
    contigs: Contigs, matches: Matches, cluster: Int64s, turned: Bytes, real: Bools, threads: int
) -> tuple[GraphSet, ContigMap, int]:
    """Also returns how many batches of clusters could not be glued fully."""
    lengths = contigs.lengths
    read_bases = contigs.read_bases
    kept = (real & (np.bincount(cluster, read_bases)[cluster] >= MIN_GRAPH_READ_BASES)).nonzero()[0]
    eldest = np.full(len(cluster), len(cluster))
    np.minimum.at(eldest, cluster, np.arange(len(cluster)))
    order = kept[np.argsort(eldest[cluster[kept]], kind="stable")]
    offsets = offsets_of(lengths[order])
    position = np.full(len(lengths), -1)
    position[order] = offsets[:-1]
    pairs = _oriented_matches(matches[position[matches["later"]] >= 0], lengths, position, turned)
    cluster_starts = np.diff(cluster[order], prepend=-1, append=-2).nonzero()[0][: len(order) + 1]

    def glue_batch(span: tuple[int, int]) -> tuple[Glued, Int64s, Int64s]:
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
        return glue_and_prune(Contigs(bases, contigs.depth[source], borders), own), forward, source

    size = len(contigs.bases)
    line = np.full(size, -1, np.int32)
    graph_of = np.full(size, DISCARDED, np.int32)
    joined = np.zeros(size + 1, bool)
    sequences = [np.empty(0, np.uint8)]
    edges = [np.empty((0, 2), np.int64)]
    segment_offsets, graph_offsets = [np.zeros(1, np.int64)], [np.zeros(1, np.int64)]
    bases = segments = graphs = incomplete = 0
    spans = spans_of(offsets[cluster_starts], BATCH_BASES)
    for glued, forward, source in ordered_map(glue_batch, spans, threads, ahead=4):
        part = glued.graphs
        placed = glued.line >= 0
        line[forward[placed]] = glued.line[placed] + bases
        sizes = np.diff(part.segment_offsets[part.graph_offsets])
        owner = np.arange(graphs, graphs + len(sizes), dtype=np.int32).repeat(sizes)
        graph_of[source[placed]] = owner[glued.line[placed]]
        steps = glued.joined.nonzero()[0]
        joined[np.maximum(source[steps], source[steps - 1])] = True
        sequences.append(part.sequence)
        edges.append(part.edges + segments)
        segment_offsets.append(part.segment_offsets[1:] + bases)
        graph_offsets.append(part.graph_offsets[1:] + segments)
        bases += len(part.sequence)
        graphs += len(sizes)
        segments += len(part.segment_offsets) - 1
        incomplete += not glued.complete
    columns: list[Any] = [sequences, segment_offsets, graph_offsets, edges]
    sequence, cuts, firsts, joins = map(np.concatenate, columns)
    contig_map = ContigMap(turned, line, graph_of, joined)
    return GraphSet(sequence, cuts, firsts, joins), contig_map, incomplete


def _oriented_matches(matches: Matches, lengths: Int64s, position: Int64s, turned: Bytes) -> Int64s:
    """Rows for `gluing.glue`, and last their later contig's position, by which they are sorted."""
    columns = []
    for contig, start in (("later", "start"), ("earlier", "earlier_start")):
        contigs, starts = matches[contig], matches[start]
        mirrored = lengths[contigs] - starts - matches["length"]
        columns.append(position[contigs] + np.where(turned[contigs], mirrored, starts))
    rows = np.column_stack((*columns, matches["length"], position[matches["later"]]))
    return rows[np.lexsort((-matches["earlier"], matches["score"], rows[:, 3]))]
