"""Kernels that grow a contig a base at a time, by the vote of the reads that overlap its end.

A read joins when one of its first k-mers appears in the contig, and is used up if it follows the
contig to its own end with few mismatches. So errors and SNPs vanish into the consensus, while reads
of another isoform or another copy of a repeat stay free to form a later contig.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import Bools, Bytes, Float32s, Float64s, Int32s, Int64s
from bayestx.core.intrinsics import compare_and_swap, prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.contigs.claims import POSITION, note, release, take
from bayestx.graph.denovo.kmer_index import (
    KMER_MASK,
    PAYLOAD,
    K,
    KmerIndex,
    first_entry,
    has_key,
    key_at,
    kmer_key,
    prefetch_cell,
    prefetch_entries,
)
from bayestx.graph.denovo.sequences import DOUBTFUL, flip

READ_KMERS = 3  # from each end of a read, so that it takes three errors to hide it
MAX_VOTERS = 1 << 19
MAX_CONTIG = 1 << 17  # longer than any mRNA; what lies beyond becomes another contig
LONGEST_CONTIG = 2 * MAX_CONTIG  # grown both ways
EITHER_STRAND = -1

# A read may differ from its contig by about 3%, with a doubtful mismatch counting a third.
SURE_COST, FREE_COST, BASES_PER_COST = 3, 3, 16
# A voter's trust is its overlap in bases, less this for each unit of mismatch cost, and more this
# if its mate lies in the contig. Votes go by trust to the fourth, so whole reads decide in repeats.
TRUST_PER_COST, MATE_TRUST, SEED_TRUST = 6, 40, 60
DOUBTFUL_VOTE = 0.1
MIN_TRUST = 18
# Where reads of other places share the last k-mers, the contig needs a long overlap or a mate.
REPEAT_READ_SHARE, REPEAT_READS = 0.55, 2
MAX_MATE_DISTANCE = 800
# A k-mer that begins many more reads than the contig is deep is a repeat, and recruits none.
KMER_READS, KMER_READS_PER_DEPTH = 100, 2
RECRUIT_EVERY = 8  # bases; lets look-ups overlap, and new voters have little say anyway
READS_AHEAD = 2  # of each k-mer, whose claims are fetched early; most k-mers begin no more
# The contig stops where depth falls to this share of its recent peak: the transcript has ended.
MIN_DEPTH_SHARE, PEAK_DECAY = 0.02, 0.995

# A read that reaches past the contig's end.
VOTER = np.dtype(
    [
        ("member", np.int64),  # the read above its position (see `claims`)
        ("next", np.int64),  # the index of its next base
        ("step", np.int64),  # 1, or -1 if it is reverse-complemented
        ("left", np.int64),  # bases
        ("trust", np.int64),
        ("budget", np.int64),  # the mismatch cost that it can still bear
        ("weight", np.float64),
    ]
)
# How far the contig has come.
TIP = np.dtype(
    [
        ("size", np.int64),  # bases
        ("members", np.int64),  # reads used up
        ("voters", np.int64),
        ("scanned", np.int64),  # bases whose k-mers have recruited
        ("kmer", np.int64),  # the last of those k-mers
        ("first_kmer_end", np.int64),  # where this scan's first whole k-mer ends
        ("strand", np.int64),  # on which reads may join, or EITHER_STRAND
        ("peak", np.float64),  # of the recent depth
    ]
)


class ReadPool(NamedTuple):
    """`NormalisedReads`, ready to be recruited. All threads share it."""

    bases: Bytes
    offsets: Int64s
    weights: Float32s
    counts: Int32s
    kmers: KmerIndex  # of `read_entries`
    claims: Int64s  # [reads]
    stranded: bool
    repeat_overlap: int  # what a read needs to carry a contig through a repeat


class Scratch(NamedTuple):
    """One thread's growing contig."""

    tip: NDArray[np.void]  # TIP[1]
    contig: Bytes
    members: Int64s  # each read that is used up, above its position
    voters: NDArray[np.void]  # VOTER[MAX_VOTERS]
    foreign: Int64s  # reads of other places that were met before each base
    keys: Int64s  # [RECRUIT_EVERY]
    entries: Int64s  # [RECRUIT_EVERY]: each key's `first_entry`
    votes: Float64s  # [8], by cleaned base
    notes: Int32s  # see `claims.note`
    pileup: Float32s  # [8 * bases]


class Task(NamedTuple):
    name: int  # see `claims`
    seed: int  # a read
    settled: int  # the first name that is not settled
    spoiled: Bools  # by name


