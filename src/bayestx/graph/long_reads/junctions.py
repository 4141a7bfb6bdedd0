"""Correcting long reads' junctions.

A sequencing error beside a splice site moves the junction by a few bases, or hides a small exon.
So a junction that lies near a likelier one must show that it is more than that one's shadow. If it
cannot, its reads are moved over. The indels near a read's junction tell the spliced length that
was really sequenced, and so which of two junctions the read favours.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int8s, Int64s, as_int, offsets_of
from bayestx.core.hashing import mix
from bayestx.core.jit import jit
from bayestx.core.sorting import stable_order
from bayestx.graph.guided.islands import Coverage
from bayestx.graph.guided.splice_sites import Reference
from bayestx.graph.long_reads.motifs import OTHER_MOTIF, moves_to_motif, splice_motifs
from bayestx.graph.long_reads.reads import GROSS, NET, LongReads

NONE = -1

WOBBLE = 24  # bases by which an end of a junction may be misplaced
SMALL_EXON = 40  # aligners miss exons up to this long
# The share of a junction's reads that can favour one shadow is the error rate times this, and
# halves with every so many bases by which the shadow's ends lie further off than a codon. Errors
# recur at a site: with 10% of them, half of the reads at some junctions lack two bases or more.
SHADOW_PER_ERROR = 10.0
SHADOW_HALVING = 3.0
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
    reads: Float64s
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
    if first != second:  # the exon's bases are often aligned to a side
        exon = table.donors[second] - table.acceptors[first]
        moved = abs(_longer_by(table, junction, first, second)) if moved else exon
    belief = min(table.belief[first], table.belief[second])
    share = SHADOW_PER_ERROR * table.error[junction] * 0.5 ** (max(moved - 3, 0) / SHADOW_HALVING)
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
        loyal = 0
        for at in own:
            loyal += _favours(crossings, at, longer_by)
        shadow += SHADOW_TAIL * (len(own) - loyal) * (longer_by != 0)
        if table.in_guide[junction]:
            distinct = loyal >= 0.5 * shadow
        else:
            distinct = loyal >= max(shadow, FEWEST_AGAINST_NEIGHBOUR)
            distinct |= first != second and loyal > shadow
        accepted[junction] = first == NONE or distinct or table.in_short_reads[junction]
        for at in own:
            stays = first == NONE or (accepted[junction] and longer_by == 0 and first == second)
            stays = stays or (accepted[junction] and _favours(crossings, at, longer_by))
            routes[at, 0] = junction if stays else first
            routes[at, 1] = junction if stays else second
    return routes


@jit
def _first_alike(introns: Int64s) -> Int64s:
    """[introns]: the first row that equals each."""
    mask = 255
    while mask < len(introns):
        mask = 2 * mask + 1
    slots = np.full(mask + 1, NONE, np.int32)
    first = np.empty(len(introns), np.int64)
    for row in range(len(introns)):
        start, end = introns[row, 0], introns[row, 1]
        slot = as_int(mix(as_int(mix(start)) + end)) & mask
        while slots[slot] != NONE and (
            introns[slots[slot], 0] != start or introns[slots[slot], 1] != end
        ):
            slot = (slot + 1) & mask
        if slots[slot] == NONE:
            slots[slot] = row
        first[row] = slots[slot]
    return first


def distinct_introns(introns: Int64s) -> tuple[Int64s, Int64s]:
    """The sorted, distinct rows of introns[n, 2], and which of them each row is."""
    first = _first_alike(introns)
    rows = np.flatnonzero(first == np.arange(len(first)))
    rows = rows[np.lexsort((introns[rows, 1], introns[rows, 0]))]
    number = np.empty(len(introns), np.int64)
    number[rows] = np.arange(len(rows))
    return introns[rows], number[first]


def introns_of(reads: LongReads) -> Int64s:
    blocks = reads.before_junctions
    return np.column_stack((reads.blocks[blocks, 1], reads.blocks[blocks + 1, 0]))


def _realigned(reads: LongReads, vouched: Vouched, reference: Reference) -> LongReads:
    """With each junction that nothing vouches for on the motif that its reads just miss."""
    if not reference.genome:
        return reads
    before = reads.before_junctions
    introns, number = distinct_introns(np.concatenate((introns_of(reads), vouched.introns)))
    number, vouched_number = np.split(number, [len(before)])
    moves = moves_to_motif(reference, introns, number, reads.indels[before, NET])
    moves[vouched_number] = 0
    moved = np.flatnonzero(np.count_nonzero(moves, axis=1)[number])
    before, (left, right) = before[moved], moves[number[moved]].T
    blocks, indels = reads.blocks.copy(), reads.indels.copy()
    blocks[before, 1] += left
    blocks[before + 1, 0] += right
    indels[before, NET] -= left - right
    return reads._replace(blocks=blocks, indels=indels)


def _tabulate(
    reads: LongReads, vouched: Vouched, reference: Reference
) -> tuple[Junctions, Int8s, Int64s]:
    """The junctions, their strands or 0, and which of them each of the reads' junctions is."""
    blocks = reads.before_junctions
    owners = reads.owners[blocks]
    introns, number = distinct_introns(np.concatenate((introns_of(reads), vouched.introns)))
    number, vouched_number = np.split(number, [len(blocks)])
    size = len(introns)
    donors, acceptors = np.ascontiguousarray(introns.T)
    motifs = splice_motifs(reference, donors, acceptors)
    in_short_reads = np.bincount(vouched_number, vouched.in_short_reads, size) > 0
    in_guide = np.bincount(vouched_number, ~vouched.in_short_reads, size) > 0
    prior = np.where(in_short_reads | in_guide, 1.0, motifs.priors)
    counts = np.bincount(number, minlength=size).astype(float)
    fitting = np.bincount(number, 0.5 ** (abs(reads.indels[blocks, NET]) / MISFIT_HALVING), size)
    belief = fitting * (prior * MOTIF_READS + fitting) / (MOTIF_READS + fitting)
    belief += GUIDE_READS * (in_short_reads | in_guide)
    belief += np.bincount(vouched_number, vouched.short_reads, size)
    error = np.bincount(number, reads.error[owners] + 1.0, size) / (1000 * counts.clip(1))

    stated = np.sign(np.bincount(vouched_number, vouched.strands, size))
    strands = np.where(stated, stated, motifs.strands)
    if not reference.genome:
        votes = np.sign(np.bincount(number, reads.tagged[owners], size))
        strands = np.where(strands, strands, votes)
    table = Junctions(donors, acceptors, counts, belief, prior, in_short_reads, in_guide, error)
    return table, strands.astype(np.int8), number


