"""Scores one mate at one place, base by base, with clips, gaps and poly(A) tails."""

from typing import NamedTuple

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import popcount, trailing_zeros
from bayestx.core.jit import jit
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.seeds import WINDOW, K, bases_at

MIN_ALIGNED = 25  # bases of one mate; fewer could match by chance
QUICK_MISMATCHES = 5  # in one mate, on the first try
MAX_GAP = 10
GAP_ANCHOR = 12  # bases that must match beyond a gap; nearer the end, the read is clipped
MIN_TAIL, TAIL_MISCALL = 3, 3
TAIL_OPEN, MAX_TAIL_PENALTY = 2 * p.NAT, 12 * p.NAT  # at, and far from, the annotated end
A, T = 0, 3
REJECTED = 1 << 30
LOW_BITS = 0x5555555555555555
SEQUENCE, REVERSE, DIAGONAL, NEXT, PENALTY, LEFT, RIGHT, ALIGNED, FLAWS, HIT_COLUMNS = range(10)
TAIL = 8  # FLAWS counts one for each clipped end or absent mate, and this for a poly(A) tail


class Work(NamedTuple):
    """The index, one batch of reads, and scratch space."""

    reference: Array  # packed bases
    bounds: Array  # int64[sequences, 2]: where each lies in `reference`
    owners: Array
    entries: Array
    buckets: Array
    bucket_shift: int
    place_mask: int
    transcripts: int  # later sequences are decoys
    reads: Array  # packed bases: all first mates, all second mates, then the reverse complement
    mirror: int  # twice the bases before the reverse complement
    qualities: Array
    offsets: Array
    fragments: int
    mates: int
    mismatch_penalty: Array
    seeds: Array  # int64[rows, SEED_COLUMNS]: four for each fragment of a block, then any number
    hits: Array  # int64[2 * MAX_HITS + 1, HIT_COLUMNS]; the last row is for trials
    hit_counts: Array  # int64[2]
    latest: Array  # int32[sequences, 2]: each mate's last hit there, or -1; NEXT leads on
    pairs: Array  # int64[MAX_PAIRS, PAIR_COLUMNS]


@jit(inline=True, internal=True, allocates=False)
def _differences(w: Work, read_at: int, reference_at: int, count: int) -> int:
    """Bit 2i is set if base i differs."""
    bits = bases_at(w.reads, read_at, count) ^ bases_at(w.reference, reference_at, count)
    return (bits | (bits >> 1)) & LOW_BITS


@jit(internal=True, allocates=False)
def _compare(
    w: Work, at: int, diagonal: int, begin: int, end: int, allowed: int
) -> tuple[int, int, int]:
    """The least penalty for bases begin to end with either end clipped, and what stays aligned."""
    best, best_from, best_to = REJECTED, begin, begin
    running, running_from = 0, begin
    for chunk in range(begin, end, WINDOW):
        bits = _differences(w, at + chunk, diagonal + chunk, min(WINDOW, end - chunk))
        allowed -= popcount(bits)
        if allowed < 0:
            return REJECTED, begin, begin
        while bits:
            i = chunk + (trailing_zeros(bits) >> 1)
            bits &= bits - 1
            stopped = running + p.CLIP_OPEN + p.CLIP_BASE * (end - i)
            if stopped < best:
                best, best_from, best_to = stopped, running_from, i
            running += w.mismatch_penalty[w.qualities[min(at + i, w.mirror - 1 - at - i)]]
            restarted = p.CLIP_OPEN + p.CLIP_BASE * (i + 1 - begin)
            if restarted < running:
                running, running_from = restarted, i + 1
    return (running, running_from, end) if running <= best else (best, best_from, best_to)


@jit(inline=True, internal=True, allocates=False)
def oriented(w: Work, read: int, reverse: int) -> int:
    return int(w.mirror - w.offsets[read + 1] if reverse else w.offsets[read])


@jit(internal=True, allocates=False)
def _bridge_gap(w: Work, hit: int, at: int, size: int, side: int, cut: int, edge: int) -> None:
    """Replace the clip from `cut` to `edge` by one gap, if that costs less. Left is side -1."""
    h = w.hits[hit]
    low, high = w.bounds[h[SEQUENCE], 0], w.bounds[h[SEQUENCE], 1]
    clip = p.CLIP_OPEN + p.CLIP_BASE * abs(edge - cut)
    anchor = edge - GAP_ANCHOR if side > 0 else edge
    for deleted in range(-MAX_GAP, MAX_GAP + 1):
        diagonal, resumed = h[DIAGONAL] + side * deleted, cut + side * max(0, -deleted)
        begin, end = (resumed, edge) if side > 0 else (edge, resumed)
        if end - begin < GAP_ANCHOR or diagonal + begin < low or diagonal + end > high:
            continue
        if popcount(_differences(w, at + anchor, diagonal + anchor, GAP_ANCHOR)) <= 1:
            penalty, first, last = _compare(w, at, diagonal, begin, end, size)
            penalty += p.GAP_OPEN + p.GAP_BASE * abs(deleted)
            # A clip is cheap only because it explains nothing, so a true gap may cost more.
            if last - first == end - begin and penalty < clip + p.CLIP_OPEN:
                h[PENALTY] += penalty - clip
                h[RIGHT if side > 0 else LEFT] += side * deleted
                h[ALIGNED] += abs(edge - cut)
                h[FLAWS] -= 1
                return


