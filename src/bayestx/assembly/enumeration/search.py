"""Finding a graph's candidates: climb to the set that explains it best, and keep its rivals."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.enumeration import edits
from bayestx.assembly.enumeration.climb import climb
from bayestx.assembly.model.fit import new_workspace
from bayestx.assembly.model.likelihood import tally_flow
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.moves import NEGLIGIBLE_LOSS, SetState, list_moves
from bayestx.assembly.model.prior import BARE_END, NO_END, LocusModel
from bayestx.assembly.model.topology import LEFT_READ, RIGHT_READ, Topology
from bayestx.core.arrays import Float64s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import NO_PATHS, Paths
from bayestx.core.sorting import largest_first
from bayestx.formats.stored.candidates import PRE_MRNA, Candidates
from bayestx.formats.stored.graphs import NO_PATH
from bayestx.graph.edges import LEFT, RIGHT

# These bound the work on one graph, however tangled.
MAX_ROUNDS = 12
MAX_POOL = 1500
MAX_EVIDENCE = 20_000_000  # paths times columns: 80 MB
MAX_WORK = 1_000_000_000  # the same times the members: about a second a round
MIN_POOL = 50
GROWTH = 16  # in one round, a set may double and gain this many members more
MOVES_PER_PATH = 10
SEEDS = 8  # unexplained reads to grow paths from in a round, plus one for each member
MIN_SEED_SHARE = 0.003  # of the local depth; a rarer read is what noise would give
MIN_END_SHARE = 0.05  # of the local depth; about as many long reads break in any one exon
RIVALS = 2  # members that a new path is tried in place of
FLOW_APPEAL = 0.1  # a growing path follows unexplained reads first, and all reads otherwise


class Leads(NamedTuple):
    """Where to look for new paths."""

    pooled: Float64s  # [classes]
    unexplained_share: Float64s  # [classes]: what the present set leaves to noise and pre-mRNA
    depth: Float64s  # [segments]
    edge_flow: Float64s  # [edges]
    ends: Int64s  # [segments, 2]
    bare_ends: bool  # whether to try the ends that no step in coverage suggests
    first_long_read: int


@jit(internal=True)
def _unexplained_reads(graph: Topology, leads: Leads) -> tuple[Int64s, Int64s]:
    """The reads that the members explain least, worst first, and the edges that they favour."""
    unexplained = np.zeros(len(leads.pooled))
    urgency = np.zeros(len(leads.pooled))
    for head in range(len(graph.lengths)):
        least = MIN_SEED_SHARE * graph.mean_length * leads.depth[head]
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            unexplained[row] = leads.pooled[row] * leads.unexplained_share[row]
            routed = graph.classes[row, RIGHT_READ] == NO_PATH
            if routed and leads.unexplained_share[row] > 0.5 and unexplained[row] > least:
                urgency[row] = unexplained[row]
    seeds = largest_first(urgency, 0.0)
    for at in range(len(seeds)):
        seeds[at] = graph.classes[seeds[at], LEFT_READ]
    appeal, _ = tally_flow(graph, unexplained)
    for edge in range(len(appeal)):
        appeal[edge] += FLOW_APPEAL * leads.edge_flow[edge]
    return seeds, edits.best_edges(graph, appeal)


@jit
def _widen(
    graph: Topology, kept: Paths, known: Paths, members: int, leads: Leads, capacity: int
) -> tuple[Int64s, Int32s]:
    """The offsets and segments of the kept paths, the known ones, and edits of the first
    `members` kept."""
    pool = edits.new_pool(capacity, capacity * len(graph.lengths))
    edits.add_paths(pool, graph, kept)
    edits.add_paths(pool, graph, known)
    parents = Paths(kept.offsets[: members + 1], kept.segments)
    neighbours = edits.neighbours_of(parents, len(graph.lengths))
    seeds, best_edges = _unexplained_reads(graph, leads)
    posts = edits.Signposts(neighbours, best_edges, leads.ends, leads.first_long_read)
    edits.add_grafts(pool, graph, seeds, posts, SEEDS + members)
    if graph.short_share:  # long reads show themselves which parts go together
        edits.add_crossovers(pool, graph, parents, neighbours)
    edits.add_truncations(pool, graph, parents, leads.ends, leads.bare_ends)
    offsets = pool.offsets[: pool.used[0] + 1]
    return offsets, pool.segments[: offsets[-1]]


@jit
def _carried_over(
    state: SetState, fixed: int, size: int, earlier: int, merit: Float64s, most: int
) -> tuple[Float64s, Int64s]:
    """The set's abundances, the `fixed` first and then falling; and its transcripts in that order,
    followed by their `most` likely rivals.

    Paths 1 to `earlier` were the set before, so they are rivals at the least.
    """
    for path in range(1, earlier + 1):
        merit[path] = max(merit[path], 0.0)
    merit[PRE_MRNA] = -np.inf
    for at in range(size):
        merit[state.members[at]] = -np.inf
    rivals = largest_first(merit, -NEGLIGIBLE_LOSS)[:most]
    order = largest_first(state.abundance[fixed:size], -np.inf)
    abundance = state.abundance[:size].copy()
    rows = np.empty(len(order) + len(rivals), np.int64)
    for at in range(len(order)):
        abundance[fixed + at] = state.abundance[fixed + order[at]]
        rows[at] = state.members[fixed + order[at]]
    for at in range(len(rivals)):
        rows[len(order) + at] = rivals[at]
    return abundance, rows


@jit
def _ends_that_reads_use(
    graph: Topology, pooled: Float64s, depth: Float64s, ends: Int64s
) -> Int64s:
    """`ends` of a graph of long reads, without the bare ones at which few reads end."""
    ending = np.zeros(ends.shape)
    for head in range(len(depth)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            ending[head, LEFT] += pooled[row]
            ending[graph.cell_tails[graph.cell_of[row]], RIGHT] += pooled[row]
    used = ends.copy()
    for segment in range(len(depth)):
        for side in range(2):
            few = ending[segment, side] < MIN_END_SHARE * graph.mean_length * depth[segment]
            if few and ends[segment, side] == BARE_END:
                used[segment, side] = NO_END
    return used


def find_candidates(locus: Locus, most: int) -> Candidates:
    """Each round offers the paths one edit from the present set, and takes those that help.

    Ends that no step in coverage suggests are many, so they wait until the set has nearly settled.
    Long reads alone leave few, which need not wait.
    """
    model = LocusModel(locus)
    graph = locus.graph
    fixed = model.fixed_members
    abundance = np.full(fixed, model.usual_pre_mrna())
    kept = NO_PATHS
    unexplained = np.ones(len(locus.pooled))
    ends = model.ends
    if bare_ends := not locus.topology.short_share:
        ends = _ends_that_reads_use(locus.topology, locus.pooled, model.depth, ends)
    for _ in range(MAX_ROUNDS):
        count = len(abundance) - fixed
        affordable = min(MAX_EVIDENCE, MAX_WORK // (count + 1)) // len(model.base)
        capacity = max(min(MAX_POOL, affordable), kept.size + graph.known.size + MIN_POOL)
        leads = Leads(
            locus.pooled,
            unexplained,
            model.depth,
            locus.edge_flow,
            ends,
            bare_ends,
            graph.reads.size,
        )
        paths = Paths(*_widen(locus.topology, kept, graph.known, count, leads, capacity))
        mix = model.mixture(paths)
        members = np.arange(1, count + 1)
        largest = min(2 * count + GROWTH, most) + fixed
        work = new_workspace(len(model.base), largest + 2)
        state = model.start_from(mix, members, abundance, largest)
        moves = list_moves(paths, graph.lengths, members, RIVALS, MOVES_PER_PATH * paths.size)
        size, made, merit = climb(mix, work, moves, state, len(abundance))
        abundance, rows = _carried_over(state, fixed, size, count, merit, most)
        kept = paths.take(rows)
        if settled := not made and bare_ends:
            break
        bare_ends = bare_ends or made <= 1
        background = model.base + abundance[0] * mix.evidence[PRE_MRNA] if fixed else model.base
        unexplained = (background / state.mean)[locus.class_columns]
    capped = paths.size > capacity or not settled or size - fixed >= most
    offsets = np.concatenate((kept.offsets[:1], kept.offsets[: most + 1]))
    best = np.arange(1, min(size - fixed, most) + 1)
    return Candidates(graph, Paths(offsets, kept.segments[: offsets[-1]]), best, capped)