def _move_junctions(reads: LongReads, table: Junctions, routes: Int64s) -> tuple[LongReads, Int64s]:
    """The reads with their junctions on these routes, and which junction each now is."""
    before = reads.before_junctions
    gains_exon = routes[:, 0] != routes[:, 1]
    copies = np.ones(len(reads.blocks), np.int64)
    copies[before] += gains_exon
    source = np.repeat(np.arange(len(copies)), copies)
    offsets = offsets_of(copies)[reads.offsets]
    moved = reads._replace(
        offsets=offsets, blocks=reads.blocks.take(source, 0), indels=reads.indels.take(source, 0)
    )
    number = routes.compress(np.column_stack((np.ones(len(routes), bool), gains_exon)).ravel())
    before = moved.before_junctions
    moved.blocks[before, 1] = table.donors[number]
    moved.blocks[before + 1, 0] = table.acceptors[number]
    return moved, number


def _credible(reads: LongReads, table: Junctions, number: Int64s) -> Bools:
    """[junctions]: whether to believe each, now that it has its shadows' reads."""
    counts = np.bincount(number, minlength=len(table.reads))
    sound = reads.blocks.compress(reads.blocks[:, 0] < reads.blocks[:, 1], 0)
    coverage = Coverage(sound)
    depth = np.maximum(
        coverage.overlapping(table.donors - 1, table.donors),
        coverage.overlapping(table.acceptors, table.acceptors + 1),
    )
    doubtful = (table.prior <= OTHER_MOTIF) | (table.acceptors - table.donors > LONG_INTRON)
    strong = (table.reads >= DOUBTFUL_READS) & (counts >= DOUBTFUL_SHARE * depth)
    lengths = reads.blocks[:, 1] - reads.blocks[:, 0]
    anchor = np.zeros((2, len(counts)), np.int64)
    np.maximum.at(anchor[0], number, lengths[reads.before_junctions])
    np.maximum.at(anchor[1], number, lengths[reads.before_junctions + 1])
    own = (counts >= MIN_SHARE * depth) & (strong | ~doubtful)
    own &= (anchor.min(axis=0) >= MIN_ANCHOR) | (counts >= DOUBTFUL_READS)
    return own | table.in_short_reads | table.in_guide


class Corrected(NamedTuple):
    reads: LongReads  # those that are left; their `strand` is their junctions', if these have one
    doubtful: Int64s  # the samples of the reads that were lost to a junction not believed
    chimeric: Int64s  # and to junctions of both strands


def correct_junctions(reads: LongReads, vouched: Vouched, reference: Reference) -> Corrected:
    reads = _realigned(reads, vouched, reference)
    table, strands, number = _tabulate(reads, vouched, reference)
    grouped = stable_order(number)
    indels = reads.indels.take(reads.before_junctions[grouped], 0).astype(np.int64)
    offsets = offsets_of(table.reads.astype(np.int64))
    crossings = Crossings(offsets, indels[:, NET].copy(), indels[:, GROSS].copy())
    routes = np.empty((len(number), 2), np.int64)
    routes[grouped] = _reroute(table, crossings, np.argsort(-table.belief, kind="stable"))
    reads, number = _move_junctions(reads, table, routes)

    # An outer block goes if it is short and its junction doubtful, or if nothing is left of it.
    before = reads.before_junctions
    owners = reads.owners
    lengths = reads.blocks[:, 1] - reads.blocks[:, 0]
    doubtful = ~_credible(reads, table, number)[number]
    least = np.where(doubtful, LOOSE_ANCHOR, 0)
    cut_left = (before == reads.offsets[owners[before]]) & (lengths[before] <= least)
    cut_right = (before + 2 == reads.offsets[owners[before] + 1]) & (lengths[before + 1] <= least)
    cut_right &= ~cut_left
    kept = np.ones(len(lengths), bool)
    kept[before[cut_left]] = kept[before[cut_right] + 1] = False
    stays = ~(cut_left | cut_right)

    def count(blocks: Int64s) -> Int64s:
        return np.bincount(owners[blocks], minlength=reads.size)

    broken = count(before[stays & doubtful]) + count(np.flatnonzero(kept & (lengths <= 0))) > 0
    plus = count(before[stays & (strands[number] > 0)])
    minus = count(before[stays & (strands[number] < 0)])
    chimeric = (plus > 0) & (minus > 0) & ~broken
    strand = np.where(plus + minus, np.sign(plus - minus), reads.strand).astype(np.int8)
    left = reads._replace(strand=strand).with_blocks(kept).take(np.flatnonzero(~broken & ~chimeric))
    samples = reads.sample.astype(np.int64)
    return Corrected(left, samples[broken], samples[chimeric])
