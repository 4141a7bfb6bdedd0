"""Seed, verify and pair: the kernels that place reads on transcripts.

A first try uses the outermost seed at each end of each mate, and allows only a few mismatches. A
fragment that it leaves without a good placement gets all seeds, gaps, clipping and mate rescue.
"""

from typing import NamedTuple

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import popcount, prefetch, trailing_zeros
from bayestx.core.jit import jit
from bayestx.quantification import placements as p
from bayestx.quantification.seeds import NOT_A_SEED, OWNER_SHIFT, WINDOW, K, bases_at, seed_at

BLOCK = 32  # fragments whose memory accesses are overlapped
MAX_SEED_PLACES = 2000  # a commoner seed is a repeat, and is skipped
MAX_HITS = 2 * MAX_SEED_PLACES  # for each mate
MAX_PAIRS = 2 * MAX_HITS
ENOUGH_HITS = 64  # once a mate has this many, seeds with more places than this add only repeats
MIN_ALIGNED = 25  # bases of one mate; fewer could match by chance
QUICK_MISMATCHES = 5  # in one mate, on the first try
QUICK_PENALTY = 17 * p.NAT  # a worse fragment may well fit better with a gap, or elsewhere
MAX_GAP = 10
GAP_ANCHOR = 12  # bases that must match beyond a gap; nearer the end, the read is clipped
MIN_TAIL, TAIL_MISCALL = 3, 3
TAIL_OPEN, MAX_TAIL_PENALTY = (
    2 * p.NAT,
    12 * p.NAT,
)  # for a tail at, and far from, the annotated end
A, T = 0, 3
RESCUE_ANCHORS, RESCUE_PROBE, RESCUE_MISMATCHES = 48, 20, 2
RESCUE_PENALTY = 24 * p.NAT  # a worse anchor is another copy of a repeat
MAX_THOROUGH_HITS = (
    256  # a mate with more lies in a repeat, where clips and gaps would tell nothing
)
# Percentages of the sequenced bases that must align: most of one mate, or of a single read.
MIN_PAIR_PERCENT, MIN_SINGLE_PERCENT = 45, 60
DECOY_MARGIN = 4 * p.NAT  # more than a miscalled base of low quality
REJECTED = 1 << 30
LOW_BITS = 0x5555555555555555

HASH, OFFSET, FIRST, LAST, SEED_COLUMNS = range(5)
SEQUENCE, REVERSE, DIAGONAL, NEXT, PENALTY, LEFT, RIGHT, ALIGNED, FLAWS, HIT_COLUMNS = range(10)
TARGET, START, SPAN, SENSE, COST, RANK, PAIR_FLAWS, PAIR_COLUMNS = range(8)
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


@jit(internal=True, allocates=False)
def _next_seed(w: Work, read: int, offset: int, step: int, row: int) -> int:
    """Put the nearest seed from `offset` on in `row`, and return its offset, or -1."""
    begin = w.offsets[read]
    while 0 <= offset <= w.offsets[read + 1] - begin - K:
        seed = seed_at(w.reads, begin + offset)
        if seed != NOT_A_SEED:
            w.seeds[row, HASH], w.seeds[row, OFFSET] = seed, offset
            prefetch(w.buckets, seed >> w.bucket_shift)
            return offset
        offset += step
    w.seeds[row, HASH] = NOT_A_SEED
    return -1


