"""How a graph's reported transcripts stand to each other, to the guide's, and to the fragments."""

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.library import Library
from bayestx.assembly.model.likelihood import ABSENT, fill_evidence, no_rows, path_signs
from bayestx.assembly.model.locus import Locus, locus_of
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Int8s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths, take_paths
from bayestx.formats.stored.graph_arrays import GraphArrays
from bayestx.graph.edges import root_of

# Transcripts are of one gene if they share a junction or this much of the shorter one; less, and
# they are neighbours whose ends overlap.
SAME_GENE_OVERLAP = 0.5
GENE, SIGN, KNOWN, LIKEST = range(4)  # the columns of the relations


@jit(internal=True)
def _successors(graph: Topology, paths: Paths, path: int) -> Int64s:
    """[segments]: the one that follows on the path, itself for the last, or ABSENT."""
    successor = np.full(len(graph.lengths), ABSENT)
    past = paths.offsets[path + 1]
    for step in range(paths.offsets[path], past):
        successor[paths.segments[step]] = paths.segments[min(step + 1, past - 1)]
    return successor


@jit(internal=True, allocates=False)
def _compare(graph: Topology, successor: Int64s, paths: Paths, path: int) -> tuple[int, int, bool]:
    """The path's length, the bases that it shares with another, and whether a junction too."""
    length = shared = 0
    bridged = False
    past = paths.offsets[path + 1]
    for step in range(paths.offsets[path], past):
        here = paths.segments[step]
        length += graph.lengths[here]
        shared += graph.lengths[here] * (successor[here] != ABSENT)
        if step + 1 < past and successor[here] == paths.segments[step + 1]:
            edge = edge_between(graph, here, paths.segments[step + 1])
            bridged |= edge >= 0 and graph.is_junction[edge]
    return length, shared, bridged


@jit(internal=True)
def _genes(graph: Topology, paths: Paths, signs: Int8s) -> Int64s:
    """Each path's gene, numbered in the order of their first paths."""
    parent = np.arange(len(signs))
    for one in range(len(signs)):
        successor = _successors(graph, paths, one)
        own_length = _compare(graph, successor, paths, one)[0]
        for other in range(one):
            length, shared, bridged = _compare(graph, successor, paths, other)
            overlaps = shared >= SAME_GENE_OVERLAP * min(own_length, length)
            if (bridged or overlaps) and signs[one] * signs[other] >= 0:
                a, b = root_of(parent, one), root_of(parent, other)
                parent[max(a, b)] = min(a, b)
    genes = np.empty(len(signs), np.int64)
    count = 0
    for path in range(len(signs)):
        first = root_of(parent, path)
        genes[path] = count if first == path else genes[first]
        count += first == path
    return genes


@jit(internal=True)
def _likest(graph: Topology, known: Paths, paths: Paths, signs: Int8s) -> Int64s:
    """For each path, the `known` transcript that is most like it, or -1 if none overlaps it."""
    likest = np.full(len(signs), -1)
    known_signs = path_signs(graph, known)
    for path in range(len(signs)):
        successor = _successors(graph, paths, path)
        own_length = _compare(graph, successor, paths, path)[0]
        best = 0.0
        for other in range(len(known_signs)):
            length, shared, _ = _compare(graph, successor, known, other)
            likeness = shared / (own_length + length)
            if likeness > best and signs[path] * known_signs[other] >= 0:
                best = likeness
                likest[path] = other
    return likest


@jit(internal=True)
def _fragments_on(locus: Locus, paths: Paths) -> float:
    evidence = fill_evidence(locus.topology, paths, locus.has_pre_mrna, no_rows()).evidence
    total = 0.0
    for row, column in enumerate(locus.class_columns):
        fits = False
        for path in range(len(evidence)):
            fits |= evidence[path, column] > 0
        total += locus.pooled[row] * fits
    return total


@jit(internal=True)
def _relations(graph: Topology, known: Paths, paths: Paths) -> Int64s:
    signs = path_signs(graph, paths)
    genes = _genes(graph, paths, signs)
    matches = match_known(graph, known, paths)
    likest = _likest(graph, known, paths, signs)
    relations = np.empty((len(signs), 4), np.int64)
    for path in range(len(signs)):
        relations[path, GENE] = genes[path]
        relations[path, SIGN] = signs[path]
        relations[path, KNOWN] = matches[path]
        relations[path, LIKEST] = likest[path]
    return relations


@jit
def relate(
    graph: GraphArrays, library: Library, candidates: Paths, chosen: Int64s
) -> tuple[Int64s, float]:
    """[chosen, 4], and the fragments that at least one of the chosen could give.

    KNOWN is the guide's transcript that a path is, and LIKEST the one most like it; -1 is none.
    """
    locus = locus_of(graph, library)
    paths = take_paths(candidates, chosen)
    return _relations(locus.topology, graph.known, paths), _fragments_on(locus, paths)
