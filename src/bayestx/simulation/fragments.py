"""Kernels that cut fragments from RNA molecules.

A fragment is stored as only its source and a 64-bit key: `cut` rebuilds it from those, so the
same one can be written to FASTQ in random order and to BAM in genome order.
Coordinates count along all chromosomes laid end to end, always on the forward strand.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int32s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.random import below, normal, uniform

# Kinds of source.
MATURE, PRE_MRNA, MIS_SPLICED, INTERGENIC = range(4)
# Columns of `SimulatedLibrary.sources`, and of every array of exons or blocks.
KIND, STRAND, CHROMOSOME, FIRST_EXON, EXON_COUNT = range(5)
START, END = range(2)
A, C, G, T = range(4)

MIN_FRAGMENT = 40
MIN_TEMPLATED = 25  # bases of each read that lie before a poly(A) tail
TAIL_LENGTH = 60
END_SPREAD = 12.0  # standard deviation of a molecule's ends around the annotated ones
READ_THROUGH = 400.0  # mean run of pre-mRNA past the poly(A) site
SKIPPING_SHARE = 0.3  # of mis-splicing; the rest uses a cryptic site
CRYPTIC_MIN_EXON = 10
CRYPTIC_MIN_INTRON = 40
WRONG_STRAND_SHARE = 0.01
DUPLICATE_SHARE = 0.04
MAX_ATTEMPTS = 200  # ends rejection in a source of only N, or far shorter than a fragment
PATCH_LENGTH = 150  # coverage rises and falls over about this many bases
# Real fragments' ends clump. Each end's log preference is a sum over these (bases, spread), which
# at a clumping of 1 give about the variance of counts in windows of 1 to 256 bases in real reads.
CLUMP_SCALES = ((1, 1.0), (7, 0.85), (30, 0.5))
CLUMP_CEILING = 4.2  # a fragment this much preferred is always kept


class SimulatedLibrary(NamedTuple):
    """What can be sequenced, and how the protocol treats it. All samples share it."""

    genome: Bytes  # the reference in the low four bits, the other haplotype in the high
    chromosomes: Int64s  # [chromosomes + 1] offsets
    sources: Int64s  # [sources, 5]
    exons: Int64s  # [exons, 2]
    length_quantiles: Int64s  # a uniform draw from these is a fragment's length
    priming: Float64s  # [256]: log preference for the four bases that start a read
    read_length: int
    sense_share: float  # of first reads
    bias: float
    clumping: float
    salt: int  # makes this experiment's splicing speeds and coverage patches its own
    most_exons: int


class Fragment(NamedTuple):
    """A stretch of a molecule. Below 0 or beyond `molecule_length` lies the poly(A) tail."""

    exon_count: int  # of the molecule
    molecule_length: int
    start: int
    end: int


@jit(internal=True, allocates=False)
def scramble(value: int) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@jit(internal=True, allocates=False)
def restart(state: UInt64s, key: int) -> None:
    """Seed the random state, uint64[4], from a key."""
    for i in range(4):
        state[i] = scramble(key)
        key = np.int64(state[i])  # type: ignore[assignment]


@jit(internal=True, allocates=False)
def _fixed_uniform(site: int) -> float:
    """A uniform number that is the same whenever this site is asked about."""
    return float(np.int64(scramble(site) >> np.uint64(12))) * 2.0**-52


@jit(internal=True, allocates=False)
def total_length(exons: Int64s, count: int) -> int:
    """The bases in the first `count` rows."""
    total = 0
    for i in range(count):
        total += exons[i, END] - exons[i, START]
    return total


@jit(internal=True, allocates=False)
def _vary_ends(library: SimulatedLibrary, source: Int64s, state: UInt64s, exons: Int64s) -> None:
    """Move the outer ends, never off the chromosome or inward by more than a quarter of an exon."""
    left = END_SPREAD * normal(state)
    right = END_SPREAD * normal(state)
    if source[KIND] == PRE_MRNA:
        read_through = -READ_THROUGH * math.log(uniform(state))
        if source[STRAND] > 0:
            right = read_through
        else:
            left = read_through
    outward = max(int(left), -((exons[0, END] - exons[0, START]) // 4))
    exons[0, START] = max(library.chromosomes[source[CHROMOSOME]], exons[0, START] - outward)
    last = source[EXON_COUNT] - 1
    outward = max(int(right), -((exons[last, END] - exons[last, START]) // 4))
    exons[last, END] = min(library.chromosomes[source[CHROMOSOME] + 1], exons[last, END] + outward)


@jit(internal=True, allocates=False)
def _leave_unspliced(exons: Int64s, count: int, strand: int, salt: int, state: UInt64s) -> int:
    """Keep some introns: each has its own speed, and those near the 3' end go last."""
    kept = 1
    for i in range(1, count):
        along = i / count if strand > 0 else 1.0 - i / count
        slowness = 0.15 + 0.85 * _fixed_uniform(salt + exons[i, START]) ** 3
        if uniform(state) >= slowness * (0.6 + 0.4 * along):
            exons[kept, START] = exons[i, START]
            kept += 1
        exons[kept - 1, END] = exons[i, END]
    return kept


