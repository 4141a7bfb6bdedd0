"""What a de novo path's sequence says about whether it is a whole, spliced transcript.

With no genome, a stretch of pre-mRNA looks like a rare transcript in every count. Its sequence
differs: it has no long open frame, and where it leaves an exon it reads on through a splice site.
"""

import math

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.core.sequence import N, encode

NAMES = (
    "gaps",
    "gap_share",
    "gc",
    "frame_surprise",
    "frame_share",
    "before_frame",
    "after_frame",
    "frame_open_5p",
    "frame_open_3p",
    "second_frame_surprise",
    "has_tail_signal",
    "first_acceptor",
    "last_donor",
    "best_acceptor",
    "best_donor",
)
TAA, TAG, TGA = 0b110000, 0b110010, 0b111000
TAIL_SIGNALS, TAIL_REACH = (0b000011000000, 0b001111000000), 80  # AATAAA and ATTAAA
DONOR, DONOR_EXON = encode("CAGGTAAGT"), 3
TRACT = 14  # the pyrimidines before an acceptor's YAG
# Sequences that agree by chance move a fork this far from the splice site.
SLACK = 4
A, G, T = 0, 2, 3


@jit(internal=True, allocates=False)
def _longest_frame(bases: Float64s) -> tuple[int, int]:
    """The longest stretch with no stop codon in its frame. A gap may hide any shift of frame."""
    starts, codon, best_start, best_end = (0, 0, 0), 0, 0, 0
    for at in range(len(bases)):
        codon = (codon << 2 | bases[at] & 3) & 63
        if bases[at] == N:
            earliest = min(starts) + 1
            starts, codon = (earliest, earliest, earliest), 0
        is_stop = codon == TAA or codon == TAG or codon == TGA
        start = min(starts) if at == len(bases) - 1 else starts[0]
        if (is_stop or at == len(bases) - 1) and at + 1 - start > best_end - best_start:
            best_start, best_end = start, at + 1
        starts = (starts[1], starts[2], at + 1 if is_stop else starts[0])
    return best_start, best_end


@jit(internal=True, allocates=False)
def _splice_signals(bases: Float64s, fork: int) -> tuple[float, float]:
    """How like an acceptor and a donor the sequence near `fork` is, each from 0 to 1."""
    acceptor = donor = 0
    for site in range(fork - SLACK, fork + SLACK + 1):
        if TRACT + 4 <= site <= len(bases) and bases[site - 2] == A and bases[site - 1] == G:
            pyrimidines = 2 * (bases[site - 3] & 1)
            for at in range(site - 4 - TRACT, site - 4):
                pyrimidines += bases[at] & 1
            acceptor = max(acceptor, pyrimidines)
        first = site - DONOR_EXON
        if 0 <= first <= len(bases) - len(DONOR) and bases[site] == G and bases[site + 1] == T:
            same = 0
            for at in range(len(DONOR)):
                same += bases[first + at] == DONOR[at]
            donor = max(donor, same)
    return (acceptor / (TRACT + 2)) ** 3, (donor / len(DONOR)) ** 3


@jit
def sequence_features(
    sequence: Float64s, starts: Float64s, forks: Float64s, paths: Paths
) -> Float64s:
    """float64[paths, NAMES]. `starts` [segments + 1] lie in `sequence`.

    `forks` [segments, 2] say whether a segment has several ways in, and several ways out.
    """
    table = np.zeros((len(paths.offsets) - 1, len(NAMES)))
    buffer = np.empty(len(sequence), np.uint8)
    for path in range(len(table)):
        row, steps = table[path], paths.segments[paths.offsets[path] : paths.offsets[path + 1]]
        size = gaps = unknown = strong = word = 0
        for segment in steps:
            for base in sequence[starts[segment] : starts[segment + 1]]:
                gaps += base == N and (size == 0 or buffer[size - 1] != N)
                unknown += base == N
                strong += base == 1 or base == G
                buffer[size] = base
                size += 1
        bases, gc = buffer[:size], (strong + 1) / (size - unknown + 2)
        row[0], row[1], row[2] = math.log1p(gaps), math.sqrt(unknown / size), gc
        # Stops are rarer where G and C are common, so a frame counts by the stops that it avoids.
        stops_per_base = (1 - gc) ** 2 * (1 + gc) / 24
        start, end = _longest_frame(bases)
        row[3], row[4] = math.log1p((end - start) * stops_per_base), (end - start) / size
        row[5], row[6] = math.log1p(start / 50), math.log1p((size - end) / 50)
        row[7], row[8] = start < 3, end == size
        for rest in (bases[:start], bases[end:]):
            low, high = _longest_frame(rest)
            row[9] = max(row[9], math.log1p((high - low) * stops_per_base))
        for base in bases[max(0, size - TAIL_REACH) :]:
            word = (word << 2 | base & 3) & 4095
            if word == TAIL_SIGNALS[0] or word == TAIL_SIGNALS[1]:
                row[10] = 1
        at, first_join = 0, True
        for step in range(len(steps) - 1):
            at += starts[steps[step] + 1] - starts[steps[step]]
            acceptor, donor = _splice_signals(bases, at)
            if forks[steps[step + 1], 0]:
                row[11], first_join = acceptor if first_join else row[11], False
                row[13] = max(row[13], acceptor)
            if forks[steps[step], 1]:
                row[12], row[14] = donor, max(row[14], donor)
    return table
