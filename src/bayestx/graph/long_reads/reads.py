"""Long reads on the genome's line, and the stream that takes them from a file."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import Bytes, Int8s, Int16s, Int32s, Int64s, as_int, offsets_of
from bayestx.core.jit import jit
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.batches import Alignments
from bayestx.graph.guided.line import END_OF_GENOME, POSITION_BITS

A, T = 0, 3  # the bases' codes
INSERTION, DELETION = 1, 2  # CIGAR operations
NET, GROSS = range(2)  # columns of `LongReads.indels`
FLANK = 12  # bases on each side of a junction, within which an indel may be a misplaced splice
TAIL_BASES = 10  # clipped bases that show a poly(A) tail
TAIL_PURITY = 0.8
LONGEST_TAIL = 80  # an outer block up to this long, if it is all A, is a tail spliced on
FATES = ("unmapped", "secondary", "supplementary", "failed_quality_control")
FATE_FLAGS = (bam.UNMAPPED, bam.SECONDARY, bam.SUPPLEMENTARY, bam.QC_FAILED)


class LongReads(NamedTuple):
    """Read i covers `blocks[offsets[i] : offsets[i + 1]]`."""

    offsets: Int64s  # [reads + 1]
    blocks: Int64s  # [blocks, 2]
    # [blocks, 2]: around the junction after each block, bases inserted less deleted, and both
    indels: Int16s
    sample: Int32s  # [reads]
    tagged: Int8s  # [reads]: the strand that the aligner gives its junctions, or 0
    strand: Int8s  # [reads]: its transcript's, by the library's orientation or its tail, or 0
    error: Bytes  # [reads]: its library's errors in a thousand bases

    @property
    def size(self) -> int:
        return len(self.sample)

    @property
    def extents(self) -> tuple[Int64s, Int64s]:
        return self.blocks[self.offsets[:-1], 0], self.blocks[self.offsets[1:] - 1, 1]

    @property
    def owners(self) -> Int64s:
        """[blocks]: each one's read."""
        return np.repeat(np.arange(self.size), np.diff(self.offsets))

    @property
    def before_junctions(self) -> Int64s:
        """The blocks that a junction follows."""
        followed = np.ones(len(self.blocks), bool)
        followed[self.offsets[1:] - 1] = False
        return np.flatnonzero(followed)

    def by_crossing(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each read's value, once for each of its junctions."""
        return values.repeat(np.diff(self.offsets) - 1)

    def take(self, chosen: Int64s, spans: Int64s | None = None) -> "LongReads":
        """`chosen` ascend. With `spans` [chosen, 2], only those blocks of each are kept."""
        if spans is None:
            if len(chosen) == self.size:
                return self
            spans = np.column_stack((self.offsets[chosen], self.offsets[chosen + 1]))
        by_read: Any = (column[chosen] for column in self[3:])
        return LongReads(*_take_blocks(self.blocks, self.indels, spans), *by_read)


@jit
def _take_blocks(blocks: Int64s, indels: Int16s, spans: Int64s) -> tuple[Int64s, Int64s, Int16s]:
    offsets = np.zeros(len(spans) + 1, np.int64)
    for read in range(len(spans)):
        offsets[read + 1] = offsets[read] + spans[read, 1] - spans[read, 0]
    new_blocks = np.empty((offsets[-1], 2), np.int64)
    new_indels = np.empty((offsets[-1], 2), np.int16)
    to = np.uint64(0)
    for read in range(len(spans)):
        for block in range(np.uint64(spans[read, 0]), np.uint64(spans[read, 1])):
            for side in range(2):
                new_blocks[to, side] = blocks[block, side]
                new_indels[to, side] = indels[block, side]
            to += np.uint64(1)
    return offsets, new_blocks, new_indels


def join_reads(parts: Sequence[LongReads]) -> LongReads:
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    columns = list(zip(*parts, strict=True))[1:]
    return LongReads(offsets, *map(np.concatenate, columns))


@jit(inline=True, internal=True, allocates=False)
def _is_run(batch: Alignments, row: int, first: int, past: int, base: int) -> bool:
    others = 0
    for at in range(first, past):
        others += bam.base_code(batch.packed, batch.layout, row, at) != base
        if past - first - others < TAIL_PURITY * (past - first):
            return False
    return True


@jit(inline=True, internal=True, allocates=False)
def _tally_indels(batch: Alignments, row: int, indels: Int16s) -> None:
    block = batch.block_offsets[row]
    last = batch.block_offsets[row + 1] - 1
    position = batch.start[row]
    for at in range(batch.layout[bam.OPERATIONS, row]):
        entry = bam.cigar_entry(batch.packed, batch.layout, row, at)
        operation, length = entry & 15, entry >> 4
        after = position + length * (bam.ON_REFERENCE >> operation & 1)
        if operation == bam.SKIP and block < last and after == batch.blocks[block + 1, 0]:
            block += 1
        elif operation == INSERTION or operation == DELETION:
            to_left = position - batch.blocks[block, 0]
            to_right = batch.blocks[block, 1] - after
            if block == last or (block > batch.block_offsets[row] and to_left < to_right):
                junction, distance = block - 1, to_left
            else:
                junction, distance = block, to_right
            if distance <= FLANK and junction >= batch.block_offsets[row]:
                size = min(length, 1000)
                indels[junction, NET] += size if operation == INSERTION else -size
                indels[junction, GROSS] += size
        position = after


@jit(inline=True, internal=True, allocates=False)
def _find_tail(batch: Alignments, row: int, span: Int64s) -> int:
    """The strand that a poly(A) tail shows, or 0. A block that is only the tail leaves `span`."""
    start = batch.clips[row, 0]
    end = batch.layout[bam.BASES, row] - batch.clips[row, 1]
    if end <= start:
        return 0
    first, last = span[0], span[1] - 1
    if first < last:
        size = batch.blocks[last, 1] - batch.blocks[last, 0]
        if size <= min(LONGEST_TAIL, end - start) and _is_run(batch, row, end - size, end, A):
            span[1] -= 1
            return 1
        size = batch.blocks[first, 1] - batch.blocks[first, 0]
        if size <= min(LONGEST_TAIL, end - start) and _is_run(batch, row, start, start + size, T):
            span[0] += 1
            return -1
    strand = 0
    if batch.clips[row, 1] >= TAIL_BASES:
        strand += _is_run(batch, row, end, end + TAIL_BASES, A)
    if batch.clips[row, 0] >= TAIL_BASES:
        strand -= _is_run(batch, row, start - TAIL_BASES, start, T)
    return strand


@jit
def _inspect(batch: Alignments, rows: Int64s) -> tuple[Int64s, Int16s, Int64s, Int8s]:
    """The batch's blocks on the line, and their indels; these mapped records' spans of blocks,
    and the strands of their tails."""
    blocks = np.empty(batch.blocks.shape, np.int64)
    indels = np.zeros(batch.blocks.shape, np.int16)
    spans = np.empty((len(rows), 2), np.int64)
    tails = np.empty(len(rows), np.int8)
    for i in range(len(rows)):
        row = rows[i]
        spans[i, 0], spans[i, 1] = batch.block_offsets[row], batch.block_offsets[row + 1]
        origin = as_int(batch.reference[row]) << POSITION_BITS
        for block in range(spans[i, 0], spans[i, 1]):
            for side in range(2):
                blocks[block, side] = origin + batch.blocks[block, side]
        _tally_indels(batch, row, indels)
        tails[i] = _find_tail(batch, row, spans[i])
    return blocks, indels, spans, tails


def primary_rows(batch: Alignments) -> Int64s:
    return np.flatnonzero(batch.flag & sum(FATE_FLAGS) == 0)


def directions(batch: Alignments, rows: Int64s) -> Int8s:
    return np.where(batch.flag[rows] & bam.REVERSE, -1, 1).astype(np.int8)


def reads_of(batch: Alignments, sample: int, polarity: int, error_rate: float) -> LongReads:
    """The primary records of a batch that has its packed bytes.

    `polarity` is +1 if the library's reads are sense, -1 if antisense, and 0 if either.
    """
    rows = primary_rows(batch)
    blocks, indels, spans, tails = _inspect(batch, rows)
    return LongReads(
        *_take_blocks(blocks, indels, spans),
        sample=np.full(len(rows), sample, np.int32),
        tagged=batch.strand[rows],
        strand=directions(batch, rows) * np.int8(polarity) if polarity else tails,
        error=np.full(len(rows), min(round(1000 * error_rate), 255), np.uint8),
    )


class LongReadStream:
    """One file's reads. All that start before `complete` have been handed out."""

    def __init__(
        self, batches: Iterable[Alignments], sample: int, polarity: int, error_rate: float
    ) -> None:
        self.sample = sample
        self.complete = 0
        self.records = 0
        self.dropped = dict.fromkeys(FATES, 0)
        self._batches = iter(batches)
        self._library = sample, polarity, error_rate

    def advance(self) -> LongReads | None:
        batch = next(self._batches, None)
        if batch is None:
            self.complete = END_OF_GENOME
            return None
        self.records += len(batch.flag)
        flags = batch.flag
        for fate, flag in zip(FATES, FATE_FLAGS, strict=True):
            self.dropped[fate] += int(np.count_nonzero(flags & flag))
            flags = flags[flags & flag == 0]
        reads = reads_of(batch, *self._library)
        if reads.size:
            last = primary_rows(batch)[-1]
            self.complete = (int(batch.reference[last]) << POSITION_BITS) + int(batch.start[last])
        return reads
