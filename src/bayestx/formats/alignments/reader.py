"""SAM, BAM and CRAM, told apart by content and read as batches of column arrays."""

import re
import shutil
import struct
import tempfile
import zlib
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property, partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from bayestx.core.arrays import Bools, Bytes
from bayestx.core.errors import DataError
from bayestx.core.threads import map_with_turns
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments import bgzf
from bayestx.formats.alignments.batches import Alignments, RawRecords, Splitter, decode_batch
from bayestx.formats.alignments.bgzf import BrokenStream, Pending
from bayestx.formats.alignments.reference_names import check_same_genome, examples
from bayestx.formats.alignments.same_bases import restore_bases
from bayestx.formats.sequences.fasta import Genome

__all__ = ["AlignmentFile", "Alignments"]

BATCH_BYTES = 1 << 21  # inflated; about 8,000 short reads, which stay in the processor's cache
BATCHES_AHEAD = 6  # for each thread of a shared pool, so that it has work while the caller is busy
SAM_START = re.compile(rb"@(HD|SQ|RG|PG|CO)\t|[!-?A-~]+\t\d+\t\S+\t\d+\t\d+\t")
CRAM_END = bytes.fromhex("e0454f46")  # in the container that closes every CRAM file
CRAM_END_BYTES = 38

Region = tuple[str, int, int]


class _Header(NamedTuple):
    text: str
    references: tuple[str, ...]
    lengths: tuple[int, ...]


def _split_header(pieces: Iterable[bytes], size: int = 1) -> tuple[_Header, Iterator[Pending]]:
    """From compressed pieces: the header, and what follows it about `size` bytes at a time."""
    chunks = bgzf.pending(pieces, size)
    data = bytearray()
    at = 0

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
    # Popped, so that it is freed once it has been read.
    return header, chain([[np.frombuffer(data[at:], np.uint8)].pop], chunks)


class AlignmentFile:
    """An open SAM, BAM or CRAM file. CRAM needs `genome`. A pipe is copied to a temporary file.

    `references` and `lengths` are tuples in the header's order; `sort_order` is what @HD claims.
    Once `intron_deletions` is set, a D of at least that many bases parts two blocks as N does.
    """

    def __init__(
        self, path: Path, genome: Path | None = None, threads: int = 1, pool: Executor | None = None
    ) -> None:
        self.path = self._source = Path(path)
        self._threads = threads
        self._pool = pool
        self._genome = genome
        self._reference: Path | None = None
        self.intron_deletions: int | None = None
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
        is_bam = plain.startswith(b"BAM\1")
        is_cram = head.startswith(b"CRAM") and head[4:5] < b"\t"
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
        restore: bool = True,
        packed: bool = False,
    ) -> Generator[Alignments, None, None]:
        """Every record, or the mapped ones that overlap `region`. Each call starts afresh.

        No batch is empty, and threads do not change where batches end. With `require_sorted`, the
        first record out of coordinate order is an error. `references` keeps all the records placed
        on those sequences; the number after the last sequence stands for the unplaced.
        Bases written as '=' are taken from the genome, or are N if `restore` is off.
        With `packed` a batch keeps its bytes, which is quicker where few bases will be looked at.
        """
        decoding = np.array(self.lengths, np.int64), self.intron_deletions, sequences, packed
        unplaced = len(self.lengths)
        regions: list[Region | None] = []
        if region:
            index = self._reference_index(region[0])
            regions = [region]
            past_key = (index << 32) + min(region[2], self.lengths[index])
        elif references is not None:
            if not references:
                return
            regions = [(self.references[i], 0, 2**31) if i < unplaced else None for i in references]
            past_key = (references.stop << 32) - 1 if references.stop <= unplaced else 2**63

        def decode(
            chunk: Pending, turn: AbstractContextManager[None]
        ) -> tuple[RawRecords, Alignments]:
            plain = chunk()
            with turn:
                records = splitter.split(plain)
            return records, decode_batch(records, *decoding)

        def wanted(batch: Alignments) -> Bools:
            if region:
                mapped = (batch.reference == index) & (batch.flag & bam.UNMAPPED == 0)
                return mapped & (batch.start < region[2]) & (batch.end > region[1])
            assert references is not None
            numbers = np.where(batch.reference < 0, unplaced, batch.reference)
            return (numbers >= references.start) & (numbers < references.stop)

        with self._reporting():
            indexed = self._indexed_chunks(regions, batch_bytes) if regions else None
            chunks = indexed or self._chunks(batch_bytes)
            splitter = Splitter()
            last_key = -1
            ahead = BATCHES_AHEAD if self._pool else 2
            for records, batch in map_with_turns(decode, chunks, self._threads, ahead, self._pool):
                if not len(records.starts):
                    continue
                if require_sorted or indexed:
                    last_key = self._check_order(records, batch, last_key)
                if regions and not (inside := wanted(batch)).all():
                    records = records._replace(starts=records.starts[inside])
                    batch = decode_batch(records, *decoding)
                del records  # hundreds of files may be waiting at this yield
                if len(batch.flag):
                    restore_bases(batch, self._reference_bases if restore else None)
                    yield batch
                if indexed and last_key >= past_key:
                    return
            splitter.finish()

    @cached_property
    def _sequences(self) -> Genome:
        if self._genome is None:
            raise DataError(
                f"{self.path} writes bases that match the reference as '='; give the FASTA file "
                "that the reads were aligned to with --genome"
            )
        return Genome(self._genome)

    def _reference_bases(self, reference: int, start: int, end: int) -> Bytes:
        return self._sequences.fetch(self.references[reference], start, end)

    def _reference_index(self, name: str) -> int:
        if name not in self.references:
            raise DataError(
                f"{self.path} has no sequence {name!r}; use one of its names, such as "
                f"{examples(self.references)}"
            )
        return self.references.index(name)

    def _check_order(self, records: RawRecords, batch: Alignments, last_key: int) -> int:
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
