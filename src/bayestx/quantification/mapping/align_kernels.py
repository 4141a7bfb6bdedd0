"""Seed, verify and pair: the kernels that place reads on transcripts.

A first try uses the outermost seed at each end of each mate, and allows only a few mismatches. A
fragment that it leaves without a good placement gets all seeds, gaps, clipping and mate rescue.
"""

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import popcount, prefetch
from bayestx.core.jit import jit
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.seeds import NOT_A_SEED, OWNER_SHIFT, K, bases_at, seed_at
from bayestx.quantification.mapping.verify_kernels import (
    ALIGNED,
    DIAGONAL,
    FLAWS,
    LEFT,
    LOW_BITS,
    MIN_ALIGNED,
    NEXT,
    PENALTY,
    REJECTED,
    REVERSE,
    RIGHT,
    SEQUENCE,
    TAIL,
    Work,
    oriented,
    settle,
    verify,
)

BLOCK = 32  # fragments whose memory accesses are overlapped
MAX_SEED_PLACES = 2000  # a commoner seed is a repeat, and is skipped
MAX_HITS = 2 * MAX_SEED_PLACES  # for each mate
MAX_PAIRS = 2 * MAX_HITS
ENOUGH_HITS = 64  # once a mate has this many, seeds with more places than this add only repeats
QUICK_PENALTY = 17 * p.NAT  # a worse fragment may well fit better with a gap, or elsewhere
RESCUE_ANCHORS, RESCUE_PROBE, RESCUE_MISMATCHES = 48, 20, 2
RESCUE_PENALTY = 24 * p.NAT  # a worse anchor is another copy of a repeat
MAX_THOROUGH_HITS = 256  # a mate with more lies in a repeat, where clips and gaps tell nothing
# Percentages of the sequenced bases that must align: most of one mate, or of a single read.
MIN_PAIR_PERCENT, MIN_SINGLE_PERCENT = 45, 60
DECOY_MARGIN = 4 * p.NAT  # more than a miscalled base of low quality

HASH, OFFSET, FIRST, LAST, SEED_COLUMNS = range(5)
TARGET, START, SPAN, SENSE, COST, RANK, PAIR_FLAWS, PAIR_COLUMNS = range(8)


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
        if thorough or not settle(w, hit, read, size):
            verify(w, hit, read, size, thorough)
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
        at, last = oriented(w, read, reverse), size - RESCUE_PROBE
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
        verify(w, hit, read, size, True)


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
                        verify(w, hit, second if mate else fragment, span, thorough)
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
