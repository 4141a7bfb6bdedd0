"""A library's strandedness, from its reads alone."""

import logging
import math
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.sequence import N
from bayestx.core.sorting import ascending
from bayestx.formats.reads import Reads, read_fragments
from bayestx.formats.sheet import Sample

log = logging.getLogger("bayestx")

SAMPLED_READS = 20_000
SAMPLED_BASES = 150  # of each read
WORD = 24
# Two reads that share a word disagree on its strand half the time in an unstranded library, and a
# few times in a hundred in a stranded one.
MAX_STRANDED_DISAGREEMENT = 0.15
MIN_SHARED_WORDS = 100
MIN_FRAME_Z = 3.0  # standard deviations that overrule dUTP, by far the commonest protocol
STOP_CODONS = (0b110000, 0b110010, 0b111000)  # TAA, TAG, TGA


def strandedness_of(samples: Sequence[Sample]) -> list[str]:
    """rf, fr or none for each sample: its own setting, or with "auto" what its reads show."""
    return [_infer(s) if s.strandedness == "auto" else s.strandedness for s in samples]


def _infer(sample: Sample) -> str:
    parts = [np.empty((0, SAMPLED_BASES), np.uint8)]
    with closing(read_fragments(sample, 1)) as batches:
        for batch in batches:
            parts.append(_as_rows(batch.first))
            if sum(map(len, parts)) >= SAMPLED_READS:
                break
    rows = np.concatenate(parts)[:SAMPLED_READS]
    # Copies of one molecule always agree, so keep one read for each beginning.
    rows = rows[np.unique(rows[:, :WORD].copy().view(f"V{WORD}"), return_index=True)[1]]
    shared, disagreement = _strand_disagreement(rows)
    if shared < MIN_SHARED_WORDS:
        log.info("%s: too few reads overlap to show a strand; taken as unstranded", sample.name)
        return "none"
    evidence = f"overlapping first reads lie on opposite strands {disagreement:.0%} of the time"
    if disagreement > MAX_STRANDED_DISAGREEMENT:
        log.info("%s: unstranded (%s)", sample.name, evidence)
        return "none"
    as_read, opposite = _has_open_frame(rows), _has_open_frame(rows[:, ::-1] ^ 3)
    sense, antisense = int((as_read & ~opposite).sum()), int((opposite & ~as_read).sum())
    kind = "fr" if sense - antisense > MIN_FRAME_Z * math.sqrt(sense + antisense) else "rf"
    log.info(
        "%s: stranded, %s (%s; %d have an open frame only as read, %d only reversed)",
        sample.name, kind, evidence, sense, antisense,
    )  # fmt: skip
    return kind


def _as_rows(reads: Reads) -> Array:
    offsets = reads.offsets[: SAMPLED_READS + 1]
    lengths = np.diff(offsets)
    rows = np.full((len(lengths), SAMPLED_BASES), N, np.uint8)
    for column in range(min(SAMPLED_BASES, lengths.max(initial=0))):
        reach = lengths > column
        rows[reach, column] = reads.bases[offsets[:-1][reach] + column]
    return rows


def _strand_disagreement(rows: Array) -> tuple[int, float]:
    """How many words recur, and the mean chance that two sightings of one differ in strand."""
    forward, backward, run = np.zeros((3, len(rows)), np.int64)
    seen = []
    for column in rows.T[: np.flatnonzero((rows < N).any(axis=0)).max(initial=0) + 1].copy():
        base = (column & 3).astype(np.int64)
        run = (run + 1) * (column < N)
        forward = (forward << 2 | base) & (4**WORD - 1)
        backward = backward >> 2 | (3 - base) << 2 * WORD - 2
        seen.append((2 * np.minimum(forward, backward) + (forward < backward))[run >= WORD])
    words = ascending(np.concatenate(seen))
    group = np.cumsum(np.diff(words >> 1, prepend=-1) != 0)
    total, plus = np.bincount(group), np.bincount(group, words & 1)
    total, plus = total[total > 1], plus[total > 1]
    chance = 2 * plus * (total - plus) / (total * (total - 1))
    return len(total), float(chance.mean()) if len(total) else 0.5


def _has_open_frame(rows: Array) -> Array:
    known = rows < N
    codons = rows[:, :-2] * 16 + rows[:, 1:-1] * 4 + rows[:, 2:]
    stops = (
        np.isin(np.arange(256), STOP_CODONS)[codons] & known[:, :-2] & known[:, 1:-1] & known[:, 2:]
    )
    return np.logical_or.reduce([~stops[:, frame::3].any(axis=1) for frame in range(3)])
