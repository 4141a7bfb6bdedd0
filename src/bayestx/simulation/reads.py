"""Kernels that sequence fragments, and write the reads as FASTQ text or as BAM records."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.random import below, uniform
from bayestx.core.sequence import LETTERS, N, encode
from bayestx.simulation.fragments import (
    CHROMOSOME,
    STRAND,
    Library,
    cut,
    project,
    restart,
)

MIN_ANCHOR = 8  # aligners seldom splice a shorter overhang without an annotation
ADAPTERS = np.array(
    [encode("AGATCGGAAGAGCACACGTCTGAACTCCAGTCA"), encode("AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT")]
)
ERROR_CHANCE = 10.0 ** (-np.arange(64) / 10)
BAM_BASES = np.array([1, 2, 4, 8, 15], np.uint8)
MATCH, SKIP, SOFT_CLIP = 0, 3, 4
MAPPING_QUALITY = 60
NAME_DIGITS = 10


class Run(NamedTuple):
    """One sample's fragments, in the order of its FASTQ files."""

    sources: Array  # int32[n]
    keys: Array  # int64[n]
    qualities: Array  # uint8[q, read length]: each read takes one row
    salt: int
    mates: int


class Scratch(NamedTuple):
    state: Array  # uint64[4]
    exons: Array  # int64[most exons, 2]
    blocks: Array  # likewise
    bases: Array  # uint8[read length]
    qualities: Array  # likewise


@jit(internal=True, allocates=False)
def _cut_fragment(
    library: Library, run: Run, index: int, work: Scratch
) -> tuple[tuple[int, int, int, int], bool, int]:
    """The fragment as `cut` gives it, whether read 1 is the left read, and its haplotype."""
    source = np.int64(run.sources[index])
    count, size, start, end, _ = cut(library, source, run.keys[index], work.state, work.exons)  # type: ignore[arg-type]
    strand = library.sources[source, STRAND]
    sense = uniform(work.state) < (library.sense_share if strand else 0.5)
    return (count, size, start, end), sense == (strand > 0), below(work.state, 2)


@jit(internal=True, allocates=False)
def _sequence(
    library: Library, run: Run, index: int, mate: int, work: Scratch
) -> tuple[tuple[int, int, int, int], bool]:
    """Fill in the bases and qualities of a read as they lie on the forward strand."""
    fragment, first_is_left, haplotype = _cut_fragment(library, run, index, work)
    count, size, start, end = fragment
    left = first_is_left == (mate == 0)
    length, bases, blocks, genome = library.read_length, work.bases, work.blocks, library.genome
    origin = start if left else end - length
    low, high = max(start, origin), min(end, origin + length)
    for i in range(length):
        bases[i] = 3 if origin + i < 0 else 0  # poly(A), seen from either strand
    for i in range(length - (high - low)):
        base = ADAPTERS[mate, i] if i < ADAPTERS.shape[1] else 2  # then the G of dark cycles
        if left:
            bases[high - low + i] = base
        else:
            bases[low - origin - 1 - i] = 3 - base
    at = max(low, 0) - origin
    for block in range(project(work.exons, count, low, high, blocks)):
        for site in range(blocks[block, 0], blocks[block, 1]):
            bases[at] = (genome[site] >> (4 * haplotype)) & 15
            at += 1
    state, qualities, profiles = work.state, work.qualities, run.qualities
    restart(state, run.salt + 2 * index + mate)
    profile = below(state, len(profiles))
    # One uniform serves until the next error, which spares a draw for each base.
    bar, clean = uniform(state), 1.0
    for cycle in range(length):
        i = cycle if left else length - 1 - cycle
        qualities[i] = profiles[profile, cycle]
        clean *= 1.0 - ERROR_CHANCE[qualities[i]]
        if clean < bar:
            bases[i] = N if qualities[i] <= 2 else (bases[i] + 1 + below(state, 3)) & 3
            bar, clean = uniform(state), 1.0
    return fragment, left


@jit(internal=True, allocates=False)
def _align(
    library: Library, fragment: tuple[int, int, int, int], left: bool, work: Scratch
) -> tuple[int, int, int]:
    """Leave a read's alignment in rows `first` to `last` of the blocks; also gives its left clip.

    A short overhang runs on into the intron while it happens to match, and is clipped from there.
    """
    count, _, start, end = fragment
    genome, blocks = library.genome, work.blocks
    origin = start if left else end - library.read_length
    low, high = max(start, origin), min(end, origin + library.read_length)
    first, last = 0, project(work.exons, count, low, high, blocks) - 1
    clip = max(low, 0) - origin
    if first < last and blocks[0, 1] - blocks[0, 0] < MIN_ANCHOR:
        first, site = 1, blocks[0, 1]
        while site > blocks[0, 0] and genome[site - 1] == genome[blocks[1, 0] - 1]:
            site -= 1
            blocks[1, 0] -= 1
        clip += site - blocks[0, 0]
    if first < last and blocks[last, 1] - blocks[last, 0] < MIN_ANCHOR:
        site = blocks[last, 0]
        while site < blocks[last, 1] and genome[site] == genome[blocks[last - 1, 1]]:
            site += 1
            blocks[last - 1, 1] += 1
        last -= 1
    return first, last, clip


