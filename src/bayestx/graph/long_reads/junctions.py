"""Correcting long reads' junctions.

A sequencing error beside a splice site moves the junction by a few bases, or hides a small exon.
So a junction that lies near a likelier one must show that it is more than that one's shadow. If it
cannot, its reads are moved over. The indels near a read's junction tell the spliced length that
was really sequenced, and so which of two junctions the read favours.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int8s, Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.graph.guided.splice_sites import Reference
from bayestx.graph.long_reads.introns import depth_of, depths_at, introns_of
from bayestx.graph.long_reads.motifs import OTHER_MOTIF, moves_to_motif, splice_motifs
from bayestx.graph.long_reads.reads import GROSS, NET, LongReads

NONE = -1
FIT, ERROR, TAG = range(3)
KEPT, DOUBTFUL, CHIMERIC = range(3)  # a read's fates

WOBBLE = 24  # bases by which an end of a junction may be misplaced
SMALL_EXON = 40  # aligners miss exons up to this long
# Only a read with next to no indels beside a junction shows that it is no shadow. The share of a
# junction's reads that can show one shadow so is the error rate times SHADOW_PER_ERROR. Errors
# recur at a site: with 10% of them, half of the reads at some junctions lack a whole codon.
CLEAN_INDELS = 1  # bases
SHADOW_PER_ERROR = 10.0
CODON = 3
SHADOW_HALVING = 0.7  # each so many bases more, gained or lost, halve that share
SLIDE_HALVING = 3.0  # and each so many that are only aligned to the other side
SHADOW_TAIL = 0.5  # reads that favour a shadow by chance, for each of its own that does not
FEWEST_AGAINST_NEIGHBOUR = 2  # reads
MISFIT_HALVING = 3.0  # bases gained or lost beside a junction, which halve a read's weight for it
MOTIF_READS = 10.0  # with this many, a rare motif is as likely real as not
GUIDE_READS = 3.0  # what a junction's being in the guide is worth

MIN_SHARE = 0.003  # of the depth at the busier end
LONG_INTRON = 100_000
DOUBTFUL_READS = 3  # for a very long or non-canonical intron
DOUBTFUL_SHARE = 0.1
MIN_ANCHOR = 15  # a shorter outer block fits by chance, unless others vouch for its junction
LOOSE_ANCHOR = 40  # up to this, an outer block with a doubtful junction is cut off


class Vouched(NamedTuple):
    """Junctions known from elsewhere. One may be listed several times."""

    introns: Int64s  # [n, 2]
    strands: Int8s
    in_short_reads: Bools  # or else in the guide
    short_reads: Int64s


class Junctions(NamedTuple):
    """The distinct junctions of a chunk, sorted."""

    donors: Int64s  # the left end, on either strand
    acceptors: Int64s
    reads: Int64s
    belief: Float64s  # reads, weighed by their fit and the motif; short reads; the guide
    prior: Float64s
    in_short_reads: Bools
    in_guide: Bools
    error: Float64s  # the mean error rate of its reads


class Crossings(NamedTuple):
    """The reads' junctions, grouped by junction."""

    offsets: Int64s  # [junctions + 1]
    net: Int64s  # bases inserted less deleted nearby
    gross: Int64s
    places: Int64s  # where each is here, in the order of the reads


@jit(inline=True, internal=True, allocates=False)
def _favours(crossings: Crossings, at: int, longer_by: int) -> bool:
    """Whether a read fits its own junction better than a route that is this much longer."""
    if longer_by == 0:
        return bool(crossings.gross[at] == 0)
    return bool(abs(crossings.net[at]) < abs(crossings.net[at] - longer_by))


@jit(inline=True, internal=True, allocates=False)
def _longer_by(table: Junctions, junction: int, first: int, second: int) -> int:
    """The bases that the route through `first` and `second` has, over those of `junction`."""
    exon = table.donors[second] - table.acceptors[first] if first != second else 0
    left = table.donors[first] - table.donors[junction]
    return int(left + exon + table.acceptors[junction] - table.acceptors[second])


