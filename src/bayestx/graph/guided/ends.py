"""Evidence that a transcript ends, or does not, at the edge of a segment."""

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
def measure_ends(
    starts: Int64s,
    lengths: Int64s,
    edges: Int32s,
    placed: Placements,
    evidence: Int8s,
    covered: Int64s,
    table: Float32s,
) -> None:
    """Fill a `table` of `neutral_ends`, given the `evidence` of each placed fragment."""
    ends = end_fields(table)
    _count_tails(starts, lengths, placed, evidence, ends)
    _measure_gaps(starts, lengths, covered, ends)
    for edge in range(len(edges)):
        ends.clearance[edges[edge, 1], LEFT] = ends.clearance[edges[edge, 0], RIGHT] = (
            FULL_CLEARANCE
        )