@jit(internal=True, allocates=False)
def _put(out: Array, at: int, value: int) -> int:
    """Write a 32-bit little-endian integer, and return where it ends."""
    for i in range(4):
        out[at + i] = (value >> (8 * i)) & 255
    return at + 4


@jit(internal=True, allocates=False)
def _put_name(out: Array, at: int, index: int) -> int:
    out[at] = 114  # r
    for i in range(NAME_DIGITS - 1, 0, -1):
        out[at + i] = 48 + index % 10
        index //= 10
    return at + NAME_DIGITS


@jit(allocates=False)
def fastq_text(
    library: Library, run: Run, begin: int, end: int, mate: int, work: Scratch, out: Array
) -> int:
    """Write one mate of fragments `begin` to `end`; returns the bytes used."""
    length, bases, qualities = library.read_length, work.bases, work.qualities
    at = 0
    for index in range(begin, end):
        _, left = _sequence(library, run, index, mate, work)
        out[at] = 64  # @
        at = _put_name(out, at + 1, index) + 1
        for cycle in range(length):
            i = cycle if left else length - 1 - cycle
            out[at + cycle] = LETTERS[bases[i] if left or bases[i] == N else 3 - bases[i]]
            out[at + length + 3 + cycle] = 33 + qualities[i]
        out[at - 1] = out[at + length] = out[at + length + 2] = out[at + 2 * length + 3] = 10
        out[at + length + 1] = 43  # +
        at += 2 * length + 4
    return at


@jit(allocates=False)
def alignment_starts(
    library: Library, run: Run, begin: int, end: int, work: Scratch, starts: Array
) -> None:
    """Fill rows `begin` to `end` of starts, int64[n, mates]."""
    for index in range(begin, end):
        fragment, first_is_left, _ = _cut_fragment(library, run, index, work)
        for mate in range(run.mates):
            first, _, _ = _align(library, fragment, first_is_left == (mate == 0), work)
            starts[index, mate] = work.blocks[first, 0]


@jit(internal=True, allocates=False)
def _index_bin(start: int, end: int) -> int:
    for shift in range(14, 29, 3):
        if start >> shift == (end - 1) >> shift:
            return ((1 << (29 - shift)) - 1) // 7 + (start >> shift)
    return 0


@jit(allocates=False)
def bam_records(library: Library, run: Run, reads: Array, work: Scratch, out: Array) -> int:
    """Write the records of `reads`, numbered fragment * mates + mate; returns the bytes used."""
    length, blocks, bases, genome = library.read_length, work.blocks, work.bases, library.genome
    at = 0
    for read in reads:
        index, mate = read // run.mates, read % run.mates
        fragment, left = _sequence(library, run, index, mate, work)
        first, last, _ = _align(library, fragment, not left, work)
        mate_start, mate_end = blocks[first, 0], blocks[last, 1]
        first, last, clip = _align(library, fragment, left, work)
        start, end = blocks[first, 0], blocks[last, 1]
        chromosome = library.sources[run.sources[index], CHROMOSOME]
        origin = library.chromosomes[chromosome]
        flag, span, mate_chromosome = 0 if left else 16, 0, -1
        if run.mates == 2:
            flag |= 3 | (32 if left else 0) | (64 << mate)
            span = (max(end, mate_end) - min(start, mate_start)) * (1 if left else -1)
            mate_chromosome = chromosome
        else:
            mate_start = origin - 1
        record = at
        at = cigar = _put_name(out, record + 36, index) + 1
        out[at - 1] = 0
        if clip:
            at = _put(out, at, clip << 4 | SOFT_CLIP)
        used, mismatches = clip, 0
        for block in range(first, last + 1):
            if block > first:
                at = _put(out, at, (blocks[block, 0] - blocks[block - 1, 1]) << 4 | SKIP)
            at = _put(out, at, (blocks[block, 1] - blocks[block, 0]) << 4 | MATCH)
            for site in range(blocks[block, 0], blocks[block, 1]):
                mismatches += bases[used] != genome[site] & 15 or bases[used] == N
                used += 1
        if used < length:
            at = _put(out, at, (length - used) << 4 | SOFT_CLIP)
        operations = (at - cigar) // 4
        for i in range(0, length, 2):
            out[at] = BAM_BASES[bases[i]] << 4 | (BAM_BASES[bases[i + 1]] if i + 1 < length else 0)
            at += 1
        for i in range(length):
            out[at + i] = work.qualities[i]
        at = _put(out, at + length, 0x43484E | 1 << 24)  # NH:C:1
        at = _put(out, at, 0x434D4E | min(mismatches, 255) << 24)  # NM:C
        if last > first:
            sign = 43 if library.sources[run.sources[index], STRAND] > 0 else 45
            at = _put(out, at, 0x415358 | sign << 24)  # XS:A
        _put(out, record, at - record - 4)
        _put(out, record + 4, chromosome)
        _put(out, record + 8, start - origin)
        index_bin = _index_bin(start - origin, end - origin) & 0xFFFF
        _put(out, record + 12, NAME_DIGITS + 1 | MAPPING_QUALITY << 8 | index_bin << 16)
        _put(out, record + 16, operations | flag << 16)
        _put(out, record + 20, length)
        _put(out, record + 24, mate_chromosome)
        _put(out, record + 28, mate_start - origin)
        _put(out, record + 32, span)
    return at