@jit(internal=True, allocates=False)
def _shadow(table: Junctions, junction: int, first: int, second: int) -> float:
    """How many of a route's reads could appear to favour this junction."""
    moved = abs(table.donors[first] - table.donors[junction])
    moved += abs(table.acceptors[second] - table.acceptors[junction])
    longer_by = abs(_longer_by(table, junction, first, second))
    if first == second:
        halvings = max(longer_by - CODON, 0) / SHADOW_HALVING + (moved - longer_by) / SLIDE_HALVING
    else:  # the exon's bases are often aligned to a side
        exon = table.donors[second] - table.acceptors[first]
        halvings = max((longer_by if moved else exon) - CODON, 0) / SLIDE_HALVING
    belief = min(table.belief[first], table.belief[second])
    share = SHADOW_PER_ERROR * table.error[junction] * 0.5**halvings
    return float(belief * share / table.prior[junction])


@jit(internal=True, allocates=False)
def _likeliest_route(table: Junctions, accepted: Bools, junction: int) -> tuple[int, int, float]:
    """The accepted junction (twice), or the two around a small exon, with the deepest shadow."""
    donors = table.donors
    best = (NONE, NONE, 0.0)
    first = junction
    while first > 0 and donors[first - 1] >= donors[junction] - SMALL_EXON:
        first -= 1
    while first < len(donors) and donors[first] <= donors[junction] + WOBBLE:
        gap = table.acceptors[junction] - table.acceptors[first]
        if accepted[first] and first != junction:
            if abs(gap) <= WOBBLE and donors[junction] - donors[first] <= WOBBLE:
                shadow = _shadow(table, junction, first, first)
                if shadow > best[2]:
                    best = (first, first, shadow)
            elif gap > 0:
                second = first
                while second < len(donors) and donors[second] <= table.acceptors[first]:
                    second += 1
                while (
                    second < len(donors) and donors[second] <= table.acceptors[first] + SMALL_EXON
                ):
                    beyond = table.acceptors[second] - table.acceptors[junction]
                    if accepted[second] and -WOBBLE <= beyond <= SMALL_EXON:
                        shadow = _shadow(table, junction, first, second)
                        if shadow > best[2]:
                            best = (first, second, shadow)
                    second += 1
        first += 1
    return best


@jit
def _reroute(table: Junctions, crossings: Crossings, order: Int64s) -> Int64s:
    """int64[crossings, 2]: the junction (twice), or the two, that each read is taken to cross.

    `order` has the junctions by falling belief.
    """
    accepted = np.zeros(len(order), np.bool_)
    routes = np.empty((len(crossings.net), 2), np.int64)
    for junction in order:
        first, second, shadow = _likeliest_route(table, accepted, junction)
        own = range(crossings.offsets[junction], crossings.offsets[junction + 1])
        longer_by = _longer_by(table, junction, first, second) if first != NONE else 0
        loyal = clean = 0
        for at in own:
            favours = _favours(crossings, at, longer_by)
            loyal += favours
            clean += favours and crossings.gross[at] <= CLEAN_INDELS
        shadow += SHADOW_TAIL * (len(own) - loyal) * (longer_by != 0)
        if table.in_guide[junction]:
            distinct = clean >= 0.5 * shadow
        else:
            distinct = clean >= max(shadow, FEWEST_AGAINST_NEIGHBOUR)
            distinct |= first != second and clean > shadow
        accepted[junction] = first == NONE or distinct or table.in_short_reads[junction]
        for at in own:
            stays = first == NONE or (accepted[junction] and longer_by == 0 and first == second)
            stays = stays or (accepted[junction] and _favours(crossings, at, longer_by))
            routes[at, 0] = junction if stays else first
            routes[at, 1] = junction if stays else second
    return routes


