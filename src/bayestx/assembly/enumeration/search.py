"""Finding a graph's candidates: climb to the set that explains it best, and keep its rivals."""

import numpy as np

from bayestx.assembly.enumeration import edits
from bayestx.assembly.model.evidence import Locus
from bayestx.assembly.model.fit import MAX_MEMBERS, new_scratch
from bayestx.assembly.model.likelihood import Topology, tally_flow
from bayestx.assembly.model.moves import HOPELESS, climb, list_moves
from bayestx.assembly.model.prior import LocusModel
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import NO_PATHS, Paths
from bayestx.core.sorting import largest_first
from bayestx.formats.stored.candidates import PRE_MRNA, Candidates
from bayestx.formats.stored.graphs import NO_PATH

# These bound the work on one graph, however tangled.
MAX_ROUNDS = 12
MAX_POOL = 1500
MAX_EVIDENCE = 20_000_000  # paths times columns: 80 MB
MAX_WORK = 1_000_000_000  # the same times the square of the members: about a second a round
MIN_POOL = 50
SEEDS = 8  # unexplained reads to grow paths from in a round, plus one for each member
MIN_SEED_SHARE = 0.003  # of the local depth; a rarer read is what noise would give
RIVALS = 2  # members that a new path is tried in place of
FLOW_APPEAL = 0.1  # a growing path follows unexplained reads first, and all reads otherwise


@jit(internal=True)
def _unexplained_reads(
    graph: Topology, pooled: Array, stray_share: Array, depth: Array, edge_flow: Array
) -> tuple[Array, Array]:
    """The reads that the members explain least, worst first, and the ways that they point."""
    unexplained, urgency = np.zeros(len(pooled)), np.zeros(len(pooled))
    for head in range(len(depth)):
        least = MIN_SEED_SHARE * graph.mean_length * depth[head]
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            unexplained[row] = pooled[row] * stray_share[row]
            routed = graph.classes[row, 1] == NO_PATH
            if routed and stray_share[row] > 0.5 and unexplained[row] > least:
                urgency[row] = unexplained[row]
    seeds, appeal = largest_first(urgency, 0.0), tally_flow(graph, unexplained)[0]
    for at in range(len(seeds)):
        seeds[at] = graph.classes[seeds[at], 0]
    for edge in range(len(appeal)):
        appeal[edge] += FLOW_APPEAL * edge_flow[edge]
    return seeds, edits.best_ways(graph, appeal)


@jit
def _widen(
    graph: Topology,
    kept: Paths,
    known: Paths,
    members: int,
    reads: tuple[Array, Array, Array, Array],
    ends: Array,
    bare: bool,
    size: int,
) -> tuple[Array, Array]:
    """The offsets and segments of the kept paths, the known ones, and edits: `size` at most."""
    pool = edits.new_pool(size, size * len(graph.lengths))
    edits.add_paths(pool, graph, kept)
    edits.add_paths(pool, graph, known)
    parents = Paths(kept.offsets[: members + 1], kept.segments)
    links = edits.neighbours_of(parents, len(graph.lengths))
    seeds, ways = _unexplained_reads(graph, *reads)
    edits.add_grafts(pool, graph, seeds, links, ways, ends, SEEDS + members)
    edits.add_crossovers(pool, graph, parents, links)
    edits.add_truncations(pool, graph, parents, ends, bare)
    offsets = pool.offsets[: pool.used[0] + 1]
    return offsets, pool.segments[: offsets[-1]]


@jit
def _keep(
    paths: Paths, chosen: Array, members: int, merit: Array, most: int
) -> tuple[Array, Array]:
    """The offsets and segments of the `chosen` paths, and then of their `most` likely rivals.

    Paths 1 to `members` were the set before, so they are rivals at the least.
    """
    for path in range(1, members + 1):
        merit[path] = max(merit[path], 0.0)
    merit[PRE_MRNA] = -np.inf
    for path in chosen:
        merit[path] = -np.inf
    rivals = largest_first(merit, -HOPELESS)[:most]
    offsets = np.zeros(len(chosen) + len(rivals) + 1, np.int64)
    segments, used = np.empty(len(paths.segments), np.int32), 0
    for row in range(len(offsets) - 1):
        path = chosen[row] if row < len(chosen) else rivals[row - len(chosen)]
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            segments[used] = paths.segments[step]
            used += 1
        offsets[row + 1] = used
    return offsets, segments[:used]


def find_candidates(locus: Locus, most: int) -> Candidates:
    """Each round offers the paths one edit from the present set, and takes those that help.

    Ends that no step in coverage suggests are many, so they wait until the set has nearly settled.
    """
    model, graph = LocusModel(locus), locus.graph
    work, mean = new_scratch(len(model.base)), np.empty(len(model.base))
    sets, levels = model.starting_sets()
    size = fixed = int(locus.has_pre_mrna)
    kept, stray_share, bare = NO_PATHS, np.ones(len(locus.pooled)), False
    for _ in range(MAX_ROUNDS):
        count = size - fixed
        affordable = min(MAX_EVIDENCE, MAX_WORK // (count + 1) ** 2) // len(model.base)
        room = max(min(MAX_POOL, affordable), kept.size + graph.known.size + MIN_POOL)
        reads = locus.pooled, stray_share, model.depth, locus.edge_flow
        paths = Paths(
            *_widen(locus.topology, kept, graph.known, count, reads, model.ends, bare, room)
        )
        mix, members = model.mixture(paths), np.arange(1, count + 1)
        sets[1, fixed:size], levels[1] = members, levels[0]
        moves = list_moves(paths, graph.lengths, members, RIVALS, 6 * paths.size)
        size, made, merit = climb(mix, work, moves, sets, levels, size, mean)
        kept = Paths(*_keep(paths, sets[0, fixed:size], count, merit, most))
        if settled := not made and bare:
            break
        bare = bare or made <= 1
        stray = model.base + levels[0, 0] * mix.evidence[PRE_MRNA] if fixed else model.base
        stray_share = (stray / mean)[locus.class_columns]
    capped = paths.size > room or not settled or size >= MAX_MEMBERS
    offsets = np.concatenate((kept.offsets[:1], kept.offsets[: most + 1]))
    best = np.arange(1, min(size - fixed, most) + 1)
    return Candidates(graph, Paths(offsets, kept.segments[: offsets[-1]]), best, capped)
