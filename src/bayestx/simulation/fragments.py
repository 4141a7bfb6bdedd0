"""Kernels that cut fragments from RNA molecules.

A fragment is stored as only its source and a 64-bit key: `cut` rebuilds it from those, so the
same one can be written to FASTQ in random order and to BAM in genome order.
Coordinates count along all chromosomes laid end to end, always on the forward strand.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.random import below, normal, uniform

# Kinds of source.
MATURE, PRE_MRNA, MIS_SPLICED, INTERGENIC = range(4)
# Columns of `Library.sources`.
KIND, STRAND, CHROMOSOME, FIRST_EXON, EXON_COUNT = range(5)

MIN_FRAGMENT = 40
MIN_TEMPLATED = 25  # bases of each read that lie before a poly(A) tail
TAIL_LENGTH = 60
END_SPREAD = 12.0  # standard deviation of a molecule's ends around the annotated ones
READ_THROUGH = 400.0  # mean run of pre-mRNA past the poly(A) site
WRONG_STRAND_SHARE = 0.01
DUPLICATE_SHARE = 0.04
MAX_ATTEMPTS = 200  # ends rejection in a source of only N, or far shorter than a fragment
PATCH_LENGTH = 150  # coverage rises and falls over about this many bases
# Real fragments' ends clump. Each end's log preference is a sum over these (bases, spread), which
# at a clumping of 1 give about the variance of counts in windows of 1 to 256 bases in real reads.
CLUMP_SCALES = ((1, 1.0), (7, 0.85), (30, 0.5))
CLUMP_CEILING = 4.2  # a fragment this much preferred is always kept


class Library(NamedTuple):
    genome: Array  # uint8: the reference in the low four bits, the other haplotype in the high
    chromosomes: Array  # int64[c + 1] offsets
    sources: Array  # int64[s, 5]
    exons: Array  # int64[e, 2]
    length_quantiles: Array  # int64: a uniform draw from these is a fragment's length
    priming: Array  # float64[256]: log preference for the four bases that start a read
    read_length: int
    sense_share: float  # of first reads
    bias: float
    clumping: float
    salt: int  # makes this experiment's splicing speeds and coverage patches its own
    most_exons: int


@jit(internal=True, allocates=False)
def scramble(value: int) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@jit(internal=True, allocates=False)
def restart(state: Array, key: int) -> None:
    for word in range(4):
        state[word] = scramble(key)
        key = np.int64(state[word])  # type: ignore[assignment]


@jit(internal=True, allocates=False)
def _fixed_uniform(site: int) -> float:
    return float(np.int64(scramble(site) >> np.uint64(12))) * 2.0**-52


@jit(internal=True, allocates=False)
def _total_length(exons: Array, count: int) -> int:
    total = 0
    for i in range(count):
        total += exons[i, 1] - exons[i, 0]
    return total


@jit(internal=True, allocates=False)
def _leave_unspliced(exons: Array, count: int, strand: int, salt: int, state: Array) -> int:
    """Keep some introns: each has its own speed, and those near the 3' end go last."""
    kept = 1
    for i in range(1, count):
        along = i / count if strand > 0 else 1.0 - i / count
        slowness = 0.15 + 0.85 * _fixed_uniform(salt + exons[i, 0]) ** 3
        if uniform(state) >= slowness * (0.6 + 0.4 * along):
            exons[kept, 0] = exons[i, 0]
            kept += 1
        exons[kept - 1, 1] = exons[i, 1]
    return kept


@jit(internal=True, allocates=False)
def _mis_splice(
    genome: Array, exons: Array, count: int, strand: int, salt: int, state: Array
) -> tuple[int, int]:
    """Spoil one junction. Returns the new exon count and the junction's place in the molecule."""
    i = below(state, count - 1)
    if uniform(state) < 0.3 and i + 2 < count:
        for j in range(i + 1, count - 1):
            exons[j, 0], exons[j, 1] = exons[j + 1, 0], exons[j + 1, 1]
        return count - 1, _total_length(exons, i + 1)
    # Walk to a nearby copy of the site's motif, so the same errors recur in every sample.
    left = uniform(state) < 0.5
    first = (2 if strand > 0 else 1) if left else 0
    second = 3 if left else (2 if strand > 0 else 1)
    site = exons[i, 1] if left else exons[i + 1, 0]
    low = exons[i, 0] + 10 if left else exons[i, 1] + 40
    high = exons[i + 1, 0] - 40 if left else exons[i + 1, 1] - 10
    step = 1 if uniform(state) < 0.5 else -1
    at = site + 3 * step
    while low <= at <= high:
        motif = at if left else at - 2
        if genome[motif] & 15 == first and genome[motif + 1] & 15 == second:
            if uniform(state) < _fixed_uniform(salt + at) ** 2:
                exons[i if left else i + 1, 1 if left else 0] = at
                break
        at += step
    return count, _total_length(exons, i + 1)


