"""From inflated BAM bytes to batches of column arrays."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import (
    Bytes,
    Int8s,
    Int16s,
    Int32s,
    Int64s,
    UInt16s,
    UInt32s,
    UInt64s,
    offsets_of,
)
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.bgzf import BrokenStream, joined

LONGER_THAN_ANY = 1 << 28  # CIGAR operation


class Alignments(NamedTuple):
    """n records in file order. Coordinates are 0-based and half-open.

    A record without the UNMAPPED flag has at least one block, its blocks run from `start` to `end`,
    and they lie inside its reference. A record that cannot meet this is given the flag.
    """

    flag: UInt16s
    reference: Int32s  # -1 if none
    start: Int64s
    end: Int64s
    mapq: Bytes
    mate_reference: Int32s
    mate_start: Int64s
    template_length: Int64s
    name_hash: UInt64s  # equal for mates
    hits: Int32s  # NH, 0 if absent
    hit_index: Int32s  # HI, 0 if absent
    mismatches: Int32s  # NM, or else nM; -1 if absent
    strand: Int8s  # the transcript's strand on the reference (XS, TS, ts), 0 if unknown
    clips: Int32s  # [n, 2]: soft clips, left and right
    # [n, 3]: GC percent (-1 if unknown); if spliced or clipped, its leading T and trailing A
    composition: Int16s
    block_offsets: Int64s  # [n + 1]
    blocks: Int64s  # [b, 2]: reference intervals, split only at introns
    # The rest are empty unless sequences were asked for.
    cigar_offsets: Int64s = offsets_of([])  # [n + 1]
    cigar: UInt32s = np.empty(0, np.uint32)  # length << 4 | index in MIDNSHP=X
    base_offsets: Int64s = offsets_of([])  # [n + 1]; a record may store no bases
    bases: Bytes = np.empty(0, np.uint8)  # codes, on the reference's strand, soft clips included
    qualities: Bytes = np.empty(0, np.uint8)  # Phred, at most 93; 30 where the record stores none
    # Only if asked for: the records' bytes, and [4, n] where their CIGARs and bases lie in them.
    packed: Bytes = np.empty(0, np.uint8)
    layout: Int64s = np.empty((4, 0), np.int64)


class RawRecords(NamedTuple):
    """Whole, undecoded records, and how many came before them."""

    data: Bytes
    starts: Int64s
    before: int

    def label(self, row: int) -> str:
        at = self.starts[row] + bam.NAME_AT
        name = self.data[at : at + 255].tobytes().partition(b"\0")[0].decode(errors="replace")
        return f"record {self.before + row + 1:,} ({name!r})"


class Splitter:
    """Finds the whole records in consecutive pieces of a file."""

    def __init__(self) -> None:
        self._rest = np.empty(0, np.uint8)
        self._before = 0

    def split(self, chunk: Bytes) -> RawRecords:
        data = joined(self._rest, chunk) if len(self._rest) else chunk
        before = self._before
        starts = np.empty(len(data) // bam.NAME_AT, np.int64)
        count, end = bam.locate_records(data, starts)
        if end < 0:
            raise BrokenStream(f"record {before + count + 1:,} has an impossible size")
        self._rest = data[end:].copy()
        self._before = before + count
        return RawRecords(data, starts[:count], before)

    def finish(self) -> None:
        if len(self._rest):
            raise BrokenStream(f"it is cut short in record {self._before + 1:,}")


def decode_batch(
    records: RawRecords,
    lengths: Int64s,
    intron_deletions: int | None,
    sequences: bool,
    packed: bool,
) -> Alignments:
    """A D of at least `intron_deletions` bases counts as an intron."""
    data, starts, _ = records
    size = len(starts)
    table = np.empty((4, size), np.int64)
    batch = Alignments(
        flag=np.empty(size, np.uint16),
        reference=np.empty(size, np.int32),
        start=np.empty(size, np.int64),
        end=np.empty(size, np.int64),
        mapq=np.empty(size, np.uint8),
        mate_reference=np.empty(size, np.int32),
        mate_start=np.empty(size, np.int64),
        template_length=np.empty(size, np.int64),
        name_hash=np.empty(size, np.uint64),
        hits=np.empty(size, np.int32),
        hit_index=np.empty(size, np.int32),
        mismatches=np.empty(size, np.int32),
        strand=np.empty(size, np.int8),
        clips=np.empty((size, 2), np.int32),
        composition=np.empty((size, 3), np.int16),
        block_offsets=np.empty(size + 1, np.int64),
        blocks=np.empty((len(data) // 8 + 1, 2), np.int64),  # a further block takes two operations
    )
    shortest = intron_deletions or LONGER_THAN_ANY
    if (damaged := bam.decode_records(data, starts, lengths, shortest, batch, table)) >= 0:
        raise BrokenStream(f"{records.label(damaged)} contradicts itself")
    batch = batch._replace(blocks=batch.blocks[: batch.block_offsets[-1]].copy())
    if packed:
        batch = batch._replace(packed=data, layout=table)
    if not sequences:
        return batch
    cigar_offsets, base_offsets = offsets_of(table[bam.OPERATIONS]), offsets_of(table[bam.BASES])
    cigar = np.empty(cigar_offsets[-1], np.uint32)
    bases, qualities = np.empty(base_offsets[-1], np.uint8), np.empty(base_offsets[-1], np.uint8)
    batch = batch._replace(
        cigar_offsets=cigar_offsets,
        cigar=cigar,
        base_offsets=base_offsets,
        bases=bases,
        qualities=qualities,
    )
    bam.decode_sequences(data, table, batch)
    return batch