@jit(internal=True, allocates=False)
def _use_cryptic_site(
    library: SimulatedLibrary, exons: Int64s, intron: int, strand: int, state: UInt64s
) -> None:
    """Move one end of an intron to a nearby copy of its motif, so errors recur in every sample."""
    if uniform(state) < 0.5:
        exon, edge = intron, END
        motif = (G if strand > 0 else C, T)
        motif_offset = 0
        low = exons[intron, START] + CRYPTIC_MIN_EXON
        high = exons[intron + 1, START] - CRYPTIC_MIN_INTRON
    else:
        exon, edge = intron + 1, START
        motif = (A, G if strand > 0 else C)
        motif_offset = -2
        low = exons[intron, END] + CRYPTIC_MIN_INTRON
        high = exons[intron + 1, END] - CRYPTIC_MIN_EXON
    step = 1 if uniform(state) < 0.5 else -1
    site = exons[exon, edge] + 3 * step
    while low <= site <= high:
        at = site + motif_offset
        if library.genome[at] & 15 == motif[0] and library.genome[at + 1] & 15 == motif[1]:
            if uniform(state) < _fixed_uniform(library.salt + site) ** 2:
                exons[exon, edge] = site
                return
        site += step


@jit(internal=True, allocates=False)
def _mis_splice(
    library: SimulatedLibrary, exons: Int64s, count: int, strand: int, state: UInt64s
) -> tuple[int, int]:
    """Spoil one junction. Returns the new exon count and the junction's place in the molecule."""
    intron = below(state, count - 1)
    if uniform(state) < SKIPPING_SHARE and intron + 2 < count:
        count -= 1
        for i in range(intron + 1, count):
            exons[i, START] = exons[i + 1, START]
            exons[i, END] = exons[i + 1, END]
    else:
        _use_cryptic_site(library, exons, intron, strand, state)
    return count, total_length(exons, intron + 1)


@jit(internal=True, allocates=False)
def make_molecule(
    library: SimulatedLibrary, source: Int64s, state: UInt64s, exons: Int64s
) -> tuple[int, int]:
    """Fill `exons`, int64[most exons, 2], with one molecule of a row of `library.sources`.

    Returns its exon count, and the place in it of a mis-spliced junction, or -1.
    """
    count = source[EXON_COUNT]
    for i in range(count):
        exons[i, START] = library.exons[source[FIRST_EXON] + i, START]
        exons[i, END] = library.exons[source[FIRST_EXON] + i, END]
    _vary_ends(library, source, state, exons)
    if source[KIND] == MIS_SPLICED:
        return _mis_splice(library, exons, count, source[STRAND], state)
    if source[KIND] == PRE_MRNA:
        count = _leave_unspliced(exons, count, source[STRAND], library.salt, state)
    return count, -1


@jit(internal=True, allocates=False)
def cut(
    library: SimulatedLibrary, source: int, key: int, state: UInt64s, exons: Int64s
) -> tuple[Fragment, float]:
    """Fill `exons` with a molecule; returns a fragment of it and the chance of accepting that."""
    restart(state, key)
    row = library.sources[source]
    count, junction = make_molecule(library, row, state, exons)
    size = total_length(exons, count)
    chance = 1.0
    if row[KIND] == PRE_MRNA:  # a longer molecule sheds more fragments
        chance = size / (exons[count - 1, END] - exons[0, START])
    length = library.length_quantiles[below(state, len(library.length_quantiles))]
    tail = 0
    if row[KIND] == MATURE:
        tail = min(TAIL_LENGTH, min(length, library.read_length) - MIN_TEMPLATED)
    if length > size + tail:
        length = size
        chance = 0.0
    starts = size + tail - length + 1
    most_starts = max(size + TAIL_LENGTH - library.length_quantiles[0], 1)
    chance *= min(1.0, starts / most_starts)
    start = below(state, starts) - (tail if row[STRAND] < 0 else 0)
    if junction >= 0:
        start = max(0, min(junction - 1 - below(state, length - 1), size - length))
    return Fragment(count, size, start, start + length), chance


