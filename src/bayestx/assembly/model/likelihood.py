"""Kernels for the likelihood of each fragment class under a path.

A transcript of abundance a yields fragments at rate a per base. Each class has a likelihood that is
1 when its whole route lies on the path, and otherwise the density of the length that the path would
give it, relative to the commonest length (after Maretty et al. 2014). A cell's exposure is how many
of its fragments are expected per unit of abundance. Both carry positional and GC bias.

A molecule gives one long read whatever its length. The read stops short of either end at a constant
rate for each base, and its class's likelihood is its cell's exposure if it lies on the path.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.keys import find_keys, path_keys
from bayestx.assembly.model.single_reads import thin_near_ends
from bayestx.assembly.model.topology import (
    COLUMN_BLOCK,
    LEFT_CENSORED,
    LEFT_READ,
    LONG,
    RIGHT_CENSORED,
    RIGHT_READ,
    SHORT,
    SPAN,
    Topology,
    by_side,
    cell_column,
    class_column,
    column_count,
    edge_between,
    empty_cells_column,
    first_column,
    kind_of,
    whole_blocks,
)
from bayestx.core.arrays import Float32s, Float64s, Int8s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import NO_PATH

ABSENT = -1
CENSORED_CHANCE = 0.05  # that a long read has an end which says nothing of its molecule's


class Rows(NamedTuple):
    keys: Int64s  # [paths]
    evidence: Float32s  # [paths, columns]
    ranges: Int64s  # [paths, 2]: the columns outside which a row is zero


@jit(internal=True)
def no_rows() -> Rows:
    return Rows(np.empty(0, np.int64), np.empty((0, 0), np.float32), np.empty((0, 2), np.int64))


class Molecule(NamedTuple):
    """Where a graph's segments lie on one RNA."""

    position: Int64s  # [segments]: of the segment's first base, or ABSENT
    successor: Int32s  # [segments]: the segment that comes straight after, or ABSENT
    long_ends: Float64s  # [segments, 2]: the chance of a long read's left end there, and its right
    ends_at: Int64s  # [reads]: the position of a read's last segment if it lies here, or ABSENT


@jit(inline=True, internal=True, allocates=False)
def _effective_length(graph: Topology, length: int) -> float:
    longest = len(graph.effective_lengths) - 1
    return graph.effective_lengths[min(max(length, 0), longest)] + max(length - longest, 0)


@jit(inline=True, internal=True, allocates=False)
def _ending_by(graph: Topology, head_length: int, limit: int) -> float:
    """The exposure of fragments that start in the first `head_length` bases and end by `limit`."""
    return _effective_length(graph, limit) - _effective_length(graph, limit - head_length)


@jit(inline=True, internal=True, allocates=False)
def _lay_out_reads(reads: Paths, molecule: Molecule) -> None:
    """Once for each read, as many classes share it."""
    for read in range(len(molecule.ends_at)):
        first, last = np.uint64(reads.offsets[read]), np.uint64(reads.offsets[read + 1] - 1)
        lies_on = True
        for step in range(first, last):
            following = molecule.successor[np.uint32(reads.segments[step])]
            lies_on &= following == reads.segments[step + np.uint64(1)]
        position = molecule.position[np.uint32(reads.segments[last])]
        molecule.ends_at[read] = position if lies_on else ABSENT


@jit(inline=True, internal=True, allocates=False)
def _lay_out_transcript(graph: Topology, paths: Paths, path: int, molecule: Molecule) -> int:
    """Returns its length."""
    length = 0
    for step in range(paths.offsets[path], paths.offsets[path + 1]):
        molecule.position[paths.segments[step]] = length
        length += graph.lengths[paths.segments[step]]
        if step > paths.offsets[path]:
            molecule.successor[paths.segments[step - 1]] = paths.segments[step]
    return length


@jit(inline=True, internal=True, allocates=False)
def _lay_out_pre_mrna(graph: Topology, molecule: Molecule, evidence: Float32s) -> int:
    """Returns its length, and puts that of the introns between segments in the last column."""
    length = 0
    for segment in range(len(graph.lengths)):
        position = graph.starts[segment] - graph.starts[0]
        molecule.position[segment] = position
        if segment and position == length:
            molecule.successor[segment - 1] = segment
        evidence[-1] += graph.short_share * (position - length)
        length = position + graph.lengths[segment]
    return length


