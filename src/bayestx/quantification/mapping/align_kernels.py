"""Seed, verify and pair: the steps by which a fragment is placed.

A first try uses the outermost seed at each end of each mate, and allows only a few mismatches. A
fragment that it leaves without a good placement gets all seeds, gaps, clipping and mate rescue.
"""

from bayestx.core.intrinsics import trailing_zeros
from bayestx.core.jit import jit
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.hit_kernels import (
    clear_hits,
    follow_seeds,
    look_up,
    next_seed,
    rescue,
)
from bayestx.quantification.mapping.pair_kernels import list_pairs, report
from bayestx.quantification.mapping.seeds import NOT_A_SEED, K, seed_at
from bayestx.quantification.mapping.verify_kernels import MIN_ALIGNED, read_length
from bayestx.quantification.mapping.workspace import (
    FRAGMENTS_AT_ONCE,
    MAX_PAIRS,
    OUTER_SEEDS,
    Workspace,
)

GOOD_PENALTY = 17 * p.NAT  # a worse fragment may well fit better with a gap, or elsewhere
MARKS = 62  # bits of a positive integer
OUTER_SEEDS_ONLY, ALL_SEEDS, MATE_RESCUE = range(3)


@jit(internal=True, allocates=False)
def _look_up_outer_seeds(work: Workspace, first: int, fragments: int) -> None:
    for row in range(OUTER_SEEDS * fragments):
        mate = (row >> 1) & 1
        work.seeds[row]["hash"] = NOT_A_SEED
        if mate < work.reads.mates:
            read = first + row // OUTER_SEEDS + mate * work.reads.fragments
            offset, step = (read_length(work.reads, read) - K, -1) if row & 1 else (0, 1)
            next_seed(work, read, offset, step, row)
    look_up(work.reference, work.seeds[: OUTER_SEEDS * fragments])


@jit(internal=True, allocates=False)
def _look_up_all_seeds(work: Workspace, read: int) -> tuple[int, int]:
    """Returns their rows of `work.seeds`."""
    first = last = OUTER_SEEDS * FRAGMENTS_AT_ONCE
    start = work.reads.offsets[read]
    places = read_length(work.reads, read) - K + 1
    for group in range(0, places, MARKS):
        marks = 0  # a branch at each place would be mispredicted at every seed
        for place in range(min(MARKS, places - group)):
            marks |= (seed_at(work.reads.packed, start + group + place) != NOT_A_SEED) << place
        while marks:
            next_seed(work, read, group + trailing_zeros(marks), 1, last)
            marks &= marks - 1
            last += 1
    look_up(work.reference, work.seeds[first:last])
    return first, last


@jit(inline=True, internal=True, allocates=False)
def _search(work: Workspace, fragment: int, seed_row: int) -> tuple[int, bool]:
    """Fill `work.pairs`. Returns their number, and whether a seed was skipped as a repeat."""
    count = 0
    skipped = False
    for attempt in range(MATE_RESCUE + 1):
        thorough = attempt != OUTER_SEEDS_ONLY
        for mate in range(work.reads.mates):
            read = fragment + mate * work.reads.fragments
            if attempt == MATE_RESCUE:
                rescue(work, mate, read)
                continue
            first, last = seed_row + 2 * mate, seed_row + 2 * mate + 2
            if thorough:
                first, last = _look_up_all_seeds(work, read)
            skipped |= follow_seeds(work, mate, read, work.seeds[first:last], thorough)
        count, least = list_pairs(work, fragment, thorough)
        if least <= GOOD_PENALTY or (attempt == ALL_SEEDS and work.reads.mates == 1):
            break
    clear_hits(work)
    return count, skipped


@jit(inline=True, internal=True, allocates=False)
def _why_unplaced(work: Workspace, fragment: int, skipped: bool) -> int:
    for mate in range(work.reads.mates):
        if read_length(work.reads, fragment + mate * work.reads.fragments) >= MIN_ALIGNED:
            return p.REPETITIVE if skipped else p.UNALIGNED
    return p.TOO_SHORT


@jit(allocates=False)
def place_fragments(work: Workspace, first: int, out: p.Placements) -> int:
    """Place fragments from `first` until they end or `out` may not hold another's; say where."""
    for group in range(first, work.reads.fragments, FRAGMENTS_AT_ONCE):
        size = min(FRAGMENTS_AT_ONCE, work.reads.fragments - group)
        _look_up_outer_seeds(work, group, size)
        for fragment in range(group, group + size):
            used = out.offsets[fragment]
            if used + MAX_PAIRS > len(out.rows):
                return fragment
            count, skipped = _search(work, fragment, OUTER_SEEDS * (fragment - group))
            if count:
                kind, used = report(work.pairs[:count], work.reference.transcripts, out.rows, used)
            else:
                kind = _why_unplaced(work, fragment, skipped)
            out.kinds[fragment] = kind
            out.offsets[fragment + 1] = used
    return work.reads.fragments
