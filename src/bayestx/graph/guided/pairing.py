"""Kernels that turn coordinate-sorted records into fragments."""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.bam_composition import GC_PERCENT, LEADING_T, TRAILING_A
from bayestx.formats.alignments.reader import Alignments
from bayestx.graph.guided.line import POSITION_BITS

MAX_HITS = 10  # a read that fits more places than this says nothing about any of them
MAX_MATE_DISTANCE = 500_000  # the longest intron that aligners look for by default
# Mates more records apart count as single reads, which bounds the records held.
MAX_MATE_LAG = 250_000
WINDOW = 32  # the bases whose fragments are thinned together; see `pile_ups`
MIN_TAIL = 8  # bases of poly(A) that mark a tail, and of other sequence that make an anchor real

(
    START, MATE_START, KEY, LEADS, ORDINAL, CROWD, HITS, PARTS, SENSE, TAG, GC,
    FIRST_BLOCK, PAST_BLOCK, COLUMNS,
) = range(14)  # fmt: skip
FATES = ("used", "unmapped", "failed_quality_control", "too_many_alignments")
USED, UNMAPPED, FAILED, REPEAT = range(4)


@jit(allocates=False)
def add_records(
    batch: Alignments, table: Array, size: int, blocks: Array, used: int, fates: Array
) -> tuple[int, int]:
    """Append the usable records to int64[size, COLUMNS], and their blocks, moved onto the line, to
    the `used` ones. Returns both new counts, and tallies each read in `fates`.

    SENSE is the strand that read 1 lies on, and MATE_START is -1 where no mate is to be found.
    One record of each fragment LEADS it. ORDINAL and CROWD are left to `pile_ups.thin`.
    """
    flag, hits, reference, offsets = batch.flag, batch.hits, batch.reference, batch.block_offsets
    clips, composition = batch.clips, batch.composition
    for record in range(len(flag)):
        bits = np.int64(flag[record])
        fate = USED
        if bits & bam.UNMAPPED:
            fate = UNMAPPED
        elif bits & bam.QC_FAILED:
            fate = FAILED
        elif hits[record] > MAX_HITS:
            fate = REPEAT
        if not bits & (bam.SECONDARY | bam.SUPPLEMENTARY):
            fates[fate] += 1
        # Without NH a secondary alignment cannot be given its share, so the primary has it all.
        if fate != USED or bits & bam.SUPPLEMENTARY or (bits & bam.SECONDARY and hits[record] < 2):
            continue
        base, first = np.int64(reference[record]) << POSITION_BITS, used
        for block in range(offsets[record], offsets[record + 1]):
            blocks[used, 0] = batch.blocks[block, 0] + base
            blocks[used, 1] = batch.blocks[block, 1] + base
            used += 1
        start, mate, last = blocks[first, 0], base + batch.mate_start[record], used - 1
        has_mate = bits & bam.PAIRED and not bits & bam.MATE_UNMAPPED
        near = batch.mate_reference[record] == reference[record]
        near &= abs(mate - start) < MAX_MATE_DISTANCE
        opposed = (bits & bam.REVERSE != 0) != (bits & bam.MATE_REVERSE != 0)
        second = bits & bam.PAIRED != 0 and bits & bam.SECOND_MATE != 0
        row = table[size]
        row[START], row[MATE_START] = start, mate if has_mate and near and opposed else -1
        row[KEY] = np.int64(batch.name_hash[record]) + (start + mate) * 0x2545F4914F6CDD1D
        row[LEADS] = row[MATE_START] < 0 or mate > start or (mate == start and not second)
        # Each half of a pair that is placed apart counts for half a fragment.
        row[HITS], row[PARTS] = max(hits[record], 1), 2 if has_mate and row[MATE_START] < 0 else 1
        row[SENSE] = 1 if (bits & bam.REVERSE != 0) == second else -1
        row[TAG], row[GC] = batch.strand[record], composition[record, GC_PERCENT]
        # Aligners splice a poly(A) tail onto whatever run of A the genome has nearby.
        tail = composition[record, LEADING_T] - clips[record, 0]
        if tail >= MIN_TAIL and blocks[first, 1] - blocks[first, 0] - tail < MIN_TAIL:
            first += 1
        tail = composition[record, TRAILING_A] - clips[record, 1]
        if (
            tail >= MIN_TAIL
            and blocks[last, 1] - blocks[last, 0] - tail < MIN_TAIL
            and last > first
        ):
            last -= 1
        row[FIRST_BLOCK], row[PAST_BLOCK] = first, last + 1
        size += 1
    return size, used


