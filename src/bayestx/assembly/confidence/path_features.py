"""What lies along a chain: its thinnest places, the choices that it makes, and its junctions."""

import math
from typing import Any

import numpy as np

from bayestx.assembly.confidence.scene import Scene, feature_type
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Float32s, Float64s, Int32s, Int64s, Records
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_evidence import GT_AG, OTHER_MOTIF, JunctionEvidence
from bayestx.graph.edges import LEFT, RIGHT

PATH = feature_type(
    "junctions",
    "weakest_junction",
    "second_weakest_junction",
    "weakest_over_expected",
    "weakest_over_mean",
    "weakest_over_depth",
    "most_private_junction",
    "private_junction_reads",
    "least_recurrence",
    "least_junction_share",
    "least_adjacent_share",
    "choices_cost",
    "minor_choices",
    "least_private_segment",
    "thinnest_segment",
    "unexplained_mates_inside",
    "strongest_rise_passed",
    "strongest_fall_passed",
    "longest_inner_exon",
    "shortest_inner_exon",
    "retained_introns",
    "retention",
    "uncovered",
)
JUNCTIONS = feature_type(
    "least_longest_anchor",
    "least_mean_anchor",
    "most_multi_mapped",
    "fewest_distinct_starts",
    "has_minor_motif",
    "has_other_motif",
    "weakest_donor",
    "weakest_acceptor",
    "thinnest_junctions_sites",
    "most_repeat_similarity",
    "most_overshadowed",
    "shortest_intron",
)
NO_EXON = -1
MANY = 1e4  # reads or bases; more make no difference


@jit(internal=True, allocates=False)
def _describe_choices(graph: Topology, scene: Scene, path: Int32s, level: float, row: Any) -> None:
    weakest = second = MANY
    junctions = 0
    log_flow = 0.0
    row.least_recurrence = 1.0
    for step in range(1, len(path)):
        edge = edge_between(graph, path[step - 1], path[step])
        if edge < 0:
            continue
        flow = scene.edge_flow[edge]
        log_share = math.log(scene.edge_share[edge])
        row.choices_cost -= log_share
        row.minor_choices += scene.edge_share[edge] < 0.5
        if not graph.is_junction[edge]:
            row.least_adjacent_share = min(row.least_adjacent_share, log_share)
            continue
        junctions += 1
        log_flow += math.log(flow + 0.5)
        second = min(second, max(weakest, flow))
        weakest = min(weakest, flow)
        around = math.log((flow + 0.5) / (scene.depth[path[step]] * graph.mean_length + 0.5))
        row.weakest_over_depth = min(row.weakest_over_depth, around)
        row.least_junction_share = min(row.least_junction_share, log_share)
        row.least_recurrence = min(row.least_recurrence, scene.recurrence[edge])
        private = level / max(scene.edge_level[edge], level)
        if private > row.most_private_junction:
            row.most_private_junction = private
            row.private_junction_reads = math.log1p(flow)
    row.choices_cost = math.log1p(row.choices_cost)
    row.minor_choices = math.log1p(row.minor_choices)
    row.junctions = math.log1p(junctions)
    if junctions:
        expected = level * graph.mean_length
        row.weakest_junction = math.log1p(weakest)
        row.second_weakest_junction = math.log1p(second if junctions > 1 else weakest)
        row.weakest_over_expected = math.log(min((weakest + 0.5) / (expected + 0.5), 10.0))
        row.weakest_over_mean = math.log(weakest + 0.5) - log_flow / junctions


@jit(internal=True, allocates=False)
def _describe_segments(graph: Topology, scene: Scene, path: Int32s, level: float, row: Any) -> None:
    row.least_private_segment = 1.0
    row.thinnest_segment = 2.0
    mates = rise = fall = 0.0
    for step in range(len(path)):
        here = path[step]
        private = level / max(scene.segment_level[here], level)
        row.least_private_segment = min(row.least_private_segment, private)
        row.thinnest_segment = min(row.thinnest_segment, scene.density[here] / level)
        mates += scene.unexplained_mates[here, LEFT] + scene.unexplained_mates[here, RIGHT]
        if step:
            rise = max(rise, private * scene.steps[here, LEFT])
            fall = max(fall, private * scene.steps[path[step - 1], RIGHT])
    row.unexplained_mates_inside = math.log1p(mates / (1 + 0.1 * level * graph.mean_length))
    row.strongest_rise_passed = math.log1p(rise)
    row.strongest_fall_passed = math.log1p(fall)


