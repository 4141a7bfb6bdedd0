"""Kernels that find what an untrimmed read carries beyond its RNA: adapters and runs of a base."""

from bayestx.core.arrays import Bytes
from bayestx.core.jit import jit

TRUSEQ = int("0203122002021", 4)  # AGATCGGAAGAGC
NEXTERA = int("1323131330301", 4)  # CTGTCTCTTATAC
ADAPTER_BASES = 13
MIN_ADAPTER_BASES = 7  # at a read's very end
MIN_TAIL, TAIL_MISMATCH = 10, 4  # a run of one base scores its length, less this for each other
HOPELESS_SCORE = -2 * TAIL_MISMATCH
A, G, T = 0, 2, 3


@jit(inline=True, internal=True, allocates=False)
def before_adapter(read: Bytes, end: int) -> int:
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


@jit(internal=True, allocates=False)
def _run_length(read: Bytes, at: int, step: int, available: int, base: int) -> int:
    """The length of the nearly pure run of `base` that starts at `at`, if it is a tail."""
    if available < MIN_TAIL:
        return 0
    others = 0
    for taken in range(MIN_TAIL):  # with no branch, this rules out most reads sooner
        others += read[at + step * taken] != base
    if MIN_TAIL - (1 + TAIL_MISMATCH) * others < HOPELESS_SCORE:
        return 0
    score = length = 0
    best = MIN_TAIL - 1
    for taken in range(available):
        score += 1 if read[at + step * taken] == base else -TAIL_MISMATCH
        if score > best:
            best = score
            length = taken + 1
        elif score < HOPELESS_SCORE:
            break
    return length


@jit(inline=True, internal=True, allocates=False)
def between_tails(read: Bytes, end: int) -> tuple[int, int]:
    """What is left of `read[:end]` without poly(T) at its start, and poly(A) and G at its end."""
    end -= _run_length(read, end - 1, -1, end, G)  # two-colour dark cycles
    end -= _run_length(read, end - 1, -1, end, A)
    return _run_length(read, 0, 1, end, T), end
