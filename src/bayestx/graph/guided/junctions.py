"""The junctions that reads cross: what speaks for each, its strand, and whether to believe it."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Float32s, Int8s, Int32s, Int64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.formats.stored.graph_evidence import JunctionEvidence, neutral_junctions
from bayestx.graph.guided import splice_sites
from bayestx.graph.guided.fragments import Fragments
from bayestx.graph.guided.pairing import AMBIGUOUS, READ_STRAND, TAG_STRAND, UNIQUE
from bayestx.graph.guided.splice_sites import Reference, SpliceModel

MIN_ANCHOR = 8  # a shorter stretch matches by chance within an ordinary intron's distance
MIN_SHARE = 0.005  # of the depth at the busier end; the splicing machinery errs this often
# Few real introns are longer, and chance matches grow with distance: ask more of these.
LONG_INTRON = 100_000
DOUBTFUL_ANCHOR = 15
DOUBTFUL_READS = 3
DOUBTFUL_SHARE = 0.05
SURE_VOTES = 3  # reads of a stranded library that outweigh the motif

# The columns of the table of junctions.
START = 0  # the intron's left end, whatever the strand
END = 1
READS = 2
UNIQUE_READS = 3
AMBIGUOUS_READS = 4
LONGEST_ANCHOR = 5  # an anchor is a read's bases on its shorter side
ANCHOR_SUM = 6
READ_STARTS = 7  # a bit for each distance from a read's start, modulo 64; at last, their number
TAG_VOTES = 8  # the aligner's strands, summed
SENSE_VOTES = 9  # the library's
COLUMNS = 10


class Junctions(NamedTuple):
    introns: Int64s  # [junctions, 2]
    strands: Int8s  # [junctions]
    evidence: Float32s  # [fields of JunctionEvidence, junctions]

    def take(self, rows: Int64s | Bools) -> "Junctions":
        return Junctions(self.introns[rows], self.strands[rows], self.evidence[:, rows])


def merge_junctions(*sets: Junctions) -> Junctions:
    """In order of position. Of equal introns, the first is kept."""
    merged = Junctions(
        np.concatenate([each.introns for each in sets]),
        np.concatenate([each.strands for each in sets]),
        np.concatenate([each.evidence for each in sets], axis=1),
    )
    order = np.lexsort((merged.introns[:, 1], merged.introns[:, 0]))
    return merged.take(order[np.diff(merged.introns[order], axis=0, prepend=-1).any(axis=1)])


@jit(inline=True, internal=True, allocates=False)
def slot_of(table: Int64s, slots: Int32s, start: int, end: int) -> int:
    """Where this intron is in the hash table, or else where it belongs."""
    mask = len(slots) - 1
    slot = (start * 0x9E3779B1 + end) * 0x2545F4914F6CDD1D >> 24 & mask
    while slots[slot] >= 0:
        if table[slots[slot], START] == start and table[slots[slot], END] == end:
            break
        slot = (slot + 1) & mask
    return slot


@jit(inline=True, internal=True, allocates=False)
def _add_read(row: Int64s, evidence: Int8s, before: int, length: int) -> None:
    anchor = min(before, length - before)
    row[READS] += 1
    row[UNIQUE_READS] += evidence[UNIQUE]
    row[AMBIGUOUS_READS] += evidence[AMBIGUOUS]
    row[LONGEST_ANCHOR] = max(row[LONGEST_ANCHOR], anchor)
    row[ANCHOR_SUM] += anchor
    row[READ_STARTS] |= 1 << (before & 63)
    row[TAG_VOTES] += evidence[TAG_STRAND]
    row[SENSE_VOTES] += evidence[READ_STRAND]


@jit
def tally_junctions(fragments: Fragments) -> tuple[Int64s, Int32s]:
    """int64[junctions, COLUMNS], and the junction that follows each block (or -1)."""
    offsets, blocks = fragments.offsets, fragments.blocks
    capacity = 256
    while capacity <= len(blocks):
        capacity *= 2
    slots = np.full(capacity, -1, np.int32)
    table = np.empty((len(blocks), COLUMNS), np.int64)
    following = np.full(len(blocks), -1, np.int32)
    size = 0
    for mate in range(len(offsets) - 1):
        first, past = offsets[mate], offsets[mate + 1]
        length = before = 0
        for block in range(first, past):
            length += blocks[block, 1] - blocks[block, 0]
        for block in range(first, past - 1):
            start, end = blocks[block, 1], blocks[block + 1, 0]
            before += start - blocks[block, 0]
            if end <= start:
                continue
            slot = slot_of(table, slots, start, end)
            if slots[slot] < 0:
                slots[slot] = size
                for column in range(COLUMNS):
                    table[size, column] = 0
                table[size, START], table[size, END] = start, end
                size += 1
            following[block] = slots[slot]
            _add_read(table[slots[slot]], fragments.evidence[mate // 2], before, length)
    for row in range(size):
        table[row, READ_STARTS] = popcount(np.uint64(table[row, READ_STARTS]))
    return table[:size], following


def junctions_on_motifs(
    fragments: Fragments, reference: Reference
) -> tuple[Int64s, Int32s, Bytes | None]:
    """`tally_junctions`, and their flanks if there is a genome.

    Where both ends of an intron have the same bases, an aligner may put it beside its motif. Such
    a junction is first moved there, in place, unless the guide has it.
    """
    table, following = tally_junctions(fragments)
    if not reference.genome:
        return table, following, None
    flanks = reference.flanks(table[:, :2])
    slides = splice_sites.slides_to_motif(flanks)
    for row in np.flatnonzero(slides):
        slides[row] *= tuple(table[row, :2].tolist()) not in reference.introns
    if not slides.any():
        return table, following, flanks
    blocks = fragments.blocks
    for block in np.flatnonzero(np.append(slides, 0)[following]).tolist():
        slide = slides[following[block]]
        if (
            blocks[block, 0] - blocks[block, 1]
            < slide
            < blocks[block + 1, 1] - blocks[block + 1, 0]
        ):
            blocks[block, 1] += slide
            blocks[block + 1, 0] += slide
    table, following = tally_junctions(fragments)
    return table, following, reference.flanks(table[:, :2])


def stated_strands(table: Int64s, flanks: Bytes | None, reference: Reference) -> Int8s:
    """int8[junctions]: by the guide, else the splice motif, else the aligner's tags, else 0.

    With a genome the tags are not asked: on a canonical motif they add nothing, and on another
    they only repeat what the aligner was told of the library.
    """
    if flanks is None:
        strands = np.sign(table[:, TAG_VOTES]).astype(np.int8)
    else:
        strands = splice_sites.motifs_of(flanks)[1]
    if reference.introns:
        for row, (start, end) in enumerate(table[:, :2].tolist()):
            strands[row] = reference.introns.get((start, end)) or strands[row]
    return strands


def strands_with_library(table: Int64s, stated: Int8s) -> Int8s:
    votes = table[:, SENSE_VOTES]
    by_library = (np.abs(votes) >= SURE_VOTES) | (stated == 0)
    return np.where(by_library, np.where(votes < 0, -1, 1), stated).astype(np.int8)


def credible(table: Int64s, non_canonical: Bools, depth: Int64s) -> Bools:
    """bool[junctions]. `depth` counts the reads over the base beside the busier end."""
    reads, anchor = table[:, READS], table[:, LONGEST_ANCHOR]
    doubtful = table[:, END] - table[:, START] > LONG_INTRON
    doubtful |= non_canonical | (table[:, UNIQUE_READS] == 0)
    strong = (reads >= DOUBTFUL_READS) & (anchor >= DOUBTFUL_ANCHOR)
    strong &= reads >= DOUBTFUL_SHARE * depth
    return (anchor >= MIN_ANCHOR) & (reads >= MIN_SHARE * depth) & (strong | ~doubtful)


def unread_junctions(introns: Int64s, strands: Int8s) -> Junctions:
    return Junctions(introns, strands, neutral_junctions(len(introns)))


def read_junctions(table: Int64s, strands: Int8s) -> Junctions:
    junctions = unread_junctions(table[:, :2].copy(), strands)
    evidence = JunctionEvidence(*junctions.evidence)
    reads = table[:, READS]
    evidence.reads[:] = reads
    evidence.longest_anchor[:] = table[:, LONGEST_ANCHOR]
    evidence.mean_anchor[:] = table[:, ANCHOR_SUM] / reads
    evidence.multi_mapped[:] = table[:, AMBIGUOUS_READS] / reads
    evidence.distinct_starts[:] = table[:, READ_STARTS]
    return junctions


def add_sequence_evidence(junctions: Junctions, flanks: Bytes, model: SpliceModel | None) -> None:
    evidence = JunctionEvidence(*junctions.evidence)
    evidence.motif[:] = splice_sites.motifs_of(flanks)[0]
    evidence.repeat_similarity[:] = splice_sites.repeat_similarity(flanks)
    if model:
        strengths = model.strengths(splice_sites.on_own_strand(flanks, junctions.strands))
        evidence.donor_strength[:], evidence.acceptor_strength[:] = strengths.T
