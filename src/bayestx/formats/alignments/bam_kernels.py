"""Kernels that turn inflated BAM records into columns. No length in a record is trusted."""

from typing import Any

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Int32s, Int64s
from bayestx.core.intrinsics import prefetch
from bayestx.core.jit import jit
from bayestx.formats.alignments.bam_composition import (
    GC_PERCENT,
    LEADING_T,
    TRAILING_A,
    composition,
)

PAIRED, PROPER_PAIR, UNMAPPED, MATE_UNMAPPED, REVERSE, MATE_REVERSE = 1, 2, 4, 8, 16, 32
FIRST_MATE, SECOND_MATE, SECONDARY, QC_FAILED, DUPLICATE, SUPPLEMENTARY = (
    1 << bit for bit in range(6, 12)
)
DELETION, SKIP, SOFT_CLIP, HARD_CLIP, LAST_OPERATION = 2, 3, 4, 5, 8
ON_READ, ON_REFERENCE = 0b110010011, 0b110001101  # one bit for each of MIDNSHP=X

NAME_AT = 36  # the size field and the fixed part of a record come first
MAX_RECORD_BYTES = 1 << 26  # far above any read; keeps a damaged size from filling memory
CACHE_LINE, BYTES_AHEAD = 64, 2048
ABSENT_QUALITY = 30  # an ordinary Illumina base, for records that store no qualities

CIGAR_AT, OPERATIONS, BASES_AT, BASES = range(4)  # rows of the table that decode_records leaves

NH, HI, NM, STAR_NM, XS, TS, MINIMAP_TS, CG = (
    int.from_bytes(tag, "little") for tag in b"NH HI NM nM XS TS ts CG".split()
)
CHARACTER, TEXT, HEX, LIST, FLOAT, DOUBLE, UINT32, PLUS, MINUS, SLASH, DOT, ZERO = b"AZHBfdI+-/.0"
LOWER_CASE = ord("a")  # the signed integer types are c, s and i
SRA_PREFIX = int.from_bytes(b"RR", "little")  # of SRR, ERR and DRR
VALUE_BYTES = np.zeros(256, np.uint8)
VALUE_BYTES[list(b"AcCsSiIfd")] = [1, 1, 1, 2, 2, 4, 4, 4, 8]
SAME_AS_REFERENCE = 5  # the code of '=', until `same_bases` has replaced it
CODE_OF_NIBBLE = np.array(
    [SAME_AS_REFERENCE, 0, 1, 4, 2, 4, 4, 4, 3, 4, 4, 4, 4, 4, 4, 4], np.uint8
)


@jit(inline=True, internal=True, allocates=False)
def _u8(data: Bytes, at: int) -> int:
    # An unsigned index spares the test for a negative one, so that neighbouring loads merge.
    return int(np.int64(data[np.uint64(at)]))


@jit(inline=True, internal=True, allocates=False)
def _u16(data: Bytes, at: int) -> int:
    return _u8(data, at) | _u8(data, at + 1) << 8


@jit(inline=True, internal=True, allocates=False)
def _u32(data: Bytes, at: int) -> int:
    return _u16(data, at) | _u16(data, at + 2) << 16


@jit(inline=True, internal=True, allocates=False)
def _i32(data: Bytes, at: int) -> int:
    return (_u32(data, at) ^ 0x80000000) - 0x80000000


@jit(allocates=False)
def locate_records(data: Bytes, starts: Int64s) -> tuple[int, int]:
    """Fill `starts` for the whole records; return their number and their end (-1 if damaged)."""
    count = at = 0
    while at + 4 <= len(data):
        for line in range(0, 4 * CACHE_LINE, CACHE_LINE):  # each size says where the next lies
            prefetch(data, at + BYTES_AHEAD + line)
        size = 4 + _u32(data, at)
        if size <= NAME_AT or size > MAX_RECORD_BYTES:
            return count, -1
        if at + size > len(data):
            break
        starts[count] = at
        count += 1
        at += size
    return count, at


