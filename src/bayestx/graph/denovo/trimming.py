"""Kernels that cut adapters and tails off reads, and mark their doubtful bases."""

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.formats.sequences.reads import Reads
from bayestx.graph.denovo.sequences import DOUBTFUL, CleanReads, flip

SURE_QUALITY = 20
TAIL_QUALITY = 7  # a tail that averages less is wrong too often to match anything
MIN_READ = 20
TRUSEQ = int("0203122002021", 4)  # AGATCGGAAGAGC
NEXTERA = int("1323131330301", 4)  # CTGTCTCTTATAC
ADAPTER_BASES = 13
MIN_ADAPTER_BASES = 7  # at a read's very end
# Mates overlap if they share a k-mer, but for a few bits, and differ at under one base in six.
MATE_K, MATE_KMER_BITS, BASES_PER_DIFFERENCE = 16, 3, 6
MIN_TAIL, TAIL_MISMATCH = 10, 4  # a run of one base scores its length, less this for each other
A, G, T = 0, 2, 3
START, END = 0, 1  # of a read as sequenced


@jit(internal=True, allocates=False)
def _insert_length(first: Bytes, second: Bytes) -> int:
    """The fragment's length if the reads run through it into adapter, else the longer read's."""
    shorter = min(len(first), len(second))
    found = max(len(first), len(second))
    if shorter <= MATE_K:
        return found
    last_kmer = kmer = 0
    for at in range(MATE_K):
        last_kmer |= (~second[at] & 3) << 2 * at
    for at in range(shorter):
        kmer = (kmer << 2 | first[at] & 3) & (4**MATE_K - 1)
        if popcount(kmer ^ last_kmer) <= MATE_KMER_BITS and at >= MATE_K - 1:
            differences = 0
            for j in range(at + 1):
                differences += first[j] + second[at - j] != 3
            if BASES_PER_DIFFERENCE * differences <= at:
                found = at + 1
    return found


@jit(inline=True, internal=True, allocates=False)
def _before_adapter(read: Bytes, end: int) -> int:
    kmer = 0
    for at in range(end):
        kmer = (kmer << 2 | read[at] & 3) & (4**ADAPTER_BASES - 1)
        if kmer == TRUSEQ or kmer == NEXTERA:
            return max(0, at + 1 - ADAPTER_BASES)
    for size in range(ADAPTER_BASES - 1, MIN_ADAPTER_BASES - 1, -1):
        tail = kmer & ((1 << 2 * size) - 1)
        unseen = 2 * (ADAPTER_BASES - size)
        if end >= size and (tail == TRUSEQ >> unseen or tail == NEXTERA >> unseen):
            return end - size
    return end


@jit(inline=True, internal=True, allocates=False)
def _before_poor_tail(quality: Bytes, end: int) -> int:
    """Cut where the running sum of the shortfall in quality is greatest."""
    deficit = worst = np.int64(0)
    for at in range(end - 1, -1, -1):
        deficit += TAIL_QUALITY - np.int64(quality[at])
        if deficit < 0:
            break
        if deficit > worst:
            worst = deficit
            end = at
    return end


@jit(internal=True, allocates=False)
def _run_length(read: Bytes, at: int, step: int, available: int, base: int) -> int:
    """The length of the nearly pure run of `base` that starts at `at`, if it is a tail."""
    score = length = 0
    best = MIN_TAIL - 1
    for taken in range(available):
        score += 1 if read[at + step * taken] == base else -TAIL_MISMATCH
        if score > best:
            best = score
            length = taken + 1
        elif score < -2 * TAIL_MISMATCH:
            break
    return length


@jit(internal=True, allocates=False)
def _usable_part(read: Bytes, quality: Bytes, end: int, clip: int) -> tuple[int, int]:
    end = _before_poor_tail(quality, max(_before_adapter(read, end) - clip, 0))
    end -= _run_length(read, end - 1, -1, end, G)  # two-colour dark cycles
    end -= _run_length(read, end - 1, -1, end, A)
    start = _run_length(read, 0, 1, end, T)
    return start, end if end - start >= MIN_READ else start


@jit(allocates=False)
def clean_fragments(mates: tuple[Reads, Reads], clips: Int64s, cleaned: CleanReads) -> None:
    """Fill `cleaned` from the upstream and the downstream mates, both as sequenced.

    `clips` [2, 2] are the bases to drop at the START and the END of each.
    """
    left, right = mates
    size = 0
    for i in range(len(left.offsets) - 1):
        insert = _insert_length(
            left.bases[left.offsets[i] + clips[0, START] : left.offsets[i + 1]],
            right.bases[right.offsets[i] + clips[1, START] : right.offsets[i + 1]],
        )
        for mate in range(2):
            bases, qualities, offsets = mates[mate]
            read = bases[offsets[i] + clips[mate, START] : offsets[i + 1]]
            quality = qualities[offsets[i] + clips[mate, START] :]
            start, end = _usable_part(read, quality, min(insert, len(read)), clips[mate, END])
            out = cleaned.bases[size : size + end - start]
            read = read[start:end]
            quality = quality[start:end]
            for at in range(len(out)):
                out[at] = read[at] | DOUBTFUL * (quality[at] < SURE_QUALITY)
            if mate:
                flip(out)
            size += len(out)
            cleaned.offsets[2 * i + mate + 1] = size
