"""Finds the hits of one mate: by its seeds, or by a scan beside the hits of the other."""

from bayestx.core.arrays import Int64s, Records
from bayestx.core.intrinsics import popcount, prefetch
from bayestx.core.jit import jit
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.seeds import NOT_A_SEED, OWNER_SHIFT, K, bases_at, seed_at
from bayestx.quantification.mapping.verify_kernels import (
    MIN_ALIGNED,
    decide_quickly,
    differences,
    oriented,
    read_length,
    verify,
)
from bayestx.quantification.mapping.workspace import (
    MAX_HITS,
    MAX_SEED_PLACES,
    SeedIndex,
    Workspace,
)

ENOUGH_HITS = 64  # once a mate has this many, seeds with more places than this add only repeats
MAX_THOROUGH_HITS = 256  # a mate with more lies in a repeat, where clips and gaps tell nothing
SCANNED_ENTRIES = 16  # fewer are scanned faster than they are bisected
RESCUE_ANCHORS = 48  # hits of the other mate beside which to scan
RESCUE_PROBE = 20  # bases at each end of the read, of which one must match
RESCUE_MISMATCHES = 2
RESCUE_PENALTY = 24 * p.NAT  # a worse anchor is another copy of a repeat


@jit(inline=True, internal=True, allocates=False)
def hits_of(work: Workspace, mate: int) -> range:
    return range(mate * MAX_HITS, mate * MAX_HITS + work.hit_counts[mate])


@jit(inline=True, internal=True, allocates=False)
def next_seed(work: Workspace, read: int, offset: int, step: int, row: int) -> int:
    """Put the nearest seed from `offset` on in `row`, and return its offset, or -1."""
    seed = work.seeds[row]
    while 0 <= offset <= read_length(work.reads, read) - K:
        hashed = seed_at(work.reads.packed, work.reads.offsets[read] + offset)
        if hashed != NOT_A_SEED:
            seed["hash"] = hashed
            seed["offset"] = offset
            prefetch(work.reference.buckets, hashed >> work.reference.bucket_shift)
            return offset
        offset += step
    seed["hash"] = NOT_A_SEED
    return -1


@jit(inline=True, internal=True, allocates=False)
def _first_entry(entries: Int64s, key: int, low: int, end: int) -> int:
    high = end
    while high - low > SCANNED_ENTRIES:
        middle = (low + high) >> 1
        if entries[middle] < key:
            low = middle
        else:
            high = middle
    while low < end and entries[low] < key:
        low += 1
    return low


@jit(internal=True, allocates=False)
def look_up(index: SeedIndex, seeds: Records) -> None:
    """Find each SEED's range of entries, in sweeps that fetch what the next one reads."""
    entries = index.entries
    for row in range(len(seeds)):
        seed = seeds[row]
        seed["first"] = seed["last"] = 0
        if seed["hash"] != NOT_A_SEED:
            bucket = seed["hash"] >> index.bucket_shift
            seed["first"] = index.buckets[bucket]
            seed["last"] = index.buckets[bucket + 1]
            prefetch(entries, seed["first"])
            prefetch(entries, seed["last"] - 1)
    for row in range(len(seeds)):
        seed = seeds[row]
        key = seed["hash"] & ~index.place_mask
        end = seed["last"]
        first = last = _first_entry(entries, key, seed["first"], end)
        too_far = first + MAX_SEED_PLACES
        if too_far < end and entries[too_far] - key <= index.place_mask:
            last = too_far + 1
        else:
            while last < end and entries[last] - key <= index.place_mask:
                position = (entries[last] & index.place_mask) >> 1
                prefetch(index.packed, position >> 2)
                prefetch(index.owners, position >> OWNER_SHIFT)
                last += 1
        seed["first"] = first
        seed["last"] = last


