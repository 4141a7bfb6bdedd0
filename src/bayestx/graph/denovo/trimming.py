"""Kernels that cut adapters and tails off reads, and mark their doubtful bases."""

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.core.tails import before_adapter, between_tails
from bayestx.formats.sequences.reads import Reads
from bayestx.graph.denovo.sequences import DOUBTFUL, CleanReads, flip

SURE_QUALITY = 20
TAIL_QUALITY = 7  # a tail that averages less is wrong too often to match anything
MIN_READ = 20
# Mates overlap if they share a k-mer, but for a few bits, and differ at under one base in six.
MATE_K, MATE_KMER_BITS, BASES_PER_DIFFERENCE = 16, 3, 6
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
def _usable_part(read: Bytes, quality: Bytes, end: int, clip: int) -> tuple[int, int]:
    end = _before_poor_tail(quality, max(before_adapter(read, end) - clip, 0))
    start, end = between_tails(read, end)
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
