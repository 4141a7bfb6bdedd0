"""Kernels for the likelihood of each fragment class under a path.

A transcript of abundance a yields fragments at rate a per base. Each class has a likelihood that is
1 when its whole route lies on the path, and otherwise the density of the length that the path would
give it, relative to the commonest length. A cell is the fragments that start in one segment and
end in another, and its exposure is how many are expected per unit of abundance. Both
carry the library's positional and GC bias.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graphs import NO_PATH
from bayestx.graph.edges import find_edge


class Topology(NamedTuple):
    """A graph and its library, as kernels need them.

    Evidence is ordered by segment, so that a path touches one range of its columns. A segment has
    a column for each class and each cell that starts there, and one for all its empty cells. The
    last column is for the introns that no segment covers.
    """

    starts: Array
    lengths: Array
    edges: Array
    first_edge: Array  # [segments + 1]: each segment's outgoing edges
    edge_signs: Array
    is_junction: Array  # [edges]
    sign: int  # +1 or -1 if the graph has a strand, else 0
    reads: Paths
    classes: Array  # sorted by first segment
    first_class: Array  # [segments + 1]
    first_cell: Array  # [segments + 1]
    cell_of: Array  # [classes]
    cell_tails: Array  # [cells]: the segment where a cell's fragments end
    density: Array  # of fragment lengths, over its peak
    room: Array  # room[x]: the places for a fragment in a transcript of length x
    mean_length: float  # of a fragment
    slope: float
    bias: Array  # [segments]: how readily fragments that start there are sequenced


@jit(inline=True, internal=True, allocates=False)
def _room(room: Array, length: int) -> float:
    last = len(room) - 1
    return room[min(max(length, 0), last)] + max(length - last, 0)


@jit(inline=True, internal=True, allocates=False)
def _reaching(room: Array, size: int, limit: int) -> float:
    """The places for a fragment that starts in the first `size` bases and ends by `limit`."""
    return _room(room, limit) - _room(room, limit - size)


@jit(inline=True, internal=True, allocates=False)
def _follows(offsets: Array, segments: Array, read: int, successor: Array) -> bool:
    for step in range(offsets[read], offsets[read + 1] - 1):
        if successor[segments[step]] != segments[step + 1]:
            return False
    return True


@jit
def path_signs(graph: Topology, paths: Paths) -> Array:
    """int8[paths]: +1 or -1 for a path whose graph or junctions give it a strand, else 0."""
    signs = np.full(len(paths.offsets) - 1, graph.sign, np.int8)
    for path in range(len(signs) if graph.sign == 0 else 0):
        for step in range(paths.offsets[path], paths.offsets[path + 1] - 1):
            source, target = paths.segments[step], paths.segments[step + 1]
            edge = find_edge(graph.first_edge, graph.edges, source, target)
            if edge >= 0 and graph.edge_signs[edge]:
                signs[path] = graph.edge_signs[edge]
    return signs


@jit
def fill_evidence(graph: Topology, paths: Paths, has_pre_mrna: bool) -> tuple[Array, Array]:
    """float32[paths, columns], and int64[paths, 2]: the range outside which a row is zero.

    The empty path is the pre-mRNA, which holds every segment at its place on the chromosome.
    Unless the locus has one, its row is zero.
    """
    n, count, signs = len(graph.lengths), len(paths.offsets) - 1, path_signs(graph, paths)
    lengths, first_class, classes = graph.lengths, graph.first_class, graph.classes
    offsets, segments, first_cell = graph.reads.offsets, graph.reads.segments, graph.first_cell
    evidence = np.zeros((count, len(classes) + first_cell[n] + n + 1), np.float32)
    ranges = np.empty((count, 2), np.int64)
    place, successor = np.empty(n, np.int64), np.empty(n, np.int32)
    for path in range(count):
        first, past = paths.offsets[path], paths.offsets[path + 1]
        low, high, total, tilt = 0, n, 0, graph.slope * signs[path]
        for segment in range(n):
            place[segment] = successor[segment] = -1
        if first == past:
            for segment in range(n if has_pre_mrna else 0):
                place[segment] = graph.starts[segment] - graph.starts[0]
                if segment and place[segment] == total:
                    successor[segment - 1] = segment
                evidence[path, -1] += place[segment] - total
                total = place[segment] + lengths[segment]
            tilt = 0.0
        else:
            low, high = paths.segments[first], paths.segments[past - 1] + 1
            for step in range(first, past):
                place[paths.segments[step]] = total
                total += lengths[paths.segments[step]]
                if step > first:
                    successor[paths.segments[step - 1]] = paths.segments[step]
        ranges[path, 0] = first_class[low] + first_cell[low] + low
        ranges[path, 1] = first_class[high] + first_cell[high] + high + (first == past)
        for segment in range(low, high):
            if place[segment] < 0:
                continue
            middle = (place[segment] + 0.5 * lengths[segment]) / total
            weight = graph.bias[segment] * math.exp(tilt * (middle - 0.5))
            here, size, shift = place[segment], lengths[segment], first_class[segment + 1] + segment
            rest = _reaching(graph.room, size, total - here)
            for cell in range(first_cell[segment], first_cell[segment + 1]):
                tail = graph.cell_tails[cell]
                if place[tail] >= 0:
                    exposure = _reaching(graph.room, size, place[tail] + lengths[tail] - here)
                    exposure -= _reaching(graph.room, size, place[tail] - here)
                    evidence[path, cell + shift] = weight * max(exposure, 0.0)
                    rest -= exposure
            evidence[path, first_cell[segment + 1] + shift] = weight * max(rest, 0.0)
            shift = first_cell[segment] + segment
            for row in range(first_class[segment], first_class[segment + 1]):
                left, right = classes[row, 0], classes[row, 1]
                if not _follows(offsets, segments, left, successor):
                    continue
                if right == NO_PATH:
                    evidence[path, row + shift] = weight
                elif place[segments[offsets[right]]] >= 0:
                    if _follows(offsets, segments, right, successor):
                        tail = segments[offsets[right + 1] - 1]
                        length = place[tail] - place[segment] + classes[row, 2]
                        if 0 < length < len(graph.density):
                            evidence[path, row + shift] = weight * graph.density[length]
    return evidence, ranges


@jit
def tally_flow(graph: Topology, weights: Array) -> tuple[Array, Array]:
    """The sum of `weights` [classes] over the classes that use each edge, and each segment."""
    on_edge, on_segment = np.zeros(len(graph.edges)), np.zeros(len(graph.lengths))
    offsets, segments = graph.reads.offsets, graph.reads.segments
    for row in range(len(weights)):
        for side in range(1 if graph.classes[row, 1] == NO_PATH else 2):
            read = graph.classes[row, side]
            for step in range(offsets[read], offsets[read + 1]):
                on_segment[segments[step]] += weights[row]
                if step > offsets[read]:
                    edge = find_edge(
                        graph.first_edge, graph.edges, segments[step - 1], segments[step]
                    )
                    if edge >= 0:
                        on_edge[edge] += weights[row]
    return on_edge, on_segment


@jit(internal=True, allocates=False)
def route_exposure(graph: Topology, read: int) -> float:
    """The places for a fragment whose whole route is this read."""
    first, past, total = graph.reads.offsets[read], graph.reads.offsets[read + 1], 0
    segments, lengths = graph.reads.segments, graph.lengths
    for step in range(first, past):
        total += lengths[segments[step]]
    head, tail = lengths[segments[first]], lengths[segments[past - 1]]
    return _reaching(graph.room, head, total) - _reaching(graph.room, head, total - tail)


@jit
def segment_exposures(graph: Topology, evidence: Array) -> Array:
    """float64[paths, segments + 1]: rows of `fill_evidence`, summed over each segment's cells."""
    n = len(graph.lengths)
    exposures = np.zeros((len(evidence), n + 1))
    for path in range(len(evidence)):
        for segment in range(n):
            shift = graph.first_class[segment + 1] + segment
            for cell in range(graph.first_cell[segment], graph.first_cell[segment + 1] + 1):
                exposures[path, segment] += evidence[path, cell + shift]
        exposures[path, n] = evidence[path, -1]
    return exposures