def _realigned(reads: LongReads, vouched: Vouched, reference: Reference) -> LongReads:
    """With each junction that nothing vouches for on the motif that its reads just miss."""
    if not reference.genome:
        return reads
    before = reads.before_junctions
    introns, number, vouched_number = introns_of(reads, vouched.introns)
    moves = moves_to_motif(reference, introns, number, reads.indels[before, NET])
    moves[vouched_number] = 0
    moved = np.flatnonzero(np.count_nonzero(moves, axis=1)[number])
    before, (left, right) = before[moved], moves[number[moved]].T
    blocks, indels = reads.blocks.copy(), reads.indels.copy()
    blocks[before, 1] += left
    blocks[before + 1, 0] += right
    indels[before, NET] -= left - right
    return reads._replace(blocks=blocks, indels=indels)


@jit
def _group_crossings(
    reads: LongReads, number: Int64s, offsets: Int64s
) -> tuple[Crossings, Float64s]:
    """Also [3, junctions]: the sums of their reads' FIT, ERROR and TAG."""
    filled = offsets.copy()
    places = np.empty(len(number), np.int64)
    crossings = Crossings(offsets, np.empty_like(places), np.empty_like(places), places)
    sums = np.zeros((3, len(offsets) - 1))
    for read in range(len(reads.sample)):
        for block in range(reads.offsets[read], reads.offsets[read + 1] - 1):
            junction = number[block - read]
            at = places[block - read] = filled[junction]
            filled[junction] += 1
            net = crossings.net[at] = reads.indels[block, NET]
            crossings.gross[at] = reads.indels[block, GROSS]
            sums[FIT, junction] += 0.5 ** (abs(net) / MISFIT_HALVING) if net else 1.0
            sums[ERROR, junction] += reads.error[read] + 1.0
            sums[TAG, junction] += reads.tagged[read]
    return crossings, sums


def _tabulate(
    reads: LongReads, vouched: Vouched, reference: Reference
) -> tuple[Junctions, Int8s, Crossings]:
    """The junctions, their strands or 0, and the reads' crossings of them."""
    introns = introns_of(reads, vouched.introns)
    counts = introns.reads
    size = len(counts)
    crossings, sums = _group_crossings(reads, introns.crossed, offsets_of(counts))
    donors, acceptors = np.ascontiguousarray(introns.distinct.T)
    motifs = splice_motifs(reference, donors, acceptors)
    in_short_reads = np.bincount(introns.listed, vouched.in_short_reads, size) > 0
    in_guide = np.bincount(introns.listed, ~vouched.in_short_reads, size) > 0
    prior = np.where(in_short_reads | in_guide, 1.0, motifs.priors)
    belief = sums[FIT] * (prior * MOTIF_READS + sums[FIT]) / (MOTIF_READS + sums[FIT])
    belief += GUIDE_READS * (in_short_reads | in_guide)
    belief += np.bincount(introns.listed, vouched.short_reads, size)
    error = sums[ERROR] / (1000 * counts.clip(1))

    stated = np.sign(np.bincount(introns.listed, vouched.strands, size))
    strands = np.where(stated, stated, motifs.strands)
    if not reference.genome:
        strands = np.where(strands, strands, np.sign(sums[TAG]))
    table = Junctions(donors, acceptors, counts, belief, prior, in_short_reads, in_guide, error)
    return table, strands.astype(np.int8), crossings


@jit
def _move_junctions(
    reads: LongReads, table: Junctions, routes: Int64s, places: Int64s
) -> tuple[Int64s, Int64s, Int64s, Int64s]:
    """The reads' offsets and blocks with their junctions on these routes, which junction each now
    is, and [2, junctions]: the longest block before each, and after."""
    size = len(reads.blocks)
    for at in range(len(routes)):
        size += routes[at, 0] != routes[at, 1]
    offsets = np.zeros(len(reads.offsets), np.int64)
    blocks = np.empty((size, 2), np.int64)
    number = np.empty(size - len(reads.sample), np.int64)
    anchors = np.zeros((2, len(table.donors)), np.int64)
    size = 0
    for read in range(len(reads.sample)):
        first, last = reads.offsets[read], reads.offsets[read + 1] - 1
        blocks[size, 0] = reads.blocks[first, 0]
        for block in range(first, last):
            at = places[block - read]
            for step in range(1 + (routes[at, 0] != routes[at, 1])):
                junction = number[size - read] = routes[at, step]
                blocks[size, 1] = table.donors[junction]
                size += 1
                blocks[size, 0] = table.acceptors[junction]
        blocks[size, 1] = reads.blocks[last, 1]
        for block in range(offsets[read], size):
            junction = number[block - read]
            for side in range(2):
                length = blocks[block + side, 1] - blocks[block + side, 0]
                anchors[side, junction] = max(anchors[side, junction], length)
        size += 1
        offsets[read + 1] = size
    return offsets, blocks, number, anchors


