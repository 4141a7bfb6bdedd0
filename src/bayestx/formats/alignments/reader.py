"""SAM, BAM and CRAM, told apart by content and read as batches of column arrays."""

import re
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.errors import DataError
from bayestx.core.threads import map_with_turns
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments import bgzf
from bayestx.formats.alignments.bgzf import BrokenStream, Pending
from bayestx.formats.alignments.reference_names import check_same_genome, examples

BATCH_BYTES = 1 << 21  # inflated; about 8,000 short reads, which stay in the processor's cache
BATCHES_AHEAD = 6  # for each thread of a shared pool, so that it has work while the caller is busy
SAM_START = re.compile(rb"@(HD|SQ|RG|PG|CO)\t|[!-?A-~]+\t\d+\t\S+\t\d+\t\d+\t")
CRAM_END = bytes.fromhex("e0454f46")  # in the container that closes every CRAM file
CRAM_END_BYTES = 38

Region = tuple[str, int, int]


class Alignments(NamedTuple):
    """n records in file order. Coordinates are 0-based and half-open.

    A record without the UNMAPPED flag has at least one block, its blocks run from `start` to `end`,
    and they lie inside its reference. A record that cannot meet this is given the flag.
    """

    flag: Array  # uint16
    reference: Array  # int32, -1 if none
    start: Array  # int64
    end: Array  # int64
    mapq: Array  # uint8
    mate_reference: Array  # int32
    mate_start: Array  # int64
    template_length: Array  # int64
    name_hash: Array  # uint64, equal for mates
    hits: Array  # int32: NH, 0 if absent
    hit_index: Array  # int32: HI, 0 if absent
    mismatches: Array  # int32: NM, or else nM; -1 if absent
    strand: Array  # int8: the transcript's strand on the reference (XS:A, ts:A), 0 if unknown
    clips: Array  # int32[n, 2]: soft clips, left and right
    # int16[n, 3]: GC percent (-1 if unknown); if spliced, the runs of T and of A at its two ends
    composition: Array
    block_offsets: Array  # int64[n + 1]
    blocks: Array  # int64[b, 2]: reference intervals, split only at N
    # The rest are empty unless sequences were asked for.
    cigar_offsets: Array = offsets_of([])  # int64[n + 1]
    cigar: Array = np.empty(0, np.uint32)  # length << 4 | index in MIDNSHP=X
    base_offsets: Array = offsets_of([])  # int64[n + 1]; a record may store no bases
    bases: Array = np.empty(0, np.uint8)  # codes, on the reference's strand, soft clips included
    qualities: Array = np.empty(0, np.uint8)  # Phred, at most 93; 30 where the record stores none


class _Records(NamedTuple):
    """Whole, undecoded records, and how many came before them."""

    data: Array
    starts: Array
    before: int

    def label(self, row: int) -> str:
        at = self.starts[row] + bam.NAME_AT
        name = self.data[at : at + 255].tobytes().partition(b"\0")[0].decode(errors="replace")
        return f"record {self.before + row + 1:,} ({name!r})"


class _Header(NamedTuple):
    text: str
    references: tuple[str, ...]
    lengths: tuple[int, ...]


def _split_header(pieces: Iterable[bytes], size: int = 1) -> tuple[_Header, Iterator[Pending]]:
    """From compressed pieces: the header, and what follows it about `size` bytes at a time."""
    chunks, data, at = bgzf.pending(pieces, size), bytearray(), 0

    def take(size: int) -> bytearray:
        nonlocal at
        while len(data) < at + size and (chunk := next(chunks, None)) is not None:
            data.extend(chunk().data)
        if size < 0 or len(data) < at + size:
            raise BrokenStream("its header is unreadable")
        at += size
        return data[at - size : at]

    def number() -> int:
        (value,) = struct.unpack("<i", take(4))
        if value < 0:
            raise BrokenStream("its header is unreadable")
        return int(value)

    take(4)
    text = take(number()).decode(errors="replace")
    lengths = {}
    for _ in range(number()):
        name = take(number()).partition(b"\0")[0].decode(errors="replace")
        if name in lengths:
            raise BrokenStream(f"its header lists the sequence {name!r} twice")
        lengths[name] = number()
    header = _Header(text, tuple(lengths), tuple(lengths.values()))
    return header, chain([partial(np.frombuffer, data[at:], np.uint8)], chunks)


