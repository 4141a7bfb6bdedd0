"""FASTA files of transcripts and genomes. Sequences are uint8 codes."""

import codecs
import io
import os
import re
import tempfile
import weakref
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, offsets_of
from bayestx.core.errors import DataError
from bayestx.core.sequence import CODE_OF_BYTE, LETTERS
from bayestx.formats.outputs import naming_full_disk
from bayestx.formats.streams import MAX_LINE_BYTES, Source, is_pipe, open_bytes

CHUNK_BYTES = 1 << 20
BLOCK_BYTES = 1 << 13  # a fetch reads about this much more than it needs
LINE_WIDTH = 80
WHITE_SPACE = bytes(range(1, ord(" ") + 1))
INVALID = 255
NUCLEOTIDES = b"ACGTUNRYSWKMBDHVX.-"
CODES = bytes(CODE_OF_BYTE[b] if bytes([b]).upper() in NUCLEOTIDES else INVALID for b in range(256))
GENCODE_NAME = re.compile(r"(ENS[A-Z]*T[^|]*)\|(ENS[A-Z]*G[^|]*)\|")
GENE_NAME_IN_HEADER = re.compile(r"(?:^|\s)gene_(?:name|symbol)[:=](\S+)")
GENCODE_GENE_NAME = 5  # its place among the fields of a name
GENE_IN_HEADER = re.compile(r"(?:^|\s)(?:gene|gene_id)[:=](\S+)")


class FastaRecord(NamedTuple):
    """`name` is the header's first word. GENCODE's `T|G|…` becomes name T, description `gene=G`."""

    name: str
    description: str
    bases: Bytes


@dataclass(frozen=True)
class Sequences:
    """Sequence i is `bases[offsets[i]:offsets[i + 1]]`."""

    names: list[str]
    bases: Bytes
    offsets: Int64s
    descriptions: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> Bytes:
        return self.bases[self.offsets[index] : self.offsets[index + 1]]

    @property
    def lengths(self) -> Int64s:
        return np.diff(self.offsets)


def gene_in_description(description: str) -> str | None:
    """The gene that a GENCODE, Ensembl or gffread header names."""
    match = GENE_IN_HEADER.search(description)
    return match[1] if match else None


def gene_name_in_description(description: str) -> str | None:
    match = GENE_NAME_IN_HEADER.search(description)
    return match[1] if match else None


def _split_header(path: Path, line: bytes, seen: set[str]) -> tuple[str, str]:
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", "replace")
    name, description = (*text.strip().split(None, 1), "", "")[:2]
    if gencode := GENCODE_NAME.match(name):
        symbols = name.split("|")[GENCODE_GENE_NAME : GENCODE_GENE_NAME + 1]
        labels = [f"gene={gencode[2]}", *(f"gene_name={each}" for each in symbols if each)]
        name, description = gencode[1], " ".join([*labels, description]).strip()
    where = f"{path}, record {len(seen) + 1:,}"
    if "\r" in text.strip():
        raise DataError(f"{where}: lines end in CR alone; convert them to LF")
    if not name or not name.isprintable():
        raise DataError(f"{where}: the header has no readable name; give it one after '>'")
    if name in seen:
        raise DataError(f"{where}: the name {name!r} is used twice; rename or remove one")
    seen.add(name)
    return name, description


def _pieces(path: Path, source: Source) -> Iterator[tuple[tuple[str, str] | None, bytes]]:
    """All the file's bytes in order: headers, parsed, and pieces of sequence with None."""
    stream = io.BufferedReader(source)
    seen: set[str] = set()
    at_line_start = True
    while chunk := stream.read(CHUNK_BYTES):
        if b">" in chunk[chunk.rfind(b"\n") + 1 :]:
            chunk += stream.readline(MAX_LINE_BYTES)
        at = 0
        while at < len(chunk):
            marker = chunk.find(b">", at)
            body = chunk[at:marker] if marker >= 0 else chunk[at:]
            if not seen and body.removeprefix(codecs.BOM_UTF8).strip():
                raise DataError(
                    f"{path} is not FASTA: it begins {body.strip()[:20]!r}, not '>'; "
                    "give nucleotide sequences as plain or compressed FASTA"
                )
            if body:
                at_line_start = not seen or body.endswith(b"\n")
                yield None, body
            if marker < 0:
                break
            at = chunk.find(b"\n", marker) + 1 or len(chunk)
            if not at_line_start or at - marker > MAX_LINE_BYTES:
                raise DataError(
                    f"{path}, after record {len(seen):,}: a header is not on a line of its own; "
                    "end each file with a newline before joining them"
                )
            yield _split_header(path, chunk[marker + 1 : at], seen), chunk[marker:at]
    if not seen:
        raise DataError(f"{path} holds no sequences; give a FASTA file that has some")


