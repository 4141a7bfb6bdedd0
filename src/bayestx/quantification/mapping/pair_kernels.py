"""Joins the hits of a fragment's mates, and keeps the good placements."""

from bayestx.core.arrays import Records
from bayestx.core.jit import jit
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.hit_kernels import hits_of
from bayestx.quantification.mapping.verify_kernels import MIN_ALIGNED, read_length, verify
from bayestx.quantification.mapping.workspace import MAX_PAIRS, REJECTED, TRIAL_HIT, Workspace

# Percentages of the sequenced bases that must align: most of one mate, or of a single read.
MIN_PAIR_PERCENT = 45
MIN_SINGLE_PERCENT = 60
DECOY_MARGIN = 4 * p.NAT  # more than a miscalled base of low quality


@jit(inline=True, internal=True, allocates=False)
def _set_place(work: Workspace, row: int, sequence: int, start: int, span: int, sense: int) -> None:
    """Complete a pair whose penalty is known."""
    pair = work.pairs[row]
    pair["sequence"] = sequence
    pair["start"] = start
    pair["span"] = span
    pair["sense"] = sense
    # Ranked at face value, a placement that hangs off its transcript would crowd out the true one.
    length = work.reference.bounds[sequence, 1] - work.reference.bounds[sequence, 0]
    overhang = max(0, -start) + max(0, start + max(span, 0) - length)
    pair["rank"] = pair["penalty"] + overhang * p.CLIP_BASE // 2


@jit(inline=True, internal=True, allocates=False)
def _join(work: Workspace, fragment: int, one: int, two: int, row: int, thorough: bool) -> bool:
    """Make a pair of two hits, if they face each other and enough of them aligns."""
    hits = work.hits
    reverse = hits[one]["reverse"]
    start = hits[two if reverse else one]["left"]
    span = hits[one if reverse else two]["right"] - start
    facing = hits[two]["reverse"] != reverse and MIN_ALIGNED <= span <= p.MAX_FRAGMENT
    if not facing or hits[two]["penalty"] == REJECTED:
        return False
    penalty = clips = tails = aligned = sequenced = 0
    for mate in range(2):
        hit = two if mate else one
        read = fragment + mate * work.reads.fragments
        size = read_length(work.reads, read)
        if span < size:  # the read ran on into the adapter
            hits[TRIAL_HIT] = hits[hit]
            hit = TRIAL_HIT
            verify(work, hit, read, span, thorough)
        penalty += hits[hit]["penalty"]
        clips += hits[hit]["clips"]
        tails += hits[hit]["tails"]
        aligned += hits[hit]["aligned"]
        sequenced += min(size, span)
    if 100 * aligned < MIN_PAIR_PERCENT * sequenced:
        return False
    work.pairs[row]["penalty"] = penalty
    work.pairs[row]["clips"] = clips
    work.pairs[row]["tails"] = tails
    _set_place(work, row, hits[one]["sequence"], start, span, 1 - reverse)
    return True


@jit(inline=True, internal=True, allocates=False)
def _list_facing(work: Workspace, fragment: int, thorough: bool) -> int:
    count = 0
    for one in hits_of(work, 0):
        if work.hits[one]["penalty"] == REJECTED:
            continue
        two = int(work.latest[work.hits[one]["sequence"], 1])
        while two >= 0 and count < MAX_PAIRS:
            count += _join(work, fragment, one, two, count, thorough)
            two = work.hits[two]["next"]
    return count


@jit(inline=True, internal=True, allocates=False)
def _list_alone(work: Workspace, fragment: int, mate: int, count: int) -> int:
    """Add a mate's hits as placements of the fragment. The other mate counts as clipped."""
    reads = work.reads
    size = read_length(reads, fragment + mate * reads.fragments)
    other = read_length(reads, fragment + (1 - mate) * reads.fragments) if reads.mates == 2 else 0
    absent = other >= MIN_ALIGNED  # a mate trimmed to nothing is no sign of a poor fit
    needed = MIN_PAIR_PERCENT * (size + min(size, other)) if absent else MIN_SINGLE_PERCENT * size
    for row in hits_of(work, mate):
        hit = work.hits[row]
        if hit["penalty"] == REJECTED or 100 * hit["aligned"] < needed or count == MAX_PAIRS:
            continue
        pair = work.pairs[count]
        pair["penalty"] = hit["penalty"] + absent * (p.CLIP_OPEN + p.CLIP_BASE * other)
        pair["clips"] = hit["clips"] + absent
        pair["tails"] = hit["tails"]
        start, span = (hit["right"], p.RIGHT_MATE) if hit["reverse"] else (hit["left"], p.LEFT_MATE)
        _set_place(work, count, hit["sequence"], start, span, int(hit["reverse"] == mate))
        count += 1
    return count


@jit(internal=True, allocates=False)
def list_pairs(work: Workspace, fragment: int, thorough: bool) -> tuple[int, int]:
    """Fill `work.pairs` from the hits. Returns their number and the least penalty."""
    count = 0
    if work.reads.mates == 2:
        count = _list_facing(work, fragment, thorough)
    if thorough or work.reads.mates == 1:
        for mate in range(work.reads.mates):
            count = _list_alone(work, fragment, mate, count)
    least = REJECTED
    for row in range(count):
        least = min(least, work.pairs[row]["penalty"])
    return count, least


@jit(inline=True, internal=True, allocates=False)
def _level_overhangs(pairs: Records, transcripts: int) -> None:
    """A transcript gains nothing by ending just before the mismatches that another sees."""
    inside = REJECTED
    for row in range(len(pairs)):
        pair = pairs[row]
        flawless = pair["clips"] + pair["tails"] == 0 and pair["rank"] == pair["penalty"]
        if flawless and pair["sequence"] < transcripts:
            inside = min(inside, pair["penalty"])
    for row in range(len(pairs)):
        pair = pairs[row]
        overhangs = pair["rank"] > pair["penalty"] and pair["sequence"] < transcripts
        if overhangs and pair["penalty"] < inside < REJECTED:
            pair["rank"] += inside - pair["penalty"]
            pair["penalty"] = inside


@jit(internal=True, allocates=False)
def report(pairs: Records, transcripts: int, rows: Records, used: int) -> tuple[int, int]:
    """Append the good PAIRs on transcripts to `rows`. Returns the kind, and the rows now used."""
    _level_overhangs(pairs, transcripts)
    kind = p.UNALIGNED
    best_rank = least = least_on_decoy = REJECTED
    for i in range(len(pairs)):
        pair = pairs[i]
        if pair["sequence"] >= transcripts:
            least_on_decoy = min(least_on_decoy, pair["penalty"])
            continue
        least = min(least, pair["penalty"])
        if pair["rank"] < best_rank:
            best_rank = pair["rank"]
            kind = p.PARTIAL if pair["clips"] else p.WHOLE
    for i in range(len(pairs)):
        pair = pairs[i]
        if pair["sequence"] < transcripts and pair["penalty"] <= best_rank + p.MAX_PENALTY:
            row = rows[used]
            row["transcript"] = pair["sequence"]
            row["start"] = pair["start"]
            row["span"] = pair["span"]
            row["sense"] = pair["sense"]
            row["penalty"] = min(pair["penalty"] - least, 255)
            used += 1
    if least_on_decoy + DECOY_MARGIN < least:
        kind = p.DECOY
    return kind, used
