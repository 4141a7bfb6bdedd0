"""One FASTQ or FASTA file of reads, parsed in batches."""

import codecs
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Int64s
from bayestx.core.errors import DataError
from bayestx.formats.sequences import fastq_kernels as kernels
from bayestx.formats.sequences.fastq_kernels import MAX_READ_LENGTH
from bayestx.formats.streams import Source, open_bytes

TEXT_BYTES = 1 << 20  # stays in cache between decompression and parsing; also a record's limit
FASTA_QUALITY = 30  # FASTA has no qualities; this is a typical Illumina base
LOWEST_SCORE, HIGHEST_SCORE = b"!~"
LOWEST_PHRED64_SCORE = ord(";")  # Solexa's -5
HIGHEST_USUAL_PHRED33_SCORE = ord("S")  # Q50


class Reads(NamedTuple):
    """Read i is `bases[offsets[i]:offsets[i + 1]]`: uint8 codes, with uint8 Phred `qualities`."""

    bases: Bytes
    qualities: Bytes
    offsets: Int64s

    @property
    def size(self) -> int:
        """The number of reads."""
        return len(self.offsets) - 1


class NamedReads(NamedTuple):
    """`keys` is int64[n]: a hash of each name whose lowest two bytes are the name's last two."""

    reads: Reads
    keys: Int64s


class _Parser:
    def __init__(self, path: Path, source: Source, batch_reads: int) -> None:
        self._path = path
        self._source = source
        self._batch_reads = batch_reads
        self._buffer = bytearray(TEXT_BYTES + 1)
        self._text = np.frombuffer(self._buffer, np.uint8)
        # The buffer is parsed up to `_at`, has whole lines up to `_lines_end`, and text to `_end`.
        self._at = self._lines_end = self._end = 0
        self._final = False
        self._done = 0
        self._phred_offset = 33
        # Only the pages that a batch touches become memory.
        self._letters = np.empty(batch_reads * MAX_READ_LENGTH, np.uint8)
        self._scores = np.empty(batch_reads * MAX_READ_LENGTH, np.uint8)
        self._refill()
        if self._buffer.startswith(codecs.BOM_UTF8):
            self._at = len(codecs.BOM_UTF8)
        start = bytes(self._buffer[self._at : min(self._end, 4096)]).lstrip()
        if start.startswith((b"@HD\t", b"@SQ\t")):
            raise DataError(f"{path} is a SAM file; give alignments with --bam or the bam column")
        if start[:1] not in b"@>":
            raise DataError(
                f"{path} is not FASTQ or FASTA: it begins {start[:20]!r}; give a file of reads"
            )
        self._marker = kernels.GREATER if start.startswith(b">") else kernels.AT

    def _refill(self) -> None:
        end = self._end - self._at
        self._buffer[:end] = self._buffer[self._at : self._end]
        view = memoryview(self._buffer)
        while end < TEXT_BYTES and not self._final:
            count = self._source.readinto(view[end:TEXT_BYTES])
            end += count
            if not count:
                self._final = True
                if end and self._buffer[end - 1] != kernels.NEWLINE:
                    self._buffer[end] = kernels.NEWLINE
                    end += 1
        self._at = 0
        self._end = end
        self._lines_end = self._buffer.rfind(b"\n", 0, end) + 1

    def _fault(self, index: int, text: str, quote_header: bool = True) -> DataError:
        where = f"{self._path}, record {self._done + index + 1:,}"
        if quote_header:
            header = self._buffer[self._at : min(self._end, self._at + 60)].partition(b"\n")[0]
            where += f" ({header.decode(errors='replace').strip()!r})"
        return DataError(f"{where}: {text}")

    def _explain(self, status: int) -> str:
        again = "the file is damaged, so copy or make it again"
        if status == kernels.BAD_HEADER:
            return (
                f"a header should begin with {chr(self._marker)!r}, unless the record before has "
                f"a quality string of the wrong length; {again}"
            )
        if status == kernels.BAD_QUALITY_LENGTH:
            return f"the quality string and the sequence differ in length; {again}"
        if status == kernels.TOO_LONG:
            return (
                f"the read is longer than {MAX_READ_LENGTH:,} bases; align long reads first, with "
                "`minimap2 -ax splice genome.fa reads.fq | samtools sort -o reads.bam`, and give "
                "that BAM"
            )
        if self._final:
            return "the file is cut short, or its last quality string is; copy or make it again"
        return (
            f"the record is longer than {TEXT_BYTES:,} bytes; "
            "give short reads, not long-read data, in lines that end in LF or CRLF"
        )

    def next_batch(self) -> NamedReads | None:
        offsets = np.zeros(self._batch_reads + 1, np.int64)
        keys = np.empty(self._batch_reads, np.int64)
        batch = kernels.RawBatch(self._letters, self._scores, offsets, keys)
        count = 0
        while True:
            text = self._text[: self._lines_end]
            status, self._at, count = kernels.split_records(
                text, self._at, self._marker, self._final, batch, count
            )
            if status == kernels.FULL or (self._final and self._at == self._end):
                break
            if status != kernels.NEEDS_TEXT or self._final or self._at == 0:
                raise self._fault(count, self._explain(status))
            self._refill()
        if not count:
            return None
        offsets = offsets[: count + 1]
        reads = Reads(self._bases(offsets), self._qualities(offsets), offsets)
        self._done += count
        return NamedReads(reads, keys[:count])

    def _bad_byte(self, offsets: Int64s, text: Bytes, bad: Bools, fault: str) -> DataError:
        at = int(np.argmax(bad))
        index = int(np.searchsorted(offsets, at, "right")) - 1
        return self._fault(index, f"{chr(text[at])!a} is not {fault}", quote_header=False)

    def _bases(self, offsets: Int64s) -> Bytes:
        codes = np.empty(offsets[-1], np.uint8)
        if not kernels.encode_bases(self._letters, codes):
            fault = "a base; the file is damaged or in colour space, so give nucleotide reads"
            raise self._bad_byte(offsets, self._letters, codes == kernels.INVALID_BASE, fault)
        return codes

    def _qualities(self, offsets: Int64s) -> Bytes:
        scores = self._scores[: offsets[-1]]
        if self._marker == kernels.GREATER or not scores.size:
            return np.full(scores.size, FASTA_QUALITY, np.uint8)
        lowest, highest = scores.min(), scores.max()
        if lowest < LOWEST_SCORE or highest > HIGHEST_SCORE:
            bad = (scores < LOWEST_SCORE) | (scores > HIGHEST_SCORE)
            fault = "a quality score; the file is damaged, so copy or make it again"
            raise self._bad_byte(offsets, scores, bad, fault)
        # A batch that fits both encodings keeps that of the one before.
        if lowest < LOWEST_PHRED64_SCORE:
            self._phred_offset = 33
        elif highest > HIGHEST_USUAL_PHRED33_SCORE:
            self._phred_offset = 64
        if lowest < self._phred_offset:
            scores = np.maximum(scores, self._phred_offset)
        return scores - np.uint8(self._phred_offset)


def parse_reads(path: Path, batch_reads: int) -> Generator[NamedReads, None, None]:
    """The file's reads, `batch_reads` at a time until the last batch."""
    with open_bytes(path) as source:
        parser = _Parser(path, source, batch_reads)
        while batch := parser.next_batch():
            yield batch
