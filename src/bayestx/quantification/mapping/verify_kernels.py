"""Scores one mate at one place, base by base, with clips, gaps and poly(A) tails.

Positions count from the read's first base on the sequence's strand. `at` is where that base lies
among the packed reads, and `diagonal` where it lies among the packed sequences.
"""

from bayestx.core.arrays import Bytes
from bayestx.core.intrinsics import popcount, trailing_zeros
from bayestx.core.jit import jit
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.seeds import WINDOW, K, bases_at
from bayestx.quantification.mapping.workspace import REJECTED, PackedReads, Workspace

MIN_ALIGNED = 25  # bases of one mate; fewer could match by chance
QUICK_MISMATCHES = 5  # in one mate, on the first try
MAX_GAP = 10
GAP_ANCHOR = 12  # bases that must match beyond a gap; nearer the end, the read is clipped
MIN_TAIL = 3
TAIL_MISCALL = 3  # a base that is not A must be outweighed by more than this many that are
TAIL_OPEN = 2 * p.NAT  # at the annotated end
MAX_TAIL_PENALTY = 12 * p.NAT  # far from it
A = 0
T = 3
LEFT = -1
RIGHT = 1


@jit(inline=True, internal=True, allocates=False)
def differences(one: int, other: int) -> int:
    """Bit 2i is set if base i of two packed windows differs."""
    bits = one ^ other
    return (bits | (bits >> 1)) & 0x5555555555555555


@jit(inline=True, internal=True, allocates=False)
def _mismatches(reads: Bytes, at: int, reference: Bytes, diagonal: int, count: int) -> int:
    return differences(bases_at(reads, at, count), bases_at(reference, diagonal, count))


@jit(inline=True, internal=True, allocates=False)
def read_length(reads: PackedReads, read: int) -> int:
    return int(reads.offsets[read + 1] - reads.offsets[read])


@jit(inline=True, internal=True, allocates=False)
def oriented(reads: PackedReads, read: int, reverse: int) -> int:
    """Where the read, or its reverse complement, begins among the packed reads."""
    return int(reads.mirror - reads.offsets[read + 1] if reverse else reads.offsets[read])


@jit(internal=True, allocates=False)
def _compare(
    reads: PackedReads, at: int, reference: Bytes, diagonal: int, begin: int, end: int, allowed: int
) -> tuple[int, int, int]:
    """The least penalty for bases begin to end with either end clipped, and what stays aligned.

    More than `allowed` mismatches reject the place.
    """
    best, best_from, best_to = REJECTED, begin, begin
    running, running_from = 0, begin
    for chunk in range(begin, end, WINDOW):
        count = min(WINDOW, end - chunk)
        bits = _mismatches(reads.packed, at + chunk, reference, diagonal + chunk, count)
        allowed -= popcount(bits)
        if allowed < 0:
            return REJECTED, begin, begin
        while bits:
            i = chunk + (trailing_zeros(bits) >> 1)
            bits &= bits - 1
            clipped_after = running + p.CLIP_OPEN + p.CLIP_BASE * (end - i)
            if clipped_after < best:
                best, best_from, best_to = clipped_after, running_from, i
            quality = reads.qualities[min(at + i, reads.mirror - 1 - at - i)]
            running += reads.mismatch_penalty[quality]
            clipped_before = p.CLIP_OPEN + p.CLIP_BASE * (i + 1 - begin)
            if clipped_before < running:
                running, running_from = clipped_before, i + 1
    if running <= best:
        return running, running_from, end
    return best, best_from, best_to


@jit(internal=True, allocates=False)
def _bridge_gap(work: Workspace, row: int, at: int, side: int, cut: int, edge: int) -> None:
    """Replace a hit's clip from `cut` to `edge` by one gap, if that costs less."""
    hit = work.hits[row]
    reference = work.reference.packed
    low, high = work.reference.bounds[hit["sequence"], 0], work.reference.bounds[hit["sequence"], 1]
    clip = p.CLIP_OPEN + p.CLIP_BASE * abs(edge - cut)
    anchor = edge - GAP_ANCHOR if side == RIGHT else edge
    for deleted in range(-MAX_GAP, MAX_GAP + 1):
        diagonal = hit["diagonal"] + side * deleted
        resumed = cut + side * max(0, -deleted)
        begin, end = (resumed, edge) if side == RIGHT else (edge, resumed)
        if end - begin < GAP_ANCHOR or diagonal + begin < low or diagonal + end > high:
            continue
        bits = _mismatches(work.reads.packed, at + anchor, reference, diagonal + anchor, GAP_ANCHOR)
        if popcount(bits) > 1:
            continue
        penalty, first, last = _compare(work.reads, at, reference, diagonal, begin, end, end)
        penalty += p.GAP_OPEN + p.GAP_BASE * abs(deleted)
        # A clip is cheap only because it explains nothing, so a true gap may cost more.
        if last - first == end - begin and penalty < clip + p.CLIP_OPEN:
            hit["penalty"] += penalty - clip
            hit["aligned"] += abs(edge - cut)
            hit["clips"] -= 1
            if side == RIGHT:
                hit["right"] += deleted
            else:
                hit["left"] -= deleted
            return


