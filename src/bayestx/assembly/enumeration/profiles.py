"""Coverage along the one path that dominates a graph, which shows the library's biases."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.enumeration.edits import best_edges
from bayestx.assembly.model.library import CLUMPED_BASES, CLUMPED_SHARE, Library, gc_offset
from bayestx.assembly.model.likelihood import path_signs
from bayestx.assembly.model.locus import Evidence, Locus, evidence_of, locus_of
from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.core.linear import total_of
from bayestx.core.ragged import Paths
from bayestx.formats.stored.candidates import PRE_MRNA
from bayestx.formats.stored.graph_arrays import GraphArrays
from bayestx.graph.edges import LEFT, RIGHT

PILOT_LENGTH = 800  # bases; a shorter path leaves its slope to chance
DOMINANCE = 0.7  # the share of a graph's fragments that one path must hold to speak for it
FAINT = 0.15  # of a path's mean coverage; fainter segments are pre-mRNA beyond its true ends
MIN_EXPOSURE = 30  # in a shorter segment, single bases' priming bias outweighs all else
MAIN = 1  # the heaviest path, which follows the pre-mRNA


class Profile(NamedTuple):
    """A row for each well-covered segment, and none if no long path dominates."""

    counts: Float64s
    roughness: Float64s  # the dispersion, over that of a typical segment
    log_coverage: Float64s
    covariates: Float64s  # [segments, 3]: place from 5' to 3', GC offset, and its square
    noise: float  # NaN if the introns are too short to tell


@jit(internal=True)
def _pre_mrna_and_main(locus: Locus) -> Paths:
    graph = locus.topology
    best = best_edges(graph, locus.edge_flow)[0]
    middle = len(graph.lengths)
    path = np.zeros(2 * middle + 1, np.int32)
    for segment in range(middle):
        if locus.segment_flow[segment] > locus.segment_flow[path[middle]]:
            path[middle] = segment
    first = last = middle
    while best[path[first], LEFT] >= 0:
        path[first - 1] = graph.edges[best[path[first], LEFT], LEFT]
        first -= 1
    while best[path[last], RIGHT] >= 0:
        path[last + 1] = graph.edges[best[path[last], RIGHT], RIGHT]
        last += 1
    offsets = np.zeros(3, np.int64)
    offsets[-1] = last + 1 - first
    return Paths(offsets, path[first : last + 1])


@jit(internal=True)
def _count_fragments(locus: Locus, evidence: Evidence) -> tuple[Float64s, float]:
    """Those of the main path that start in each segment, and those that only pre-mRNA fits."""
    graph = locus.topology
    counts = np.zeros(len(graph.lengths))
    unspliced = locus.intronic
    for head in range(len(counts)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            if evidence.likelihood[MAIN, row] > 0:
                counts[head] += locus.pooled[row]
            elif evidence.likelihood[PRE_MRNA, row] > 0:
                unspliced += locus.pooled[row]
    return counts, unspliced


@jit
def profile_of(graph: GraphArrays, library: Library) -> Profile:
    locus = locus_of(graph, library)
    paths = _pre_mrna_and_main(locus)
    evidence = evidence_of(locus, paths)
    exposure = evidence.exposure
    counts, unspliced = _count_fragments(locus, evidence)
    length = 0
    intronic = total_of(exposure[PRE_MRNA])
    for segment in paths.segments:
        length += graph.lengths[segment]
        intronic -= exposure[PRE_MRNA, segment]
    table = np.empty((3, len(paths.segments)))
    covariates = np.empty((len(paths.segments), 3))
    size = passed = 0
    noise = np.nan
    if total_of(counts) >= DOMINANCE * total_of(locus.pooled) and length >= PILOT_LENGTH:
        level = total_of(counts) / total_of(exposure[MAIN])
        if exposure[PRE_MRNA, -1] > PILOT_LENGTH:
            noise = (unspliced + 0.5) / intronic / level
        sign = path_signs(locus.topology, paths)[MAIN]
        gc = gc_offset(graph.gc)
        for segment in paths.segments:
            passed += graph.lengths[segment]
            exposed = exposure[MAIN, segment]
            if counts[segment] > FAINT * level * exposed and exposed >= MIN_EXPOSURE:
                table[0, size] = counts[segment]
                table[1, size] = 1 - CLUMPED_SHARE + CLUMPED_BASES / exposed
                table[2, size] = math.log(counts[segment] / exposed)
                covariates[size, 0] = ((passed - graph.lengths[segment] / 2) / length - 0.5) * sign
                covariates[size, 1] = gc[segment]
                covariates[size, 2] = gc[segment] * gc[segment]
                size += 1
    return Profile(table[0, :size], table[1, :size], table[2, :size], covariates[:size], noise)