@jit(internal=True, allocates=False)
def _look_up(w: Work, first_row: int, last_row: int) -> None:
    """Find each seed's range of entries, in sweeps that fetch what the next one reads."""
    seeds, entries = w.seeds, w.entries
    for row in range(first_row, last_row):
        seeds[row, FIRST] = seeds[row, LAST] = 0
        if seeds[row, HASH] != NOT_A_SEED:
            bucket = seeds[row, HASH] >> w.bucket_shift
            seeds[row, FIRST], seeds[row, LAST] = w.buckets[bucket], w.buckets[bucket + 1]
            prefetch(entries, seeds[row, FIRST])
            prefetch(entries, seeds[row, LAST] - 1)
    for row in range(first_row, last_row):
        key, end = seeds[row, HASH] & ~w.place_mask, seeds[row, LAST]
        low, high = seeds[row, FIRST], end
        while high - low > 16:
            middle = (low + high) >> 1
            if entries[middle] < key:
                low = middle
            else:
                high = middle
        while low < end and entries[low] < key:
            low += 1
        if low + MAX_SEED_PLACES < end and entries[low + MAX_SEED_PLACES] - key <= w.place_mask:
            high = low + MAX_SEED_PLACES + 1
        else:
            high = low
            while high < end and entries[high] - key <= w.place_mask:
                position = (entries[high] & w.place_mask) >> 1
                prefetch(w.reference, position >> 2)
                prefetch(w.owners, position >> OWNER_SHIFT)
                high += 1
        seeds[row, FIRST], seeds[row, LAST] = low, high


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
def _oriented(w: Work, read: int, reverse: int) -> int:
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
def _verify(w: Work, hit: int, read: int, keep: int, thorough: bool) -> None:
    """Score the first `keep` cycles of a read at a hit. Bases beyond the transcript are free."""
    h = w.hits[hit]
    size, diagonal = w.offsets[read + 1] - w.offsets[read], h[DIAGONAL]
    at = _oriented(w, read, h[REVERSE])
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
def _settle(w: Work, hit: int, read: int, size: int) -> bool:
    """Spare most hits the call of `_verify`: those that are exact, or plainly another isoform's."""
    h = w.hits[hit]
    at, diagonal, low = _oriented(w, read, h[REVERSE]), h[DIAGONAL], w.bounds[h[SEQUENCE], 0]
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


@jit(inline=True, internal=True, allocates=False)
def _add_hit(w: Work, mate: int, sequence: int, reverse: int, diagonal: int) -> None:
    hits, hit = w.hits, w.latest[sequence, mate]
    while hit >= 0:
        if hits[hit, DIAGONAL] == diagonal and hits[hit, REVERSE] == reverse:
            return
        hit = hits[hit, NEXT]
    if w.hit_counts[mate] < MAX_HITS:
        new = mate * MAX_HITS + w.hit_counts[mate]
        hits[new, SEQUENCE], hits[new, REVERSE], hits[new, DIAGONAL] = sequence, reverse, diagonal
        hits[new, NEXT], w.latest[sequence, mate] = w.latest[sequence, mate], new
        w.hit_counts[mate] += 1


@jit(internal=True, allocates=False)
def _gather(w: Work, mate: int, read: int, first_row: int, last_row: int, thorough: bool) -> bool:
    """Add the seeds' places to a mate's hits, verify all, and tell if a repeat was skipped."""
    size, skipped = w.offsets[read + 1] - w.offsets[read], False
    for row in range(first_row, last_row):
        places = w.seeds[row, LAST] - w.seeds[row, FIRST]
        if places > MAX_SEED_PLACES:
            skipped = True
        elif not thorough or min(places, w.hit_counts[mate]) <= ENOUGH_HITS:
            seed, offset = w.seeds[row, HASH], w.seeds[row, OFFSET]
            for i in range(w.seeds[row, FIRST], w.seeds[row, LAST]):
                position, reverse = (w.entries[i] & w.place_mask) >> 1, (w.entries[i] ^ seed) & 1
                diagonal = position - (size - K - offset if reverse else offset)
                _add_hit(w, mate, int(w.owners[position >> OWNER_SHIFT]), reverse, diagonal)
    thorough &= w.hit_counts[mate] <= MAX_THOROUGH_HITS
    for hit in range(mate * MAX_HITS, mate * MAX_HITS + w.hit_counts[mate]):
        if thorough or not _settle(w, hit, read, size):
            _verify(w, hit, read, size, thorough)
    return skipped


