"""What a chain's sequence says about whether it is a whole, spliced messenger.

A wrong splice or a missing exon mostly breaks the reading frame, and a fusion has two frames. With
no genome, a stretch of pre-mRNA looks like a rare transcript in every count, but where it leaves an
exon it reads on through a splice site.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly.confidence.scene import feature_type
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Bytes, Float64s, Int8s, Int32s, Int64s, Records
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.core.sequence import N, encode
from bayestx.graph.edges import LEFT, RIGHT

FRAME = feature_type(
    "has_sequence",
    "frame_surprise",
    "frame_share",
    "before_frame",
    "after_frame",
    "frame_open_5p",
    "frame_open_3p",
    "before_start_codon",
    "junctions_before_frame",
    "junctions_after_frame",
    "surprise_before_frame",
    "surprise_after_frame",
    "has_tail_signal",
)
FORKS = feature_type(
    "gaps", "gap_share", "first_acceptor", "last_donor", "best_acceptor", "best_donor"
)
ATG, TAA, TAG, TGA = 0b001110, 0b110000, 0b110010, 0b111000
AATAAA, ATTAAA = 0b000011000000, 0b001111000000
TAIL_REACH = 80  # bases; coverage fades before the cleavage site, which the signal precedes by 20
DECAY_DISTANCE = 50  # a stop this far before a junction invites nonsense-mediated decay
DONOR = encode("CAGGTAAGT")
DONOR_EXON = 3
TRACT = 14  # the pyrimidines before an acceptor's YAG
# Sequences that agree by chance move a fork this far from the splice site.
SLACK = 4
A, C, G, T = range(4)


class Spelling(NamedTuple):
    sequence: Bytes  # the segments' bases end to end
    borders: Int64s  # [segments + 1]


@jit(internal=True, allocates=False)
def _longest_frame(bases: Bytes) -> tuple[int, int]:
    """The longest stretch with no stop codon in its frame. A gap may hide any shift of frame."""
    starts = (0, 0, 0)
    codon = best_start = best_end = 0
    for at in range(len(bases)):
        codon = (codon << 2 | bases[at] & 3) & 63
        if bases[at] == N:
            earliest = min(starts) + 1
            starts = (earliest, earliest, earliest)
            codon = 0
        is_stop = codon == TAA or codon == TAG or codon == TGA
        start = min(starts) if at == len(bases) - 1 else starts[0]
        if (is_stop or at == len(bases) - 1) and at + 1 - start > best_end - best_start:
            best_start = start
            best_end = at + 1
        starts = (starts[1], starts[2], at + 1 if is_stop else starts[0])
    return best_start, best_end


@jit(internal=True, allocates=False)
def _spell(spelling: Spelling, path: Int32s, bases: Bytes) -> int:
    size = 0
    for segment in path:
        for at in range(spelling.borders[segment], spelling.borders[segment + 1]):
            bases[size] = spelling.sequence[at]
            size += 1
    return size


@jit(internal=True, allocates=False)
def _reverse_complement(bases: Bytes) -> None:
    for left in range((len(bases) + 1) // 2):
        right = len(bases) - 1 - left
        first, last = bases[left], bases[right]
        bases[left] = N if last == N else 3 - last
        bases[right] = N if first == N else 3 - first


@jit(internal=True, allocates=False)
def _oriented_frame(bases: Bytes, sign: int) -> tuple[int, int, int]:
    """Turn the bases to their strand, or with `sign` 0 to that with the longer frame.

    Returns the frame's start and end, and the strand.
    """
    start = end = 0
    if sign >= 0:
        start, end = _longest_frame(bases)
    if sign <= 0:
        _reverse_complement(bases)
        other_start, other_end = _longest_frame(bases)
        if sign < 0 or other_end - other_start > end - start:
            return other_start, other_end, -1
        _reverse_complement(bases)
    return start, end, 1


@jit(internal=True, allocates=False)
def _describe_frame(bases: Bytes, start: int, end: int, row: Any) -> int:
    """Returns where translation begins."""
    size = len(bases)
    strong = known = hexamer = 0
    for base in bases:
        strong += base == C or base == G
        known += base != N
    gc = (strong + 1) / (known + 2)
    # Stops are rarer where G and C are common, so a frame counts by the stops that it avoids.
    stops_per_base = (1 - gc) ** 2 * (1 + gc) / 24
    first = start + (end - start) % 3 * (end < size)
    while first + 3 <= end and bases[first] << 4 | bases[first + 1] << 2 | bases[first + 2] != ATG:
        first += 3
    row.has_sequence = 1
    row.frame_surprise = math.log1p((end - start) * stops_per_base)
    row.frame_share = (end - start) / size
    row.before_frame = math.log1p(first / 50)
    row.after_frame = math.log1p((size - end) / 50)
    row.frame_open_5p = start < 3
    row.frame_open_3p = end == size
    row.before_start_codon = math.log1p((first - start) / 100)
    low, high = _longest_frame(bases[: start + 30])
    row.surprise_before_frame = math.log1p((high - low) * stops_per_base)
    low, high = _longest_frame(bases[max(end - 30, 0) :])
    row.surprise_after_frame = math.log1p((high - low) * stops_per_base)
    for base in bases[max(0, size - TAIL_REACH) :]:
        hexamer = (hexamer << 2 | base & 3) & 4095
        if hexamer == AATAAA or hexamer == ATTAAA:
            row.has_tail_signal = 1
    return start if start < 3 else first


@jit(internal=True)
def describe_frames(
    graph: Topology, spelling: Spelling, leaders: Paths, signs: Int8s, rows: Records
) -> tuple[Float64s, Int8s]:
    """Fill `rows` of FRAME. Returns each reading frame's length, and the strand that it is on."""
    lengths = np.zeros(len(rows))
    strands = signs.copy()
    buffer = np.empty(len(spelling.sequence), np.uint8)
    if not len(buffer):
        return lengths, strands
    for chain in range(len(rows)):
        row = rows[chain]
        path = leaders.segments[leaders.offsets[chain] : leaders.offsets[chain + 1]]
        size = _spell(spelling, path, buffer)
        start, end, strands[chain] = _oriented_frame(buffer[:size], signs[chain])
        start = _describe_frame(buffer[:size], start, end, row)
        lengths[chain] = max(end - start, 0)
        passed = before = after = 0
        for step in range(1, len(path)):
            passed += graph.lengths[path[step - 1]]
            edge = edge_between(graph, path[step - 1], path[step])
            if edge >= 0 and graph.is_junction[edge]:
                at = passed if strands[chain] > 0 else size - passed
                before += at < start
                after += at > end + DECAY_DISTANCE
        row.junctions_before_frame = math.log1p(before)
        row.junctions_after_frame = math.log1p(after)
    return lengths, strands


