"""Kernels that turn coordinate-sorted records into fragments."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Int8s, Int32s, Int64s, as_int
from bayestx.core.jit import jit
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.bam_composition import GC_PERCENT, LEADING_T, TRAILING_A
from bayestx.formats.alignments.batches import Alignments
from bayestx.graph.guided.line import POSITION_BITS

MAX_HITS = 10  # a read that fits more places than this says nothing about any of them
MAX_MATE_DISTANCE = 500_000  # the longest intron that aligners look for by default
# Mates more records apart count as single reads, which bounds the records held.
MAX_MATE_LAG = 250_000
WINDOW = 32  # the bases whose fragments are thinned together; see `pile_ups`
MIN_TAIL = 8  # bases of poly(A) that mark a tail, and of other sequence that make an anchor real
MIN_CLIP = 5  # aligners clip fewer bases just to avoid a mismatch
LOW_MAPPING_QUALITY = 3  # at best an even chance

# The columns of `Records.table`.
START = 0
MATE_START = 1  # -1 where no mate is to be found
KEY = 2  # a hash that mates share
LEADS = 3  # true of one record of each fragment
ORDINAL = 4  # the record's place among those kept; from `pile_ups.thin`
CROWD = 5  # the fragments that start in its window; from `pile_ups.thin`
HITS = 6  # the read's alignments
PARTS = 7  # 2 for half of a pair that is placed apart, else 1
SENSE = 8  # the strand that read 1 lies on
TAG = 9  # the transcript's strand, by the aligner
GC = 10
FIRST_BLOCK = 11
PAST_BLOCK = 12
DETAILS = 13  # a bit each: a low mapping quality, a tail on the left, and one on the right
COLUMNS = 14

# The columns of a fragment's `evidence`.
READ_STRAND = 0  # of read 1
TAG_STRAND = 1  # of the transcript, by the aligner, or 0
UNIQUE = 2  # whether this is its only alignment
GC_SHARE = 3  # percent, or -1
AMBIGUOUS = 4  # whether it has other alignments, or a mapping quality that says so
TAIL = 5  # whether its left end is a poly(A) tail that the genome lacks; the right end's follows
EVIDENCE_COLUMNS = 7

FATES = ("used", "unmapped", "failed_quality_control", "too_many_alignments")
USED, UNMAPPED, FAILED, REPEAT = range(4)


class Records(NamedTuple):
    """Alignment records on the genome's line, waiting to be paired."""

    table: Int64s  # [records, COLUMNS]
    blocks: Int64s  # [blocks, 2]


@jit(inline=True, internal=True, allocates=False)
def _fate(flag: int, hits: int) -> int:
    if flag & bam.UNMAPPED:
        return UNMAPPED
    if flag & bam.QC_FAILED:
        return FAILED
    return REPEAT if hits > MAX_HITS else USED


@jit(inline=True, internal=True, allocates=False)
def _is_spliced_tail(block_length: int, aligned_run: int) -> bool:
    """Aligners splice a poly(A) tail onto whatever run of A the genome has nearby."""
    return aligned_run >= MIN_TAIL and block_length - aligned_run < MIN_TAIL


@jit(inline=True, internal=True, allocates=False)
def _is_clipped_tail(clipped: int, run: int) -> bool:
    """For a read's end with this many `clipped` bases, and this `run` of what could be a tail."""
    return clipped >= MIN_CLIP and run >= max(clipped - 1, MIN_TAIL)


@jit(inline=True, internal=True, allocates=False)
def _describe_mate(batch: Alignments, record: int, row: Int64s) -> None:
    """Fill in MATE_START, KEY, LEADS, PARTS and SENSE, in a `row` that has its START."""
    flag = np.int64(batch.flag[record])
    start = row[START]
    mate = (np.int64(batch.reference[record]) << POSITION_BITS) + batch.mate_start[record]
    has_mate = flag & bam.PAIRED != 0 and flag & bam.MATE_UNMAPPED == 0
    near = batch.mate_reference[record] == batch.reference[record]
    near &= abs(mate - start) < MAX_MATE_DISTANCE
    reverse = flag & bam.REVERSE != 0
    opposed = reverse != (flag & bam.MATE_REVERSE != 0)
    second = flag & bam.PAIRED != 0 and flag & bam.SECOND_MATE != 0
    row[MATE_START] = mate if has_mate and near and opposed else -1
    row[KEY] = np.int64(batch.name_hash[record]) + (start + mate) * 0x2545F4914F6CDD1D
    row[LEADS] = row[MATE_START] < 0 or mate > start or (mate == start and not second)
    row[PARTS] = 2 if has_mate and row[MATE_START] < 0 else 1
    row[SENSE] = 1 if reverse == second else -1


