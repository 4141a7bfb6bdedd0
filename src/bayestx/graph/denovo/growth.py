"""Kernels that grow contigs a base at a time, by the vote of the reads that overlap the end.

A read joins when one of its first words appears in the contig, and is used up if it follows the
contig to its own end with few mismatches. So errors and SNPs vanish into the consensus, while reads
of another isoform or another copy of a repeat stay free to form a later contig.
"""

from typing import Any

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.cleaning import DOUBTFUL, flip
from bayestx.graph.denovo.words import PAYLOAD, WORD, WORD_MASK, first_entry, key_at, word_key

FREE = -1
READ_WORDS = 3  # from each end of a read, so that it takes three errors to hide it
PLACE = np.dtype([("contig", np.int32), ("start", np.int32), ("flipped", np.int32)])
VOTER = np.dtype(
    [(name, np.int64) for name in ("read", "next", "step", "left", "trust", "budget")]
    + [("weight", np.float64)]
)
MAX_VOTERS = 1 << 19
MAX_CONTIG = 1 << 17  # longer than any mRNA; what lies beyond becomes another contig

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
# The contig stops where depth falls to this share of its recent peak: the transcript has ended.
MIN_DEPTH_SHARE, PEAK_DECAY = 0.02, 0.995


@jit(allocates=False)
def read_entries(bases: Array, offsets: Array, entries: Array) -> int:
    """The first words of both strands of each read, as (read, strand, word); returns how many."""
    size = 0
    for read in range(len(offsets) - 1):
        start, end = offsets[read], offsets[read + 1]
        for word in range(min(READ_WORDS, (end - start) // WORD)):
            for strand in range(2):
                at = end - 1 - word * WORD if strand else start + word * WORD
                key = key_at(bases, at, 1 - 2 * strand)
                entries[size] = key << 32 | read << 3 | strand << 2 | word
                size += 1
    return size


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
    voter.read, voter.next, voter.step, voter.left = (
        read,
        at + step * overlap,
        step,
        length - overlap,
    )
    voter.trust = overlap - TRUST_PER_COST * cost
    voter.budget = FREE_COST + length // BASES_PER_COST - cost
    return True


@jit(internal=True, allocates=False)
def _grow_right(
    reads: Any, index: Any, work: Any, name: int, size: int, seed: int, only_strand: int, used: int
) -> tuple[int, int]:
    """Extend a contig of `size` bases and `used` reads, or start one from `seed`; returns both."""
    bases, offsets, weights, places, counts, long_overlap = reads
    entries, directory, shift = index
    contig, members, voters, strangers, keys, votes = work
    voting = 0
    if size == 0:
        voter = voters[0]
        voter.read, voter.next, voter.step = seed, offsets[seed], 1
        voter.left = offsets[seed + 1] - offsets[seed]
        voter.trust, voter.weight = SEED_TRUST, weights[seed >> 1]
        voter.budget = FREE_COST + voter.left // BASES_PER_COST
        place = places[seed]
        place.contig, place.start, place.flipped = name, 0, 0
        voting = 1
    # Reads that reach over the old beginning could not join before, so look at its words again.
    scanned = size
    for member in members[:used]:
        scanned = min(scanned, size - (offsets[member + 1] - offsets[member]))
    scanned = max(scanned, 0)
    for at in range(max(0, scanned - long_overlap), scanned + 1):
        strangers[at] = 0
    word, peak, stuck, limit = 0, 0.0, False, size + MAX_CONTIG
    first_word = scanned + WORD - 1
    while True:
        while size - scanned >= RECRUIT_EVERY or (stuck and scanned < size):
            batch = min(size - scanned, RECRUIT_EVERY)
            for j in range(batch):
                word = (word << 2 | contig[scanned + j] & 3) & WORD_MASK
                keys[j] = word_key(word)
                prefetch(directory, keys[j] >> shift)
            for j in range(batch):
                prefetch(entries, directory[keys[j] >> shift])
            for j in range(batch):
                key, met = keys[j], 0
                low = first_entry(entries, directory, shift, key)
                crowd = low + WORD_READS + int(WORD_READS_PER_DEPTH * max(peak, counts[seed]))
                if scanned < first_word:
                    low = len(entries)
                elif crowd < len(entries) and entries[crowd] >> 32 == key:
                    low, met = len(entries), REPEAT_READS
                while low < len(entries) and entries[low] >> 32 == key and voting < MAX_VOTERS:
                    entry = entries[low] & PAYLOAD
                    low += 1
                    read, strand = entry >> 3, entry >> 2 & 1
                    start, place = scanned + 1 - WORD * (1 + (entry & 3)), places[read]
                    if strand == 1 - only_strand or start < 0 or place.contig == name:
                        continue
                    voter = voters[voting]
                    if place.contig != FREE or not _enlist(
                        voter, read, strand, bases, offsets, contig[:size], start
                    ):
                        met += 1
                        continue
                    place.contig, place.start, place.flipped = name, start, strand
                    mate = places[read ^ 1]
                    if mate.contig == name and mate.flipped == strand:
                        voter.trust += MATE_TRUST * (abs(start - mate.start) < MAX_MATE_DISTANCE)
                    voter.weight = weights[read >> 1]
                    if voter.left:
                        voting += 1
                    else:
                        members[used] = read
                        used += 1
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
                places[voter.read].contig = FREE
                strangers[scanned] += 1
            else:
                members[used] = voter.read
                used += 1
            voting -= 1
            voters[i] = voters[voting]
    for i in range(voting):
        places[voters[i].read].contig = FREE
    return size, used


@jit(allocates=False)
def grow_contigs(
    reads: Any, index: Any, work: Any, seeds: Array, stranded: bool, first_name: int, out: Any
) -> tuple[int, int]:
    """Grow a contig from each seed that is still free, until `out` (bases, depth, ends) is full.

    Returns the numbers of seeds taken and of contigs made.
    """
    bases, offsets, weights, places, _, _ = reads
    contig, members = work[0], work[1]
    out_bases, out_depth, ends, pile = out
    made = filled = 0
    for taken in range(len(seeds)):
        seed = int(np.int64(seeds[taken]))
        if filled + 2 * MAX_CONTIG > len(out_bases) or made == len(ends):
            return taken, made
        if places[seed].contig != FREE:
            continue
        size = used = 0
        for strand in range(2):
            only_strand = strand if stranded else -1
            if strand == 0 or used:
                name = first_name + made
                size, used = _grow_right(reads, index, work, name, size, seed, only_strand, used)
            # Keep what used reads cover, and turn it round to grow the other way.
            low, high = size, 0
            for read in members[:used]:
                low = min(low, places[read].start)
                high = max(high, places[read].start + offsets[read + 1] - offsets[read])
            for read in members[:used]:
                place = places[read]
                place.start = high - place.start - (offsets[read + 1] - offsets[read])
                place.flipped ^= 1
            flip(contig[:high])
            size = high - low
        if not used:
            continue
        for at in range(8 * size):
            pile[at] = 0.0
        for read in members[:used]:
            place, weight = places[read], weights[read >> 1]
            sequence, turn = bases[offsets[read] : offsets[read + 1]], 3 * place.flipped
            for j in range(len(sequence)):
                at = place.start + (len(sequence) - 1 - j if turn else j)
                pile[np.uint64(8 * at + (sequence[j] ^ turn))] += weight
        for at in range(size):
            winner, most, depth = 0, -1.0, 0.0
            for base in range(4):
                sure, doubtful = pile[8 * at + base], pile[8 * at + base + DOUBTFUL]
                depth += sure + doubtful
                if sure + DOUBTFUL_VOTE * doubtful > most:
                    winner, most = base + DOUBTFUL * (sure == 0), sure + DOUBTFUL_VOTE * doubtful
            out_bases[filled + at], out_depth[filled + at] = winner, depth
        filled += size
        ends[made] = filled
        made += 1
    return len(seeds), made