@jit(internal=True, allocates=False)
def _rescue(w: Work, mate: int, read: int) -> None:
    """Scan for a mate beside those hits of the other that have no partner."""
    size, known = w.offsets[read + 1] - w.offsets[read], w.hit_counts[mate]
    others = (1 - mate) * MAX_HITS
    for other in range(others, others + min(w.hit_counts[1 - mate], RESCUE_ANCHORS)):
        h = w.hits[other]
        sequence, reverse = h[SEQUENCE], 1 - h[REVERSE]
        if h[PENALTY] > RESCUE_PENALTY or w.latest[sequence, mate] >= 0 or size < MIN_ALIGNED:
            continue
        low, high = w.bounds[sequence, 0], w.bounds[sequence, 1]
        begin = low + (h[LEFT] if reverse else h[RIGHT] - p.MAX_FRAGMENT)
        at, last = _oriented(w, read, reverse), size - RESCUE_PROBE
        head, tail = bases_at(w.reads, at, RESCUE_PROBE), bases_at(w.reads, at + last, RESCUE_PROBE)
        for position in range(
            max(begin, low), min(begin + p.MAX_FRAGMENT, high) - RESCUE_PROBE + 1
        ):
            here = bases_at(w.reference, position, RESCUE_PROBE)
            a, b = here ^ head, here ^ tail
            a, b = popcount((a | a >> 1) & LOW_BITS), popcount((b | b >> 1) & LOW_BITS)
            if min(a, b) <= RESCUE_MISMATCHES:
                _add_hit(w, mate, sequence, reverse, position if a <= b else position - last)
                break
    for hit in range(mate * MAX_HITS + known, mate * MAX_HITS + w.hit_counts[mate]):
        _verify(w, hit, read, size, True)


@jit(inline=True, internal=True, allocates=False)
def _add_pair(
    w: Work, row: int, target: int, start: int, span: int, sense: int, cost: int, flaws: int
) -> int:
    if row == MAX_PAIRS:
        return row
    pair = w.pairs[row]
    pair[TARGET], pair[START], pair[SPAN], pair[SENSE] = target, start, span, sense
    # Ranked at face value, a placement that hangs off its transcript would crowd out the true one.
    overhang = max(0, -start) + max(
        0, start + max(span, 0) - w.bounds[target, 1] + w.bounds[target, 0]
    )
    pair[COST], pair[RANK], pair[PAIR_FLAWS] = cost, cost + overhang * p.CLIP_BASE // 2, flaws
    return row + 1


@jit(internal=True, allocates=False)
def _pair(w: Work, fragment: int, thorough: bool) -> tuple[int, int]:
    """List the fragment's placements; return their number and the least penalty."""
    hits, count, best, trial = w.hits, 0, REJECTED, 2 * MAX_HITS
    second = fragment + w.fragments
    size1 = w.offsets[fragment + 1] - w.offsets[fragment]
    size2 = w.offsets[second + 1] - w.offsets[second] if w.mates == 2 else 0
    for one in range(w.hit_counts[0] if w.mates == 2 else 0):
        target, reverse = hits[one, SEQUENCE], hits[one, REVERSE]
        two = int(w.latest[target, 1]) if hits[one, PENALTY] != REJECTED else -1
        while two >= 0:
            start = hits[two if reverse else one, LEFT]
            span = hits[one if reverse else two, RIGHT] - start
            facing = hits[two, REVERSE] != reverse and MIN_ALIGNED <= span <= p.MAX_FRAGMENT
            if facing and hits[two, PENALTY] != REJECTED:
                cost = aligned = flaws = 0
                for mate in range(2):
                    hit = two if mate else one
                    if span < (size2 if mate else size1):  # the read ran on into the adapter
                        for column in range(NEXT):
                            hits[trial, column] = hits[hit, column]
                        hit = trial
                        _verify(w, hit, second if mate else fragment, span, thorough)
                    cost += hits[hit, PENALTY]
                    aligned += hits[hit, ALIGNED]
                    flaws += hits[hit, FLAWS]
                if 100 * aligned >= MIN_PAIR_PERCENT * (min(size1, span) + min(size2, span)):
                    count = _add_pair(w, count, target, start, span, 1 - reverse, cost, flaws)
                    best = min(best, cost)
            two = hits[two, NEXT]
    for mate in range(w.mates if thorough or w.mates == 1 else 0):
        size, other = (size2, size1) if mate else (size1, size2)
        absent = other >= MIN_ALIGNED  # a mate trimmed to nothing is no sign of a poor fit
        needed = (
            MIN_PAIR_PERCENT * (size + min(size, other)) if absent else MIN_SINGLE_PERCENT * size
        )
        for hit in range(mate * MAX_HITS, mate * MAX_HITS + w.hit_counts[mate]):
            h = hits[hit]
            if h[PENALTY] != REJECTED and 100 * h[ALIGNED] >= needed:
                cost = h[PENALTY] + absent * (p.CLIP_OPEN + p.CLIP_BASE * other)
                start, span = (h[RIGHT], p.RIGHT_MATE) if h[REVERSE] else (h[LEFT], p.LEFT_MATE)
                sense = int(h[REVERSE] == mate)
                count = _add_pair(
                    w, count, h[SEQUENCE], start, span, sense, cost, h[FLAWS] + absent
                )
                best = min(best, cost)
    return count, best