@jit(allocates=False)
def add_records(
    batch: Alignments, records: Records, size: int, used: int, fates: Int64s
) -> tuple[int, int]:
    """Append the batch's usable records after the first `size` rows and `used` blocks.

    Returns both new counts, and tallies each read in `fates`.
    """
    table, blocks = records
    for record in range(len(batch.flag)):
        flag = as_int(batch.flag[record])
        hits = batch.hits[record]
        fate = _fate(flag, hits)
        if not flag & (bam.SECONDARY | bam.SUPPLEMENTARY):
            fates[fate] += 1
        # Without NH a secondary alignment cannot be given its share, so the primary has it all.
        if fate != USED or flag & bam.SUPPLEMENTARY or (flag & bam.SECONDARY and hits < 2):
            continue
        origin = np.int64(batch.reference[record]) << POSITION_BITS
        first = used
        for block in range(batch.block_offsets[record], batch.block_offsets[record + 1]):
            blocks[used, 0] = batch.blocks[block, 0] + origin
            blocks[used, 1] = batch.blocks[block, 1] + origin
            used += 1
        last = used - 1
        row = table[size]
        size += 1
        row[START] = blocks[first, 0]
        _describe_mate(batch, record, row)
        row[HITS] = max(hits, 1)
        row[TAG] = batch.strand[record]
        row[GC] = batch.composition[record, GC_PERCENT]
        clipped = batch.clips[record, 0]
        run = batch.composition[record, LEADING_T]
        left_tail = _is_clipped_tail(clipped, run)
        if last > first and _is_spliced_tail(blocks[first, 1] - blocks[first, 0], run - clipped):
            first += 1
            left_tail = True
        clipped = batch.clips[record, 1]
        run = batch.composition[record, TRAILING_A]
        right_tail = _is_clipped_tail(clipped, run)
        if last > first and _is_spliced_tail(blocks[last, 1] - blocks[last, 0], run - clipped):
            last -= 1
            right_tail = True
        doubted = int(batch.mapq[record] <= LOW_MAPPING_QUALITY)
        row[DETAILS] = doubted | int(left_tail) << 1 | int(right_tail) << 2
        row[FIRST_BLOCK] = first
        row[PAST_BLOCK] = last + 1
    return size, used


@jit
def find_mates(table: Int64s, finished: bool) -> tuple[Int32s, int]:
    """Each record's mate (or -1), and a position before which every fragment is complete."""
    n = len(table)
    mates = np.full(n, -1, np.int32)
    mask = 255
    while mask < n + n // 2:
        mask = 2 * mask + 1
    waiting = np.full(mask + 1, -1, np.int32)
    for record in range(n):
        if table[record, MATE_START] < 0:
            continue
        slot = table[record, KEY] >> 24 & mask
        while waiting[slot] >= 0:
            other = waiting[slot]
            if mates[other] < 0 and table[other, KEY] == table[record, KEY]:
                if table[record, ORDINAL] - table[other, ORDINAL] <= MAX_MATE_LAG:
                    mates[other], mates[record] = record, other
                    break
            slot = (slot + 1) & mask
        if mates[record] < 0 and table[record, MATE_START] >= table[record, START]:
            waiting[slot] = record
    complete = table[n - 1, START]
    if finished:
        return mates, complete + 1
    for record in range(n):
        if mates[record] < 0 and table[record, MATE_START] >= table[n - 1, START]:
            if table[n - 1, ORDINAL] - table[record, ORDINAL] <= MAX_MATE_LAG:
                complete = table[record, START]
                break
    return mates, complete - complete % WINDOW