@jit(inline=True, internal=True, allocates=False)
def _tail(w: Work, at: int, step: int, base: int, limit: int) -> int:
    """The length of the run of `base` from `at` on, bridging a rare miscall."""
    score = best = length = 0
    for i in range(limit):
        score += 1 if bases_at(w.reads, at + i * step, 1) == base else -TAIL_MISCALL
        if score > best:
            best, length = score, i + 1
        elif score < best - TAIL_MISCALL or score < 0:
            break
    return length if length >= MIN_TAIL else 0


@jit(internal=True, allocates=False)
def verify(w: Work, hit: int, read: int, keep: int, thorough: bool) -> None:
    """Score the first `keep` cycles of a read at a hit. Bases beyond the transcript are free."""
    h = w.hits[hit]
    size, diagonal = w.offsets[read + 1] - w.offsets[read], h[DIAGONAL]
    at = oriented(w, read, h[REVERSE])
    low, high = w.bounds[h[SEQUENCE], 0], w.bounds[h[SEQUENCE], 1]
    left, right = (size - keep, size) if h[REVERSE] else (0, keep)
    begin, end = max(low - diagonal, left), min(high - diagonal, right)
    allowed = size if thorough else QUICK_MISMATCHES
    penalty, first, last = _compare(w, at, diagonal, begin, end, allowed)
    tail = 0
    if penalty > 2 * TAIL_OPEN:
        # Poly(A) often starts before the annotated end. On a reversed contig it is poly(T).
        inner_begin = max(begin, left + _tail(w, at + left, 1, T, keep))
        inner_end = min(end, right - _tail(w, at + right - 1, -1, A, keep))
        if inner_end - inner_begin < end - begin:
            trimmed, start, stop = _compare(w, at, diagonal, inner_begin, inner_end, allowed)
            early = high - diagonal - inner_end if inner_end < end else diagonal + inner_begin - low
            trimmed += min(TAIL_OPEN + early // 2, MAX_TAIL_PENALTY)
            if trimmed < penalty:
                penalty, first, last, begin, end = trimmed, start, stop, inner_begin, inner_end
                tail = TAIL
    h[PENALTY], h[LEFT], h[RIGHT] = penalty, diagonal - low, diagonal - low + size
    h[ALIGNED], h[FLAWS] = last - first, tail + (first > begin) + (last < end)
    if thorough and last - first >= K:
        for side in range(-1, 2, 2):
            cut, edge = (last, end) if side > 0 else (first, begin)
            if abs(edge - cut) >= GAP_ANCHOR:
                _bridge_gap(w, hit, at, size, side, cut, edge)
    if h[ALIGNED] < MIN_ALIGNED:
        h[PENALTY] = REJECTED


@jit(inline=True, internal=True, allocates=False)
def settle(w: Work, hit: int, read: int, size: int) -> bool:
    """Spare most hits the call of `verify`: those that are exact, or plainly another isoform's."""
    h = w.hits[hit]
    at, diagonal, low = oriented(w, read, h[REVERSE]), h[DIAGONAL], w.bounds[h[SEQUENCE], 0]
    if diagonal < low or diagonal + size > w.bounds[h[SEQUENCE], 1] or size < MIN_ALIGNED:
        return False
    mismatches = 0
    for chunk in range(0, size, WINDOW):
        mismatches += popcount(
            _differences(w, at + chunk, diagonal + chunk, min(WINDOW, size - chunk))
        )
    h[LEFT], h[RIGHT], h[ALIGNED], h[FLAWS] = diagonal - low, diagonal - low + size, size, 0
    h[PENALTY] = REJECTED if mismatches else 0
    if mismatches <= QUICK_MISMATCHES:
        return mismatches == 0
    head, tail = bases_at(w.reads, at, MIN_TAIL), bases_at(w.reads, at + size - MIN_TAIL, MIN_TAIL)
    return head != 4**MIN_TAIL - 1 and tail != 0  # no poly(T), no poly(A)