@jit
def find_mates(table: Array, finished: bool) -> tuple[Array, int]:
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


@jit
def emit_fragments(
    table: Array, blocks: Array, mates: Array, complete: int, cap: int
) -> tuple[Array, Array, Array, Array, Array]:
    """The fragments that start before `complete`: offsets, blocks, weight and evidence.

    Evidence is int8[fragments, 4]: the strand of read 1, the aligner's strand, whether the
    placement is unique, and the GC percentage. Also returns which records are spent.
    """
    n = len(table)
    offsets, out = np.zeros(2 * n + 1, np.int64), np.empty_like(blocks)
    weight, evidence = np.empty(n, np.float32), np.empty((n, 4), np.int8)
    spent = np.zeros(n, np.bool_)
    size = used = 0
    for record in range(n):
        if table[record, START] >= complete:
            break
        mate, spent[record] = mates[record], True
        if 0 <= mate < record:
            continue
        if mate >= 0:
            spent[mate] = True
        for side in range(2):
            source = mate if side else record
            if source >= 0:
                for block in range(table[source, FIRST_BLOCK], table[source, PAST_BLOCK]):
                    out[used, 0], out[used, 1] = blocks[block, 0], blocks[block, 1]
                    used += 1
            offsets[2 * size + side + 1] = used
        stands_for = max(table[record, CROWD] / cap, 1.0)
        weight[size] = stands_for / (table[record, HITS] * table[record, PARTS])
        evidence[size, 0] = table[record, SENSE]
        evidence[size, 1] = table[mate if mate >= 0 and not table[record, TAG] else record, TAG]
        evidence[size, 2] = table[record, HITS] == 1
        gc, other_gc = table[record, GC], table[mate if mate >= 0 else record, GC]
        evidence[size, 3] = (gc + other_gc) // 2 if min(gc, other_gc) >= 0 else max(gc, other_gc)
        size += 1
    return offsets[: 2 * size + 1], out[:used], weight[:size], evidence[:size], spent


@jit(allocates=False)
def drop_spent(table: Array, blocks: Array, spent: Array) -> tuple[int, int]:
    """Move the other records and their blocks to the front, and return how many there are."""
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
def take_fragments(offsets: Array, blocks: Array, chosen: Array) -> tuple[Array, Array]:
    """The offsets and blocks of the chosen fragments, in that order."""
    taken = np.zeros(2 * len(chosen) + 1, np.int64)
    for index in range(len(chosen)):
        for side in range(2):
            mate = 2 * chosen[index] + side
            taken[2 * index + side + 1] = (
                taken[2 * index + side] + offsets[mate + 1] - offsets[mate]
            )
    out = np.empty((taken[-1], 2), np.int64)
    for index in range(len(chosen)):
        shift = offsets[2 * chosen[index]] - taken[2 * index]
        for block in range(taken[2 * index], taken[2 * index + 2]):
            out[block, 0], out[block, 1] = blocks[block + shift, 0], blocks[block + shift, 1]
    return taken, out


@jit
def extents(offsets: Array, blocks: Array) -> tuple[Array, Array]:
    """Where each fragment starts and ends."""
    size = len(offsets) // 2
    starts, ends = np.empty(size, np.int64), np.empty(size, np.int64)
    for index in range(size):
        middle = min(offsets[2 * index + 1], offsets[2 * index + 2] - 1)
        starts[index] = min(blocks[offsets[2 * index], 0], blocks[middle, 0])
        ends[index] = max(
            blocks[offsets[2 * index + 1] - 1, 1], blocks[offsets[2 * index + 2] - 1, 1]
        )
    return starts, ends
