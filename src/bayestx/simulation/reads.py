"""Kernels that sequence fragments, and write the reads as FASTQ text or as BAM records."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int32s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.random import below, uniform
from bayestx.core.sequence import LETTERS, N, encode
from bayestx.simulation.fragments import (
    CHROMOSOME,
    END,
    START,
    STRAND,
    A,
    Fragment,
    G,
    SimulatedLibrary,
    T,
    cut,
    project,
    restart,
)

MIN_ANCHOR = 8  # aligners seldom splice a shorter overhang without an annotation
ADAPTERS = np.array(
    [encode("AGATCGGAAGAGCACACGTCTGAACTCCAGTCA"), encode("AGATCGGAAGAGCGTCGTGTAGGGAAAGAGTGT")]
)
ERROR_CHANCE = 10.0 ** (-np.arange(64) / 10)
NO_CALL_QUALITY = 2
NAME_DIGITS = 10
NEWLINE, AT_SIGN, PLUS, MINUS, ZERO, NAME_LETTER, PHRED_OFFSET = b"\n@+-0r!"

# From the SAM specification.
BAM_BASES = np.array([1, 2, 4, 8, 15], np.uint8)
MATCH, SKIP, SOFT_CLIP = 0, 3, 4
PROPER_PAIR, REVERSE, MATE_REVERSE, FIRST_MATE = 3, 16, 32, 64
FIXED_FIELD_BYTES = 36
NH_TAG, NM_TAG, XS_TAG = (int.from_bytes(tag, "little") for tag in (b"NHC", b"NMC", b"XSA"))
MAPPING_QUALITY = 60


class SequencingRun(NamedTuple):
    """One sample's fragments, in the order of its FASTQ files."""

    sources: Int32s  # [fragments]
    keys: Int64s  # [fragments]
    qualities: Bytes  # [profiles, read length]: each read takes one row
    salt: int
    mates: int


class Scratch(NamedTuple):
    state: UInt64s  # [4]
    exons: Int64s  # [most exons, 2]
    blocks: Int64s  # likewise
    bases: Bytes  # [read length], as they lie on the forward strand
    qualities: Bytes  # likewise


class TrueAlignment(NamedTuple):
    """A read lies in rows `first` to `last` of `Scratch.blocks`, from `start` to `end`."""

    first: int
    last: int
    left_clip: int
    start: int
    end: int


@jit(internal=True, allocates=False)
def _cut_fragment(
    library: SimulatedLibrary, run: SequencingRun, index: int, work: Scratch
) -> tuple[Fragment, bool, int]:
    """The fragment, whether read 1 is the left read, and its haplotype."""
    source = np.int64(run.sources[index])
    fragment, _ = cut(library, source, run.keys[index], work.state, work.exons)  # type: ignore[arg-type]
    strand = library.sources[source, STRAND]
    sense = uniform(work.state) < (library.sense_share if strand else 0.5)
    return fragment, sense == (strand > 0), below(work.state, 2)


@jit(internal=True, allocates=False)
def _read_span(fragment: Fragment, length: int, is_left: bool) -> tuple[int, int, int]:
    """In the molecule: where the read would begin, and the part of it that the fragment holds."""
    origin = fragment.start if is_left else fragment.end - length
    return origin, max(fragment.start, origin), min(fragment.end, origin + length)


@jit(internal=True, allocates=False)
def _read_into_adapter(bases: Bytes, insert: int, mate: int, is_left: bool) -> None:
    """Fill what lies beyond the first `insert` cycles."""
    for i in range(len(bases) - insert):
        base = ADAPTERS[mate, i] if i < ADAPTERS.shape[1] else G  # a dark cycle reads as G
        if is_left:
            bases[insert + i] = base
        else:
            bases[len(bases) - insert - 1 - i] = 3 - base


@jit(internal=True, allocates=False)
def _add_errors(profiles: Bytes, is_left: bool, work: Scratch) -> None:
    """Give the read the qualities of one profile, and errors at the rates that they state."""
    bases = work.bases
    qualities = work.qualities
    state = work.state
    profile = below(state, len(profiles))
    # One uniform serves until the next error, which spares a draw for each base.
    threshold = uniform(state)
    error_free = 1.0
    for cycle in range(len(bases)):
        i = cycle if is_left else len(bases) - 1 - cycle
        qualities[i] = profiles[profile, cycle]
        error_free *= 1.0 - ERROR_CHANCE[qualities[i]]
        if error_free < threshold:
            if qualities[i] <= NO_CALL_QUALITY:
                bases[i] = N
            else:
                bases[i] = (bases[i] + 1 + below(state, 3)) & 3
            threshold = uniform(state)
            error_free = 1.0


