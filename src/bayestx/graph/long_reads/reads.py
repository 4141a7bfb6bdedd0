"""Long reads on the genome's line, and the stream that takes them from a file."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Int8s, Int16s, Int32s, Int64s, as_int, offsets_of
from bayestx.core.jit import jit
from bayestx.core.ragged import gather_rows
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

    def take(self, chosen: Int64s) -> "LongReads":
        offsets, at = gather_rows(self.offsets, chosen)
        by_read: Any = (column[chosen] for column in self[3:])
        return LongReads(offsets, self.blocks.take(at, 0), self.indels.take(at, 0), *by_read)

    def with_blocks(self, kept: Bools) -> "LongReads":
        """Without the other blocks. Every read must keep one."""
        if kept.all():
            return self
        blocks, indels = self.blocks.compress(kept, 0), self.indels.compress(kept, 0)
        return self._replace(offsets=offsets_of(kept)[self.offsets], blocks=blocks, indels=indels)


def join_reads(parts: Sequence[LongReads]) -> LongReads:
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    columns = list(zip(*parts, strict=True))[1:]
    return LongReads(offsets, *map(np.concatenate, columns))


@jit(inline=True, internal=True, allocates=False)
def _is_run(bases: Bytes, first: int, past: int, base: int) -> bool:
    count = 0
    for at in range(first, past):
        count += bases[at] == base
    return count >= TAIL_PURITY * (past - first)


@jit(internal=True, allocates=False)
def _tally_indels(batch: Alignments, row: int, indels: Int16s) -> None:
    block = batch.block_offsets[row]
    last = batch.block_offsets[row + 1] - 1
    position = batch.start[row]
    for at in range(batch.cigar_offsets[row], batch.cigar_offsets[row + 1]):
        operation = batch.cigar[at] & 15
        length = np.int64(batch.cigar[at] >> 4)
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
                size = min(as_int(length), 1000)
                indels[junction, NET] += size if operation == INSERTION else -size
                indels[junction, GROSS] += size
        position = after


@jit(internal=True, allocates=False)
def _find_tail(batch: Alignments, row: int, kept: Bools) -> int:
    """The strand that a poly(A) tail shows, or 0. Unmarks a block that is only the tail."""
    start = batch.base_offsets[row] + batch.clips[row, 0]
    end = batch.base_offsets[row + 1] - batch.clips[row, 1]
    if end <= start:
        return 0
    first = batch.block_offsets[row]
    last = batch.block_offsets[row + 1] - 1
    if first < last:
        size = batch.blocks[last, 1] - batch.blocks[last, 0]
        if size <= min(LONGEST_TAIL, end - start) and _is_run(batch.bases, end - size, end, A):
            kept[last] = False
            return 1
        size = batch.blocks[first, 1] - batch.blocks[first, 0]
        if size <= min(LONGEST_TAIL, end - start) and _is_run(batch.bases, start, start + size, T):
            kept[first] = False
            return -1
    strand = 0
    if batch.clips[row, 1] >= TAIL_BASES:
        strand += _is_run(batch.bases, end, end + TAIL_BASES, A)
    if batch.clips[row, 0] >= TAIL_BASES:
        strand -= _is_run(batch.bases, start - TAIL_BASES, start, T)
    return strand


@jit(allocates=False)
def _inspect(batch: Alignments, rows: Int64s, indels: Int16s, kept: Bools, tails: Int8s) -> None:
    """Fill indels[blocks, 2], kept[blocks] and tails[rows], for these mapped records."""
    for i in range(len(rows)):
        _tally_indels(batch, rows[i], indels)
        tails[i] = _find_tail(batch, rows[i], kept)


def primary_rows(batch: Alignments) -> Int64s:
    return np.flatnonzero(batch.flag & sum(FATE_FLAGS) == 0)


def directions(batch: Alignments, rows: Int64s) -> Int8s:
    return np.where(batch.flag[rows] & bam.REVERSE, -1, 1).astype(np.int8)


def reads_of(batch: Alignments, sample: int, polarity: int, error_rate: float) -> LongReads:
    """The primary records of a batch that has its sequences.

    `polarity` is +1 if the library's reads are sense, -1 if antisense, and 0 if either.
    """
    rows = primary_rows(batch)
    indels = np.zeros((len(batch.blocks), 2), np.int16)
    kept = np.ones(len(batch.blocks), bool)
    tails = np.empty(len(rows), np.int8)
    _inspect(batch, rows, indels, kept, tails)
    offsets, at = gather_rows(batch.block_offsets, rows)
    line = np.repeat(batch.reference[rows].astype(np.int64) << POSITION_BITS, np.diff(offsets))
    return LongReads(
        offsets,
        batch.blocks.take(at, 0) + line[:, None],
        indels.take(at, 0),
        sample=np.full(len(rows), sample, np.int32),
        tagged=batch.strand[rows],
        strand=directions(batch, rows) * np.int8(polarity) if polarity else tails,
        error=np.full(len(rows), min(round(1000 * error_rate), 255), np.uint8),
    ).with_blocks(kept[at])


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