def new_scratch(reads: int, notes: int) -> Scratch:
    """Only the pages that are touched become memory."""
    bases = LONGEST_CONTIG + 1
    return Scratch(
        tip=np.zeros(1, TIP),
        contig=np.empty(bases, np.uint8),
        members=np.empty(reads, np.int64),
        voters=np.empty(MAX_VOTERS, VOTER),
        foreign=np.zeros(bases, np.int64),
        keys=np.empty(RECRUIT_EVERY, np.int64),
        entries=np.empty(RECRUIT_EVERY, np.int64),
        votes=np.empty(8),
        notes=np.empty(notes, np.int32),
        pileup=np.empty(8 * bases, np.float32),
    )


@jit
def read_entries(bases: Bytes, offsets: Int64s, first: int, past: int) -> Int64s:
    """The first k-mers of both strands of each read, with the payload (read, strand, which)."""
    entries = np.empty(2 * READ_KMERS * (past - first), np.int64)
    size = 0
    for read in range(first, past):
        start, end = offsets[read], offsets[read + 1]
        for strand in range(2):
            for which in range(min(READ_KMERS, (end - start) // K)):
                at = end - 1 - which * K if strand else start + which * K
                key = key_at(bases, at, 1 - 2 * strand)
                entries[size] = key << 32 | read << 3 | strand << 2 | which
                size += 1
    return entries[:size]


@jit(inline=True, internal=True, allocates=False)
def _length(pool: ReadPool, read: int) -> int:
    return int(pool.offsets[read + 1] - pool.offsets[read])


@jit(inline=True, internal=True, allocates=False)
def _enlist(voter: Any, pool: ReadPool, read: int, strand: int, known: Bytes, start: int) -> bool:
    """Lay a read on the contig's `known` bases from `start`, and say whether it fits them."""
    length = _length(pool, read)
    at = pool.offsets[read + 1] - 1 if strand else pool.offsets[read]
    step = 1 - 2 * strand
    overlap = min(length, len(known) - start)
    allowed = FREE_COST + overlap // BASES_PER_COST
    cost = 0
    for j in range(overlap):
        ours = pool.bases[np.uint64(at + step * j)] ^ 3 * strand
        theirs = known[np.uint64(start + j)]
        if (ours ^ theirs) & 3:
            cost += 1 if (ours | theirs) & DOUBTFUL else SURE_COST
            if cost > allowed:
                return False
    voter.member = read << 32 | start << 1 | strand
    voter.next = at + step * overlap
    voter.step = step
    voter.left = length - overlap
    voter.trust = overlap - TRUST_PER_COST * cost
    voter.budget = FREE_COST + length // BASES_PER_COST - cost
    voter.weight = pool.weights[read >> 1]
    return True


@jit(inline=True, internal=True, allocates=False)
def _look_up_next(pool: ReadPool, scratch: Scratch, name: int, count: int) -> None:
    """Fill `keys` and `entries` for the next `count` bases, in passes that hide memory's delay."""
    tip = scratch.tip[0]
    keys, entries = scratch.keys, scratch.entries
    kmer = tip.kmer
    for j in range(count):
        kmer = (kmer << 2 | scratch.contig[tip.scanned + j] & 3) & KMER_MASK
        keys[j] = kmer_key(kmer)
        prefetch_cell(pool.kmers, keys[j])
    tip.kmer = kmer
    for j in range(count):
        prefetch_entries(pool.kmers, keys[j])
    for j in range(count):
        entries[j] = first_entry(pool.kmers, keys[j])
        for entry in pool.kmers.entries[entries[j] :][:READS_AHEAD]:
            if entry >> 32 == keys[j]:
                prefetch(pool.claims, (entry & PAYLOAD) >> 3)
                prefetch(pool.offsets, (entry & PAYLOAD) >> 3)
    for j in range(count):
        for entry in pool.kmers.entries[entries[j] :][:READS_AHEAD]:
            read = (entry & PAYLOAD) >> 3
            if entry >> 32 == keys[j] and pool.claims[read] >> 32 > name:
                prefetch(pool.bases, pool.offsets[read])
                prefetch(pool.bases, pool.offsets[read + 1] - 1)
                prefetch(pool.weights, read >> 1)


@jit(inline=True, internal=True, allocates=False)
def _recruit(pool: ReadPool, scratch: Scratch, task: Task, key: int, entry: int) -> int:
    """Enlist the reads that have the k-mer being scanned; returns how many belong elsewhere."""
    tip = scratch.tip[0]
    name = task.name
    if tip.scanned < tip.first_kmer_end or not has_key(pool.kmers, entry, key):
        return 0
    depth = max(tip.peak, pool.counts[task.seed])
    if has_key(pool.kmers, entry + KMER_READS + int(KMER_READS_PER_DEPTH * depth), key):
        return REPEAT_READS
    foreign = 0
    while has_key(pool.kmers, entry, key):
        if tip.voters >= min(MAX_VOTERS, len(scratch.members) - tip.members):
            break
        payload = pool.kmers.entries[entry] & PAYLOAD
        entry += 1
        read, strand, which = payload >> 3, payload >> 2 & 1, payload & 3
        start = tip.scanned + 1 - K * (1 + which)
        if strand == 1 - tip.strand or start < 0:
            continue
        owner = pool.claims[read] >> 32
        if owner == name:
            continue
        if task.settled <= owner < name:
            note(scratch.notes, ~read)
        voter = scratch.voters[tip.voters]
        if owner < name or not _enlist(
            voter, pool, read, strand, scratch.contig[: tip.size], start
        ):
            foreign += 1
            continue
        take(pool.claims, task.spoiled, read, name << 32 | start << 1 | strand)
        mate = pool.claims[read ^ 1]
        if mate >> 32 == name and mate & 1 == strand:
            distance = abs(start - ((mate & POSITION) >> 1))
            voter.trust += MATE_TRUST * (distance < MAX_MATE_DISTANCE)
        if voter.left:
            tip.voters += 1
        else:
            scratch.members[tip.members] = voter.member
            tip.members += 1
    return foreign


@jit(inline=True, internal=True, allocates=False)
def _scan(pool: ReadPool, scratch: Scratch, task: Task) -> None:
    """Recruit by the k-mers that end in the next few unscanned bases."""
    tip = scratch.tip[0]
    count = min(tip.size - tip.scanned, RECRUIT_EVERY)
    _look_up_next(pool, scratch, task.name, count)
    for j in range(count):
        foreign = _recruit(pool, scratch, task, scratch.keys[j], scratch.entries[j])
        scratch.foreign[tip.scanned + 1] = scratch.foreign[tip.scanned] + foreign
        tip.scanned += 1


@jit(inline=True, internal=True, allocates=False)
def _vote_of(pool: ReadPool, voter: Any) -> int:
    return int(pool.bases[np.uint64(voter.next)] ^ (voter.step >> 1 & 3))


@jit(inline=True, internal=True, allocates=False)
def _poll(pool: ReadPool, scratch: Scratch) -> bool:
    """Fill `votes` for the next base, and say whether they are reason enough to go on."""
    tip = scratch.tip[0]
    for base in range(8):
        scratch.votes[base] = 0.0
    depth = 0.0
    best_trust = 0
    for i in range(tip.voters):
        voter = scratch.voters[i]
        trust = float(max(voter.trust, 1))
        vote = voter.weight * (trust * trust) * (trust * trust)
        scratch.votes[np.uint64(_vote_of(pool, voter))] += vote
        depth += voter.weight
        best_trust = max(best_trust, voter.trust)
    tip.peak = max(depth, tip.peak * PEAK_DECAY)
    earlier = max(0, tip.scanned - pool.repeat_overlap)
    in_repeat = scratch.foreign[tip.scanned] - scratch.foreign[earlier] >= REPEAT_READS
    needed = pool.repeat_overlap if in_repeat else MIN_TRUST
    return bool(best_trust >= needed and depth >= MIN_DEPTH_SHARE * tip.peak)


@jit(inline=True, internal=True, allocates=False)
def _winner(votes: Any, first: int) -> int:
    """The cleaned base that wins the eight votes from `first`; doubtful if it has no sure vote."""
    winner = 0
    most = -1.0
    for base in range(4):
        total = votes[first + base] + DOUBTFUL_VOTE * votes[first + base + DOUBTFUL]
        if total > most:
            winner = base
            most = total
    return winner + DOUBTFUL * int(votes[first + winner] == 0)


@jit(inline=True, internal=True, allocates=False)
def _give_up(pool: ReadPool, scratch: Scratch, name: int, voter: Any) -> None:
    release(pool.claims, voter.member >> 32, name)
    note(scratch.notes, voter.member >> 32)


@jit(inline=True, internal=True, allocates=False)
def _append(pool: ReadPool, scratch: Scratch, name: int, base: int) -> None:
    """Add a base. Voters that end become members, and those that differ too much go free."""
    tip = scratch.tip[0]
    scratch.contig[tip.size] = base
    tip.size += 1
    voters = tip.voters
    i = 0
    while i < voters:
        voter = scratch.voters[i]
        vote = _vote_of(pool, voter)
        voter.next += voter.step
        voter.left -= 1
        voter.trust += 1
        if (vote ^ base) & 3:
            cost = 1 if (vote | base) & DOUBTFUL else SURE_COST
            voter.budget -= cost
            voter.trust -= TRUST_PER_COST * cost
        if voter.budget >= 0 and voter.left:
            i += 1
            continue
        if voter.budget < 0:
            _give_up(pool, scratch, name, voter)
            scratch.foreign[tip.scanned] += 1
        else:
            scratch.members[tip.members] = voter.member
            tip.members += 1
        voters -= 1
        scratch.voters[i] = scratch.voters[voters]
    tip.voters = voters


@jit(inline=True, internal=True, allocates=False)
def _begin(pool: ReadPool, scratch: Scratch, seed: int) -> None:
    """Start a contig at its seed, or prepare one that has just been turned round."""
    tip = scratch.tip[0]
    tip.voters = 0
    if tip.size == 0:
        _enlist(scratch.voters[0], pool, seed, 0, scratch.contig[:0], 0)
        scratch.voters[0].trust = SEED_TRUST
        tip.voters = 1
    # Reads that reach over the old beginning could not join before, so look at its k-mers again.
    longest = 0
    for member in scratch.members[: tip.members]:
        longest = max(longest, _length(pool, member >> 32))
    tip.scanned = max(tip.size - longest, 0)
    for at in range(max(0, tip.scanned - pool.repeat_overlap), tip.scanned + 1):
        scratch.foreign[at] = 0
    tip.kmer = 0
    tip.first_kmer_end = tip.scanned + K - 1
    tip.peak = 0.0


@jit(internal=True, allocates=False)
def _extend_right(pool: ReadPool, scratch: Scratch, task: Task) -> None:
    tip = scratch.tip[0]
    _begin(pool, scratch, task.seed)
    limit = tip.size + MAX_CONTIG
    stuck = False
    while not task.spoiled[task.name]:
        while tip.size - tip.scanned >= RECRUIT_EVERY or (stuck and tip.scanned < tip.size):
            _scan(pool, scratch, task)
        stuck = not _poll(pool, scratch) or tip.size == limit
        if not stuck:
            _append(pool, scratch, task.name, _winner(scratch.votes, 0))
        elif tip.scanned == tip.size:
            break
    for i in range(tip.voters):
        _give_up(pool, scratch, task.name, scratch.voters[i])


@jit(inline=True, internal=True, allocates=False)
def _turn_round(pool: ReadPool, scratch: Scratch, name: int) -> None:
    """Keep the bases that members cover, reverse-complemented."""
    tip = scratch.tip[0]
    members = scratch.members[: tip.members]
    low = tip.size
    high = 0
    for member in members:
        start = (member & POSITION) >> 1
        low = min(low, start)
        high = max(high, start + _length(pool, member >> 32))
    for i in range(len(members)):
        read, position = members[i] >> 32, members[i] & POSITION
        turned = high - (position >> 1) - _length(pool, read) << 1 | ~position & 1
        members[i] = read << 32 | turned
        compare_and_swap(pool.claims, read, name << 32 | position, name << 32 | turned)
    flip(scratch.contig[:high])
    tip.size = max(high - low, 0)


@jit(internal=True, allocates=False)
def grow(pool: ReadPool, scratch: Scratch, task: Task) -> tuple[int, int]:
    """Grow a contig both ways from its seed, and return its size and its number of members."""
    tip = scratch.tip[0]
    take(pool.claims, task.spoiled, task.seed, task.name << 32)
    tip.size = 0
    tip.members = 0
    for strand in range(2):
        if strand == 0 or tip.members:
            tip.strand = strand if pool.stranded else EITHER_STRAND
            _extend_right(pool, scratch, task)
        _turn_round(pool, scratch, task.name)
    return tip.size, tip.members


@jit(internal=True, allocates=False)
def consensus(pool: ReadPool, scratch: Scratch, bases: Bytes, depth: Float32s) -> None:
    """Fill in the bases and depth of the contig just grown, with an equal vote for each member."""
    pileup = scratch.pileup
    for at in range(8 * len(bases)):
        pileup[at] = 0.0
    for member in scratch.members[: scratch.tip[0].members]:
        read, start, complement = member >> 32, (member & POSITION) >> 1, 3 * (member & 1)
        sequence = pool.bases[pool.offsets[read] : pool.offsets[read + 1]]
        weight = pool.weights[read >> 1]
        for j in range(len(sequence)):
            at = start + (len(sequence) - 1 - j if complement else j)
            pileup[np.uint64(8 * at + (sequence[j] ^ complement))] += weight
    for at in range(len(bases)):
        total = 0.0
        for base in range(4):
            total += pileup[8 * at + base] + pileup[8 * at + base + DOUBTFUL]
        bases[at] = _winner(pileup, 8 * at)
        depth[at] = total
