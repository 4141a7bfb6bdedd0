"""The container behind .kmers, .graphs, .candidates and the index.

A file is a magic string, a kind, a format version, a header, records, a trailer, and the trailer's
offset. Each of these parts is a checksummed frame that holds a JSON object and named arrays, so a
file is read a record at a time, and damage is found before any array is used.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from bayestx.core.errors import DataError
from bayestx.formats.streams import ISAL_ERROR

MAGIC = b"\x89bayestx"
PREAMBLE = struct.Struct("<8s12sI")  # magic, kind, format version
FRAME = struct.Struct("<QQI")  # stored size, plain size, CRC-32 of the stored bytes
FOOTER = struct.Struct("<Q8s")  # offset of the trailer, magic
ALIGNMENT = 8
PADDING = [bytes(-size % ALIGNMENT) for size in range(ALIGNMENT)]
LARGEST_READ = 1 << 30  # Linux reads under 2 GB in one call
NUMBER_TYPES = {
    name: np.dtype(name) for name in "|b1 |i1 |u1 <i2 <u2 <f2 <i4 <u4 <f4 <i8 <u8 <f8".split()
}
TYPE_NAMES = {kind: name for name, kind in NUMBER_TYPES.items()}
COMPACT_JSON = json.JSONEncoder(separators=(",", ":"), check_circular=False)
SMALL_BYTES = 4096  # deflating a record this small takes as long as the search of its graph
MAX_DEFLATE_RATIO = 1032  # the format's own limit; a frame that claims more is damaged


@dataclass
class Record:
    facts: dict[str, Any]
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)


class Frame(NamedTuple):
    offset: int  # in the file
    plain_size: int
    checksum: int


def pack_record(record: Record, compress: bool = True) -> bytes:
    """One frame. Safe to call on worker threads."""
    layout = []
    parts: list[bytes] = []
    for name, array in record.arrays.items():
        layout.append((name, TYPE_NAMES[array.dtype], array.shape))
        parts += array.tobytes(), PADDING[array.nbytes % ALIGNMENT]
    text = COMPACT_JSON.encode([record.facts, layout]).encode()
    plain = b"".join([struct.pack("<Q", len(text)), text, PADDING[len(text) % ALIGNMENT], *parts])
    # ISA-L is faster, but its bytes vary with the CPU and even with memory addresses.
    stored = zlib.compress(plain, 1, wbits=-15) if compress and len(plain) > SMALL_BYTES else plain
    stored = stored if len(stored) < len(plain) else plain
    return FRAME.pack(len(stored), len(plain), isal_zlib.crc32(stored)) + stored


def _unpack(plain: bytearray) -> Record:
    (size,) = struct.unpack_from("<Q", plain)
    facts, layout = json.loads(plain[8 : 8 + size].decode())
    at = 8 + size
    arrays = {}
    for name, kind, shape in layout:
        at += -at % ALIGNMENT
        # numpy takes a length of -1 for all that is left.
        array = arrays[name] = np.ndarray(shape, NUMBER_TYPES[kind], plain, at)
        if list(array.shape) != shape:
            raise ValueError(name)
        at += array.nbytes
    return Record(dict(facts), arrays)


class RecordWriter:
    """Writes to an open file: the header now, then records, then `finish` with the trailer."""

    def __init__(self, out: BinaryIO, kind: str, version: int, header: Mapping[str, Any]) -> None:
        self._out = out
        self.count = 0
        out.write(PREAMBLE.pack(MAGIC, kind.encode(), version))
        out.write(pack_record(Record(dict(header))))

    def write(self, packed: bytes) -> None:
        self._out.write(packed)
        self.count += 1

    def finish(self, trailer: Record) -> None:
        offset = self._out.tell()
        self._out.write(pack_record(trailer) + FOOTER.pack(offset, MAGIC))


class RecordReader:
    """Checks the kind and version, reads `header` and `trailer`, and iterates over records."""

    def __init__(self, path: Path, kind: str, newest_version: int, made_by: str) -> None:
        self.path = path
        self._made_by = made_by
        self._file = open(path, "rb")
        try:
            self._read_ends(kind, newest_version)
        except BaseException:
            self._file.close()
            raise

    def _read_ends(self, kind: str, newest_version: int) -> None:
        if not self._file.seekable():
            raise DataError(f"{self.path} is a pipe; save the {kind} file and give its path")
        preamble = self._file.read(PREAMBLE.size)
        magic, found, self.version = PREAMBLE.unpack(preamble.ljust(PREAMBLE.size, b"\0"))
        found = found.rstrip(b"\0").decode(errors="replace")
        if magic == MAGIC and found == "shard" != kind:
            raise DataError(f"{self.path} is one shard; join them all with bayestx gather first")
        if magic != MAGIC or found != kind:
            what = f"a bayestx {found!r} file, not" if magic == MAGIC else "not"
            raise DataError(
                f"{self.path} is {what} a bayestx {kind} file; make one with {self._made_by}"
            )
        if self.version > newest_version:
            raise DataError(
                f"{self.path} has format version {self.version}, and this bayestx reads up to "
                f"{newest_version}; upgrade bayestx"
            )
        footer_offset = self._file.seek(0, 2) - FOOTER.size
        if footer_offset < PREAMBLE.size:
            raise self.damaged("it is cut short")
        self._file.seek(footer_offset)
        self._end, magic = FOOTER.unpack(self._file.read(FOOTER.size))
        if magic != MAGIC or self._end >= footer_offset or self.version == 0:
            raise self.damaged("it is cut short")
        header, self._first = self._frame_at(PREAMBLE.size, self._end)
        self.header = header.facts
        self.trailer, _ = self._frame_at(self._end, footer_offset)

    def damaged(self, detail: str) -> DataError:
        return DataError(f"{self.path} is damaged: {detail}; make it again with {self._made_by}")

    def _frame_at(self, offset: int, limit: int) -> tuple[Record, int]:
        try:
            # Positioned reads, so that threads and forked workers can share the open file.
            head = os.pread(self._file.fileno(), FRAME.size, offset)
            stored_size, plain_size, checksum = FRAME.unpack(head)
            end = offset + FRAME.size + stored_size
            if end > limit or plain_size > stored_size * MAX_DEFLATE_RATIO:
                raise ValueError("size")
            data = bytearray(stored_size)
            for at in range(0, stored_size, LARGEST_READ):
                piece = memoryview(data)[at : at + LARGEST_READ]
                os.preadv(self._file.fileno(), [piece], offset + FRAME.size + at)
            if isal_zlib.crc32(data) != checksum:
                raise ValueError("checksum")
            if stored_size != plain_size:
                data = bytearray(isal_zlib.decompress(data, wbits=-15, bufsize=plain_size))
            if len(data) != plain_size:
                raise ValueError("size")
            return _unpack(data), end
        except (
            ValueError,
            KeyError,
            TypeError,
            OverflowError,
            RecursionError,
            struct.error,
            ISAL_ERROR,
        ):
            raise self.damaged(f"the record at byte {offset} is unreadable") from None

    def frames(self) -> list[Frame]:
        """Each record's frame, without reading the records."""
        found = []
        offset = self._first
        while offset < self._end:
            self._file.seek(offset)
            stored_size, plain_size, checksum = FRAME.unpack(self._file.read(FRAME.size))
            end = offset + FRAME.size + stored_size
            if end > self._end or plain_size > stored_size * MAX_DEFLATE_RATIO:
                raise self.damaged(f"the record at byte {offset} is unreadable")
            found.append(Frame(offset, plain_size, checksum))
            offset = end
        return found

    def record_at(self, offset: int) -> Record:
        return self._frame_at(offset, self._end)[0]

    def __iter__(self) -> Iterator[Record]:
        offset = self._first
        while offset < self._end:
            record, offset = self._frame_at(offset, self._end)
            yield record

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