@jit(internal=True, allocates=False)
def _sequence(
    library: SimulatedLibrary, run: SequencingRun, index: int, mate: int, work: Scratch
) -> tuple[Fragment, bool]:
    """Fill in a read's bases and qualities. Returns its fragment, and if it is the left read."""
    fragment, first_is_left, haplotype = _cut_fragment(library, run, index, work)
    is_left = first_is_left == (mate == 0)
    bases = work.bases
    blocks = work.blocks
    genome = library.genome
    origin, low, high = _read_span(fragment, library.read_length, is_left)
    for i in range(library.read_length):
        bases[i] = T if origin + i < 0 else A  # poly(A), seen from either strand
    _read_into_adapter(bases, high - low, mate, is_left)
    at = max(low, 0) - origin
    for block in range(project(work.exons, fragment.exon_count, low, high, blocks)):
        for site in range(blocks[block, START], blocks[block, END]):
            bases[at] = (genome[site] >> (4 * haplotype)) & 15
            at += 1
    restart(work.state, run.salt + 2 * index + mate)
    _add_errors(run.qualities, is_left, work)
    return fragment, is_left


@jit(internal=True, allocates=False)
def _align(
    library: SimulatedLibrary, fragment: Fragment, is_left: bool, work: Scratch
) -> TrueAlignment:
    """A short overhang runs on into the intron while it happens to match, and is then clipped."""
    genome = library.genome
    blocks = work.blocks
    origin, low, high = _read_span(fragment, library.read_length, is_left)
    first = 0
    last = project(work.exons, fragment.exon_count, low, high, blocks) - 1
    clip = max(low, 0) - origin
    if first < last and blocks[0, END] - blocks[0, START] < MIN_ANCHOR:
        site = blocks[0, END]
        while site > blocks[0, START] and genome[site - 1] == genome[blocks[1, START] - 1]:
            site -= 1
            blocks[1, START] -= 1
        clip += site - blocks[0, START]
        first = 1
    if first < last and blocks[last, END] - blocks[last, START] < MIN_ANCHOR:
        site = blocks[last, START]
        while site < blocks[last, END] and genome[site] == genome[blocks[last - 1, END]]:
            site += 1
            blocks[last - 1, END] += 1
        last -= 1
    return TrueAlignment(first, last, clip, blocks[first, START], blocks[last, END])


@jit(internal=True, allocates=False)
def _put(out: Bytes, at: int, value: int) -> int:
    """Write a 32-bit little-endian integer. Like all the `_put`s, returns where it ends."""
    for i in range(4):
        out[at + i] = (value >> (8 * i)) & 255
    return at + 4


@jit(internal=True, allocates=False)
def _put_name(out: Bytes, at: int, index: int) -> int:
    out[at] = NAME_LETTER
    for i in range(NAME_DIGITS - 1, 0, -1):
        out[at + i] = ZERO + index % 10
        index //= 10
    return at + NAME_DIGITS


@jit(allocates=False)
def fastq_text(
    library: SimulatedLibrary,
    run: SequencingRun,
    begin: int,
    end: int,
    mate: int,
    work: Scratch,
    out: Bytes,
) -> int:
    """Write one mate of fragments `begin` to `end`; returns the bytes used."""
    length = library.read_length
    bases = work.bases
    qualities = work.qualities
    at = 0
    for index in range(begin, end):
        _, is_left = _sequence(library, run, index, mate, work)
        out[at] = AT_SIGN
        bases_at = _put_name(out, at + 1, index) + 1
        qualities_at = bases_at + length + 3
        for cycle in range(length):
            i = cycle if is_left else length - 1 - cycle
            out[bases_at + cycle] = LETTERS[bases[i] if is_left or bases[i] == N else 3 - bases[i]]
            out[qualities_at + cycle] = PHRED_OFFSET + qualities[i]
        out[qualities_at - 2] = PLUS
        at = qualities_at + length + 1
        for line_end in (bases_at - 1, qualities_at - 3, qualities_at - 1, at - 1):
            out[line_end] = NEWLINE
    return at


@jit(allocates=False)
def alignment_starts(
    library: SimulatedLibrary,
    run: SequencingRun,
    begin: int,
    end: int,
    work: Scratch,
    starts: Int64s,
) -> None:
    """Fill rows `begin` to `end` of starts, int64[fragments, mates]."""
    for index in range(begin, end):
        fragment, first_is_left, _ = _cut_fragment(library, run, index, work)
        for mate in range(run.mates):
            is_left = first_is_left == (mate == 0)
            starts[index, mate] = _align(library, fragment, is_left, work).start


