"""Kernels that split FASTQ or FASTA text into reads.

Records are first copied out with memchr and memcpy, and a whole batch is then encoded in one long
loop, because a read is too short for a vectorised loop to pay.
"""

from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, as_int
from bayestx.core.intrinsics import memchr, memcpy
from bayestx.core.jit import jit

MAX_READ_LENGTH = 1000  # above any short-read instrument's merged pairs
# Why `split_records` stopped.
FULL, NEEDS_TEXT, BAD_HEADER, TOO_LONG, BAD_QUALITY_LENGTH = range(5)
NEWLINE, SPACE, PLUS, AT, GREATER = b"\n +@>"
INVALID_BASE = 8


class RawBatch(NamedTuple):
    """Reads as the file spells them."""

    letters: Bytes  # [reads * MAX_READ_LENGTH]
    scores: Bytes  # likewise
    offsets: Int64s  # [reads + 1]
    keys: Int64s  # [reads], of their names


@jit(internal=True, inline=True)
def _line(text: Bytes, start: int) -> tuple[int, int]:
    """The line's length without trailing white space, and the start of the next line."""
    address = as_int(text.ctypes.data)
    newline = memchr(address + start, NEWLINE, text.size - start) - address
    end = newline
    while end > start and text[end - 1] <= SPACE:
        end -= 1
    return end - start, newline + 1


@jit(internal=True, inline=True)
def _copy(source: Bytes, start: int, target: Bytes, at: int, count: int) -> None:
    if count > 0:
        target[at + count - 1] = source[start + count - 1]  # lets bounds checks see the copy
        memcpy(np.intp(target.ctypes.data) + at, np.intp(source.ctypes.data) + start, count)


@jit(internal=True, inline=True)
def _name_key(text: Bytes, at: int) -> int:
    """A hash of the header's first word, with its last two bytes kept as the lowest two."""
    digest = 0
    tail: Any = 0
    while text[np.uint64(at)] > SPACE:
        digest = digest * 33 + ((tail >> 8) & 255)
        tail = (tail << 8) | np.int64(text[np.uint64(at)])
        at += 1
    return ((digest ^ (digest >> 32)) << 16) | (tail & 0xFFFF)


@jit
def split_records(
    text: Bytes,
    at: int,
    marker: int,
    final: bool,
    batch: RawBatch,
    count: int,
) -> tuple[int, int, int]:
    """Append whole records from `text[at:]`, which ends in a newline, to the `count` so far.

    `marker` begins a header and tells FASTQ from FASTA. Returns why it stopped, where the first
    record that it did not take begins, and the new count.
    """
    letters, scores, offsets, keys = batch
    after_sequence = PLUS if marker == AT else GREATER
    while count < keys.size:
        while at < text.size and text[at] <= SPACE:
            at += 1
        if at == text.size:
            return NEEDS_TEXT, at, count
        if text[at] != marker:
            return BAD_HEADER, at, count
        _, line = _line(text, at)
        start = offsets[count]
        length = 0
        while line < text.size and text[line] != after_sequence:
            size, following = _line(text, line)
            if length + size > MAX_READ_LENGTH:
                return TOO_LONG, at, count
            _copy(text, line, letters, start + length, size)
            length += size
            line = following
        if line == text.size and (marker == AT or not final):
            return NEEDS_TEXT, at, count
        if marker == AT:
            if text[line + 1] == NEWLINE:
                line += 2
            else:
                _, line = _line(text, line)
            scored = 0
            while scored < length:
                if line == text.size:
                    return NEEDS_TEXT, at, count
                size, following = _line(text, line)
                if size == 0 or scored + size > length:
                    return BAD_QUALITY_LENGTH, at, count
                _copy(text, line, scores, start + scored, size)
                scored += size
                line = following
        keys[count] = _name_key(text, at + 1)
        count += 1
        offsets[count] = start + length
        at = line
    return FULL, at, count


@jit
def encode_bases(letters: Bytes, codes: Bytes) -> bool:
    """Fill `codes`, and say whether all were letters, dots or dashes, not INVALID_BASE."""
    seen = np.uint8(0)
    for i in range(codes.size):
        byte = letters[i]
        upper = np.uint8(byte & 0xDF)
        valid = (np.uint8(upper - 65) < np.uint8(26)) | (np.uint8(byte - 45) < np.uint8(2))
        code = np.uint8(4) if valid else np.uint8(INVALID_BASE)
        code = np.uint8(0) if upper == np.uint8(65) else code
        code = np.uint8(1) if upper == np.uint8(67) else code
        code = np.uint8(2) if upper == np.uint8(71) else code
        code = np.uint8(3) if np.uint8(upper - 84) < np.uint8(2) else code
        codes[i] = code
        seen = np.uint8(seen | code)
    return bool(seen < INVALID_BASE)