@jit(internal=True, allocates=False)
def _describe_exons(graph: Topology, scene: Scene, path: Int32s, exon_of: Int64s, row: Any) -> None:
    for segment in range(len(exon_of)):
        exon_of[segment] = NO_EXON
    exon = length = longest = 0
    shortest = 200
    for step in range(len(path)):
        edge = edge_between(graph, path[step - 1], path[step]) if step else -1
        if edge >= 0 and graph.is_junction[edge]:
            if exon:
                longest = max(longest, length)
                shortest = min(shortest, length)
            exon += 1
            length = 0
        length += graph.lengths[path[step]]
        exon_of[path[step]] = exon
    row.longest_inner_exon = math.log1p(longest / 200)
    row.shortest_inner_exon = math.log(shortest / 200)
    for edge in range(len(graph.edges)):
        source, target = graph.edges[edge, 0], graph.edges[edge, 1]
        if graph.is_junction[edge] and NO_EXON != exon_of[source] == exon_of[target]:
            row.retained_introns = min(row.retained_introns + 1, 3)
            for segment in range(source + 1, target):
                kept = (scene.density[segment] * graph.mean_length + 0.5) / (
                    scene.edge_flow[edge] + 0.5
                )
                row.retention = min(row.retention, math.log(kept) - 1)


@jit(internal=True)
def describe_paths(
    graph: Topology,
    scene: Scene,
    leaders: Paths,
    levels: Float64s,
    uncovered: Float32s,
    rows: Records,
) -> None:
    """Fill `rows` of PATH. `uncovered` is that of `EndEvidence`."""
    exon_of = np.empty(len(graph.lengths), np.int64)
    for chain in range(len(rows)):
        path = leaders.segments[leaders.offsets[chain] : leaders.offsets[chain + 1]]
        _describe_choices(graph, scene, path, levels[chain], rows[chain])
        _describe_segments(graph, scene, path, levels[chain], rows[chain])
        _describe_exons(graph, scene, path, exon_of, rows[chain])
        holes = 0.0
        for segment in path:
            holes += uncovered[segment, LEFT]
        rows[chain].uncovered = math.log1p(holes / 20)


@jit(internal=True, allocates=False)
def _add_junction(evidence: JunctionEvidence, edge: int, row: Any) -> None:
    row.least_longest_anchor = min(row.least_longest_anchor, evidence.longest_anchor[edge] - 35)
    row.least_mean_anchor = min(row.least_mean_anchor, evidence.mean_anchor[edge] - 20)
    row.most_multi_mapped = max(row.most_multi_mapped, evidence.multi_mapped[edge])
    if evidence.reads[edge]:
        spread = math.log(evidence.distinct_starts[edge] / min(evidence.reads[edge], 10))
        row.fewest_distinct_starts = min(row.fewest_distinct_starts, spread)
    if evidence.motif[edge] == OTHER_MOTIF:
        row.has_other_motif = 1
    elif evidence.motif[edge] > GT_AG:
        row.has_minor_motif = 1
    row.weakest_donor = min(row.weakest_donor, evidence.donor_strength[edge])
    row.weakest_acceptor = min(row.weakest_acceptor, evidence.acceptor_strength[edge])
    similarity = evidence.repeat_similarity[edge] - 0.6
    row.most_repeat_similarity = max(row.most_repeat_similarity, similarity)


@jit(internal=True, allocates=False)
def describe_junctions(
    graph: Topology, scene: Scene, leaders: Paths, evidence: JunctionEvidence, rows: Records
) -> None:
    """Fill `rows` of JUNCTIONS. Each feature is zero for a chain with nothing to doubt."""
    for chain in range(len(rows)):
        row = rows[chain]
        thinnest = 1.1
        for step in range(leaders.offsets[chain] + 1, leaders.offsets[chain + 1]):
            source, target = leaders.segments[step - 1], leaders.segments[step]
            edge = edge_between(graph, source, target)
            if edge < 0 or not graph.is_junction[edge]:
                continue
            _add_junction(evidence, edge, row)
            flow = scene.edge_flow[edge]
            shadow = math.log1p(scene.neighbour_flow[edge] / (flow + 1))
            row.most_overshadowed = max(row.most_overshadowed, shadow)
            intron = graph.starts[target] - graph.starts[source] - graph.lengths[source]
            row.shortest_intron = min(row.shortest_intron, math.log(intron / 55))
            share = (flow + 0.5) / (scene.depth[target] * graph.mean_length + flow + 0.5)
            if share < thinnest:
                thinnest = share
                sites = evidence.donor_strength[edge], evidence.acceptor_strength[edge]
                row.thinnest_junctions_sites = min(sites)
