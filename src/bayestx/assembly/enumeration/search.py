"""Finding a graph's candidates: climb to the set that explains it best, and keep its rivals."""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.enumeration import edits
from bayestx.assembly.enumeration.climb import climb
from bayestx.assembly.model.fit import Mixture, new_workspace
from bayestx.assembly.model.library import Library, LibraryModel
from bayestx.assembly.model.likelihood import fill_evidence, no_rows, tally_flow
from bayestx.assembly.model.locus import Locus, locus_of
from bayestx.assembly.model.moves import NEGLIGIBLE_LOSS, SetState, list_moves, start_from
from bayestx.assembly.model.prior import BARE_END, NO_END, LocusModel, mixture_of, model_of
from bayestx.assembly.model.topology import LEFT_READ, RIGHT_READ, Topology
from bayestx.core.arrays import Float64s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths, no_paths, take_paths
from bayestx.core.sorting import largest_first
from bayestx.formats.stored.candidates import PRE_MRNA, Candidates
from bayestx.formats.stored.graph_arrays import NO_PATH, GraphArrays
from bayestx.formats.stored.graphs import Graph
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


@jit(internal=True)
def _widen(
    graph: Topology, kept: Paths, known: Paths, members: int, leads: Leads, capacity: int
) -> Paths:
    """The kept paths, the known ones, and edits of the first `members` kept."""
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
    return Paths(offsets, pool.segments[: offsets[-1]])


@jit(internal=True)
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
    abundance = np.full(size, state.abundance[PRE_MRNA])
    rows = np.empty(len(order) + len(rivals), np.int64)
    for at in range(len(order)):
        abundance[fixed + at] = state.abundance[fixed + order[at]]
        rows[at] = state.members[fixed + order[at]]
    for at in range(len(rivals)):
        rows[len(order) + at] = rivals[at]
    return abundance, rows


@jit(internal=True)
def _ends_that_reads_use(
    graph: Topology, pooled: Float64s, depth: Float64s, ends: Int64s
) -> Int64s:
    """`ends` of a graph of long reads, without the bare ones at which few reads end."""
    ending = np.zeros(ends.shape)
    for head in range(len(depth)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            ending[head, LEFT] += pooled[row]
            ending[graph.cell_tails[graph.cell_of[row]], RIGHT] += pooled[row]
    used = np.empty(ends.shape, np.int64)
    for segment in range(len(depth)):
        for side in range(2):
            few = ending[segment, side] < MIN_END_SHARE * graph.mean_length * depth[segment]
            is_bare = ends[segment, side] == BARE_END
            used[segment, side] = NO_END if few and is_bare else ends[segment, side]
    return used


@jit(internal=True, allocates=False)
def _update_unexplained(locus: Locus, mix: Mixture, state: SetState, shares: Float64s) -> None:
    pre_mrna = state.abundance[PRE_MRNA] if locus.has_pre_mrna else 0.0
    for row, column in enumerate(locus.class_columns):
        background = mix.base[column] + pre_mrna * mix.evidence[PRE_MRNA, column]
        shares[row] = background / state.mean[column]


@jit(internal=True)
def _climb_in_rounds(
    locus: Locus, model: LocusModel, first_long_read: int, most: int
) -> tuple[Paths, int, bool]:
    """The set's transcripts followed by its rivals, how many the former are, and whether a limit
    was met.

    Each round offers the paths one edit from the present set, and takes those that help. Ends that
    no step in coverage suggests are many, so they wait until the set has nearly settled. Long reads
    alone leave few, which need not wait.
    """
    graph = locus.topology
    fixed = model.fixed_members
    abundance = np.full(fixed, model.usual_pre_mrna)
    kept = no_paths()
    rows = no_rows()
    unexplained = np.full(len(locus.pooled), 1.0)
    ends = model.ends
    bare_ends = not graph.short_share
    if bare_ends:
        ends = _ends_that_reads_use(graph, locus.pooled, model.depth, ends)
    count = 0
    capped = True
    for _ in range(MAX_ROUNDS):
        affordable = min(MAX_EVIDENCE, MAX_WORK // (count + 1)) // len(model.base)
        given = len(kept.offsets) + len(locus.known.offsets) - 2
        capacity = max(min(MAX_POOL, affordable), given + MIN_POOL)
        leads = Leads(
            locus.pooled,
            unexplained,
            model.depth,
            locus.edge_flow,
            ends,
            bare_ends,
            first_long_read,
        )
        paths = _widen(graph, kept, locus.known, count, leads, capacity)
        rows = fill_evidence(graph, paths, locus.has_pre_mrna, rows)
        mix = mixture_of(locus, model, paths, rows)
        members = np.arange(count + 1)[1:]
        largest = min(2 * count + GROWTH, most) + fixed
        work = new_workspace(len(model.base), largest + 2)
        state = start_from(mix, members, abundance, largest)
        moves = list_moves(paths, graph.lengths, members, RIVALS, MOVES_PER_PATH * len(rows.keys))
        size, made, merit = climb(mix, work, moves, state, len(abundance))
        abundance, chosen = _carried_over(state, fixed, size, count, merit, most)
        kept = take_paths(paths, chosen)
        count = size - fixed
        if not made and bare_ends:
            capped = len(rows.keys) > capacity or count >= most
            break
        bare_ends = bare_ends or made <= 1
        _update_unexplained(locus, mix, state, unexplained)
    return kept, count, capped


@jit
def _search(graph: GraphArrays, library: Library, most: int) -> tuple[Int64s, Int32s, Int64s, bool]:
    """The offsets and segments of the candidates, the best set, and whether a limit was met."""
    locus = locus_of(graph, library)
    kept, count, capped = _climb_in_rounds(
        locus, model_of(locus), len(graph.reads.offsets) - 1, most
    )
    offsets = np.zeros(min(len(kept.offsets), most + 1) + 1, np.int64)  # the pre-mRNA comes first
    for path in range(1, len(offsets)):
        offsets[path] = kept.offsets[path - 1]
    return offsets, kept.segments[: offsets[-1]], np.arange(min(count, most) + 1)[1:], capped


def find_candidates(graph: Graph, library: LibraryModel, most: int) -> Candidates:
    offsets, segments, best, capped = _search(graph.arrays(), library.arrays, most)
    return Candidates(graph, Paths(offsets, segments), best, capped)
