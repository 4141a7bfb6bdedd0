"""Kernels that grow contigs a base at a time, by the vote of the reads that overlap the end.

A read joins when one of its first words appears in the contig, and is used up if it follows the
contig to its own end with few mismatches. So errors and SNPs vanish into the consensus, while reads
of another isoform or another copy of a repeat stay free to form a later contig.
"""

from typing import Any

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import compare_and_swap, prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.claims import SPOT, note, release, take
from bayestx.graph.denovo.cleaning import DOUBTFUL, flip
from bayestx.graph.denovo.words import (
    PAYLOAD,
    WORD,
    WORD_MASK,
    first_entry,
    key_at,
    prefetch_entries,
    word_key,
)

READ_WORDS = 3  # from each end of a read, so that it takes three errors to hide it
# A member is a read above its spot (see `claims`).
VOTER = np.dtype(
    [(name, np.int64) for name in ("member", "next", "step", "left", "trust", "budget")]
    + [("weight", np.float64)]
)
MAX_VOTERS = 1 << 19
MAX_CONTIG = 1 << 17  # longer than any mRNA; what lies beyond becomes another contig
LONGEST_CONTIG = 2 * MAX_CONTIG  # grown both ways

# A read may differ from its contig by about 3%, with a doubtful mismatch counting a third.
SURE_COST, FREE_COST, BASES_PER_COST = 3, 3, 16
# A voter's trust is its overlap in bases, less this for each unit of mismatch cost, and more this
# if its mate lies in the contig. Votes go by trust to the fourth, so whole reads decide in repeats.
TRUST_PER_COST, MATE_TRUST, SEED_TRUST = 6, 40, 60
DOUBTFUL_VOTE = 0.1
MIN_TRUST = 18
# Where reads of other places share the last words, the contig needs a long overlap or a mate.
REPEAT_READ_SHARE, REPEAT_READS = 0.55, 2
MAX_MATE_DISTANCE = 800
# A word that begins many more reads than the contig is deep is a repeat, and recruits none.
WORD_READS, WORD_READS_PER_DEPTH = 100, 2
RECRUIT_EVERY = 8  # bases; lets look-ups overlap, and new voters have little say anyway
READS_AHEAD = 2  # of each word, whose claims are fetched early; most words begin no more
# The contig stops where depth falls to this share of its recent peak: the transcript has ended.
MIN_DEPTH_SHARE, PEAK_DECAY = 0.02, 0.995


