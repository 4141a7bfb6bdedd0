"""The reads that an alignment file was made from, as sequenced, with their mates paired."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, UInt16s, UInt64s, offsets_of
from bayestx.core.errors import DataError
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.reader import AlignmentFile, Alignments
from bayestx.formats.sequences.reads import FragmentBatch, Reads

BATCH_BYTES = 1 << 23
# Waiting reads are copied with every batch, so past a few batches' worth they go to disk.
WAITING_BASES = 1 << 23
PARTITIONS = 64  # each is paired in memory: 30 GB of reads set aside need 0.5 GB apiece


class _Mates(NamedTuple):
    """Reads in any order within `bases`."""

    name_hash: UInt64s
    flag: UInt16s
    starts: Int64s
    lengths: Int64s
    bases: Bytes
    qualities: Bytes

    def reads(self, rows: Int64s) -> Reads:
        """These rows on the strand that was sequenced. Row -1 is an empty read."""
        offsets = offsets_of(np.where(rows < 0, 0, self.lengths[rows]))
        bases, qualities = np.empty(offsets[-1], np.uint8), np.empty(offsets[-1], np.uint8)
        flipped = self.flag[rows] & bam.REVERSE != 0
        starts = self.starts[rows]
        bam.copy_reads(self.bases, self.qualities, starts, flipped, offsets, bases, qualities)
        return Reads(bases, qualities, offsets)

    def take(self, rows: Int64s) -> "_Mates":
        reads = self.reads(rows)
        flag = self.flag[rows] & ~np.uint16(bam.REVERSE)
        starts, lengths = reads.offsets[:-1], self.lengths[rows]
        return _Mates(self.name_hash[rows], flag, starts, lengths, reads.bases, reads.qualities)


def _primary(batch: Alignments) -> _Mates:
    rows = np.flatnonzero(batch.flag & (bam.SECONDARY | bam.SUPPLEMENTARY) == 0)
    starts = batch.base_offsets[rows]
    lengths = batch.base_offsets[rows + 1] - starts
    return _Mates(
        batch.name_hash[rows], batch.flag[rows], starts, lengths, batch.bases, batch.qualities
    )


def _joined(parts: Sequence[_Mates]) -> _Mates:
    shifts = offsets_of([len(part.bases) for part in parts])[:-1]
    moved = [p._replace(starts=p.starts + shift) for p, shift in zip(parts, shifts, strict=True)]
    return _Mates(*map(np.concatenate, zip(*moved, strict=True)))


def _partners(mates: _Mates) -> Int64s:
    """Each row's mate, or -1. Reads that share a name pair off in their order in the file."""
    paired, second = mates.flag & bam.PAIRED != 0, mates.flag & bam.SECOND_MATE != 0
    firsts, seconds = (
        rows[np.argsort(mates.name_hash[rows], kind="stable")]
        for rows in (np.flatnonzero(paired & ~second), np.flatnonzero(paired & second))
    )
    names, wanted = mates.name_hash[firsts], mates.name_hash[seconds]
    at = np.searchsorted(wanted, names) + np.arange(len(names)) - np.searchsorted(names, names)
    found = at < np.searchsorted(wanted, names, "right")
    partners = np.full(len(paired), -1)
    partners[firsts[found]], partners[seconds[at[found]]] = seconds[at[found]], firsts[found]
    return partners


def _pair_off(mates: _Mates, paired: bool, last: bool) -> tuple[list[FragmentBatch], _Mates]:
    """The complete fragments (one batch or none), and the reads that still wait for a mate."""
    partners = _partners(mates)
    waits = (partners < 0) & (mates.flag & bam.PAIRED != 0) & (not last)
    rows = np.flatnonzero(~waits & (partners < np.arange(len(partners))))
    is_second = (mates.flag[rows] & bam.PAIRED != 0) & (mates.flag[rows] & bam.SECOND_MATE != 0)
    first = mates.reads(np.where(is_second, partners[rows], rows))
    second = mates.reads(np.where(is_second, rows, partners[rows])) if paired else None
    return [FragmentBatch(first, second)] if len(rows) else [], mates.take(np.flatnonzero(waits))


def _set_aside(mates: _Mates, files: Sequence[BinaryIO]) -> None:
    partition = mates.name_hash % np.uint64(len(files))
    for index, file in enumerate(files):
        for column in mates.take(np.flatnonzero(partition == index)):
            np.save(file, column)


def _read_back(file: BinaryIO) -> _Mates:
    end, parts = file.tell(), []
    file.seek(0)
    while file.tell() < end:
        parts.append(_Mates(*(np.load(file) for _ in _Mates._fields)))
    return _joined(parts)


def read_aligned_fragments(
    path: Path, genome: Path | None = None, threads: int = 1
) -> Iterator[FragmentBatch]:
    """Each primary record once, mapped or not, in a file of any order.

    Among paired reads, one without a mate is given an empty one.
    """
    with AlignmentFile(path, genome, threads) as file, ExitStack() as cleanup:
        waiting: list[_Mates] = []
        partitions: list[BinaryIO] = []
        paired = False
        records = bases = 0
        for batch in file.batches(sequences=True, batch_bytes=BATCH_BYTES):
            mates = _primary(batch)
            records += len(mates.flag)
            bases += int(mates.lengths.sum())
            paired = paired or bool((mates.flag & bam.PAIRED).any())
            complete, rest = _pair_off(_joined([*waiting, mates]), paired, last=False)
            yield from complete
            waiting = [rest]
            if len(rest.bases) + len(rest.flag) > WAITING_BASES:
                partitions = partitions or [
                    cleanup.enter_context(tempfile.TemporaryFile()) for _ in range(PARTITIONS)
                ]
                _set_aside(waiting.pop(), partitions)
        if records and not bases:
            raise DataError(f"{path} stores no read sequences; give the FASTQ files instead")
        if partitions and waiting:
            _set_aside(waiting.pop(), partitions)
        for mates in map(_read_back, partitions) if partitions else waiting:
            yield from _pair_off(mates, paired, last=True)[0]