@jit(internal=True, allocates=False)
def _index_bin(start: int, end: int) -> int:
    for shift in range(14, 29, 3):
        if start >> shift == (end - 1) >> shift:
            return ((1 << (29 - shift)) - 1) // 7 + (start >> shift)
    return 0


@jit(internal=True, allocates=False)
def _put_cigar(out: Bytes, at: int, alignment: TrueAlignment, work: Scratch) -> int:
    blocks = work.blocks
    if alignment.left_clip:
        at = _put(out, at, alignment.left_clip << 4 | SOFT_CLIP)
    right_clip = len(work.bases) - alignment.left_clip
    for block in range(alignment.first, alignment.last + 1):
        if block > alignment.first:
            at = _put(out, at, (blocks[block, START] - blocks[block - 1, END]) << 4 | SKIP)
        matched = blocks[block, END] - blocks[block, START]
        at = _put(out, at, matched << 4 | MATCH)
        right_clip -= matched
    if right_clip > 0:
        at = _put(out, at, right_clip << 4 | SOFT_CLIP)
    return at


@jit(internal=True, allocates=False)
def _put_bases_and_qualities(out: Bytes, at: int, work: Scratch) -> int:
    bases = work.bases
    length = len(bases)
    for i in range(0, length, 2):
        out[at] = BAM_BASES[bases[i]] << 4 | (BAM_BASES[bases[i + 1]] if i + 1 < length else 0)
        at += 1
    for i in range(length):
        out[at + i] = work.qualities[i]
    return at + length


@jit(internal=True, allocates=False)
def _mismatches(genome: Bytes, alignment: TrueAlignment, work: Scratch) -> int:
    bases = work.bases
    at = alignment.left_clip
    mismatches = 0
    for block in range(alignment.first, alignment.last + 1):
        for site in range(work.blocks[block, START], work.blocks[block, END]):
            mismatches += bases[at] != genome[site] & 15 or bases[at] == N
            at += 1
    return mismatches


@jit(allocates=False)
def bam_records(
    library: SimulatedLibrary, run: SequencingRun, reads: Int64s, work: Scratch, out: Bytes
) -> int:
    """Write the records of `reads`, numbered fragment * mates + mate; returns the bytes used."""
    at = 0
    for read in reads:
        index, mate = divmod(read, run.mates)
        fragment, is_left = _sequence(library, run, index, mate, work)
        other = _align(library, fragment, not is_left, work)
        own = _align(library, fragment, is_left, work)  # last, so that the blocks are its own
        source = run.sources[index]

        record = at
        name_end = _put_name(out, record + FIXED_FIELD_BYTES, index)
        out[name_end] = 0
        at = _put_cigar(out, name_end + 1, own, work)
        operations = (at - name_end - 1) // 4
        at = _put_bases_and_qualities(out, at, work)
        at = _put(out, at, NH_TAG | 1 << 24)
        at = _put(out, at, NM_TAG | min(_mismatches(library.genome, own, work), 255) << 24)
        if own.last > own.first:
            sign = PLUS if library.sources[source, STRAND] > 0 else MINUS
            at = _put(out, at, XS_TAG | sign << 24)

        chromosome = library.sources[source, CHROMOSOME]
        origin = library.chromosomes[chromosome]
        flag = 0 if is_left else REVERSE
        mate_chromosome, mate_position = -1, -1
        template_length = 0
        if run.mates == 2:
            flag |= PROPER_PAIR | (MATE_REVERSE if is_left else 0) | (FIRST_MATE << mate)
            mate_chromosome, mate_position = chromosome, other.start - origin
            span = max(own.end, other.end) - min(own.start, other.start)
            template_length = span if is_left else -span
        index_bin = _index_bin(own.start - origin, own.end - origin) & 0xFFFF
        field = _put(out, record, at - record - 4)
        field = _put(out, field, chromosome)
        field = _put(out, field, own.start - origin)
        field = _put(out, field, NAME_DIGITS + 1 | MAPPING_QUALITY << 8 | index_bin << 16)
        field = _put(out, field, operations | flag << 16)
        field = _put(out, field, library.read_length)
        field = _put(out, field, mate_chromosome)
        field = _put(out, field, mate_position)
        _put(out, field, template_length)
    return at