def _encode(path: Path, name: str, text: bytes) -> bytes:
    codes = text.translate(CODES, WHITE_SPACE)
    if INVALID in codes:
        letter = chr(text.translate(None, WHITE_SPACE)[codes.index(INVALID)])
        raise DataError(
            f"{path}, sequence {name!r}: {letter!a} is not a base; give nucleotides, not protein"
        )
    return codes


def iter_fasta(path: Path) -> Iterator[FastaRecord]:
    """One record at a time. Names are unique."""
    with open_bytes(path) as source:
        current = None
        codes = bytearray()
        for header, text in _pieces(path, source):
            if header:
                if current:
                    yield FastaRecord(*current, np.frombuffer(codes, np.uint8))
                current = header
                codes = bytearray()
            elif current:
                codes += _encode(path, current[0], text)
        if current:
            yield FastaRecord(*current, np.frombuffer(codes, np.uint8))


def read_fasta(path: Path) -> Sequences:
    names, descriptions, lengths, bases = [], [], [], bytearray()
    for record in iter_fasta(path):
        names.append(record.name)
        descriptions.append(record.description)
        lengths.append(len(record.bases))
        bases += record.bases.data
    return Sequences(names, np.frombuffer(bases, np.uint8), offsets_of(lengths), descriptions)


def write_fasta(path: Path, records: Iterable[tuple[str, Bytes]]) -> None:
    """Write each header (without `>`) and its codes."""
    with open(path, "wb") as out:
        for header, codes in records:
            text = LETTERS[codes].tobytes()
            out.write(f">{header}\n".encode())
            out.writelines(
                text[i : i + LINE_WIDTH] + b"\n" for i in range(0, len(text), LINE_WIDTH)
            )


class Genome:
    """Random access to a FASTA file from any thread, with only a small index in memory.

    One pass notes how many bases precede each block of the file, so lines may have any lengths and
    no .fai is read or written. A compressed file or a pipe is unpacked to a nameless temporary one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lengths: dict[str, int] = {}
        self._blocks: dict[str, range] = {}
        # Where each block begins in the file and in its sequence. A sequence has one entry more.
        self._file_offsets, self._positions = array("q"), array("q")
        with naming_full_disk("$TMPDIR"), open_bytes(path) as source:
            spooled = source.compressed or is_pipe(path)
            self._file = tempfile.TemporaryFile() if spooled else open(path, "rb")
            weakref.finalize(self, self._file.close)
            offset = 0
            name = ""
            for header, text in _pieces(path, source):
                if header:
                    name = header[0]
                    self.lengths[name] = 0
                    self._blocks[name] = range(len(self._positions), len(self._positions) + 1)
                    self._file_offsets.append(offset + len(text))
                    self._positions.append(0)
                elif name:
                    self._index(name, offset, text)
                if spooled:
                    self._file.write(text)
                offset += len(text)
            self._file.flush()

    def _index(self, name: str, offset: int, text: bytes) -> None:
        if not self.lengths[name]:
            _encode(self.path, name, text[:BLOCK_BYTES])  # the rest is checked when fetched
        is_base = np.frombuffer(text, np.uint8) - np.uint8(1) >= ord(" ")
        position = self.lengths[name]
        for start in range(0, len(text), BLOCK_BYTES):
            position += int(np.count_nonzero(is_base[start : start + BLOCK_BYTES]))
            self._file_offsets.append(offset + min(start + BLOCK_BYTES, len(text)))
            self._positions.append(position)
        self.lengths[name] = position
        self._blocks[name] = range(self._blocks[name].start, len(self._positions))

    def fetch(self, chrom: str, start: int, end: int) -> Bytes:
        """The codes from `start` to `end`, 0-based and half-open, which must lie on `chrom`."""
        if chrom not in self.lengths:
            raise DataError(
                f"{self.path} has no sequence {chrom!r} (its own are named like "
                f"{next(iter(self.lengths))!r}); give the genome that the other inputs refer to"
            )
        if not 0 <= start <= end <= self.lengths[chrom]:
            raise DataError(
                f"{self.path}: {chrom} has {self.lengths[chrom]:,} bases, and "
                f"{start + 1:,}-{end:,} is needed; give the genome that the other inputs refer to"
            )
        blocks = self._blocks[chrom]
        first = bisect_right(self._positions, start, blocks.start, blocks.stop) - 1
        last = bisect_left(self._positions, end, first, blocks.stop)
        codes = bytearray()
        step = CHUNK_BYTES // BLOCK_BYTES
        for block in range(first, last, step):
            offset, stop = self._file_offsets[block], self._file_offsets[min(block + step, last)]
            codes += _encode(self.path, chrom, os.pread(self._file.fileno(), stop - offset, offset))
        if len(codes) != self._positions[last] - self._positions[first]:
            raise DataError(f"{self.path} changed while it was being read; run the command again")
        skipped = start - self._positions[first]
        return np.frombuffer(codes[skipped : skipped + end - start], np.uint8)
