"""BGZF, the blocked gzip inside a BAM file, inflated a group of blocks at a time."""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from isal import ISAL_MAJOR_VERSION, isal_zlib
from numpy.typing import NDArray

from bayestx.core.arrays import Bytes
from bayestx.core.intrinsics import call_c, load_word
from bayestx.core.jit import jit
from bayestx.formats.streams import ISAL_ERROR

Pending = Callable[[], Bytes]  # plain bytes, which the thread that needs them inflates

GZIP_MAGIC, BC_FIELD = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
MAGIC_WORD, BC_WORD = (int.from_bytes(text, "little") for text in (GZIP_MAGIC, BC_FIELD))
END_MARKER = GZIP_MAGIC + b"\0\0\0\0\0\xff" + BC_FIELD + b"\x1b\0\x03" + bytes(9)
BC_AT, HEADER_BYTES = 10, 18  # the header ends with the block's size less one
MIN_BLOCK_BYTES, MAX_BLOCK_BYTES = len(END_MARKER), 1 << 16
TRAILER_BYTES = 8  # the checksum and the plain size
# The head of `struct inflate_state` in igzip_lib.h of ISA-L 2. About 90 kB of tables follow.
INFLATE_STATE = np.dtype(
    {
        "names": ["next_out", "avail_out", "total_out", "next_in", "read_in", "avail_in"],
        "formats": [np.uintp, np.uint32, np.uint32, np.uintp, np.uint64, np.uint32],
        "itemsize": 1 << 18,
    },
    align=True,
)
C_INT = 2**32 - 1
HEADROOM = 1 << 16  # before a group's plain bytes, for the start of a record that the last one cut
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
def _block_end(data: Bytes, at: int) -> int:
    return at + 1 + int(np.int64(load_word(data, at + BC_AT) >> np.uint64(48)))


@jit(inline=True, allocates=False)
def _plain_size(data: Bytes, end: int) -> int:
    return int(np.int64(load_word(data, end - 8) >> np.uint64(32)))


@jit(allocates=False)
def _pass_blocks(data: Bytes, at: int, plain: int, wanted: int) -> tuple[int, int]:
    """Move `at` over whole blocks until `plain` reaches `wanted`. A fault is given in its place."""
    while plain < wanted and at + HEADER_BYTES <= len(data):
        magic = load_word(data, at) & np.uint64(2**32 - 1)
        field = load_word(data, at + BC_AT) & np.uint64(2**48 - 1)
        end = _block_end(data, at)
        if magic != MAGIC_WORD or field != BC_WORD or end - at < MIN_BLOCK_BYTES:
            return BAD_HEADER, plain
        if end > len(data):
            break
        if _plain_size(data, end) > MAX_BLOCK_BYTES:
            return BAD_SIZE, plain
        plain += _plain_size(data, end)
        at = end
    return at, plain


@cache
def _isal_functions() -> tuple[Any, ...] | None:
    """The addresses of ISA-L's C functions in the isal package, unless its build hides them.

    Its own interface takes the GIL back after every block, which stalls the other threads.
    """
    if ISAL_MAJOR_VERSION != 2:  # another may lay out INFLATE_STATE differently
        return None
    try:
        library = ctypes.CDLL(isal_zlib.__file__)
        names = "isal_inflate_init", "isal_inflate_stateless", "crc32_gzip_refl"
        return tuple(ctypes.cast(library[name], ctypes.c_void_p).value for name in names)
    except (AttributeError, OSError):
        return None


@jit(allocates=False)
def _inflate_in_c(
    group: Bytes, plain: Bytes, states: NDArray[np.void], reset: int, inflate: int, crc32: int
) -> bool:
    """False at the first block that is not sound. `states` is INFLATE_STATE[1]."""
    state = states[0]
    at = used = 0
    while at < len(group):
        end = _block_end(group, at)
        size = _plain_size(group, end)
        checksum = np.int64(load_word(group, end - TRAILER_BYTES)) & C_INT
        call_c(reset, states.ctypes.data, 0, 0)
        state.next_in = group[at + HEADER_BYTES :].ctypes.data
        state.avail_in = end - TRAILER_BYTES - at - HEADER_BYTES
        state.next_out = plain[used:].ctypes.data
        state.avail_out = size
        if call_c(inflate, states.ctypes.data, 0, 0) & C_INT or state.avail_out:
            return False
        if call_c(crc32, 0, plain[used:].ctypes.data, size) & C_INT != checksum:
            return False
        at = end
        used += size
    return True


def _inflate(group: Bytes, plain_bytes: int) -> Bytes:
    plain = np.empty(HEADROOM + plain_bytes, np.uint8)[HEADROOM:]
    functions = _isal_functions()
    if functions and _inflate_in_c(group, plain, np.zeros(1, INFLATE_STATE), *functions):
        return plain
    at = used = 0
    while at < len(group):  # which also finds what is wrong
        end = _block_end(group, at)
        checksum, size = group[end - TRAILER_BYTES : end].view("<u4").tolist()
        try:
            part = isal_zlib.decompress(group[at + HEADER_BYTES : end].data, wbits=-15)
        except ISAL_ERROR:
            raise BrokenStream("a compressed block cannot be inflated") from None
        if len(part) != size or isal_zlib.crc32(part) != checksum:
            raise BrokenStream("a compressed block fails its checksum")
        plain[used : used + size] = np.frombuffer(part, np.uint8)
        at = end
        used += size
    return plain


def joined(rest: Bytes, plain: Bytes) -> Bytes:
    """`rest` and then `plain`, which is not copied if it is a group's and there is room."""
    whole = plain.base
    is_group = isinstance(whole, np.ndarray) and len(whole) == HEADROOM + len(plain)
    if whole is None or not is_group or len(rest) > HEADROOM:
        return np.concatenate((rest, plain))
    whole[HEADROOM - len(rest) : HEADROOM] = rest
    return whole[HEADROOM - len(rest) :]


def pending(pieces: Iterable[bytes], group_bytes: int) -> Iterator[Pending]:
    """The plain bytes, about `group_bytes` at a time."""
    data = bytearray()
    at = plain = 0
    for piece in pieces:
        data += piece
        while True:
            at, plain = _pass_blocks(np.frombuffer(data, np.uint8), at, plain, group_bytes)
            if at in FAULTS:
                raise BrokenStream(f"a compressed block {FAULTS[at]}")
            if plain < group_bytes:
                break
            yield partial(_inflate, np.frombuffer(data, np.uint8, at), plain)
            data = data[at:]
            at = plain = 0
    if at < len(data):
        raise BrokenStream("it ends inside a compressed block")
    if at:
        yield partial(_inflate, np.frombuffer(data, np.uint8), plain)
