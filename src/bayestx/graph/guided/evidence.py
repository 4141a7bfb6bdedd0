"""A finished graph's evidence: for its junctions, and for an end at each edge of a segment."""

from bayestx.core.arrays import Float32s, Int8s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.formats.stored.graph_evidence import FULL_CLEARANCE, EndEvidence, end_fields
from bayestx.graph.edges import LEFT, RIGHT
from bayestx.graph.guided.pairing import TAIL
from bayestx.graph.placements import Placements
from bayestx.graph.steps import segment_at

NEAR_EDGE = 40  # bases; cleavage sites scatter over about this many


@jit(internal=True, allocates=False)
def _count_tails(
    starts: Int64s, lengths: Int64s, placed: Placements, evidence: Int8s, out: EndEvidence
) -> None:
    for fragment in range(len(evidence)):
        for side in range(2):
            if not evidence[fragment, TAIL + side]:
                continue
            if side == LEFT:
                position = placed.blocks[placed.offsets[2 * fragment], 0]
            else:
                position = placed.blocks[placed.offsets[2 * fragment + 2] - 1, 1]
            holder = segment_at(starts, position - side)
            nearest = -1
            least = NEAR_EDGE + 1
            for segment in range(max(holder - 1, 0), min(holder + 2, len(starts))):
                distance = abs(starts[segment] + side * lengths[segment] - position)
                if distance < least:
                    nearest = segment
                    least = distance
            if nearest >= 0:
                out.tails[nearest, side] += placed.weight[fragment]


@jit(internal=True, allocates=False)
def _measure_gaps(starts: Int64s, lengths: Int64s, covered: Int64s, out: EndEvidence) -> None:
    """`covered` [2, n] has the starts and the ends of the stretches that reads cover."""
    lows, highs = covered[0], covered[1]
    for segment in range(len(starts)):
        start = starts[segment]
        end = start + lengths[segment]
        island = segment_at(lows, start)
        if lows[island] == start and island > 0:
            out.clearance[segment, LEFT] = min(start - highs[island - 1], FULL_CLEARANCE)
        uncovered = end - start
        while island < len(lows) and lows[island] < end:
            uncovered -= max(min(highs[island], end) - max(lows[island], start), 0)
            island += 1
        if 0 < island < len(lows) and highs[island - 1] == end:
            out.clearance[segment, RIGHT] = min(lows[island] - end, FULL_CLEARANCE)
        out.uncovered[segment, LEFT] = out.uncovered[segment, RIGHT] = uncovered


@jit
def add_evidence(
    graph: tuple[Int64s, Int64s, Int32s],
    placed: Placements,
    of_fragments: Int8s,
    of_junctions: Float32s,
    covered: Int64s,
    tables: tuple[Float32s, Float32s],
) -> None:
    """Fill a graph's neutral `tables` of junctions and ends, given its starts, lengths and edges.

    `of_junctions` is [junctions, fields], in order of position.
    """
    starts, lengths, edges = graph
    ends = end_fields(tables[1])
    _count_tails(starts, lengths, placed, of_fragments, ends)
    _measure_gaps(starts, lengths, covered, ends)
    junction = 0
    for edge in range(len(edges)):
        source, target = edges[edge, 0], edges[edge, 1]
        ends.clearance[target, LEFT] = ends.clearance[source, RIGHT] = FULL_CLEARANCE
        if starts[source] + lengths[source] != starts[target]:
            for field in range(len(tables[0])):
                tables[0][field, edge] = of_junctions[junction, field]
            junction += 1
