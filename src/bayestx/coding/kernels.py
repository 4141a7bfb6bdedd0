"""Kernels that weigh every reading frame of a sequence. docs/methods/coding.md has the model."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.sequence import N

MIN_CODONS = 30  # shorter frames cannot be told from chance by their sequence
ATG = 14
NO_CODON = 64  # it holds an N, or runs off the sequence
GC_WINDOW = 128
GC_CLASSES = 4
GC_LOWEST, GC_STEP = 0.32, 0.1  # so the classes part at 42%, 52% and 62%
CONTEXT = (-6, -5, -4, -3, -2, -1, 3, 4)  # the places around a start codon that are scored
USUAL_LEADER = 150.0  # the median 5' UTR
NEGLIGIBLE = 25.0  # log odds below the best frame's
# Columns of a table of frames. END includes the stop codon, and STRAND is 1, -1, or 0 for no frame.
START, END, HAS_START, HAS_STOP, STRAND = range(5)
FRAME_COLUMNS = 5


class CodingModel(NamedTuple):
    """All are log odds of coding against non-coding sequence."""

    codon: Float64s  # [GC_CLASSES, 65, 65]: of a codon, given the one before
    is_stop: Bools  # [65]
    start: Float64s  # [65]: of a codon at the start; minus infinity for most
    context: Float64s  # [len(CONTEXT), 5]
    length: Float64s  # by codons; the last stands for all longer
    skipped_start: float  # for each ATG upstream
    skipped_in_frame: float  # further, if it would have begun this same frame
    no_start: float
    no_stop: float


class Strand(NamedTuple):
    """One strand of a sequence, described at each base."""

    bases: Bytes
    codons: Bytes  # the one that begins there
    gc_classes: Bytes


@jit(internal=True, allocates=False)
def _fill_codons(bases: Bytes, codons: Bytes) -> None:
    codons[:] = NO_CODON
    for i in range(len(bases) - 2):
        if (bases[i] | bases[i + 1] | bases[i + 2]) < N:
            codons[i] = 16 * bases[i] + 4 * bases[i + 1] + bases[i + 2]


@jit(internal=True, allocates=False)
def _fill_gc_classes(bases: Bytes, gc_classes: Bytes) -> None:
    """By the window around each block of 16 bases."""
    for block in range(0, len(bases), 16):
        low = max(0, min(block + 8 - GC_WINDOW // 2, len(bases) - GC_WINDOW))
        window = bases[low : low + GC_WINDOW]
        strong = 0
        for i in range(len(window)):
            strong += ((window[i] + 1) >> 1) & 1
        level = int((strong / len(window) - GC_LOWEST) / GC_STEP)
        gc_classes[block : block + 16] = max(0, min(level, GC_CLASSES - 1))


@jit(internal=True)
def _strand_of(bases: Bytes, sign: int) -> Strand:
    size = len(bases)
    strand = Strand(np.empty(size, np.uint8), np.empty(size, np.uint8), np.empty(size, np.uint8))
    for i in range(size):
        base = bases[i] if sign > 0 else bases[size - 1 - i]
        strand.bases[i] = base if sign > 0 or base == N else 3 - base
    _fill_codons(strand.bases, strand.codons)
    _fill_gc_classes(strand.bases, strand.gc_classes)
    return strand


@jit(internal=True)
def _read_to_stops(model: CodingModel, strand: Strand) -> tuple[Float64s, Int64s]:
    """For each codon: the log odds of those that follow it in frame, and where they stop."""
    codons = strand.codons
    size = len(codons)
    odds = np.empty(size)
    stops = np.empty(size, np.int64)
    for i in range(size - 3, -1, -1):
        if i + 6 > size or model.is_stop[codons[i + 3]]:
            odds[i] = 0.0
            stops[i] = i + 3
        else:
            odds[i] = odds[i + 3] + model.codon[strand.gc_classes[i], codons[i], codons[i + 3]]
            stops[i] = stops[i + 3]
    return odds, stops


@jit(internal=True, allocates=False)
def _start_odds(model: CodingModel, strand: Strand, at: int) -> float:
    odds = model.start[strand.codons[at]]
    odds -= math.log(USUAL_LEADER * (1.0 + at / USUAL_LEADER) ** 2)
    for row, offset in enumerate(CONTEXT):
        if 0 <= at + offset < len(strand.bases):
            odds += model.context[row, strand.bases[at + offset]]
    return odds


@jit(internal=True)
def _weigh_strand(model: CodingModel, strand: Strand, best: Int64s) -> tuple[float, float]:
    """Put the likeliest frame in `best`. Returns its log odds, and those of all frames together."""
    size = len(strand.bases)
    body, stops = _read_to_stops(model, strand)
    skipped = 0.0
    last_stops = np.full(3, -1)  # of the latest ATG in each frame
    highest = -math.inf
    total = 0.0  # as a multiple of the highest
    for at in range(size - 2):
        has_start = model.start[strand.codons[at]] > -math.inf
        if not has_start and (at > 2 or model.is_stop[strand.codons[at]]):
            continue
        codons = (stops[at] - at) // 3
        has_stop = stops[at] + 3 <= size
        if codons >= MIN_CODONS:
            odds = body[at] + model.length[min(codons, len(model.length) - 1)]
            odds += _start_odds(model, strand, at) + skipped if has_start else model.no_start
            odds += 0.0 if has_stop else model.no_stop
            if last_stops[at % 3] == stops[at]:
                odds += model.skipped_in_frame
            if odds > highest:
                total = total * math.exp(highest - odds) + 1.0
                highest = odds
                best[START] = at
                best[END] = stops[at] + 3 * has_stop
                best[HAS_START] = has_start
                best[HAS_STOP] = has_stop
            elif odds > highest - NEGLIGIBLE:
                total += math.exp(odds - highest)
        if strand.codons[at] == ATG:
            skipped += model.skipped_start
            last_stops[at % 3] = stops[at]
    return highest, highest + math.log(total) if total else -math.inf


@jit
def best_frames(
    model: CodingModel, bases: Bytes, offsets: Int64s, either_strand: Bools
) -> tuple[Int64s, Float64s]:
    """Each sequence's likeliest frame, int64[n, FRAME_COLUMNS], and its log odds of having one.

    A frame's coordinates run along its own strand.
    """
    frames = np.zeros((len(either_strand), FRAME_COLUMNS), np.int64)
    odds = np.empty(len(either_strand))
    other = np.zeros(FRAME_COLUMNS, np.int64)
    for i in range(len(frames)):
        own = bases[offsets[i] : offsets[i + 1]]
        highest, odds[i] = _weigh_strand(model, _strand_of(own, np.int64(1)), frames[i])  # type: ignore[arg-type]
        frames[i, STRAND] = highest > -math.inf
        if either_strand[i]:
            rival, rivals = _weigh_strand(model, _strand_of(own, np.int64(-1)), other)  # type: ignore[arg-type]
            if rival > highest:
                for column in range(STRAND):
                    frames[i, column] = other[column]
                frames[i, STRAND] = -1
            if rival > -math.inf:
                larger = max(odds[i], rivals)
                odds[i] = larger + math.log1p(math.exp(-abs(odds[i] - rivals)))
            odds[i] -= math.log(2.0)
    return frames, odds


@jit
def count_codons(
    bases: Bytes, offsets: Int64s, frames: Int64s
) -> tuple[Float64s, Float64s, Float64s]:
    """Pairs of codons in `frames` and pairs of triplets anywhere, as [GC_CLASSES, 65, 65], and the
    bases around start codons, as [len(CONTEXT), 5]. Only the background counts frames of STRAND 0.
    """
    coding = np.zeros((GC_CLASSES, 65, 65))
    background = np.zeros((GC_CLASSES, 65, 65))
    context = np.zeros((len(CONTEXT), 5))
    for i in range(len(frames)):
        frame = frames[i]
        strand = _strand_of(bases[offsets[i] : offsets[i + 1]], frame[STRAND] | 1)
        codons = strand.codons
        for at in range(len(codons) - 3):
            background[strand.gc_classes[at], codons[at], codons[at + 3]] += 1
        if frame[STRAND]:
            for at in range(frame[START], frame[END] - 3 - 3 * frame[HAS_STOP], 3):
                coding[strand.gc_classes[at], codons[at], codons[at + 3]] += 1
            for row, offset in enumerate(CONTEXT):
                if frame[HAS_START] and frame[START] + offset >= 0:
                    context[row, strand.bases[frame[START] + offset]] += 1
    return coding, background, context


@jit(allocates=False)
def read_to_stop(is_stop: Bools, bases: Bytes, start: int) -> tuple[int, bool]:
    """Where the frame that begins at `start` ends, and whether it does so with a stop codon."""
    end = start
    while end + 3 <= len(bases):
        a, b, c = bases[end], bases[end + 1], bases[end + 2]
        end += 3
        if (a | b | c) < N and is_stop[16 * a + 4 * b + c]:
            return end, True
    return end, False
