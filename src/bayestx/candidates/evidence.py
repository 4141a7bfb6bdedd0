"""What a graph's fragments say about any set of paths through it."""

from typing import NamedTuple

import numpy as np

from bayestx.candidates.likelihood import Topology, fill_evidence, path_signs, tally_flow
from bayestx.candidates.path_sums import junction_keys
from bayestx.core.arrays import Array, offsets_of
from bayestx.core.ragged import Paths
from bayestx.formats.candidates import PRE_MRNA, LibraryModel
from bayestx.formats.graphs import NO_PATH, STRAND_SIGNS, Graph

UNSPLICED_OVERLAP = 0.75  # the rule of Maretty et al. (2014) for single exons


class Evidence(NamedTuple):
    """Rows are paths. Classes are in the order of `Locus.classes` and `Locus.counts`."""

    likelihood: Array  # [paths, classes]; over the effective length, P(fragment | path) up to scale
    exposure: Array  # [paths, segments + 1]: each segment's share of the effective length

    @property
    def effective_lengths(self) -> Array:
        return self.exposure.sum(axis=1, dtype=float)


class Locus:
    """One graph under a library's model."""

    def __init__(self, graph: Graph, library: LibraryModel) -> None:
        self.graph, self.library = graph, library
        n = len(graph.lengths)
        heads = graph.reads.segments[graph.reads.offsets[graph.classes[:, 0]]]
        order = heads.argsort(kind="stable")
        self.heads, self.classes, self.counts = (
            heads[order],
            graph.classes[order],
            graph.counts[order],
        )
        self.pooled = self.counts.sum(axis=1, dtype=float)
        every = np.arange(n + 1)
        first_class = self.heads.searchsorted(every)
        last_read = np.where(self.classes[:, 1] == NO_PATH, self.classes[:, 0], self.classes[:, 1])
        tails = graph.reads.segments[graph.reads.offsets[last_read + 1] - 1]
        cells, self.cell_of = np.unique(self.heads * np.int64(n) + tails, return_inverse=True)
        self.cell_heads, self.cell_tails = np.divmod(cells, n)
        first_cell = self.cell_heads.searchsorted(every)
        self.topology = Topology(
            graph.starts,
            graph.lengths,
            graph.edges,
            graph.edges[:, 0].searchsorted(every),
            graph.edge_strands,
            STRAND_SIGNS[graph.strand],
            graph.reads,
            self.classes,
            first_class,
            first_cell,
            self.cell_tails,
            library.density,
            library.room,
            library.slope,
            library.gc_bias(graph.gc),
        )
        self.first_column = first_class + first_cell + every
        self.class_columns = np.arange(len(order)) + (first_cell + every)[self.heads]
        self.cell_columns = np.arange(len(cells)) + (first_class[1:] + every[:-1])[self.cell_heads]
        self.edge_flow, self.segment_flow = tally_flow(self.topology, self.pooled)
        self.segment_density = self.segment_flow / (graph.lengths + library.mean_length)
        self.dead_ends = np.ones((n, 2), bool)  # no edge comes in, none goes out
        self.dead_ends[graph.edges[:, 1], 0] = self.dead_ends[graph.edges[:, 0], 1] = False
        self.is_junction = _junctions(graph)
        self.has_pre_mrna = graph.guided and bool(self.is_junction.any())

    def signs(self, paths: Paths) -> Array:
        return path_signs(self.topology, paths)

    def lengths_of(self, paths: Paths) -> Array:
        return np.diff(offsets_of(self.graph.lengths[paths.segments])[paths.offsets])

    def junction_keys(self, paths: Paths) -> Array:
        """int64[paths]: equal for paths with the same junctions, and zero for those with none."""
        return junction_keys(self.topology, paths, self.is_junction)

    def columns(self, paths: Paths) -> tuple[Array, Array]:
        """See `fill_evidence`. A locus with no intron has no pre-mRNA, and that row is zero."""
        rows, ranges = fill_evidence(self.topology, paths, self.signs(paths))
        if not self.has_pre_mrna:
            rows[PRE_MRNA] = 0
        return rows, ranges

    def evidence(self, paths: Paths) -> Evidence:
        rows, _ = self.columns(paths)
        return Evidence(rows[:, self.class_columns], self.exposure(rows))

    def exposure(self, rows: Array) -> Array:
        """[paths, segments + 1], from rows of `columns`."""
        rows = rows.copy()
        rows[:, self.class_columns] = 0
        return np.add.reduceat(rows, self.first_column, axis=1)


def _junctions(graph: Graph) -> Array:
    """bool[edges]: introns, or in a de novo graph the edges that are a choice among others."""
    sources, targets = graph.edges.T
    if graph.guided:
        return (graph.starts + graph.lengths)[sources] != graph.starts[targets]
    return (np.bincount(sources)[sources] > 1) | (np.bincount(targets)[targets] > 1)


def match_known(locus: Locus, paths: Paths) -> Array:
    """int64[paths]: the guide transcript that each path is, or -1.

    Spliced paths match on their introns. Unspliced ones must share most of their two lengths.
    """
    graph, matches = locus.graph, np.full(paths.size, -1)
    if not graph.known.size:
        return matches
    known, keys = locus.junction_keys(graph.known), locus.junction_keys(paths)
    same = (keys[:, None] == known) & (keys[:, None] != 0)
    ends = graph.starts + graph.lengths

    def extent(these: Paths, first: int) -> tuple[Array, Array]:
        offsets = these.offsets[first:]
        return graph.starts[these.segments[offsets[:-1]]], ends[these.segments[offsets[1:] - 1]]

    (start, end), (known_start, known_end) = extent(paths, 1), extent(graph.known, 0)
    shared = np.minimum(end[:, None], known_end) - np.maximum(start[:, None], known_start)
    overlap = shared / np.maximum((end - start)[:, None], known_end - known_start)
    same[1:] |= (keys[1:, None] == 0) & (known == 0) & (overlap >= UNSPLICED_OVERLAP)
    matches[1:] = np.where(same[1:].any(axis=1), (same[1:] * (2 + overlap)).argmax(axis=1), -1)
    return matches