@jit(inline=True, internal=True, allocates=False)
def _tail_length(packed: Bytes, at: int, step: int, base: int, limit: int) -> int:
    """The length of the run of `base` from `at` on, bridging a rare miscall."""
    score = best = length = 0
    for i in range(limit):
        score += 1 if bases_at(packed, at + i * step, 1) == base else -TAIL_MISCALL
        if score > best:
            best, length = score, i + 1
        elif score < best - TAIL_MISCALL or score < 0:
            break
    return length if length >= MIN_TAIL else 0


@jit(internal=True, allocates=False)
def verify(work: Workspace, row: int, read: int, cycles: int, thorough: bool) -> None:
    """Score the first `cycles` of a read at a hit. Bases beyond the sequence are free."""
    hit = work.hits[row]
    reads = work.reads
    reference = work.reference.packed
    size = read_length(reads, read)
    diagonal = hit["diagonal"]
    at = oriented(reads, read, hit["reverse"])
    low, high = work.reference.bounds[hit["sequence"], 0], work.reference.bounds[hit["sequence"], 1]
    left, right = (size - cycles, size) if hit["reverse"] else (0, cycles)
    begin, end = max(low - diagonal, left), min(high - diagonal, right)
    allowed = size if thorough else QUICK_MISMATCHES
    penalty, first, last = _compare(reads, at, reference, diagonal, begin, end, allowed)

    hit["tails"] = 0
    if penalty > 2 * TAIL_OPEN:
        # Poly(A) often starts before the annotated end. On a reversed contig it is poly(T).
        body_begin = max(begin, left + _tail_length(reads.packed, at + left, RIGHT, T, cycles))
        body_end = min(end, right - _tail_length(reads.packed, at + right - 1, LEFT, A, cycles))
        if body_end - body_begin < end - begin:
            body = _compare(reads, at, reference, diagonal, body_begin, body_end, allowed)
            early = high - diagonal - body_end if body_end < end else diagonal + body_begin - low
            with_tail = body[0] + min(TAIL_OPEN + early // 2, MAX_TAIL_PENALTY)
            if with_tail < penalty:
                penalty, first, last = with_tail, body[1], body[2]
                begin, end = body_begin, body_end
                hit["tails"] = 1

    hit["penalty"] = penalty
    hit["left"] = diagonal - low
    hit["right"] = diagonal - low + size
    hit["aligned"] = last - first
    hit["clips"] = int(first > begin) + int(last < end)
    if thorough and last - first >= K:
        if first - begin >= GAP_ANCHOR:
            _bridge_gap(work, row, at, LEFT, first, begin)
        if end - last >= GAP_ANCHOR:
            _bridge_gap(work, row, at, RIGHT, last, end)
    if hit["aligned"] < MIN_ALIGNED:
        hit["penalty"] = REJECTED


@jit(inline=True, internal=True, allocates=False)
def decide_quickly(work: Workspace, row: int, read: int, size: int) -> bool:
    """Spare most hits the call of `verify`: those that are exact, or plainly another isoform's."""
    hit = work.hits[row]
    packed = work.reads.packed
    at = oriented(work.reads, read, hit["reverse"])
    diagonal = hit["diagonal"]
    low, high = work.reference.bounds[hit["sequence"], 0], work.reference.bounds[hit["sequence"], 1]
    if diagonal < low or diagonal + size > high or size < MIN_ALIGNED:
        return False
    mismatches = 0
    for chunk in range(0, size, WINDOW):
        count = min(WINDOW, size - chunk)
        bits = _mismatches(packed, at + chunk, work.reference.packed, diagonal + chunk, count)
        mismatches += popcount(bits)
    hit["penalty"] = REJECTED if mismatches else 0
    hit["left"] = diagonal - low
    hit["right"] = diagonal - low + size
    hit["aligned"] = size
    hit["clips"] = 0
    hit["tails"] = 0
    if mismatches <= QUICK_MISMATCHES:
        return mismatches == 0
    starts_with_t = bases_at(packed, at, MIN_TAIL) == 4**MIN_TAIL - 1
    ends_with_a = bases_at(packed, at + size - MIN_TAIL, MIN_TAIL) == 0
    return not (starts_with_t or ends_with_a)
