"""What a graph's fragments say about any set of paths through it."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.arrangement import find_cells, sort_classes
from bayestx.assembly.model.likelihood import (
    Topology,
    fill_evidence,
    path_signs,
    segment_exposures,
    tally_flow,
)
from bayestx.assembly.model.path_keys import junction_keys
from bayestx.core.arrays import Array, offsets_of
from bayestx.core.ragged import Paths
from bayestx.formats.stored.candidates import LibraryModel
from bayestx.formats.stored.graphs import STRAND_SIGNS, Graph
from bayestx.graph.edges import describe_edges

UNSPLICED_OVERLAP = 0.75  # the rule of Maretty et al. (2014) for single exons


class Evidence(NamedTuple):
    """Rows are paths. Classes are in the order of `Locus.classes` and `Locus.counts`."""

    likelihood: Array  # [paths, classes]; over the effective length, P(fragment | path) up to scale
    exposure: Array  # [paths, segments + 1]: each segment's share of the effective length

    @property
    def effective_lengths(self) -> Array:
        return self.exposure.sum(axis=1)


class Locus:
    """One graph under a library's model."""

    def __init__(self, graph: Graph, library: LibraryModel) -> None:
        self.graph, self.library = graph, library
        self.classes, self.counts, self.pooled, self.heads, first_class = sort_classes(
            graph.reads, graph.classes, graph.counts, len(graph.lengths)
        )
        cell_of, self.class_columns, cell_tails, first_cell = find_cells(
            graph.reads, self.classes, first_class
        )
        first_edge, self.ways, self.is_junction = describe_edges(
            graph.edges, graph.starts, graph.lengths, graph.guided
        )
        self.topology = Topology(
            graph.starts,
            graph.lengths,
            graph.edges,
            first_edge,
            graph.edge_strands,
            self.is_junction,
            STRAND_SIGNS[graph.strand],
            graph.reads,
            self.classes,
            first_class,
            first_cell,
            cell_of,
            cell_tails,
            library.density,
            library.room,
            library.mean_length,
            library.slope,
            library.gc_bias(graph.gc),
        )
        self.edge_flow, self.segment_flow = tally_flow(self.topology, self.pooled)
        self.segment_density = self.segment_flow / (graph.lengths + library.mean_length)
        self.has_pre_mrna = graph.guided and bool(np.count_nonzero(self.is_junction))

    def signs(self, paths: Paths) -> Array:
        return path_signs(self.topology, paths)

    def lengths_of(self, paths: Paths) -> Array:
        return np.diff(offsets_of(self.graph.lengths[paths.segments])[paths.offsets])

    def junction_keys(self, paths: Paths) -> Array:
        """int64[paths]: equal for paths with the same junctions, and zero for those with none."""
        return junction_keys(self.topology, paths)

    def columns(self, paths: Paths) -> tuple[Array, Array]:
        return fill_evidence(self.topology, paths, self.has_pre_mrna)

    def evidence(self, paths: Paths) -> Evidence:
        rows, _ = self.columns(paths)
        return Evidence(rows[:, self.class_columns], self.exposure(rows))

    def exposure(self, rows: Array) -> Array:
        """[paths, segments + 1], from rows of `columns`."""
        return segment_exposures(self.topology, rows)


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
