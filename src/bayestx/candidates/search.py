"""Finding a graph's candidates: climb to the set that explains it best, and keep its rivals."""

import numpy as np

from bayestx.candidates import edits
from bayestx.candidates.evidence import Locus
from bayestx.candidates.fit import MAX_MEMBERS, new_scratch
from bayestx.candidates.likelihood import tally_flow
from bayestx.candidates.moves import HOPELESS, climb, list_moves
from bayestx.candidates.prior import LocusModel
from bayestx.core.arrays import Array
from bayestx.core.ragged import Paths, paths_from
from bayestx.formats.candidates import PRE_MRNA, Candidates
from bayestx.formats.graphs import NO_PATH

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


def _unexplained_reads(model: LocusModel, stray_share: Array) -> tuple[Array, Array]:
    """The reads that the members explain least, worst first, and the ways that they point."""
    locus = model.locus
    unexplained = locus.pooled * stray_share
    on_edge, _ = tally_flow(locus.topology, unexplained)
    least = MIN_SEED_SHARE * locus.library.mean_length * model.depth[locus.heads]
    rows = np.flatnonzero(
        (stray_share > 0.5) & (locus.classes[:, 1] == NO_PATH) & (unexplained > least)
    )
    rows = rows[np.argsort(-unexplained[rows], kind="stable")]
    return locus.classes[rows, 0], edits.best_ways(
        locus.topology, on_edge + FLOW_APPEAL * locus.edge_flow
    )


def _widen(
    model: LocusModel, kept: Paths, members: int, stray_share: Array, bare: bool
) -> tuple[Paths, bool]:
    """The kept paths and their edits, and whether those filled the pool."""
    graph, topology = model.locus.graph, model.locus.topology
    affordable = min(MAX_EVIDENCE, MAX_WORK // (members + 1) ** 2) // len(model.base)
    size = max(min(MAX_POOL, affordable), kept.size + graph.known.size + MIN_POOL)
    pool = edits.new_pool(size, size * len(graph.lengths))
    edits.add_paths(pool, topology, kept)
    edits.add_paths(pool, topology, graph.known)
    parents = Paths(kept.offsets[: members + 1], kept.segments)
    links = edits.neighbours_of(parents, len(graph.lengths))
    seeds, ways = _unexplained_reads(model, stray_share)
    edits.add_grafts(pool, topology, seeds, links, ways, model.ends, SEEDS + members)
    edits.add_crossovers(pool, topology, parents, links)
    edits.add_truncations(pool, topology, parents, model.ends, bare)
    offsets = pool.offsets[: pool.used[0] + 1]
    return Paths(offsets, pool.segments[: offsets[-1]]), bool(pool.used[0] > size)


def find_candidates(locus: Locus, most: int) -> Candidates:
    """Each round offers the paths one edit from the present set, and takes those that help.

    Ends that no step in coverage suggests are many, so they wait until the set has nearly settled.
    """
    model = LocusModel(locus)
    work, mean = new_scratch(len(model.base)), np.empty(len(model.base))
    sets, levels = np.zeros((2, MAX_MEMBERS + 2), np.int64), np.empty((2, MAX_MEMBERS + 2))
    size = fixed = int(locus.has_pre_mrna)
    levels[0, 0] = locus.library.noise * model.depth.mean()
    kept, stray_share, bare = paths_from([]), np.ones(len(locus.pooled)), False
    for _ in range(MAX_ROUNDS):
        paths, capped = _widen(model, kept, size - fixed, stray_share, bare)
        mix = model.mixture(paths)
        members = np.arange(1, size - fixed + 1)
        sets[1, fixed:size], levels[1] = members, levels[0]
        moves = list_moves(paths, locus.graph.lengths, members, RIVALS, 6 * paths.size)
        size, made, merit = climb(mix, work, moves, sets, levels, size, mean)
        merit[members] = np.maximum(merit[members], 0)
        merit[sets[0, :size]] = merit[PRE_MRNA] = -np.inf
        rivals = np.argsort(-merit, kind="stable")[: min(most, np.count_nonzero(merit > -HOPELESS))]
        kept = paths.take(np.concatenate((sets[0, fixed:size], rivals)))
        if settled := not made and bare:
            break
        bare = bare or made <= 1
        stray = model.base + fixed * levels[0, 0] * mix.evidence[PRE_MRNA]
        stray_share = (stray / mean)[locus.class_columns]
    count = min(kept.size, most)
    paths = Paths(np.append(0, kept.offsets[: count + 1]), kept.segments[: kept.offsets[count]])
    best = np.arange(1, min(size - fixed, count) + 1)
    return Candidates(locus.graph, paths, best, capped or not settled or size >= MAX_MEMBERS)