def _credible(reads: LongReads, table: Junctions, number: Int64s, anchors: Int64s) -> Bools:
    """[junctions]: whether to believe each, now that it has its shadows' reads."""
    counts = np.bincount(number, minlength=len(table.reads))
    introns = np.column_stack((table.donors, table.acceptors))
    beside = np.append(table.donors - 1, table.acceptors)
    depth = depths_at(depth_of(reads.extents, introns, counts), beside).reshape(2, -1).max(axis=0)
    odd = table.prior <= OTHER_MOTIF
    doubtful = odd | (table.acceptors - table.donors > LONG_INTRON)
    strong = (table.reads >= DOUBTFUL_READS) & (counts >= DOUBTFUL_SHARE * depth * odd)
    own = (counts >= MIN_SHARE * depth) & (strong | ~doubtful)
    own &= (anchors.min(axis=0) >= MIN_ANCHOR) | (counts >= DOUBTFUL_READS)
    return own | table.in_short_reads | table.in_guide


@jit
def _judge_reads(
    reads: LongReads, number: Int64s, credible: Bools, strands: Int8s
) -> tuple[Int64s, Int8s, Int8s]:
    """Each read's span of blocks, its fate, and its strand.

    An outer block goes if it is short and its junction doubtful, or if nothing is left of it.
    """
    blocks = reads.blocks
    spans = np.empty((len(reads.sample), 2), np.int64)
    fates = np.zeros(len(spans), np.int8)
    signs = reads.strand.copy()
    for read in range(len(spans)):
        first, last = reads.offsets[read], reads.offsets[read + 1] - 1
        if first < last:
            least = 0 if credible[number[first - read]] else LOOSE_ANCHOR
            first += blocks[first, 1] - blocks[first, 0] <= least
        if first < last:
            least = 0 if credible[number[last - 1 - read]] else LOOSE_ANCHOR
            last -= blocks[last, 1] - blocks[last, 0] <= least
        plus = minus = 0
        sound = blocks[last, 0] < blocks[last, 1]
        for block in range(first, last):
            junction = number[block - read]
            sound &= credible[junction] and blocks[block, 0] < blocks[block, 1]
            plus += strands[junction] > 0
            minus += strands[junction] < 0
        spans[read, 0], spans[read, 1] = first, last + 1
        fates[read] = DOUBTFUL if not sound else CHIMERIC if plus and minus else KEPT
        if plus or minus:
            signs[read] = 1 if plus else -1
    return spans, fates, signs


class Corrected(NamedTuple):
    reads: LongReads  # those that are left; their `strand` is their junctions', if these have one
    doubtful: Int64s  # the samples of the reads that were lost to a junction not believed
    chimeric: Int64s  # and to junctions of both strands


def correct_junctions(reads: LongReads, vouched: Vouched, reference: Reference) -> Corrected:
    reads = _realigned(reads, vouched, reference)
    table, strands, crossings = _tabulate(reads, vouched, reference)
    routes = _reroute(table, crossings, np.argsort(-table.belief, kind="stable"))
    offsets, blocks, number, anchors = _move_junctions(reads, table, routes, crossings.places)
    reads = reads._replace(offsets=offsets, blocks=blocks, indels=np.zeros(blocks.shape, np.int16))
    credible = _credible(reads, table, number, anchors)
    spans, fates, signs = _judge_reads(reads, number, credible, strands)
    kept = np.flatnonzero(fates == KEPT)
    left = reads._replace(strand=signs).take(kept, spans[kept])
    samples = reads.sample.astype(np.int64)
    return Corrected(left, samples[fates == DOUBTFUL], samples[fates == CHIMERIC])
