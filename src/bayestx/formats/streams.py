"""Opening a user's file or pipe, with its compression and text encoding told by content."""

import bz2
import codecs
import io
import logging
import lzma
import os
import queue
import shutil
import stat
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from isal import isal_zlib

from bayestx.core.errors import DataError
from bayestx.formats.outputs import naming_full_disk

log = logging.getLogger("bayestx")

GZIP_INPUT_BYTES = 1 << 18  # the decompressor takes the GIL back once for each of these
ZSTD_INPUT_BYTES = 1 << 14  # small, because its decompressor cannot be told to bound its output
ISAL_ERROR: Any = isal_zlib.error  # its stub calls the class an instance
SNIFFED_BYTES = 8
MAX_LINE_BYTES = 1 << 24  # RefSeq's longest annotation lines are a thousand times shorter
FOREIGN_FORMATS = {
    b"BAM\1": "a BAM file; give alignments with --bam or in the sheet's bam column",
    b"CRAM\2": "a CRAM file; give alignments with --bam or in the sheet's bam column",
    b"CRAM\3": "a CRAM file; give alignments with --bam or in the sheet's bam column",
    b"PK\3\4": "a zip archive or an Excel workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"NCBI.sra": "an SRA archive; convert it with fasterq-dump",
    b"\x89bayestx": "one of bayestx's intermediate files; check the order of the arguments",
}
# Bytes that are not UTF-8, as Python escapes them, and what Windows-1252 means by them.
WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def is_pipe(path: Path) -> bool:
    """Whether `path` can be read only once."""
    mode = os.stat(path).st_mode
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


@contextmanager
def spooled(paths: Iterable[Path]) -> Iterator[Callable[[Path], Path]]:
    """Copy the pipes among `paths`; gives a function from any path to one that can be reread."""
    pipes = [path for path in dict.fromkeys(paths) if is_pipe(path)]
    if not pipes:
        yield lambda path: path
        return
    outcomes: queue.SimpleQueue[OSError | None] = queue.SimpleQueue()

    def spool(pipe: Path, copy: Path) -> None:
        try:
            with naming_full_disk(copy), open(pipe, "rb") as source, open(copy, "wb") as target:
                shutil.copyfileobj(source, target)
            outcomes.put(None)
        except OSError as error:
            outcomes.put(error)

    with tempfile.TemporaryDirectory(prefix="bayestx-", ignore_cleanup_errors=True) as folder:
        copies = {pipe: Path(folder, f"{n}-copy-of-{pipe.name}") for n, pipe in enumerate(pipes)}
        for both in copies.items():  # all at once, as one program may be writing several
            threading.Thread(target=spool, args=both, daemon=True).start()
        for _ in pipes:
            if error := outcomes.get():
                raise error
        try:
            yield lambda path: copies.get(path, path)
        except DataError as fault:  # name what the user typed
            for pipe, copy in copies.items():
                fault.args = (str(fault).replace(str(copy), str(pipe)),)
            raise


class Source(io.RawIOBase):
    """A stream whose first bytes, `head`, are known before it is read, even from a pipe."""

    def __init__(self, inner: Any, path: Path, faults: tuple[type[Exception], ...] = ()) -> None:
        self._inner = inner
        self._path = path
        self._faults = faults
        self.compressed = bool(faults)
        self._unread = head = b""
        piece = bytearray(SNIFFED_BYTES)
        while count := self.readinto(memoryview(piece)[len(head) :]):
            head += piece[len(head) : len(head) + count]
        self._unread = self.head = head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._unread or not len(buffer):
            count = min(len(buffer), len(self._unread))
            buffer[:count] = self._unread[:count]
            self._unread = self._unread[count:]
            return count
        try:
            return int(self._inner.readinto(buffer))
        except self._faults as error:
            fault = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
            raise DataError(
                f"{self._path}: the compressed data {fault}; copy or download the file again"
            ) from None