@jit(internal=True, allocates=False)
def project(exons: Int64s, count: int, start: int, end: int, blocks: Int64s) -> int:
    """Fill `blocks` with the genome intervals under a stretch of a molecule; returns how many."""
    found = 0
    offset = 0
    for i in range(count):
        size = exons[i, END] - exons[i, START]
        low, high = max(start - offset, 0), min(end - offset, size)
        if low < high:
            blocks[found, START] = exons[i, START] + low
            blocks[found, END] = exons[i, START] + high
            found += 1
        offset += size
    return found


@jit(internal=True, allocates=False)
def _survival(library: SimulatedLibrary, blocks: Int64s, count: int, to_three_prime: int) -> float:
    """The chance that a fragment gets through priming and PCR."""
    genome = library.genome
    gc_bases = 0
    unknown = 0
    for i in range(count):
        for base in genome[blocks[i, START] : blocks[i, END]]:
            gc_bases += ((base + 1) >> 1) & 1
            unknown += (base >> 2) & 1
    if unknown > 2:
        return 0.0
    left_primer = 0
    right_primer = 0
    for i in range(4):
        left_primer = 4 * left_primer + (genome[min(blocks[0, START] + i, len(genome) - 1)] & 3)
        right_primer = 4 * right_primer + 3 - (genome[max(blocks[count - 1, END] - 1 - i, 0)] & 3)
    priming = library.priming[left_primer] + library.priming[right_primer]
    gc_penalty = 12.0 * (gc_bases / total_length(blocks, count) - 0.48) ** 2
    patch = 0.8 * (0.5 - _fixed_uniform(library.salt - blocks[0, START] // PATCH_LENGTH))
    degradation = 0.8 * to_three_prime / (to_three_prime + 2500.0)
    score = (priming - gc_penalty) + (patch - degradation)
    return min(1.0, math.exp(library.bias * (score - 0.7)))


@jit(internal=True, allocates=False)
def _clump_chance(library: SimulatedLibrary, start: int, end: int) -> float:
    preference = 0.0
    for bases, spread in CLUMP_SCALES:
        for site in (start // bases, -1 - end // bases):
            draw = np.int64(scramble(library.salt * bases + site) >> np.uint64(4))
            # Three uniform numbers add up to nearly a normal one.
            total = (draw & 0xFFFFF) + (draw >> 20 & 0xFFFFF) + (draw >> 40)
            preference += spread * (total * 2.0**-19 - 3.0)
    return min(1.0, math.exp(library.clumping * (preference - CLUMP_CEILING)))


@jit(internal=True, allocates=False)
def _distance_to_tail(source: Int64s, fragment: Fragment) -> int:
    if source[KIND] != MATURE:
        return 0
    if source[STRAND] > 0:
        return max(fragment.molecule_length - fragment.end, 0)
    return max(fragment.start, 0)


@jit
def choose_fragments(
    library: SimulatedLibrary, sources: Int32s, stream: UInt64s, keys: Int64s
) -> None:
    """Fill `keys[i]` with a fragment of `sources[i]`, by rejection sampling from `stream`."""
    state = np.empty(4, np.uint64)
    exons = np.empty((library.most_exons, 2), np.int64)
    blocks = np.empty((library.most_exons, 2), np.int64)
    for i in range(len(sources)):
        source = np.int64(sources[i])
        if i > 0 and sources[i - 1] == source and uniform(stream) < DUPLICATE_SHARE:
            keys[i] = keys[i - 1]
            continue
        best = -1.0
        for _ in range(MAX_ATTEMPTS):
            key = below(stream, 1 << 52)
            fragment, chance = cut(library, source, key, state, exons)  # type: ignore[arg-type]
            threshold = uniform(stream)
            if chance > threshold:
                found = project(exons, fragment.exon_count, fragment.start, fragment.end, blocks)
                if library.clumping:
                    chance *= _clump_chance(library, blocks[0, START], blocks[found - 1, END])
                if chance > threshold:
                    to_tail = _distance_to_tail(library.sources[source], fragment)
                    chance *= _survival(library, blocks, found, to_tail)
                else:
                    chance = 0.0
            if chance > best or chance > threshold:
                keys[i] = key
                best = chance
            if chance > threshold:
                break
