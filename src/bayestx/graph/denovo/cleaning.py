"""Kernels that trim reads, and find how deeply each is covered.

A cleaned base is its code, plus DOUBTFUL if its quality is low; an N is a doubtful A. Both reads of
a cleaned fragment run the same way: read 2i lies upstream of read 2i + 1, and either may be empty.
"""

import math

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.hashing import find_slot, home_slot, mix, prefetch_probes
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit

DOUBTFUL = 4
SURE_QUALITY = 20
TAIL_QUALITY = 7  # a tail that averages less is wrong too often to match anything
MIN_READ = 20
# TruSeq's AGATCGGAAGAGC and Nextera's CTGTCTCTTATAC
TRUSEQ, NEXTERA = int("0203122002021", 4), int("1323131330301", 4)
ADAPTER_BASES, MIN_ADAPTER_BASES = 13, 7
MATE_WORD = 16
MIN_TAIL, TAIL_MISMATCH = 10, 4  # a run of one base scores its length, less this for each other
A, G, T = 0, 2, 3
# Sets of codons, a bit each: TAA, TAG and TGA, and the same seen from the other strand.
STOP_CODONS = (1 << 48 | 1 << 50 | 1 << 56, 1 << 60 | 1 << 28 | 1 << 52)
KMER_SAMPLING_BITS = 2  # one k-mer in four is looked up, which still leaves six on a junction
MIN_ENTROPY = 1.5  # bits a base; BayesDenovo's limit for a seed
MAX_SIMPLE_BITS = 4  # that change when such a k-mer moves two bases, given one error in it


@jit(internal=True, allocates=False)
def _insert_length(first: Array, second: Array) -> int:
    """The fragment's length if the reads run through it into adapter, else the longer read's."""
    shorter = min(len(first), len(second))
    found = max(len(first), len(second))
    if shorter > MATE_WORD:
        last = word = 0
        for at in range(MATE_WORD):
            last |= (~second[at] & 3) << 2 * at
        for at in range(shorter):
            word = (word << 2 | first[at] & 3) & (4**MATE_WORD - 1)
            if popcount(word ^ last) <= 3 and at >= MATE_WORD - 1:
                differences = 0
                for j in range(at + 1):
                    differences += first[j] + second[at - j] != 3
                if 6 * differences <= at:
                    found = at + 1
    return found


@jit(internal=True, allocates=False)
def _run_length(read: Array, at: int, step: int, available: int, base: int) -> int:
    """The length of the nearly pure run of `base` that starts at `at`, if it is a tail."""
    score = length = 0
    best = MIN_TAIL - 1
    for taken in range(available):
        score += 1 if read[at + step * taken] == base else -TAIL_MISMATCH
        if score > best:
            best, length = score, taken + 1
        elif score < -2 * TAIL_MISMATCH:
            break
    return length


@jit(internal=True, allocates=False)
def _usable_part(read: Array, quality: Array, end: int) -> tuple[int, int]:
    word = 0
    for at in range(end):
        word = (word << 2 | read[at] & 3) & (4**ADAPTER_BASES - 1)
        if word == TRUSEQ or word == NEXTERA:
            end, word = max(0, at + 1 - ADAPTER_BASES), 0
            break
    for size in range(ADAPTER_BASES - 1, MIN_ADAPTER_BASES - 1, -1):
        tail, unseen = word & ((1 << 2 * size) - 1), 2 * (ADAPTER_BASES - size)
        if end >= size and (tail == TRUSEQ >> unseen or tail == NEXTERA >> unseen):
            end -= size
            break
    deficit = worst = np.int64(0)
    for at in range(end - 1, -1, -1):
        deficit += TAIL_QUALITY - np.int64(quality[at])
        if deficit < 0:
            break
        if deficit > worst:
            worst, end = deficit, at
    end -= _run_length(read, end - 1, -1, end, G)  # two-colour dark cycles
    end -= _run_length(read, end - 1, -1, end, A)
    start = _run_length(read, 0, 1, end, T)
    return start, end if end - start >= MIN_READ else start