@jit(inline=True, internal=True, allocates=False)
def _name_hash(data: Bytes, at: int, size: int, flag: int) -> np.uint64:
    """FNV-1a with a final mix. Mates named x/1 and x/2, or SRR1.7.1 and SRR1.7.2, hash alike."""
    if size > 2 and flag & PAIRED and _u8(data, at + size - 1) == ZERO + (flag >> 6 & 3):
        separator = _u8(data, at + size - 2)
        if separator == SLASH:
            size -= 2
        elif separator == DOT and _u16(data, at + 1) == SRA_PREFIX:
            for i in range(size - 2):
                if _u8(data, at + i) == DOT:
                    size -= 2
                    break
    value = np.uint64(0xCBF29CE484222325)
    for i in range(at, at + size):
        value = (value ^ np.uint64(_u8(data, i))) * np.uint64(0x100000001B3)
    value = (value ^ value >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
    return value ^ value >> np.uint64(32)


@jit(inline=True, internal=True, allocates=False)
def _read_tags(data: Bytes, at: int, end: int, out: Any, table: Int64s, row: int) -> bool:
    hits = hit_index = strand = 0
    mismatches = -1
    while at + 3 < end:
        tag, kind = _u16(data, at), _u8(data, at + 2)
        at += 3
        size = int(np.int64(VALUE_BYTES[kind]))
        if kind == TEXT or kind == HEX:
            while at + size < end and _u8(data, at + size):
                size += 1
            size += 1
        elif kind == LIST and at + 5 <= end:
            size = 5 + VALUE_BYTES[_u8(data, at)] * _u32(data, at + 1)
            if tag == CG and _u8(data, at) == UINT32:  # a CIGAR too long for its own field
                table[CIGAR_AT, row], table[OPERATIONS, row] = at + 5, _u32(data, at + 1)
        if size == 0 or at + size > end:
            return False
        if kind == CHARACTER:
            sign = (_u8(data, at) == PLUS) - (_u8(data, at) == MINUS)
            if (tag == XS or tag == TS) and sign:
                strand = sign
            elif tag == MINIMAP_TS and strand == 0:  # relative to the read, not the genome
                strand = -sign if out.flag[row] & REVERSE else sign
        elif VALUE_BYTES[kind] and kind != FLOAT and kind != DOUBLE:
            value = _u8(data, at) if size == 1 else _u16(data, at) if size == 2 else _u32(data, at)
            negative = kind >= LOWER_CASE and value >> (8 * size - 1) != 0
            value = 0 if negative else min(value, 0x7FFFFFFF)
            if tag == NH:
                hits = value
            elif tag == HI:
                hit_index = value
            elif tag == NM or (tag == STAR_NM and mismatches < 0):
                mismatches = value
        at += size
    out.hits[row], out.hit_index[row] = hits, hit_index
    out.mismatches[row] = mismatches
    out.strand[row] = strand
    return at == end


@jit(inline=True, internal=True, allocates=False)
def _read_cigar(data: Bytes, table: Int64s, intron_deletions: int, out: Any, row: int) -> int:
    """Fill in the end, clips and blocks of a record that has its start and tags.

    A D of at least `intron_deletions` bases is an intron.
    Returns the read's length, or -1 if an operation is unknown.
    """
    blocks = out.blocks
    used = out.block_offsets[row]
    start = position = block_start = out.start[row]
    left_clip = right_clip = read_length = 0
    for i in range(table[OPERATIONS, row]):
        packed = _u32(data, table[CIGAR_AT, row] + 4 * i)
        operation, length = packed & 15, packed >> 4
        if operation > LAST_OPERATION:
            return -1
        if operation == DELETION and length >= intron_deletions:
            operation = SKIP
            if out.mismatches[row] >= length:  # NM counts deleted bases
                out.mismatches[row] -= length
        if operation == SOFT_CLIP:
            if read_length == left_clip and position == start:
                left_clip += length
            else:
                right_clip += length
        elif operation == SKIP and length:
            if position > block_start:
                blocks[used, 0], blocks[used, 1] = block_start, position
                used += 1
            block_start = position + length
        read_length += length * (ON_READ >> operation & 1)
        position += length * (ON_REFERENCE >> operation & 1)
    blocks[used, 0], blocks[used, 1] = block_start, position
    out.block_offsets[row + 1] = used + 1
    out.end[row] = position
    out.clips[row, 0], out.clips[row, 1] = left_clip, right_clip
    return read_length


@jit(inline=True, internal=True, allocates=False)
def _is_placed(out: Any, row: int, lengths: Int64s) -> bool:
    """Whether the record is mapped, inside its reference, with aligned bases at both ends."""
    reference, start = out.reference[row], out.start[row]
    if out.flag[row] & UNMAPPED or reference < 0 or start < 0:
        return False
    first, last = out.block_offsets[row], out.block_offsets[row + 1] - 1
    return bool(
        out.blocks[first, 0] == start and out.blocks[last, 0] < out.end[row] <= lengths[reference]
    )


@jit(allocates=False)
def decode_records(
    data: Bytes, starts: Int64s, lengths: Int64s, intron_deletions: int, out: Any, table: Int64s
) -> int:
    """Fill `out`, an `Alignments`, and table[4, n]; return the first damaged record, or -1.

    The byte offsets are those of the SAM specification, section 4.2.
    """
    out.block_offsets[0] = 0
    for row in range(len(starts)):
        at = starts[row]
        end = at + 4 + _u32(data, at)
        reference = _i32(data, at + 4)
        start = _i32(data, at + 8)
        name_size = _u8(data, at + 12)
        operations = _u16(data, at + 16)
        flag = _u16(data, at + 18)
        bases = _u32(data, at + 20)
        mate_reference = _i32(data, at + 24)
        cigar_at = at + NAME_AT + name_size
        bases_at = cigar_at + 4 * operations
        tags_at = bases_at + (bases + 1) // 2 + bases
        if tags_at > end or name_size == 0 or min(reference, mate_reference, start) < -1:
            return row
        if max(reference, mate_reference) >= len(lengths):
            return row
        out.reference[row] = reference
        out.start[row] = start
        out.mapq[row] = _u8(data, at + 13)
        out.flag[row] = flag
        out.mate_reference[row] = mate_reference
        out.mate_start[row] = _i32(data, at + 28)
        out.template_length[row] = _i32(data, at + 32)
        out.name_hash[row] = _name_hash(data, at + NAME_AT, name_size - 1, flag)
        table[CIGAR_AT, row] = cigar_at
        table[OPERATIONS, row] = operations
        table[BASES_AT, row] = bases_at
        table[BASES, row] = bases
        if not _read_tags(data, tags_at, end, out, table, row):
            return row
        read_length = _read_cigar(data, table, intron_deletions, out, row)
        if read_length < 0:
            return row
        if not _is_placed(out, row, lengths):
            out.flag[row] = flag | UNMAPPED
            out.block_offsets[row + 1] = out.block_offsets[row]
            out.end[row] = start
            out.clips[row, 0] = out.clips[row, 1] = 0
        elif bases and bases != read_length:
            return row
        spliced = out.block_offsets[row + 1] - out.block_offsets[row] > 1
        clipped = out.clips[row, 0] + out.clips[row, 1] > 0
        gc_percent, leading_t, trailing_a = composition(data, bases_at, bases, spliced or clipped)
        out.composition[row, GC_PERCENT] = gc_percent
        out.composition[row, LEADING_T] = leading_t
        out.composition[row, TRAILING_A] = trailing_a
    return -1


@jit(inline=True, allocates=False)
def sort_key(reference: int, start: int) -> int:
    """Ascending in a coordinate-sorted file, where records without a reference come last."""
    return int((np.int64(reference) << 32) + start) if reference >= 0 else 2**63 - 1


@jit(allocates=False)
def first_out_of_order(references: Int32s, starts: Int64s, before: int) -> tuple[int, int]:
    """The first record whose key is below the last, or else their number; and that last key."""
    for row in range(len(starts)):
        key = sort_key(references[row], starts[row])
        if key < before:
            return row, before
        before = key
    return len(starts), before


@jit(inline=True, internal=True, allocates=False)
def cigar_entry(data: Bytes, table: Int64s, row: int, index: int) -> int:
    """length << 4 | operation"""
    return _u32(data, table[CIGAR_AT, row] + 4 * index)


@jit(inline=True, internal=True, allocates=False)
def base_code(data: Bytes, table: Int64s, row: int, index: int) -> int:
    pair = _u8(data, table[BASES_AT, row] + (index >> 1))
    return int(np.int64(CODE_OF_NIBBLE[pair & 15 if index & 1 else pair >> 4]))


@jit(allocates=False)
def decode_sequences(data: Bytes, table: Int64s, out: Any) -> None:
    """Fill the CIGARs, bases and qualities of an `Alignments` that `decode_records` has passed."""
    cigar, bases, qualities = out.cigar, out.bases, out.qualities
    operations = used = 0
    for row in range(table.shape[1]):
        for i in range(table[OPERATIONS, row]):
            cigar[operations] = cigar_entry(data, table, row, i)
            operations += 1
        bases_at, size = table[BASES_AT, row], table[BASES, row]
        qualities_at = bases_at + (size + 1) // 2
        for i in range(size // 2):
            pair = _u8(data, bases_at + i)
            bases[np.uint64(used + 2 * i)] = CODE_OF_NIBBLE[pair >> 4]
            bases[np.uint64(used + 2 * i + 1)] = CODE_OF_NIBBLE[pair & 15]
        if size & 1:
            bases[used + size - 1] = CODE_OF_NIBBLE[_u8(data, qualities_at - 1) >> 4]
        for i in range(size):
            quality = _u8(data, qualities_at + i)
            qualities[np.uint64(used + i)] = ABSENT_QUALITY if quality == 255 else min(quality, 93)
        used += size


@jit(allocates=False)
def copy_reads(
    bases: Bytes,
    qualities: Bytes,
    starts: Int64s,
    flipped: Bools,
    new_offsets: Int64s,
    new_bases: Bytes,
    new_qualities: Bytes,
) -> None:
    """Copy read i from `starts[i]` to `new_offsets[i]`, reverse-complemented where `flipped`."""
    for row in range(len(starts)):
        at = starts[row]
        to = new_offsets[row]
        size = new_offsets[row + 1] - to
        if flipped[row]:
            for i in range(size):
                code = _u8(bases, at + size - 1 - i)
                new_bases[np.uint64(to + i)] = 3 - code if code < 4 else code
                new_qualities[np.uint64(to + i)] = _u8(qualities, at + size - 1 - i)
        else:
            for i in range(size):
                new_bases[np.uint64(to + i)] = _u8(bases, at + i)
                new_qualities[np.uint64(to + i)] = _u8(qualities, at + i)