@jit(inline=True, internal=True, allocates=False)
def _add_hit(work: Workspace, mate: int, sequence: int, reverse: int, diagonal: int) -> None:
    row = work.latest[sequence, mate]
    while row >= 0:
        if work.hits[row]["diagonal"] == diagonal and work.hits[row]["reverse"] == reverse:
            return
        row = work.hits[row]["next"]
    if work.hit_counts[mate] < MAX_HITS:
        row = mate * MAX_HITS + work.hit_counts[mate]
        hit = work.hits[row]
        hit["sequence"] = sequence
        hit["reverse"] = reverse
        hit["diagonal"] = diagonal
        hit["next"] = work.latest[sequence, mate]
        work.latest[sequence, mate] = row
        work.hit_counts[mate] += 1


@jit(inline=True, internal=True, allocates=False)
def clear_hits(work: Workspace) -> None:
    for mate in range(work.reads.mates):
        for row in hits_of(work, mate):
            work.latest[work.hits[row]["sequence"], mate] = -1
        work.hit_counts[mate] = 0


@jit(internal=True, allocates=False)
def follow_seeds(work: Workspace, mate: int, read: int, seeds: Records, thorough: bool) -> bool:
    """Add the seeds' places to a mate's hits, verify all, and tell if a repeat was skipped."""
    index = work.reference
    size = read_length(work.reads, read)
    skipped = False
    for row in range(len(seeds)):
        seed = seeds[row]
        places = seed["last"] - seed["first"]
        if places > MAX_SEED_PLACES:
            skipped = True
        elif not thorough or min(places, work.hit_counts[mate]) <= ENOUGH_HITS:
            for i in range(seed["first"], seed["last"]):
                position = (index.entries[i] & index.place_mask) >> 1
                reverse = (index.entries[i] ^ seed["hash"]) & 1
                diagonal = position - (size - K - seed["offset"] if reverse else seed["offset"])
                _add_hit(work, mate, int(index.owners[position >> OWNER_SHIFT]), reverse, diagonal)
    thorough &= work.hit_counts[mate] <= MAX_THOROUGH_HITS
    for row in hits_of(work, mate):
        if thorough or not decide_quickly(work, row, read, size):
            verify(work, row, read, size, thorough)
    return skipped


@jit(internal=True, allocates=False)
def rescue(work: Workspace, mate: int, read: int) -> None:
    """Scan for a mate beside those hits of the other that have no partner."""
    size = read_length(work.reads, read)
    if size < MIN_ALIGNED:
        return
    known = work.hit_counts[mate]
    for number in range(min(work.hit_counts[1 - mate], RESCUE_ANCHORS)):
        anchor = work.hits[(1 - mate) * MAX_HITS + number]
        sequence = anchor["sequence"]
        if anchor["penalty"] > RESCUE_PENALTY or work.latest[sequence, mate] >= 0:
            continue
        reverse = 1 - anchor["reverse"]
        low, high = work.reference.bounds[sequence, 0], work.reference.bounds[sequence, 1]
        begin = low + (anchor["left"] if reverse else anchor["right"] - p.MAX_FRAGMENT)
        end = min(begin + p.MAX_FRAGMENT, high) - RESCUE_PROBE + 1
        at = oriented(work.reads, read, reverse)
        head = bases_at(work.reads.packed, at, RESCUE_PROBE)
        tail = bases_at(work.reads.packed, at + size - RESCUE_PROBE, RESCUE_PROBE)
        for position in range(max(begin, low), end):
            here = bases_at(work.reference.packed, position, RESCUE_PROBE)
            head_errors = popcount(differences(here, head))
            tail_errors = popcount(differences(here, tail))
            if min(head_errors, tail_errors) <= RESCUE_MISMATCHES:
                offset = 0 if head_errors <= tail_errors else size - RESCUE_PROBE
                _add_hit(work, mate, sequence, reverse, position - offset)
                break
    for number in range(known, work.hit_counts[mate]):
        verify(work, mate * MAX_HITS + number, read, size, True)
