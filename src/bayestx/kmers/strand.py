"""A library's strandedness, from its reads alone."""

import logging
import math
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayestx.core.arrays import Bools, Bytes, Int64s
from bayestx.core.jit import jit
from bayestx.core.sequence import COMPLEMENT, N
from bayestx.core.sorting import radix_sort
from bayestx.core.threads import ordered_map
from bayestx.formats.fragments import read_fragments
from bayestx.formats.sequences.reads import Reads
from bayestx.formats.tables.sheet import Sample

log = logging.getLogger("bayestx")

SAMPLED_READS = 20_000
SAMPLED_BASES = 150  # of each read
OVERLAP_K = 24
# Two reads that share a k-mer disagree on its strand half the time in an unstranded library, and a
# few times in a hundred in a stranded one.
MAX_STRANDED_DISAGREEMENT = 0.15
MIN_SHARED_KMERS = 100
MIN_FRAME_Z = 3.0  # standard deviations
# Reads of one deep gene are not independent, so the lead must be large as well. Coding RNA gives
# a third or more.
MIN_FRAME_LEAD = 0.12
STOP_CODONS = (0b110000, 0b110010, 0b111000)  # TAA, TAG, TGA


class Verdict(NamedTuple):
    strandedness: str
    evidence: str = ""  # empty for one that was stated
    level: int = logging.INFO


def strandedness_of(samples: Sequence[Sample], threads: int = 1) -> list[str]:
    """rf, fr or none for each sample: its own setting, or with "auto" what its reads show."""
    verdicts = list(ordered_map(_infer, samples, threads))
    for sample, verdict in zip(samples, verdicts, strict=True):
        if verdict.evidence:
            log.log(verdict.level, "%s: %s", sample.name, verdict.evidence)
    return [verdict.strandedness for verdict in verdicts]


def _infer(sample: Sample) -> Verdict:
    if sample.strandedness != "auto":
        return Verdict(sample.strandedness)
    parts = [np.empty((0, SAMPLED_BASES), np.uint8)]
    with closing(read_fragments(sample, 1)) as batches:
        for batch in batches:
            parts.append(_as_rows(batch.first))
            if sum(map(len, parts)) >= SAMPLED_READS:
                break
    rows = np.concatenate(parts)[:SAMPLED_READS]
    # Copies of one molecule always agree, so keep one read for each beginning.
    rows = rows[np.unique(rows[:, :OVERLAP_K].copy().view(f"V{OVERLAP_K}"), return_index=True)[1]]
    shared, disagreement = _strand_disagreement(rows)
    if shared < MIN_SHARED_KMERS:
        return Verdict("none", "too few reads overlap to show a strand; taken as unstranded")
    evidence = f"overlapping first reads lie on opposite strands {disagreement:.0%} of the time"
    if disagreement > MAX_STRANDED_DISAGREEMENT:
        return Verdict("none", f"unstranded ({evidence})")
    as_read, opposite = _has_open_frame(rows), _has_open_frame(COMPLEMENT[rows[:, ::-1]])
    sense, antisense = int((as_read & ~opposite).sum()), int((opposite & ~as_read).sum())
    frames = f"{sense} have an open frame only as read, {antisense} only reversed"
    lead = abs(sense - antisense)
    if lead < max(
        MIN_FRAME_Z * math.sqrt(sense + antisense), MIN_FRAME_LEAD * (sense + antisense), 1
    ):
        return Verdict(
            "none",
            f"the evidence for a strand is weak ({evidence}, but {frames}), so it is assembled as "
            "unstranded; if the kit was stranded, give --strandedness",
            logging.WARNING,
        )
    kind = "fr" if sense > antisense else "rf"
    return Verdict(kind, f"stranded, {kind} ({evidence}; {frames})")


def _as_rows(reads: Reads) -> Bytes:
    offsets = reads.offsets[: SAMPLED_READS + 1]
    padded = np.append(reads.bases[: offsets[-1]], np.full(SAMPLED_BASES, N, np.uint8))
    rows = sliding_window_view(padded, SAMPLED_BASES)[offsets[:-1]]
    rows[np.arange(SAMPLED_BASES) >= np.diff(offsets)[:, None]] = N
    return rows


@jit(allocates=False)
def _list_kmers(rows: Bytes, kmers: Int64s) -> int:
    """Each canonical k-mer, above a bit that says which strand it was on. Returns how many."""
    size = 0
    for row in rows:
        forward = backward = run = 0
        for code in row:
            base = int(np.int64(code & 3))
            run = run + 1 if code < N else 0
            forward = (forward << 2 | base) & (4**OVERLAP_K - 1)
            backward = backward >> 2 | (3 - base) << 2 * OVERLAP_K - 2
            if run >= OVERLAP_K:
                kmers[size] = 2 * min(forward, backward) + (forward < backward)
                size += 1
    return size


@jit(allocates=False)
def _compare_sightings(kmers: Int64s) -> tuple[int, float]:
    shared = total = plus = 0
    chances = 0.0
    for at in range(len(kmers)):
        total += 1
        plus += kmers[at] & 1
        if at + 1 == len(kmers) or kmers[at + 1] >> 1 != kmers[at] >> 1:
            if total > 1:
                shared += 1
                chances += 2 * plus * (total - plus) / (total * (total - 1))
            total = plus = 0
    return shared, chances / shared if shared else 0.5


def _strand_disagreement(rows: Bytes) -> tuple[int, float]:
    """How many kmers recur, and the mean chance that two sightings of one differ in strand."""
    kmers = np.empty(rows.size, np.int64)
    kmers = kmers[: _list_kmers(rows, kmers)]
    radix_sort(kmers, 1)
    return _compare_sightings(kmers)


def _has_open_frame(rows: Bytes) -> Bools:
    known = rows < N
    codons = rows[:, :-2] * 16 + rows[:, 1:-1] * 4 + rows[:, 2:]
    stops = (
        np.isin(np.arange(256), STOP_CODONS)[codons] & known[:, :-2] & known[:, 1:-1] & known[:, 2:]
    )
    return np.logical_or.reduce([~stops[:, frame::3].any(axis=1) for frame in range(3)])
