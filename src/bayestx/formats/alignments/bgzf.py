"""BGZF, the blocked gzip inside a BAM file, inflated a group of blocks at a time."""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import deflate
import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import load_word
from bayestx.core.jit import jit

Pending = Callable[[], Array]  # plain bytes, which the thread that needs them inflates

GZIP_MAGIC, BC_FIELD = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
MAGIC_WORD, BC_WORD = (int.from_bytes(text, "little") for text in (GZIP_MAGIC, BC_FIELD))
END_MARKER = GZIP_MAGIC + b"\0\0\0\0\0\xff" + BC_FIELD + b"\x1b\0\x03" + bytes(9)
BC_AT, HEADER_BYTES = 10, 18  # the header ends with the block's size less one
MIN_BLOCK_BYTES, MAX_BLOCK_BYTES = len(END_MARKER), 1 << 16
READ_BYTES = 1 << 18
BAD_HEADER, BAD_SIZE = -1, -2
FAULTS = {BAD_HEADER: "has no valid header", BAD_SIZE: "claims an impossible size"}


class BrokenStream(Exception):
    """The bytes are not what the format promises. The reader that knows the file reports it."""


def is_bgzf(head: bytes) -> bool:
    return head.startswith(GZIP_MAGIC) and head[BC_AT:].startswith(BC_FIELD)


def file_pieces(path: Path, offset: int = 0) -> Iterator[bytes]:
    with open(path, "rb", buffering=0) as file:
        file.seek(offset)
        while piece := file.read(READ_BYTES):
            yield piece


@jit(inline=True, allocates=False)
def _block_end(data: Array, at: int) -> int:
    return at + 1 + int(np.int64(load_word(data, at + BC_AT) >> np.uint64(48)))


@jit(inline=True, allocates=False)
def _plain_size(data: Array, end: int) -> int:
    return int(np.int64(load_word(data, end - 8) >> np.uint64(32)))


@jit(allocates=False)
def _pass_blocks(data: Array, at: int, plain: int, wanted: int) -> tuple[int, int]:
    """Move `at` over whole blocks until `plain` reaches `wanted`. A fault is given in its place."""
    while plain < wanted and at + HEADER_BYTES <= len(data):
        magic = load_word(data, at) & np.uint64(2**32 - 1)
        field, end = load_word(data, at + BC_AT) & np.uint64(2**48 - 1), _block_end(data, at)
        if magic != MAGIC_WORD or field != BC_WORD or end - at < MIN_BLOCK_BYTES:
            return BAD_HEADER, plain
        if end > len(data):
            break
        if _plain_size(data, end) > MAX_BLOCK_BYTES:
            return BAD_SIZE, plain
        at, plain = end, plain + _plain_size(data, end)
    return at, plain


@cache
def _libdeflate() -> tuple[Any, ...] | None:
    """The C functions inside the deflate package, unless its build hides them.

    Its own interface takes the GIL back after every block, which stalls the other threads.
    """
    word = ctypes.c_size_t
    prototypes = {
        "libdeflate_alloc_decompressor": ctypes.CFUNCTYPE(word),
        "libdeflate_gzip_decompress": ctypes.CFUNCTYPE(ctypes.c_int, *[word] * 6),
        "libdeflate_free_decompressor": ctypes.CFUNCTYPE(None, word),
    }
    try:
        library = ctypes.CDLL(deflate._deflate.__file__)
        return tuple(kind((name, library)) for name, kind in prototypes.items())
    except (AttributeError, OSError):
        return None


@jit(allocates=False)
def _inflate_in_c(group: Array, plain: Array, allocate: Any, decompress: Any, free: Any) -> bool:
    state, at, used = allocate(), 0, 0
    while state and at < len(group):
        end = _block_end(group, at)
        size = _plain_size(group, end)
        if decompress(state, group[at:].ctypes.data, end - at, plain[used:].ctypes.data, size, 0):
            break
        at, used = end, used + size
    free(state)
    return at == len(group)


def _inflate(group: Array, plain_bytes: int) -> Array:
    plain, at, used = np.empty(plain_bytes, np.uint8), 0, 0
    if (functions := _libdeflate()) and _inflate_in_c(group, plain, *functions):
        return plain
    while at < len(group):  # which also finds what is wrong
        end = _block_end(group, at)
        checksum, size = group[end - 8 : end].view("<u4").tolist()
        try:
            part = deflate.deflate_decompress(group[at + HEADER_BYTES : end - 8].data, max(size, 1))
        except deflate.DeflateError:
            raise BrokenStream("a compressed block cannot be inflated") from None
        if len(part) != size or deflate.crc32(part) != checksum:
            raise BrokenStream("a compressed block fails its checksum")
        plain[used : used + size], at, used = np.frombuffer(part, np.uint8), end, used + size
    return plain


def pending(pieces: Iterable[bytes], group_bytes: int) -> Iterator[Pending]:
    """The plain bytes, about `group_bytes` at a time."""
    data, at, plain = bytearray(), 0, 0
    for piece in pieces:
        data += piece
        while True:
            at, plain = _pass_blocks(np.frombuffer(data, np.uint8), at, plain, group_bytes)
            if at in FAULTS:
                raise BrokenStream(f"a compressed block {FAULTS[at]}")
            if plain < group_bytes:
                break
            yield partial(_inflate, np.frombuffer(data, np.uint8, at), plain)
            data, at, plain = data[at:], 0, 0
    if at < len(data):
        raise BrokenStream("it ends inside a compressed block")
    if at:
        yield partial(_inflate, np.frombuffer(data, np.uint8), plain)