@jit(inline=True, internal=True, allocates=False)
def _combine_evidence(own: Int64s, other: Int64s, evidence: Int8s) -> None:
    """From the rows of a fragment's two records, which for a single read are the same."""
    evidence[READ_STRAND] = own[SENSE]
    evidence[TAG_STRAND] = own[TAG] if own[TAG] else other[TAG]
    evidence[UNIQUE] = own[HITS] == 1
    evidence[AMBIGUOUS] = own[HITS] > 1 or own[DETAILS] & 1 != 0
    evidence[TAIL] = own[DETAILS] >> 1 & 1
    evidence[TAIL + 1] = other[DETAILS] >> 2
    if min(own[GC], other[GC]) >= 0:
        evidence[GC_SHARE] = (own[GC] + other[GC]) // 2
    else:
        evidence[GC_SHARE] = max(own[GC], other[GC])


@jit
def emit_fragments(
    records: Records, mates: Int32s, complete: int, cap: int
) -> tuple[Int64s, Int64s, Float32s, Int8s, Bools]:
    """The offsets, blocks, weight and evidence of the fragments that start before `complete`.

    Also returns which records are spent.
    """
    table, blocks = records
    spent = np.zeros(len(table), np.bool_)
    early = size = used = 0
    for record in range(len(table)):
        mate = mates[record]
        follows = 0 <= mate < record
        spent[record] = spent[mate] if follows else table[record, START] < complete
        early += table[record, START] < complete
        size += spent[record] and not follows
        used += spent[record] * (table[record, PAST_BLOCK] - table[record, FIRST_BLOCK])
    # No larger than they must be, as many files' fragments can wait long for a gap.
    offsets = np.zeros(2 * size + 1, np.int64)
    out = np.empty((used, 2), np.int64)
    weight = np.empty(size, np.float32)
    evidence = np.empty((size, EVIDENCE_COLUMNS), np.int8)
    size = used = 0
    for record in range(early):
        mate = mates[record]
        if 0 <= mate < record:
            continue
        for side in range(2):
            source = mate if side else record
            if source >= 0:
                for block in range(table[source, FIRST_BLOCK], table[source, PAST_BLOCK]):
                    out[used, 0], out[used, 1] = blocks[block, 0], blocks[block, 1]
                    used += 1
            offsets[2 * size + side + 1] = used
        stands_for = max(table[record, CROWD] / cap, 1.0)
        weight[size] = stands_for / (table[record, HITS] * table[record, PARTS])
        _combine_evidence(table[record], table[mate if mate >= 0 else record], evidence[size])
        size += 1
    return offsets, out, weight, evidence, spent


@jit(allocates=False)
def drop_spent(records: Records, spent: Bools) -> tuple[int, int]:
    """Move the other records and their blocks to the front, and return how many there are."""
    table, blocks = records
    size = used = 0
    for record in range(len(table)):
        if not spent[record]:
            for column in range(COLUMNS):
                table[size, column] = table[record, column]
            first = used
            for block in range(table[size, FIRST_BLOCK], table[size, PAST_BLOCK]):
                blocks[used, 0], blocks[used, 1] = blocks[block, 0], blocks[block, 1]
                used += 1
            table[size, FIRST_BLOCK], table[size, PAST_BLOCK] = first, used
            size += 1
    return size, used


@jit
def take_fragments(offsets: Int64s, blocks: Int64s, chosen: Int64s) -> tuple[Int64s, Int64s]:
    """The offsets and blocks of the chosen fragments, in that order."""
    taken = np.zeros(2 * len(chosen) + 1, np.int64)
    for index in range(len(chosen)):
        for side in range(2):
            mate = 2 * chosen[index] + side
            count = offsets[mate + 1] - offsets[mate]
            taken[2 * index + side + 1] = taken[2 * index + side] + count
    out = np.empty((taken[-1], 2), np.int64)
    for index in range(len(chosen)):
        shift = offsets[2 * chosen[index]] - taken[2 * index]
        for block in range(taken[2 * index], taken[2 * index + 2]):
            out[block, 0], out[block, 1] = blocks[block + shift, 0], blocks[block + shift, 1]
    return taken, out


@jit
def extents(offsets: Int64s, blocks: Int64s) -> tuple[Int64s, Int64s]:
    """Where each fragment starts and ends."""
    size = len(offsets) // 2
    starts, ends = np.empty(size, np.int64), np.empty(size, np.int64)
    for index in range(size):
        first = offsets[2 * index]
        middle = offsets[2 * index + 1]
        last = offsets[2 * index + 2] - 1
        starts[index] = min(blocks[first, 0], blocks[min(middle, last), 0])
        ends[index] = max(blocks[middle - 1, 1], blocks[last, 1])
    return starts, ends
