"""What is known of a chain beyond its posterior probability, for the confidence map.

The posterior supposes that the graph is complete. These show where it may not be: thin junctions,
mates that lead nowhere, ends that stop at a splice site.
"""

import math

import numpy as np

from bayestx.assembly.model.likelihood import path_signs
from bayestx.assembly.model.topology import Topology
from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graphs import NO_PATH
from bayestx.graph.edges import find_edge

PATH_FEATURES = (
    "junctions",
    "weakest_junction",
    "weakest_over_expected",
    "most_private_junction",
    "private_junction_reads",
    "least_private_segment",
    "longest_inner_exon",
    "retained_introns",
    "thinnest_segment",
    "loose_mates_inside",
)
END_FEATURES = (
    "exon_length",
    "is_dead_end",
    "step",
    "at_splice_site",
    "loose_mates",
    "segment_share",
    "junction_share",
    "junction_reads",
    "junction_length",
)
NAMES = (*PATH_FEATURES, *(f"{end}_{name}" for end in ("5p", "3p") for name in END_FEATURES))
# Columns of the table of segments that `path_features` takes; the last four have two sides.
LEVEL, DENSITY, STEP, DEAD_END, SPLICE_SITE, LOOSE = 0, 1, 2, 4, 6, 8
SEGMENT_COLUMNS = 10


@jit
def describe_graph(
    graph: Topology,
    paths: Paths,
    levels: Float64s,
    density: Float64s,
    steps: Float64s,
    ways: Float64s,
    stray: Float64s,
) -> tuple[Float64s, Float64s]:
    """The table of segments, and the sum of the paths' `levels` on each edge.

    `stray` has the fragments of each class that no path explains.
    """
    table, on_edge = np.zeros((len(density), SEGMENT_COLUMNS)), np.zeros(len(graph.edges))
    for path in range(len(levels)):
        for step in range(paths.offsets[path], paths.offsets[path + 1] if levels[path] else 0):
            here = paths.segments[step]
            table[here, LEVEL] += levels[path]
            if step > paths.offsets[path]:
                edge = find_edge(graph.first_edge, graph.edges, paths.segments[step - 1], here)
                if edge >= 0:
                    on_edge[edge] += levels[path]
    for segment in range(len(density)):
        table[segment, DENSITY] = density[segment]
        for side in range(2):
            table[segment, STEP + side] = steps[segment, side]
            table[segment, DEAD_END + side] = ways[segment, side] == 0
    for edge in range(len(on_edge)):
        if graph.is_junction[edge]:
            table[graph.edges[edge, 1], SPLICE_SITE] = 1
            table[graph.edges[edge, 0], SPLICE_SITE + 1] = 1
    offsets, segments = graph.reads.offsets, graph.reads.segments
    for row in range(len(stray)):
        if graph.classes[row, 1] != NO_PATH:
            table[segments[offsets[graph.classes[row, 1]]], LOOSE] += stray[row]
            table[segments[offsets[graph.classes[row, 0] + 1] - 1], LOOSE + 1] += stray[row]
    return table, on_edge


@jit
def path_features(
    graph: Topology,
    paths: Paths,
    leaders: Float64s,
    levels: Float64s,
    segments: Float64s,
    edge_levels: Float64s,
    edge_flow: Float64s,
) -> Float64s:
    """float64[leaders, NAMES], for those paths at these `levels`."""
    features = np.zeros((len(levels), len(PATH_FEATURES) + 2 * len(END_FEATURES)))
    exon_of, signs = np.empty(len(graph.lengths), np.int64), path_signs(graph, paths)
    is_junction = graph.is_junction
    for chain in range(len(levels)):
        path, level = leaders[chain], levels[chain]
        first, past = paths.offsets[path], paths.offsets[path + 1]
        for segment in range(len(exon_of)):
            exon_of[segment] = -1
        junctions = exon = longest = retained = 0
        weakest, private, private_reads, shared, thinnest, loose = 1e4, 0.0, 0.0, 1.0, 2.0, 0.0
        for step in range(first, past):
            here = paths.segments[step]
            if step > first:
                edge = find_edge(graph.first_edge, graph.edges, paths.segments[step - 1], here)
                if edge >= 0 and is_junction[edge]:
                    longest = max(longest, exon if junctions else 0)
                    junctions, exon, weakest = junctions + 1, 0, min(weakest, edge_flow[edge])
                    own = level / max(edge_levels[edge], level)
                    if own > private:
                        private, private_reads = own, edge_flow[edge]
            exon += graph.lengths[here]
            exon_of[here] = junctions
            shared = min(shared, level / max(segments[here, LEVEL], level))
            thinnest = min(thinnest, segments[here, DENSITY] / level)
            loose += segments[here, LOOSE] + segments[here, LOOSE + 1]
        for edge in range(len(is_junction)):
            exon = exon_of[graph.edges[edge, 0]]
            retained += is_junction[edge] and exon >= 0 and exon == exon_of[graph.edges[edge, 1]]
        row, expected = features[chain], level * graph.mean_length
        row[0], row[1] = math.log1p(junctions), math.log1p(weakest if junctions else 0)
        row[2] = math.log(min((weakest + 0.5) / (expected + 0.5), 10.0)) if junctions else 0
        row[3], row[4], row[5] = private, math.log1p(private_reads), shared
        row[6], row[7] = math.log1p(longest / 200), min(retained, 2)
        row[8], row[9] = thinnest, math.log1p(loose / (1 + 0.1 * expected))
        for side in range(2):
            step, inward = (past - 1, -1) if side else (first, 1)
            tip, length, loose, share = paths.segments[step], 0, 0.0, 0.0
            while first <= step < past and exon_of[paths.segments[step]] == exon_of[tip]:
                here = paths.segments[step]
                length += graph.lengths[here]
                loose += segments[here, LOOSE + side]
                share += graph.lengths[here] * level / max(segments[here, LEVEL], level)
                step += inward
            at = len(PATH_FEATURES) + (side ^ (signs[path] < 0)) * len(END_FEATURES)
            row[at], row[at + 1] = math.log(length / 200), segments[tip, DEAD_END + side]
            row[at + 2] = math.log1p(segments[tip, STEP + side])
            row[at + 3] = segments[tip, SPLICE_SITE + side]
            row[at + 4], row[at + 5] = math.log1p(loose / (1 + 0.1 * expected)), share / length
            if junctions:
                source, target = paths.segments[step + side - 1], paths.segments[step + side]
                edge = find_edge(graph.first_edge, graph.edges, source, target)
                row[at + 6] = level / max(edge_levels[edge], level)
                row[at + 7] = math.log1p(edge_flow[edge])
                gap = graph.starts[target] - graph.starts[source] - graph.lengths[source]
                row[at + 8] = math.log1p(gap / 5000)
    return features
