"""BGZF, the blocked gzip inside a BAM file, inflated a group of blocks at a time."""

import struct
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import deflate

from bayestx.core.threads import ordered_map

Item = TypeVar("Item")
Result = TypeVar("Result")

BLOCK_HEADER = struct.Struct("<4s6x6sH")  # gzip magic, the BC extra field, block size less one
GZIP_MAGIC, BC_FIELD = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
END_MARKER = GZIP_MAGIC + b"\0\0\0\0\0\xff" + BC_FIELD + b"\x1b\0\x03" + bytes(9)
MAX_BLOCK_BYTES = 1 << 16
READ_BYTES = 1 << 18


class BrokenStream(Exception):
    """The bytes are not what the format promises. The reader that knows the file reports it."""


def is_bgzf(head: bytes) -> bool:
    return head.startswith(GZIP_MAGIC) and head[10:16] == BC_FIELD


def file_pieces(path: Path, offset: int = 0) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as file:
        file.seek(offset)
        while piece := file.read(READ_BYTES):
            yield piece


def on_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """With one thread there is no pool and no reading ahead: dozens of files may be open."""
    return ordered_map(function, items, threads) if threads > 1 else map(function, items)


def _block_groups(pieces: Iterable[bytes], group_bytes: int) -> Iterator[list[memoryview]]:
    group: list[memoryview] = []
    rest, total = b"", 0
    for piece in pieces:
        data, at = memoryview(rest + piece), 0
        while at + BLOCK_HEADER.size <= len(data):
            magic, field, size = BLOCK_HEADER.unpack_from(data, at)
            end = at + size + 1
            if magic != GZIP_MAGIC or field != BC_FIELD or size + 1 < len(END_MARKER):
                raise BrokenStream("a compressed block has no valid header")
            if end > len(data):
                break
            plain_size = int.from_bytes(data[end - 4 : end], "little")
            if plain_size > MAX_BLOCK_BYTES:
                raise BrokenStream("a compressed block claims an impossible size")
            group.append(data[at:end])
            total, at = total + plain_size, end
            if total >= group_bytes:
                yield group
                group, total = [], 0
        rest = bytes(data[at:])
    if rest:
        raise BrokenStream("it ends inside a compressed block")
    if group:
        yield group


def _inflate(group: list[memoryview]) -> bytes:
    parts = []
    for block in group:
        checksum, size = struct.unpack("<II", block[-8:])
        try:
            part = deflate.deflate_decompress(block[BLOCK_HEADER.size : -8], max(size, 1))
        except deflate.DeflateError:
            raise BrokenStream("a compressed block cannot be inflated") from None
        if len(part) != size or deflate.crc32(part) != checksum:
            raise BrokenStream("a compressed block fails its checksum")
        parts.append(part)
    return b"".join(parts)


def inflate(pieces: Iterable[bytes], group_bytes: int, threads: int = 1) -> Iterator[bytes]:
    """The plain bytes, about `group_bytes` at a time; threads do not move the cuts."""
    return on_threads(_inflate, _block_groups(pieces, group_bytes), threads)