@jit(internal=True, allocates=False)
def _splice_signals(bases: Bytes, fork: int) -> tuple[float, float]:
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


@jit(internal=True)
def describe_forks(
    spelling: Spelling, degrees: Int64s, leaders: Paths, strands: Int8s, rows: Records
) -> None:
    """Fill `rows` of FORKS, for a de novo graph whose chains are read on these `strands`."""
    buffer = np.empty(len(spelling.sequence), np.uint8)
    for chain in range(len(rows)):
        row = rows[chain]
        path = leaders.segments[leaders.offsets[chain] : leaders.offsets[chain + 1]]
        bases = buffer[: _spell(spelling, path, buffer)]
        gaps = unknown = 0
        for at in range(len(bases)):
            unknown += bases[at] == N
            gaps += bases[at] == N and (at == 0 or bases[at - 1] != N)
        row.gaps = math.log1p(gaps)
        row.gap_share = math.sqrt(unknown / len(bases))
        upstream, downstream = LEFT, RIGHT
        if strands[chain] < 0:
            _reverse_complement(bases)
            path = path[::-1].copy()
            upstream, downstream = RIGHT, LEFT
        at = joins = 0
        for step in range(1, len(path)):
            at += spelling.borders[path[step - 1] + 1] - spelling.borders[path[step - 1]]
            acceptor, donor = _splice_signals(bases, at)
            if degrees[path[step], upstream] > 1:
                joins += 1
                if joins == 1:
                    row.first_acceptor = acceptor
                row.best_acceptor = max(row.best_acceptor, acceptor)
            if degrees[path[step - 1], downstream] > 1:
                row.last_donor = donor
                row.best_donor = max(row.best_donor, donor)