class _Splitter:
    """Finds the whole records in consecutive pieces of a file."""

    def __init__(self) -> None:
        self._rest, self._before = np.empty(0, np.uint8), 0

    def split(self, chunk: Array) -> _Records:
        data = np.concatenate((self._rest, chunk)) if len(self._rest) else chunk
        before = self._before
        starts = np.empty(len(data) // bam.NAME_AT, np.int64)
        count, end = bam.locate_records(data, starts)
        if end < 0:
            raise BrokenStream(f"record {before + count + 1:,} has an impossible size")
        self._rest, self._before = data[end:].copy(), before + count
        return _Records(data, starts[:count], before)

    def finish(self) -> None:
        if len(self._rest):
            raise BrokenStream(f"it is cut short in record {self._before + 1:,}")


def _decode(records: _Records, lengths: Array, sequences: bool) -> Alignments:
    data, starts, _ = records
    size, table = len(starts), np.empty((3, len(starts)), np.int64)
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
    if (damaged := bam.decode_records(data, starts, lengths, batch, table)) >= 0:
        raise BrokenStream(f"{records.label(damaged)} contradicts itself")
    batch = batch._replace(blocks=batch.blocks[: batch.block_offsets[-1]].copy())
    if not sequences:
        return batch
    cigar_offsets, base_offsets = offsets_of(table[bam.OPERATIONS]), offsets_of(table[bam.BASES])
    cigar = np.empty(cigar_offsets[-1], np.uint32)
    bases, qualities = np.empty(base_offsets[-1], np.uint8), np.empty(base_offsets[-1], np.uint8)
    bam.decode_sequences(data, starts, table, cigar, bases, qualities)
    return batch._replace(
        cigar_offsets=cigar_offsets,
        cigar=cigar,
        base_offsets=base_offsets,
        bases=bases,
        qualities=qualities,
    )


class AlignmentFile:
    """An open SAM, BAM or CRAM file. CRAM needs `genome`. A pipe is copied to a temporary file.

    `references` and `lengths` are tuples in the header's order; `sort_order` is what @HD claims.
    """

    def __init__(
        self, path: Path, genome: Path | None = None, threads: int = 1, pool: Executor | None = None
    ) -> None:
        self.path = self._source = Path(path)
        self._threads, self._pool = threads, pool
        self._reference: Path | None = None
        self._cleanup = ExitStack()
        try:
            with self._reporting():
                header = self._open(genome)
        except BaseException:
            self.close()
            raise
        self.references, self.lengths = header.references, header.lengths
        claim = re.match(r"@HD.*\tSO:(\w+)", header.text)
        self.sort_order = claim[1] if claim else "unknown"

    def _scratch(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bayestx-")))

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BrokenStream as fault:
            raise DataError(f"{self.path} is damaged: {fault}; copy or make it again") from None

    def _open(self, genome: Path | None) -> _Header:
        try:
            file = open(self.path, "rb")
        except OSError as error:
            raise DataError(f"{self.path}: {error.strerror}; check the path") from None
        with file:
            if not file.seekable():
                self._source = self._scratch() / "piped"
                with open(self._source, "wb") as copy:
                    shutil.copyfileobj(file, copy)
        with open(self._source, "rb") as file:
            head = plain = file.read(bgzf.MAX_BLOCK_BYTES)
            file.seek(max(0, file.seek(0, 2) - CRAM_END_BYTES))
            tail = file.read()
        if head.startswith(b"\x1f\x8b"):
            try:
                plain = zlib.decompressobj(31).decompress(head, 1024)
            except zlib.error:
                raise BrokenStream("its first block cannot be inflated") from None
        is_bam, is_cram = plain.startswith(b"BAM\1"), head.startswith(b"CRAM") and head[4:5] < b"\t"
        if (bgzf.is_bgzf(head) and tail[-28:] != bgzf.END_MARKER) or (
            is_cram and CRAM_END not in tail
        ):
            raise BrokenStream("it is cut short (its end marker is missing)")
        if not (is_bam or is_cram or SAM_START.match(plain)):
            what = "not SAM, BAM or CRAM" if plain else "empty"
            raise DataError(f"{self.path} is {what}; give the file that the aligner wrote")
        if is_bam and not bgzf.is_bgzf(head):
            raise BrokenStream("it is BAM that has lost its block compression")
        self._native = is_bam
        if self._native:
            return _split_header(bgzf.file_pieces(self._source))[0]
        return self._converted_header(genome, is_cram)

    def _converted_header(self, genome: Path | None, is_cram: bool) -> _Header:
        from bayestx.formats.alignments import htslib

        with htslib.opened(self._source) as file:
            header = _split_header(htslib.as_bam(file, []))[0]
        if is_cram and header.references:
            if genome is None:
                raise DataError(
                    f"{self.path} is CRAM, which is read with the genome that it was compressed "
                    "against; give that FASTA file with --genome"
                )
            self._reference, in_genome = htslib.local_reference(Path(genome), self._scratch())
            # With every sequence at hand, htslib has no cause to follow a URL in the header.
            in_file = dict(zip(header.references, header.lengths, strict=True))
            check_same_genome(self.path, in_file, genome, in_genome, complete=True)
        return header

    def _chunks(self, size: int) -> Iterator[Pending]:
        if not self._native:
            from bayestx.formats.alignments import htslib

            with htslib.opened(self._source, self._reference) as file:
                yield from _split_header(htslib.as_bam(file, htslib.every_record(file)), size)[1]
        else:
            yield from _split_header(bgzf.file_pieces(self._source), size)[1]

    def _indexed_chunks(
        self, regions: Sequence[Region | None], size: int
    ) -> Iterator[Pending] | None:
        """Records from the first in `regions` onwards, or None without an index."""
        from bayestx.formats.alignments import htslib

        with htslib.opened(self._source, self._reference) as file:
            if not htslib.has_current_index(file, self._source):
                return None

        def chunks() -> Iterator[Pending]:
            with htslib.opened(self._source, self._reference) as file:
                found = islice(htslib.overlapping(file, regions), 1 if self._native else None)
                converted = _split_header(htslib.as_bam(file, found), size)[1]
                if not self._native:
                    yield from converted
                    return
                first = np.concatenate([chunk() for chunk in converted])
                if not len(first):
                    return
                # pysam does not tell where a region begins, only where its first record ended.
                block, within = divmod(file.tell(), bgzf.MAX_BLOCK_BYTES)
            rest = bgzf.pending(bgzf.file_pieces(self._source, block), size)
            yield partial(np.concatenate, [first, *(chunk()[within:] for chunk in islice(rest, 1))])
            yield from rest

        return chunks()

    def batches(
        self,
        sequences: bool = False,
        region: Region | None = None,
        batch_bytes: int = BATCH_BYTES,
        require_sorted: bool = False,
        references: range | None = None,
    ) -> Iterator[Alignments]:
        """Every record, or the mapped ones that overlap `region`. Each call starts afresh.

        No batch is empty, and threads do not change where batches end. With `require_sorted`, the
        first record out of coordinate order is an error. `references` keeps all the records placed
        on those sequences; the number after the last sequence stands for the unplaced.
        """
        lengths, unplaced = np.array(self.lengths, np.int64), len(self.lengths)
        regions: list[Region | None] = []
        if region:
            index = self._reference_index(region[0])
            regions, past_key = [region], (index << 32) + min(region[2], self.lengths[index])
        elif references is not None:
            if not references:
                return
            regions = [(self.references[i], 0, 2**31) if i < unplaced else None for i in references]
            past_key = (references.stop << 32) - 1 if references.stop <= unplaced else 2**63

        def decode(
            chunk: Pending, turn: AbstractContextManager[None]
        ) -> tuple[_Records, Alignments]:
            plain = chunk()
            with turn:
                records = splitter.split(plain)
            return records, _decode(records, lengths, sequences)

        def wanted(batch: Alignments) -> Array:
            if region:
                mapped = (batch.reference == index) & (batch.flag & bam.UNMAPPED == 0)
                return mapped & (batch.start < region[2]) & (batch.end > region[1])
            assert references is not None
            numbers = np.where(batch.reference < 0, unplaced, batch.reference)
            return (numbers >= references.start) & (numbers < references.stop)

        with self._reporting():
            indexed = self._indexed_chunks(regions, batch_bytes) if regions else None
            chunks, splitter, last_key = indexed or self._chunks(batch_bytes), _Splitter(), -1
            ahead = BATCHES_AHEAD if self._pool else 2
            for records, batch in map_with_turns(decode, chunks, self._threads, ahead, self._pool):
                if not len(records.starts):
                    continue
                if require_sorted or indexed:
                    last_key = self._check_order(records, batch, last_key)
                if not regions or (inside := wanted(batch)).all():
                    yield batch
                elif inside.any():
                    yield _decode(
                        records._replace(starts=records.starts[inside]), lengths, sequences
                    )
                if indexed and last_key >= past_key:
                    return
            splitter.finish()

    def _reference_index(self, name: str) -> int:
        if name not in self.references:
            raise DataError(
                f"{self.path} has no sequence {name!r}; use one of its names, such as "
                f"{examples(self.references)}"
            )
        return self.references.index(name)

    def _check_order(self, records: _Records, batch: Alignments, last_key: int) -> int:
        row, before = bam.first_out_of_order(batch.reference, batch.start, last_key)
        if row < len(batch.start):
            key = bam.sort_key(batch.reference[row], batch.start[row])
            raise DataError(
                f"{self.path} is not sorted by coordinate: {records.label(row)} at "
                f"{self._place(key)} follows {self._place(before)}; sort it with samtools sort"
            )
        return before

    def _place(self, key: int) -> str:
        reference, position = divmod(int(key) + 1, 1 << 32)
        if reference >= len(self.references):
            return "an unmapped record"
        return f"{self.references[reference]}:{position}"

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
