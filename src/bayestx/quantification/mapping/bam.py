"""Placements from alignments to transcripts, in any order of records.

Records are dealt into bins by a hash of their name and parked on disk, so each bin holds whole
fragments and fits in memory, even if the file is sorted by coordinate.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bayestx.core.arrays import Bools, Int64s, Records, offsets_of
from bayestx.core.errors import DataError
from bayestx.formats.alignments import bam_kernels as flags
from bayestx.formats.alignments.reader import AlignmentFile, Alignments
from bayestx.formats.alignments.reference_names import check_aligned_to_transcripts, examples
from bayestx.formats.tables.names import match_names
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.bam_kernels import UNKNOWN, score_records
from bayestx.quantification.mapping.targets import Targets

log = logging.getLogger("bayestx")

BIN_BITS = 8
RUN_RECORDS = 1 << 20  # sorted into bins and written at a time
TYPICAL_MISMATCH = int(p.MISMATCH_PENALTY[30])  # for records that have only an edit distance
PARTIAL_CLIP = 8  # a shorter clip is how aligners treat a mismatch near the end
AMBIGUOUS_QUALITY = 1  # the mapping quality that aligners give a read with equally good places
AMBIGUOUS_SHARE = 0.02
RECORD = np.dtype(
    [("name", "u8")]
    + [(name, "i4") for name in ("reference", "target", "start", "mate_start", "left", "right")]
    + [(name, "i2") for name in ("penalty", "edits", "clipped")]
    + [("flag", "u2")]
)


def targets_of_references(file: AlignmentFile, targets: Targets) -> Int64s:
    lengths = dict(zip(file.references, file.lengths, strict=True))
    check_aligned_to_transcripts(file.path, lengths, targets.path, targets.names)
    rows = match_names(file.references, targets.names)
    missing = [name for name, row in zip(file.references, rows, strict=True) if row < 0]
    if missing:
        unmatched = [targets.names[row] for row in sorted({*range(len(targets.names))} - {*rows})]
        raise DataError(
            f"{file.path} and {targets.path} name different transcripts: {len(missing):,} of the "
            f"alignments' {len(rows):,} are not in the FASTA file, such as {examples(missing)}, "
            f"while it has {examples(unmatched or targets.names)}; give the FASTA file that the "
            "reads were aligned to, or add --genome if they were aligned to a genome"
        )
    found = targets.target_of_row[rows]
    for i in np.flatnonzero(targets.lengths[found] != file.lengths):
        raise DataError(
            f"{file.references[i]!r} has {file.lengths[i]:,} bases in {file.path} and "
            f"{targets.lengths[found[i]]:,} in {targets.path}; give the FASTA file that the reads "
            "were aligned to"
        )
    if absent := len(targets.lengths) - len(np.unique(found)):
        log.warning("%s lacks %d of the transcripts, which will get no reads", file.path, absent)
    return found


def _records(batch: Alignments, target_of: Int64s, targets: Targets) -> Records:
    target = target_of[batch.reference]
    origin, length = targets.starts[target], targets.lengths[target]
    unusable = batch.flag & (flags.UNMAPPED | flags.QC_FAILED | flags.SUPPLEMENTARY) > 0
    spans = np.stack([origin + batch.start, np.where(unusable, -1, origin + length)], axis=1)
    penalties = np.empty(len(target), np.int64)
    costs = p.MISMATCH_PENALTY.astype(np.uint8).take(batch.qualities)
    cigar = batch.cigar_offsets, batch.cigar
    score_records(targets.packed, spans, *cigar, batch.base_offsets, batch.bases, costs, penalties)
    # Only clipped bases that face the transcript count against it; the others overhang.
    clips = np.minimum(batch.clips, np.stack([batch.start, length - batch.end], axis=1))
    clip_cost = np.minimum(clips * TYPICAL_MISMATCH, p.CLIP_OPEN + clips * p.CLIP_BASE).sum(axis=1)
    records = np.empty(len(target), RECORD)
    records["name"], records["flag"] = batch.name_hash, batch.flag
    records["reference"] = np.where(unusable, -1, batch.reference)
    records["target"], records["start"] = target, batch.start
    records["mate_start"] = np.where(batch.mate_reference == batch.reference, batch.mate_start, -1)
    records["left"], records["right"] = (
        batch.start - batch.clips[:, 0],
        batch.end + batch.clips[:, 1],
    )
    most = np.iinfo(np.int16).max
    records["penalty"] = np.where(
        penalties == UNKNOWN, UNKNOWN, (penalties + clip_cost).clip(0, most)
    )
    records["edits"] = (batch.mismatches.clip(0, most) * TYPICAL_MISMATCH + clip_cost).clip(0, most)
    records["clipped"] = clips.max(axis=1) >= PARTIAL_CLIP
    return records


def binned(batches: Iterable[Records], file: BinaryIO) -> Iterator[Records]:
    runs: list[Int64s] = []
    waiting: list[Records] = []

    def flush() -> None:
        records = np.concatenate([part.view(np.uint8) for part in waiting]).view(RECORD)
        bins = (records["name"] >> np.uint64(64 - BIN_BITS)).astype(np.uint8)
        sizes = np.bincount(bins, minlength=1 << BIN_BITS) * RECORD.itemsize
        runs.append(file.tell() + offsets_of(sizes))
        file.write(records.take(np.argsort(bins, kind="stable")).view(np.uint8).data)
        waiting.clear()

    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= RUN_RECORDS:
            flush()
    if waiting:
        flush()
    data = bytearray()
    for number in range(1 << BIN_BITS):
        for edges in runs:
            file.seek(edges[number])
            data += file.read(edges[number + 1] - edges[number])
        if data and (len(data) >= RUN_RECORDS * RECORD.itemsize or number + 1 == 1 << BIN_BITS):
            yield np.frombuffer(data, RECORD)
            data = bytearray()


def _facing(records: Records, forward: Int64s, backward: Int64s) -> Bools:
    one, other = records[forward], records[backward]
    span = other["right"] - one["left"]
    together = (one["name"] == other["name"]) & (one["reference"] == other["reference"])
    together &= (one["flag"] ^ other["flag"]) & flags.SECOND_MATE > 0
    together &= (one["flag"] & flags.REVERSE == 0) & (other["flag"] & flags.REVERSE > 0)
    return together & (span > 0) & (span <= p.MAX_FRAGMENT)


def _mated(records: Records) -> tuple[Int64s, Int64s]:
    """The forward and the reverse record of each pair.

    Most aligners point each record at its own mate. The SAM specification has a secondary one point
    at the mate's primary record instead, so those left over are paired by where they lie.
    """
    reverse = records["flag"] & flags.REVERSE > 0
    own, other = records["start"], records["mate_start"]
    where = records["reference"], records["name"]
    stated = np.where(reverse, own, other), np.where(reverse, other, own)
    order = np.lexsort((reverse, *stated, *where))
    pointed = (np.diff(stated[0][order]) == 0) & (np.diff(stated[1][order]) == 0)
    first = np.flatnonzero(pointed & _facing(records, order[:-1], order[1:]))
    rest = np.delete(order, np.append(first, first + 1))
    place = np.where(reverse, records["right"], records["left"])
    rest = rest[np.lexsort((place[rest], where[0][rest], where[1][rest]))]
    near = np.flatnonzero(_facing(records, rest[:-1], rest[1:]))
    return np.append(order[first], rest[near]), np.append(order[first + 1], rest[near + 1])


def _placements(records: Records) -> p.Placements:
    names = np.unique(records["name"])
    records = records[records["reference"] >= 0]
    forward, backward = _mated(records)
    fragment = np.searchsorted(names, records["name"])
    # Penalties from qualities and from edit distances cannot be compared within a fragment.
    inexact = np.bincount(fragment, records["penalty"] == UNKNOWN, len(names)) > 0
    penalty = np.where(inexact[fragment], records["edits"], records["penalty"]).astype(np.int64)
    alone = np.flatnonzero(np.bincount(fragment[forward], minlength=len(names))[fragment] == 0)
    chosen, n = np.concatenate([forward, alone]), len(forward)

    flag, penalty_of_row = records["flag"][chosen], penalty[chosen]
    reverse = flag & flags.REVERSE > 0
    rows = np.empty(len(chosen), p.PLACEMENT)
    rows["transcript"] = records["target"][chosen]
    rows["start"] = np.where(reverse, records["right"][chosen], records["left"][chosen])
    rows["sense"] = reverse == (flag & flags.SECOND_MATE > 0)
    rows["span"] = np.where(reverse, p.RIGHT_MATE, p.LEFT_MATE)
    rows["span"][:n] = records["right"][backward] - records["left"][forward]
    penalty_of_row[:n] += penalty[backward]
    partial = records["clipped"][chosen] > 0
    partial[:n] |= records["clipped"][backward] > 0
    partial[n:] |= flag[n:] & flags.PAIRED > 0

    owner = fragment[chosen]
    least = np.full(len(names), np.iinfo(np.int64).max)
    np.minimum.at(least, owner, penalty_of_row)
    excess = penalty_of_row - least[owner]
    rows["penalty"] = excess.clip(0, 255)
    kinds = np.full(len(names), p.UNALIGNED, np.uint8)
    kinds[owner] = p.PARTIAL
    kinds[owner[(excess == 0) & ~partial]] = p.WHOLE
    kept = np.flatnonzero(excess <= p.MAX_PENALTY)
    kept = kept[np.lexsort((rows["transcript"][kept], owner[kept]))]
    return p.Placements(
        kinds, offsets_of(np.bincount(owner[kept], minlength=len(names))), rows.take(kept)
    )


def _checked_batches(file: AlignmentFile) -> Iterator[Alignments]:
    """Warns at the end if reads that fit several transcripts have only one alignment."""
    aligned = ambiguous = secondary = 0
    for batch in file.batches(sequences=True):
        mapped = batch.flag & flags.UNMAPPED == 0
        aligned += int(mapped.sum())
        ambiguous += int((mapped & ((batch.mapq <= AMBIGUOUS_QUALITY) | (batch.hits > 1))).sum())
        secondary += int(np.count_nonzero(batch.flag & flags.SECONDARY))
        yield batch
    if not secondary and ambiguous > AMBIGUOUS_SHARE * aligned:
        log.warning(
            "%s has only the best alignment of each read, though %.0f%% fit several transcripts, "
            "so isoforms' counts and intervals will be wrong; align with bowtie2 -k 30, or give "
            "the reads",
            *(file.path, 100 * ambiguous / aligned),
        )


def read_placements(
    paths: Sequence[Path], targets: Targets, scratch: BinaryIO, threads: int
) -> Iterator[p.Placements]:
    """`scratch` is a file that may be overwritten."""
    for path in paths:
        scratch.seek(0)
        with AlignmentFile(path, targets.path, threads) as file:
            target_of = targets_of_references(file, targets)
            batches = (_records(batch, target_of, targets) for batch in _checked_batches(file))
            yield from map(_placements, binned(batches, scratch))