class _ZstdFrames:
    """zstandard's own stream reader takes a truncated file for a whole one."""

    def __init__(self, inner: Source, decompressor: Any) -> None:
        self._inner = inner
        self._decompressor = decompressor
        self._frame: Any = None
        self._input = b""
        self._output = memoryview(b"")

    def readinto(self, buffer: Any) -> int:
        while not self._output:
            data = self._input or self._inner.read(ZSTD_INPUT_BYTES)
            self._input = b""
            if not data:
                if self._frame:
                    raise EOFError
                return 0
            self._frame = self._frame or self._decompressor.decompressobj()
            self._output = memoryview(self._frame.decompress(data))
            if self._frame.eof:
                self._input = self._frame.unused_data
                self._frame = None
        count = min(len(buffer), len(self._output))
        buffer[:count] = self._output[:count]
        self._output = self._output[count:]
        return count


def _decompressed(raw: Source, path: Path) -> Source:
    faults = (EOFError, OSError)
    if raw.head.startswith(b"\x1f\x8b"):
        # IGzipFile wraps this same reader in a buffer, which costs a copy of every byte.
        reader = isal_zlib._GzipReader(cast(BinaryIO, raw), GZIP_INPUT_BYTES)
        return Source(reader, path, (*faults, ISAL_ERROR))
    if raw.head.startswith(b"BZh") and raw.head[4:] in (b"1AY&", b"\x17rE8"):
        return Source(bz2.BZ2File(io.BufferedReader(raw)), path, faults)
    if raw.head.startswith(b"\xfd7zXZ\0"):
        return Source(lzma.LZMAFile(io.BufferedReader(raw)), path, (*faults, lzma.LZMAError))
    if raw.head.startswith((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")):  # pzstd skips a frame first
        import zstandard

        frames = _ZstdFrames(raw, zstandard.ZstdDecompressor(max_window_size=1 << 31))
        return Source(frames, path, (*faults, zstandard.ZstdError))
    return raw


@contextmanager
def open_bytes(path: Path) -> Iterator[Source]:
    """The plain bytes of a file or pipe that may be gzip, bgzip, bzip2, xz or zstd."""
    with open(path, "rb", buffering=0) as file:
        source = _decompressed(Source(file, path), path)
        for magic, description in FOREIGN_FORMATS.items():
            if source.head.startswith(magic):
                raise DataError(f"{path} is {description}")
        yield source


def _encoding_of(head: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[0] and head[2] and not (head[1] or head[3]):
        return "utf-16-le"
    if len(head) >= 4 and head[1] and head[3] and not (head[0] or head[2]):
        return "utf-16-be"
    return "utf-8"


def text_lines(path: Path) -> Iterator[str]:
    """The lines of a text file, each ending in LF whatever the file's encoding and line ends."""
    with open_bytes(path) as source:
        encoding = _encoding_of(source.head)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
        text = io.TextIOWrapper(io.BufferedReader(source, 1 << 16), encoding, errors)
        number = 0
        warned = False
        while line := text.readline(MAX_LINE_BYTES):
            number += 1
            if "\0" in line or (errors == "replace" and "\ufffd" in line):
                raise DataError(f"{path}, line {number}: this is not text; save it as UTF-8 text")
            if len(line) == MAX_LINE_BYTES:
                raise DataError(
                    f"{path}, line {number}: longer than the limit of {MAX_LINE_BYTES:,} "
                    "characters; check that this is the right file"
                )
            if not line.isascii():
                line = line.lstrip("\ufeff")  # files joined with cat keep their marks
                try:
                    line.encode()
                except UnicodeEncodeError:
                    line = line.translate(WINDOWS_1252)
                    if not warned:
                        log.warning(
                            "%s, line %d is not UTF-8, and was read as Windows-1252: %r. "
                            "If that looks wrong, save the file as UTF-8",
                            *(path, number, line.strip()[:80]),
                        )
                    warned = True
            yield line