@jit(internal=True, allocates=False)
def cut(
    library: Library, source: int, key: int, state: Array, exons: Array
) -> tuple[int, int, int, int, float]:
    """Fill `exons` with a molecule, and choose a fragment of it.

    Returns the exon count, the molecule's length, the fragment's start and end in it (beyond its
    ends lies the poly(A) tail) and the chance with which to accept the draw.
    """
    restart(state, key)
    row = library.sources[source]
    kind, strand, count = row[KIND], row[STRAND], row[EXON_COUNT]
    for i in range(count):
        exons[i, 0] = library.exons[row[FIRST_EXON] + i, 0]
        exons[i, 1] = library.exons[row[FIRST_EXON] + i, 1]
    left, right = END_SPREAD * normal(state), END_SPREAD * normal(state)
    chance, junction = 1.0, -1
    if kind == PRE_MRNA:
        run = -READ_THROUGH * math.log(uniform(state))
        left, right = (left, run) if strand > 0 else (run, right)
    low, high = library.chromosomes[row[CHROMOSOME]], library.chromosomes[row[CHROMOSOME] + 1]
    last = count - 1
    exons[0, 0] = max(low, exons[0, 0] - max(int(left), -((exons[0, 1] - exons[0, 0]) // 4)))
    inward = (exons[last, 1] - exons[last, 0]) // 4
    exons[last, 1] = min(high, exons[last, 1] + max(int(right), -inward))
    if kind == PRE_MRNA:
        count = _leave_unspliced(exons, count, strand, library.salt, state)
        # A longer molecule sheds more fragments.
        chance = _total_length(exons, count) / (exons[count - 1, 1] - exons[0, 0])
    elif kind == MIS_SPLICED:
        count, junction = _mis_splice(library.genome, exons, count, strand, library.salt, state)
    size = _total_length(exons, count)
    length = library.length_quantiles[below(state, len(library.length_quantiles))]
    tail = 0
    if kind == MATURE:
        tail = min(TAIL_LENGTH, min(length, library.read_length) - MIN_TEMPLATED)
    if length > size + tail:
        length, chance = size, 0.0
    room = size + tail - length + 1
    chance *= min(1.0, room / max(size + TAIL_LENGTH - library.length_quantiles[0], 1))
    start = below(state, room) - (tail if strand < 0 else 0)
    if junction >= 0:
        start = max(0, min(junction - 1 - below(state, length - 1), size - length))
    return count, size, start, start + length, chance


@jit(internal=True, allocates=False)
def project(exons: Array, count: int, start: int, end: int, blocks: Array) -> int:
    """Fill `blocks` with the genome intervals under a stretch of a molecule; returns how many."""
    found = offset = 0
    for i in range(count):
        size = exons[i, 1] - exons[i, 0]
        low, high = max(start - offset, 0), min(end - offset, size)
        if low < high:
            blocks[found, 0], blocks[found, 1] = exons[i, 0] + low, exons[i, 0] + high
            found += 1
        offset += size
    return found


@jit(internal=True, allocates=False)
def _survival(library: Library, blocks: Array, count: int, to_three_prime: int) -> float:
    """The chance that a fragment gets through priming and PCR."""
    genome = library.genome
    strong = unknown = 0
    for i in range(count):
        for base in genome[blocks[i, 0] : blocks[i, 1]]:
            strong += ((base + 1) >> 1) & 1
            unknown += (base >> 2) & 1
    if unknown > 2:
        return 0.0
    left = right = 0
    for i in range(4):
        left = 4 * left + (genome[min(blocks[0, 0] + i, len(genome) - 1)] & 3)
        right = 4 * right + 3 - (genome[max(blocks[count - 1, 1] - 1 - i, 0)] & 3)
    gc = strong / _total_length(blocks, count)
    patch = _fixed_uniform(library.salt - blocks[0, 0] // PATCH_LENGTH)
    score = library.priming[left] + library.priming[right] - 12.0 * (gc - 0.48) ** 2
    score += 0.8 * (0.5 - patch) - 0.8 * to_three_prime / (to_three_prime + 2500.0)
    return min(1.0, math.exp(library.bias * (score - 0.7)))


@jit(internal=True, allocates=False)
def _clump_chance(library: Library, start: int, end: int) -> float:
    preference = 0.0
    for bases, spread in CLUMP_SCALES:
        for site in (start // bases, -1 - end // bases):
            draw = np.int64(scramble(library.salt * bases + site) >> np.uint64(4))
            # Three uniform numbers add up to nearly a normal one.
            total = (draw & 0xFFFFF) + (draw >> 20 & 0xFFFFF) + (draw >> 40)
            preference += spread * (total * 2.0**-19 - 3.0)
    return min(1.0, math.exp(library.clumping * (preference - CLUMP_CEILING)))


@jit
def choose_fragments(library: Library, sources: Array, stream: Array, keys: Array) -> None:
    """Fill `keys` with an accepted fragment of each of `sources`."""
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
            count, size, start, end, chance = cut(library, source, key, state, exons)  # type: ignore[arg-type]
            bar = uniform(stream)
            if chance > bar:
                to_end = size - end if library.sources[source, STRAND] > 0 else start
                if library.sources[source, KIND] != MATURE:
                    to_end = 0
                found = project(exons, count, start, end, blocks)
                if library.clumping:
                    chance *= _clump_chance(library, blocks[0, 0], blocks[found - 1, 1])
                chance *= _survival(library, blocks, found, max(to_end, 0)) if chance > bar else 0
            if chance > best or chance > bar:
                keys[i], best = key, chance
            if chance > bar:
                break