@jit(inline=True, internal=True, allocates=False)
def _fill_cells(
    graph: Topology, molecule: Molecule, length: int, head: int, bias: float, evidence: Float32s
) -> None:
    start = molecule.position[head]
    head_length = graph.lengths[head]
    rest = _ending_by(graph, head_length, length - start)
    for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
        tail = graph.cell_tails[cell]
        if molecule.position[tail] != ABSENT and graph.cell_kinds[cell] == SHORT:
            distance = molecule.position[tail] - start
            exposure = _ending_by(graph, head_length, distance + graph.lengths[tail])
            exposure -= _ending_by(graph, head_length, distance)
            evidence[cell_column(graph, head, cell)] = bias * max(exposure, 0.0)
            rest -= exposure
    evidence[empty_cells_column(graph, head)] = bias * max(rest, 0.0)


@jit(inline=True, internal=True, allocates=False)
def _class_likelihood(graph: Topology, molecule: Molecule, head: int, row: int) -> float:
    right = graph.classes[row, RIGHT_READ]
    if molecule.ends_at[graph.classes[row, LEFT_READ]] == ABSENT:
        return 0.0
    if right == NO_PATH:
        return 1.0
    if molecule.ends_at[right] == ABSENT:
        return 0.0
    length = molecule.ends_at[right] - molecule.position[head] + graph.classes[row, SPAN]
    return graph.density[length] if 0 < length < len(graph.density) else 0.0


@jit(internal=True)
def path_signs(graph: Topology, paths: Paths) -> Int8s:
    """[paths]: +1 or -1 for a path whose graph or junctions give it a strand, else 0."""
    signs = np.full(len(paths.offsets) - 1, graph.sign, np.int8)
    if graph.sign != 0:
        return signs
    for path in range(len(signs)):
        for step in range(paths.offsets[path], paths.offsets[path + 1] - 1):
            edge = edge_between(graph, paths.segments[step], paths.segments[step + 1])
            if edge >= 0 and graph.edge_signs[edge]:
                signs[path] = graph.edge_signs[edge]
    return signs


@jit(inline=True, internal=True, allocates=False)
def _fill_columns(
    graph: Topology, molecule: Molecule, length: int, tilt: float, evidence: Float32s
) -> None:
    for head in range(len(graph.lengths)):
        if molecule.position[head] == ABSENT:
            continue
        middle = (molecule.position[head] + 0.5 * graph.lengths[head]) / length
        bias = graph.short_share * graph.bias[head] * math.exp(tilt * (middle - 0.5))
        _fill_cells(graph, molecule, length, head, bias, evidence)
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            likelihood = _class_likelihood(graph, molecule, head, row)
            evidence[class_column(graph, head, row)] = bias * likelihood


@jit(internal=True, allocates=False)
def _fill_long_ends(graph: Topology, molecule: Molecule, length: int, sign: int) -> float:
    """Returns the chance that the left end, drawn by itself, does not come after the right."""
    left_rate, right_rate = by_side(graph.breaks[0], graph.breaks[1], sign)
    started = in_order = 0.0
    for segment in range(len(graph.lengths)):
        start = molecule.position[segment]
        if start != ABSENT:
            end = start + graph.lengths[segment]
            passing = math.exp(-left_rate * (length - start)) if start else 0.0
            molecule.long_ends[segment, 0] = math.exp(-left_rate * (length - end)) - passing
            passing = math.exp(-right_rate * end) if end < length else 0.0
            molecule.long_ends[segment, 1] = math.exp(-right_rate * start) - passing
            started += molecule.long_ends[segment, 0]
            in_order += started * molecule.long_ends[segment, 1]
    return in_order


@jit(internal=True, allocates=False)
def _fill_long_columns(
    graph: Topology, molecule: Molecule, length: int, sign: int, evidence: Float32s
) -> None:
    in_order = _fill_long_ends(graph, molecule, length, sign)
    reads = (1 - graph.short_share) * graph.mean_length / in_order
    ends = molecule.long_ends
    ending_later = 0.0
    for head in range(len(graph.lengths) - 1, -1, -1):
        if molecule.position[head] == ABSENT:
            continue
        ending_later += ends[head, 1]
        unseen = ending_later
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            tail, kind = graph.cell_tails[cell], graph.cell_kinds[cell]
            if kind != SHORT and molecule.position[tail] != ABSENT:
                left, right = ends[head, 0], ends[tail, 1]
                # A molecule's true end may lie at a splice site or a run of A too.
                if kind & LEFT_CENSORED:
                    left = CENSORED_CHANCE + left * (molecule.position[head] == 0)
                if kind & RIGHT_CENSORED:
                    right = CENSORED_CHANCE + right * (molecule.successor[tail] == ABSENT)
                evidence[cell_column(graph, head, cell)] = reads * left * right
                unseen -= right * (kind == LONG)
        evidence[empty_cells_column(graph, head)] += reads * ends[head, 0] * max(unseen, 0.0)
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            if kind_of(graph.classes, row) != SHORT:
                exposure = evidence[cell_column(graph, head, graph.cell_of[row])]
                lies_on = molecule.ends_at[graph.classes[row, LEFT_READ]] != ABSENT
                evidence[class_column(graph, head, row)] = exposure * lies_on