@jit(allocates=False)
def clean_fragments(
    mates: tuple[tuple[Array, Array, Array], ...], cleaned: Array, offsets: Array
) -> None:
    """Fill `cleaned` and `offsets` from the (bases, qualities, offsets) of both mates."""
    (left, _, left_offsets), (right, _, right_offsets) = mates
    size = 0
    for i in range(len(left_offsets) - 1):
        insert = _insert_length(
            left[left_offsets[i] : left_offsets[i + 1]],
            right[right_offsets[i] : right_offsets[i + 1]],
        )
        for mate in range(2):
            bases, qualities, borders = mates[mate]
            read, quality = bases[borders[i] : borders[i + 1]], qualities[borders[i] :]
            start, end = _usable_part(read, quality, min(insert, len(read)))
            out = cleaned[size : size + end - start]
            read, quality = read[start:end], quality[start:end]
            for at in range(len(out)):
                out[at] = read[at] | DOUBTFUL * (quality[at] < SURE_QUALITY)
            if mate:
                flip(out)
            size += len(out)
            offsets[2 * i + mate + 1] = size


@jit(internal=True, allocates=False)
def flip(bases: Array) -> None:
    """Reverse and complement in place, keeping each base's doubt."""
    last = len(bases) - 1
    for at in range((last + 2) >> 1):
        other = np.uint64(last - at)
        bases[at], bases[other] = bases[other] ^ 3, bases[at] ^ 3


@jit(allocates=False)
def longest_open_frames(bases: Array, offsets: Array, longest: Array) -> None:
    """Fill `longest` [sequences, 2]: the most bases without a stop codon in frame, by strand."""
    for i in range(len(longest)):
        sequence = bases[offsets[i] : offsets[i + 1]]
        for strand in range(2):
            runs, codon = (0, 0, 0), 0
            for base in sequence:
                codon = (codon << 2 | base & 3) & 63
                run = 0 if STOP_CODONS[strand] >> codon & 1 else runs[0] + 3
                runs, longest[i, strand] = (runs[1], runs[2], run), max(longest[i, strand], run)


@jit(inline=True, allocates=False)
def is_sampled(kmer: int) -> bool:
    return bool(mix(kmer) << np.uint64(24) >> np.uint64(64 - KMER_SAMPLING_BITS) == 0)


@jit(allocates=False)
def mark_sampled(kmers: Array, sampled: Array) -> None:
    for i in range(len(kmers)):
        sampled[i] = is_sampled(kmers[i])


@jit(allocates=False)
def least_counts(
    bases: Array, offsets: Array, table: Array, k: int, stranded: bool, queue: Array, least: Array
) -> None:
    """Each read's rarest k-mer's count: at least 1, and negated if the read is too simple to seed.

    k-mers with a doubtful base are left out, unless the read has no others. A read whose k-mers all
    repeat one or two bases is too simple: their counts are those of every gene that has them.
    """
    mask = (1 << 2 * k) - 1
    for i in range(len(least)):
        read = bases[offsets[i] : offsets[i + 1]]
        queued, composition = 0, np.int64(0)
        for doubt in (DOUBTFUL, 0):
            forward = backward = composition = np.int64(0)
            run = 0
            for at in range(len(read)):
                base = np.int64(read[at] & 3)
                run = 0 if read[at] & doubt else run + 1
                composition += 1 << 16 * base
                forward = (forward << 2 | base) & mask
                backward = backward >> 2 | (3 - base) << 2 * k - 2
                kmer = forward if stranded else min(forward, backward)
                queue[np.uint64(queued)] = kmer
                queued += (run >= k) & is_sampled(int(kmer))
            if queued:
                break
        for j in range(queued):
            prefetch_probes(table, home_slot(table, queue[j]))
        entropy = 0.0
        for code in range(4):
            share = ((composition >> 16 * code & 0xFFFF) + 1e-9) / max(len(read), 1)
            entropy -= share * math.log2(share)
        count, varied = 1 << 30 if queued else 1, not queued
        for j in range(queued):
            count = min(count, max(table[find_slot(table, queue[j]) + 1], 1))
            varied |= popcount((queue[j] ^ queue[j] >> 4) & mask >> 4) > MAX_SIMPLE_BITS
        least[i] = count if varied and entropy > MIN_ENTROPY else -count
