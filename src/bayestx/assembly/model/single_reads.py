"""Single reads are scarce near the end of a transcript on which their fragments go on unseen.

A read is one end of a longer fragment, and that must fit on the transcript too. Taken for the
whole fragment, it would make the slow rise of coverage there look like a later start.
"""

import numpy as np

from bayestx.assembly.model.topology import (
    SHORT,
    Topology,
    by_side,
    cell_column,
    class_column,
    empty_cells_column,
)
from bayestx.core.arrays import Float32s, Int64s
from bayestx.core.jit import jit

LONG_FRAGMENT = 300.0  # single reads do not show their fragments' lengths, and few are longer
MOST_THINNED = 0.85  # at the very end, which in a graph is where some read did lie


@jit(inline=True, internal=True, allocates=False)
def _mean_loss(near: float, far: float, reach: float) -> float:
    """Of the reads between two distances from an end. It falls in a line to zero at `reach`."""
    near = max(near, 0.0)
    far = max(far, near + 1)
    area = max(reach - near, 0.0) ** 2 - max(reach - far, 0.0) ** 2
    return MOST_THINNED * area / (2 * reach * (far - near))


@jit(inline=True, internal=True, allocates=False)
def _share_left(graph: Topology, length: int, sign: int, first: float, past: float) -> float:
    """Of the reads that start from `first` to `past` on a transcript."""
    left, right = by_side(graph.unseen[0], graph.unseen[1], sign)
    reach = max(LONG_FRAGMENT - graph.mean_length, 1.0)
    last_start = length - graph.mean_length
    left *= _mean_loss(first, min(past, last_start), reach)
    right *= _mean_loss(last_start - past, last_start - first, reach)
    return 1 - left - right


@jit(internal=True)
def thin_near_ends(
    graph: Topology, position: Int64s, length: int, sign: int, evidence: Float32s
) -> None:
    """Scale a transcript's `evidence` [columns]. A segment that it lacks has no `position` >= 0."""
    shares = np.empty(len(graph.cell_tails))
    for head in range(len(graph.lengths)):
        if position[head] < 0:
            continue
        start = float(position[head])
        end = start + graph.lengths[head]
        evidence[empty_cells_column(graph, head)] *= _share_left(graph, length, sign, start, end)
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            tail = graph.cell_tails[cell]
            shares[cell] = 1.0
            if graph.cell_kinds[cell] == SHORT and position[tail] >= 0:
                first = position[tail] - graph.mean_length
                past = min(first + graph.lengths[tail], end)
                shares[cell] = _share_left(graph, length, sign, max(first, start), past)
                evidence[cell_column(graph, head, cell)] *= shares[cell]
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            evidence[class_column(graph, head, row)] *= shares[graph.cell_of[row]]
