"""How a chain ends. The commonest false chain is a true one cut short, or carried too far."""

import math
from typing import Any

from bayestx.assembly.confidence.scene import Scene, feature_type
from bayestx.assembly.model.topology import Topology, by_side, edge_between
from bayestx.core.arrays import Float64s, Int8s, Int32s, Records
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_evidence import FULL_CLEARANCE, EndEvidence, JunctionEvidence
from bayestx.graph.edges import LEFT

END = feature_type(
    "exon_length",
    "exon_coverage",
    "segment_share",
    "is_dead_end",
    "step",
    "ending_share",
    "at_splice_site",
    "onward_reads",
    "onward_share",
    "overhang",
    "unexplained_mates",
    "tails",
    "clearance",
    "unseen",
    "junction_share",
    "junction_choice",
    "junction_reads",
    "junction_over_expected",
    "junction_anchor",
    "junction_sites",
)


@jit(internal=True, allocates=False)
def _inner_edge(graph: Topology, path: Int32s, side: int, inward: int) -> int:
    """The edge that follows the segment `inward` steps from this end, or -1."""
    step = inward if side == LEFT else len(path) - 2 - inward
    return edge_between(graph, path[step], path[step + 1]) if 0 <= step < len(path) - 1 else -1


@jit(internal=True, allocates=False)
def _describe_exon(
    graph: Topology, scene: Scene, path: Int32s, side: int, level: float, row: Any
) -> int:
    """The outer exon. Returns the junction that leads into it, or -1."""
    length = overhang = 0
    mates = share = onward = fragments = 0.0
    edge = -1
    for inward in range(len(path)):
        here = path[inward if side == LEFT else len(path) - 1 - inward]
        if scene.junction_flow[here, side] > onward / 2:
            overhang = length
        onward += scene.junction_flow[here, side]
        length += graph.lengths[here]
        mates += scene.unexplained_mates[here, side]
        share += graph.lengths[here] * level / max(scene.segment_level[here], level)
        fragments += graph.lengths[here] * scene.density[here]
        edge = _inner_edge(graph, path, side, inward)
        if edge < 0 or graph.is_junction[edge]:
            break
    expected = level * graph.mean_length
    row.exon_length = math.log(length / 200)
    row.exon_coverage = math.log((fragments + 1) / (level * length + 1))
    row.segment_share = share / length
    row.onward_reads = math.log1p(onward)
    row.onward_share = math.log1p(5 * onward / (expected + 1))
    row.overhang = math.log1p(overhang / 20)
    row.unexplained_mates = math.log1p(mates / (1 + 0.1 * expected))
    return edge


@jit(internal=True, allocates=False)
def _describe_junction(
    graph: Topology, scene: Scene, junctions: JunctionEvidence, edge: int, level: float, row: Any
) -> None:
    flow = scene.edge_flow[edge]
    row.junction_share = level / max(scene.edge_level[edge], level)
    row.junction_choice = math.log(scene.edge_share[edge])
    row.junction_reads = math.log1p(flow)
    row.junction_over_expected = math.log((flow + 0.5) / (level * graph.mean_length + 0.5))
    row.junction_anchor = min(junctions.longest_anchor[edge] - 35, 0)
    row.junction_sites = min(junctions.donor_strength[edge], junctions.acceptor_strength[edge])


@jit(internal=True, allocates=False)
def describe_ends(
    graph: Topology,
    scene: Scene,
    leaders: Paths,
    levels: Float64s,
    signs: Int8s,
    evidence: tuple[JunctionEvidence, EndEvidence],
    rows: Records,
) -> None:
    """Fill `rows` [2 * chains] of END: each chain's 5' one, then its 3' one."""
    junctions, ends = evidence
    for chain in range(len(levels)):
        path = leaders.segments[leaders.offsets[chain] : leaders.offsets[chain + 1]]
        unseen = by_side(graph.unseen[0], graph.unseen[1], signs[chain])
        for side in range(2):
            row = rows[2 * chain + (side ^ (signs[chain] < 0))]
            row.unseen = unseen[side]
            tip = path[0] if side == LEFT else path[-1]
            row.is_dead_end = scene.degrees[tip, side] == 0
            row.step = math.log1p(scene.steps[tip, side])
            row.ending_share = scene.ending[tip, side]
            row.at_splice_site = scene.junction_flow[tip, side] > 0
            row.tails = math.log1p(ends.tails[tip, side])
            row.clearance = math.log((ends.clearance[tip, side] + 50) / (FULL_CLEARANCE + 50))
            edge = _describe_exon(graph, scene, path, side, levels[chain], row)
            if edge >= 0:
                _describe_junction(graph, scene, junctions, edge, levels[chain], row)