@jit(internal=True, apart=True)
def fill_evidence(graph: Topology, paths: Paths, has_pre_mrna: bool, earlier: Rows) -> Rows:
    """The paths' rows, copied from `earlier` where it has them.

    The empty path is the pre-mRNA, which holds every segment at its place on the chromosome.
    Unless the locus has one, its row is zero.
    """
    segments = len(graph.lengths)
    signs = path_signs(graph, paths)
    evidence = np.zeros((len(signs), column_count(graph)), np.float32)
    ranges = np.empty((len(signs), 2), np.int64)
    molecule = Molecule(
        np.empty(segments, np.int64),
        np.empty(segments, np.int32),
        np.empty((segments, 2)),
        np.empty(len(graph.reads.offsets) - 1, np.int64),
    )
    keys = path_keys(paths)
    sources = find_keys(keys, earlier.keys)
    for path in range(len(signs)):
        for segment in range(segments):
            molecule.position[segment] = molecule.successor[segment] = ABSENT
        first, past = paths.offsets[path], paths.offsets[path + 1]
        if first < past:
            ranges[path, 0] = (
                whole_blocks(first_column(graph, paths.segments[first]) + 1) - COLUMN_BLOCK
            )
            ranges[path, 1] = whole_blocks(first_column(graph, paths.segments[past - 1] + 1))
            if sources[path] >= 0:
                row, known = evidence[path], earlier.evidence[sources[path]]
                for column in range(np.uint64(ranges[path, 0]), np.uint64(ranges[path, 1])):
                    row[column] = known[column]
                continue
            length = _lay_out_transcript(graph, paths, path, molecule)
            tilt = graph.slope * signs[path]
        else:
            ranges[path, 0] = 0
            ranges[path, 1] = evidence.shape[1]
            if not has_pre_mrna:
                continue
            length = _lay_out_pre_mrna(graph, molecule, evidence[path])
            tilt = 0.0
        _lay_out_reads(graph.reads, molecule)
        if graph.short_share > 0:
            _fill_columns(graph, molecule, length, tilt, evidence[path])
        if first < past and graph.unseen[0] + graph.unseen[1] > 0:
            thin_near_ends(graph, molecule.position, length, signs[path], evidence[path])
        if graph.short_share < 1:
            _fill_long_columns(graph, molecule, length, signs[path], evidence[path])
    return Rows(keys, evidence, ranges)


@jit(apart=True)
def tally_flow(graph: Topology, weights: Float64s) -> tuple[Float64s, Float64s]:
    """The sum of `weights` [classes] over the classes that use each edge, and each segment."""
    on_edge = np.zeros(len(graph.edges))
    on_segment = np.zeros(len(graph.lengths))
    offsets, segments = graph.reads
    for row in range(len(weights)):
        for read in graph.classes[row, LEFT_READ], graph.classes[row, RIGHT_READ]:
            if read == NO_PATH:
                continue
            for step in range(offsets[read], offsets[read + 1]):
                on_segment[segments[step]] += weights[row]
                if step > offsets[read]:
                    edge = edge_between(graph, segments[step - 1], segments[step])
                    if edge >= 0:
                        on_edge[edge] += weights[row]
    return on_edge, on_segment


@jit(internal=True, allocates=False)
def route_exposure(graph: Topology, read: int) -> float:
    """The exposure of the fragments whose whole route is this read."""
    offsets, segments = graph.reads
    length = 0
    for step in range(offsets[read], offsets[read + 1]):
        length += graph.lengths[segments[step]]
    head_length = graph.lengths[segments[offsets[read]]]
    before_tail = length - graph.lengths[segments[offsets[read + 1] - 1]]
    return _ending_by(graph, head_length, length) - _ending_by(graph, head_length, before_tail)


@jit(internal=True)
def segment_exposures(graph: Topology, evidence: Float32s) -> Float64s:
    """[paths, segments + 1]: rows of `fill_evidence`, summed over each segment's cells."""
    segments = len(graph.lengths)
    exposures = np.zeros((len(evidence), segments + 1))
    for path in range(len(evidence)):
        for head in range(segments):
            for cell in range(graph.first_cell[head], graph.first_cell[head + 1] + 1):
                exposures[path, head] += evidence[path, cell_column(graph, head, cell)]
        exposures[path, segments] = evidence[path, -1]
    return exposures