@jit
def read_entries(bases: Array, offsets: Array, first: int, past: int) -> Array:
    """The first words of both strands of each read, as (read, strand, word)."""
    entries, size = np.empty(2 * READ_WORDS * (past - first), np.int64), 0
    for read in range(first, past):
        start, end = offsets[read], offsets[read + 1]
        for strand in range(2):
            for word in range(min(READ_WORDS, (end - start) // WORD)):
                at = end - 1 - word * WORD if strand else start + word * WORD
                key = key_at(bases, at, 1 - 2 * strand)
                entries[size] = key << 32 | read << 3 | strand << 2 | word
                size += 1
    return entries[:size]


@jit(inline=True, internal=True, allocates=False)
def _enlist(
    voter: Any, read: int, strand: int, bases: Array, offsets: Array, known: Array, start: int
) -> bool:
    """Lay a read on the contig's `known` bases from `start`, and say whether it fits them."""
    length = offsets[read + 1] - offsets[read]
    at, step = offsets[read + 1] - 1 if strand else offsets[read], 1 - 2 * strand
    overlap = min(length, len(known) - start)
    cost, allowed = 0, FREE_COST + overlap // BASES_PER_COST
    for j in range(overlap):
        ours, theirs = bases[np.uint64(at + step * j)] ^ 3 * strand, known[np.uint64(start + j)]
        if (ours ^ theirs) & 3:
            cost += 1 if (ours | theirs) & DOUBTFUL else SURE_COST
            if cost > allowed:
                return False
    voter.member, voter.left = read << 32 | start << 1 | strand, length - overlap
    voter.next, voter.step = at + step * overlap, step
    voter.trust = overlap - TRUST_PER_COST * cost
    voter.budget = FREE_COST + length // BASES_PER_COST - cost
    return True


@jit(internal=True, allocates=False)
def _grow_right(
    reads: Any, index: Any, work: Any, task: Any, size: int, only_strand: int, used: int
) -> tuple[int, int]:
    """Extend a contig of `size` bases and `used` reads, or start one at its seed; returns both."""
    bases, offsets, weights, claims, counts, long_overlap = reads
    entries, directory, shift = index
    contig, members, voters, strangers, keys, votes, notes, _ = work
    name, seed, settled, spoiled = task
    voting = 0
    if size == 0:
        voter = voters[0]
        voter.member, voter.next, voter.step = seed << 32, offsets[seed], 1
        voter.left = offsets[seed + 1] - offsets[seed]
        voter.trust, voter.weight = SEED_TRUST, weights[seed >> 1]
        voter.budget = FREE_COST + voter.left // BASES_PER_COST
        voting = 1
    # Reads that reach over the old beginning could not join before, so look at its words again.
    scanned = size
    for member in members[:used]:
        scanned = min(scanned, size - (offsets[(member >> 32) + 1] - offsets[member >> 32]))
    scanned = max(scanned, 0)
    for at in range(max(0, scanned - long_overlap), scanned + 1):
        strangers[at] = 0
    word, peak, stuck, limit = 0, 0.0, False, size + MAX_CONTIG
    first_word = scanned + WORD - 1
    while not spoiled[name]:
        while size - scanned >= RECRUIT_EVERY or (stuck and scanned < size):
            batch = min(size - scanned, RECRUIT_EVERY)
            for j in range(batch):
                word = (word << 2 | contig[scanned + j] & 3) & WORD_MASK
                keys[j] = word_key(word)
                prefetch(directory, keys[j] >> shift)
            for j in range(batch):
                prefetch_entries(entries, directory, shift, keys[j])
            for j in range(batch):
                low = keys[RECRUIT_EVERY + j] = first_entry(entries, directory, shift, keys[j])
                for entry in entries[low : low + READS_AHEAD]:
                    if entry >> 32 == keys[j]:
                        prefetch(claims, (entry & PAYLOAD) >> 3)
                        prefetch(offsets, (entry & PAYLOAD) >> 3)
            for j in range(batch):
                for entry in entries[keys[RECRUIT_EVERY + j] :][:READS_AHEAD]:
                    read = (entry & PAYLOAD) >> 3
                    if entry >> 32 == keys[j] and claims[read] >> 32 > name:
                        prefetch(bases, offsets[read])
                        prefetch(bases, offsets[read + 1] - 1)
                        prefetch(weights, read >> 1)
            for j in range(batch):
                key, low, met = keys[j], keys[RECRUIT_EVERY + j], 0
                crowd = low + WORD_READS + int(WORD_READS_PER_DEPTH * max(peak, counts[seed]))
                if scanned < first_word or low == len(entries) or entries[low] >> 32 != key:
                    low = len(entries)
                elif crowd < len(entries) and entries[crowd] >> 32 == key:
                    low, met = len(entries), REPEAT_READS
                room = min(MAX_VOTERS, len(members) - used)
                while low < len(entries) and entries[low] >> 32 == key and voting < room:
                    entry = entries[low] & PAYLOAD
                    low += 1
                    read, strand = entry >> 3, entry >> 2 & 1
                    start = scanned + 1 - WORD * (1 + (entry & 3))
                    if strand == 1 - only_strand or start < 0:
                        continue
                    seen, voter = claims[read], voters[voting]
                    if seen >> 32 == name:
                        continue
                    if settled <= seen >> 32 < name:
                        note(notes, ~read)
                    if seen >> 32 < name or not _enlist(
                        voter, read, strand, bases, offsets, contig[:size], start
                    ):
                        met += 1
                        continue
                    take(claims, spoiled, read, name << 32 | start << 1 | strand)
                    mate = claims[read ^ 1]
                    if mate >> 32 == name and mate & 1 == strand:
                        distance = abs(start - ((mate & SPOT) >> 1))
                        voter.trust += MATE_TRUST * (distance < MAX_MATE_DISTANCE)
                    voter.weight = weights[read >> 1]
                    if voter.left:
                        voting += 1
                    else:
                        members[used] = voter.member
                        used, room = used + 1, min(MAX_VOTERS, len(members) - used - 1)
                strangers[scanned + 1] = strangers[scanned] + met
                scanned += 1

        for base in range(8):
            votes[base] = 0.0
        depth, best_trust = 0.0, 0
        for i in range(voting):
            voter = voters[i]
            trust = float(max(voter.trust, 1))
            vote = bases[np.uint64(voter.next)] ^ (voter.step >> 1 & 3)
            votes[np.uint64(vote)] += voter.weight * (trust * trust) * (trust * trust)
            depth += voter.weight
            best_trust = max(best_trust, voter.trust)
        peak = max(depth, peak * PEAK_DECAY)
        crowded = strangers[scanned] - strangers[max(0, scanned - long_overlap)] >= REPEAT_READS
        needed = long_overlap if crowded else MIN_TRUST
        if best_trust < needed or depth < MIN_DEPTH_SHARE * peak or size == limit:
            if scanned == size:
                break
            stuck = True
            continue
        winner, most, stuck = 0, -1.0, False
        for base in range(4):
            total = votes[base] + DOUBTFUL_VOTE * votes[base + DOUBTFUL]
            if total > most:
                winner, most = base, total
        winner += DOUBTFUL * (votes[winner] == 0.0)
        contig[size] = winner
        size += 1

        i = 0
        while i < voting:
            voter = voters[i]
            vote = bases[np.uint64(voter.next)] ^ (voter.step >> 1 & 3)
            voter.next += voter.step
            voter.left -= 1
            voter.trust += 1
            if (vote ^ winner) & 3:
                cost = 1 if (vote | winner) & DOUBTFUL else SURE_COST
                voter.budget -= cost
                voter.trust -= TRUST_PER_COST * cost
            if voter.budget >= 0 and voter.left:
                i += 1
                continue
            if voter.budget < 0:
                release(claims, voter.member >> 32, name)
                note(notes, voter.member >> 32)
                strangers[scanned] += 1
            else:
                members[used] = voter.member
                used += 1
            voting -= 1
            voters[i] = voters[voting]
    for i in range(voting):
        release(claims, voters[i].member >> 32, name)
        note(notes, voters[i].member >> 32)
    return size, used


@jit(internal=True, allocates=False)
def grow(reads: Any, index: Any, work: Any, task: Any, stranded: bool) -> tuple[int, int]:
    """Grow a contig both ways from its seed, and return its size and its number of reads.

    `task` is its name, its seed, the first name that is not settled, and which names are spoiled.
    """
    offsets, claims, contig, members = reads[1], reads[3], work[0], work[1]
    name, seed, _, spoiled = task
    take(claims, spoiled, seed, name << 32)
    size = used = 0
    for strand in range(2):
        if strand == 0 or used:
            only_strand = strand if stranded else -1
            size, used = _grow_right(reads, index, work, task, size, only_strand, used)
        # Keep what used reads cover, and turn it round to grow the other way.
        low, high = size, 0
        for member in members[:used]:
            read, start = member >> 32, (member & SPOT) >> 1
            low, high = min(low, start), max(high, start + offsets[read + 1] - offsets[read])
        for i in range(used):
            read, spot = members[i] >> 32, members[i] & SPOT
            turned = high - (spot >> 1) - (offsets[read + 1] - offsets[read]) << 1 | ~spot & 1
            members[i] = read << 32 | turned
            compare_and_swap(claims, read, name << 32 | spot, name << 32 | turned)
        flip(contig[:high])
        size = max(high - low, 0)
    return size, used


@jit(internal=True, allocates=False)
def consensus(reads: Any, members: Array, pile: Array, out_bases: Array, out_depth: Array) -> None:
    bases, offsets, weights = reads[:3]
    for at in range(8 * len(out_bases)):
        pile[at] = 0.0
    for member in members:
        read, start, turn = member >> 32, (member & SPOT) >> 1, 3 * (member & 1)
        sequence, weight = bases[offsets[read] : offsets[read + 1]], weights[read >> 1]
        for j in range(len(sequence)):
            at = start + (len(sequence) - 1 - j if turn else j)
            pile[np.uint64(8 * at + (sequence[j] ^ turn))] += weight
    for at in range(len(out_bases)):
        winner, most, depth = 0, -1.0, 0.0
        for base in range(4):
            sure, doubtful = pile[8 * at + base], pile[8 * at + base + DOUBTFUL]
            depth += sure + doubtful
            if sure + DOUBTFUL_VOTE * doubtful > most:
                winner, most = base + DOUBTFUL * (sure == 0), sure + DOUBTFUL_VOTE * doubtful
        out_bases[at], out_depth[at] = winner, depth