@jit(internal=True, allocates=False)
def _report(w: Work, count: int, rows: Array, used: int) -> tuple[int, int]:
    """Append the good placements on transcripts; return the fragment's kind and the rows used."""
    pairs, kind = w.pairs, p.UNALIGNED
    best = least = decoy = inside = REJECTED
    for i in range(count):
        if pairs[i, TARGET] >= w.transcripts:
            decoy = min(decoy, pairs[i, COST])
        elif pairs[i, PAIR_FLAWS] == 0 and pairs[i, RANK] == pairs[i, COST]:
            inside = min(inside, pairs[i, COST])
    for i in range(count):
        if pairs[i, TARGET] < w.transcripts:
            # A transcript gains nothing by ending just before the mismatches that another sees.
            if pairs[i, RANK] > pairs[i, COST] and pairs[i, COST] < inside < REJECTED:
                pairs[i, RANK] += inside - pairs[i, COST]
                pairs[i, COST] = inside
            least = min(least, pairs[i, COST])
            if pairs[i, RANK] < best:
                best, kind = pairs[i, RANK], p.PARTIAL if pairs[i, PAIR_FLAWS] % TAIL else p.WHOLE
    for i in range(count):
        if pairs[i, TARGET] < w.transcripts and pairs[i, COST] <= best + p.MAX_PENALTY:
            row = rows[used]
            row["transcript"], row["start"] = pairs[i, TARGET], pairs[i, START]
            row["span"], row["sense"] = pairs[i, SPAN], pairs[i, SENSE]
            row["penalty"] = min(pairs[i, COST] - least, 255)
            used += 1
    return (p.DECOY if decoy + DECOY_MARGIN < least else kind), used


@jit(internal=True, allocates=False)
def _place(w: Work, fragment: int, seed_row: int, rows: Array, used: int) -> tuple[int, int]:
    count, longest, skipped = 0, 0, False
    for attempt in range(3):
        for mate in range(w.mates):
            read = fragment + mate * w.fragments
            longest = max(longest, w.offsets[read + 1] - w.offsets[read])
            if attempt == 2:
                _rescue(w, mate, read)
                continue
            first, last = seed_row + 2 * mate, seed_row + 2 * mate + 2
            if attempt == 1:
                first = last = 4 * BLOCK
                offset = _next_seed(w, read, 0, 1, last)
                while offset >= 0:
                    last += 1
                    offset = _next_seed(w, read, offset + 1, 1, last)
                _look_up(w, first, last)
            skipped |= _gather(w, mate, read, first, last, attempt == 1)
        count, best = _pair(w, fragment, attempt > 0)
        if best <= QUICK_PENALTY or (attempt == 1 and w.mates == 1):
            break
    for mate in range(w.mates):
        for hit in range(mate * MAX_HITS, mate * MAX_HITS + w.hit_counts[mate]):
            w.latest[w.hits[hit, SEQUENCE], mate] = -1
        w.hit_counts[mate] = 0
    if count == 0:
        return (
            p.TOO_SHORT if longest < MIN_ALIGNED else p.REPETITIVE if skipped else p.UNALIGNED,
            used,
        )
    return _report(w, count, rows, used)


@jit(allocates=False)
def place_fragments(w: Work, first: int, kinds: Array, offsets: Array, rows: Array) -> int:
    """Place fragments from `first` until they end or `rows` may not hold another's; say where."""
    for block in range(first, w.fragments, BLOCK):
        size = min(BLOCK, w.fragments - block)
        for row in range(4 * size):
            mate, step = (row >> 1) & 1, 1 - 2 * (row & 1)
            w.seeds[row, HASH] = NOT_A_SEED
            if mate < w.mates:
                read = block + (row >> 2) + mate * w.fragments
                last = w.offsets[read + 1] - w.offsets[read] - K
                _next_seed(w, read, 0 if step > 0 else last, step, row)
        _look_up(w, 0, 4 * size)
        for fragment in range(block, block + size):
            if offsets[fragment] + MAX_PAIRS > len(rows):
                return fragment
            kind, used = _place(w, fragment, 4 * (fragment - block), rows, offsets[fragment])
            kinds[fragment], offsets[fragment + 1] = kind, used
    return w.fragments
