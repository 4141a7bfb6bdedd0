"""Placements of long reads, from their alignments to the transcripts or to the genome."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int64s, Ints, Records, offsets_of
from bayestx.core.ragged import gather_rows
from bayestx.core.threads import ordered_map
from bayestx.formats.alignments import bam_kernels as flags
from bayestx.formats.alignments.reader import AlignmentFile, Alignments
from bayestx.formats.alignments.reference_names import check_same_genome
from bayestx.formats.sequences.fasta import Genome
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.bam import RECORD, binned, targets_of_references
from bayestx.quantification.mapping.long_seeds import index_targets, place_reads
from bayestx.quantification.mapping.seeds import pack
from bayestx.quantification.mapping.targets import Targets

# An alignment scores its read's aligned bases, less this for each edit. Errors come in runs, so a
# point of score is worth much less than a nat.
EDIT_POINTS = 2
NATS_A_POINT = 0.3
LONGEST_GAP = np.iinfo(np.int16).max
FETCH_GAP = 50_000  # blocks nearer than this are read from the genome at once


def _placements(
    reads: int, owners: Int64s, targets: Ints, gaps: Int64s, penalties: Float64s
) -> p.Placements:
    """From rows in any order. `gaps` is [rows, 2], and `penalties` are in nats."""
    least = np.full(reads, np.inf)
    np.minimum.at(least, owners, penalties)
    excess = np.rint(p.NAT * (penalties - least[owners]))
    kept = np.flatnonzero(excess <= p.MAX_PENALTY)
    kept = kept[np.argsort(owners[kept], kind="stable")]
    rows = np.zeros(len(kept), p.PLACEMENT)
    rows["transcript"] = targets[kept]
    rows["start"], rows["span"] = gaps[kept].clip(0, LONGEST_GAP).T
    rows["penalty"] = excess[kept]
    kinds = np.where(least < np.inf, p.WHOLE, p.UNALIGNED).astype(np.uint8)
    return p.Placements(kinds, offsets_of(np.bincount(owners[kept], minlength=reads)), rows)


def _records(batch: Alignments, target_of: Int64s) -> Records:
    """RECORDs in which `left` and `right` are the alignment's ends, and `start` is its score."""
    operations, sizes = batch.cigar & 15, batch.cigar >> 4
    on_read = sizes * np.isin(operations, (0, 1, 7, 8))  # M, I, = and X
    aligned = np.diff(offsets_of(on_read)[batch.cigar_offsets])
    unusable = batch.flag & (flags.UNMAPPED | flags.QC_FAILED | flags.SUPPLEMENTARY) > 0
    records = np.zeros(len(aligned), RECORD)
    records["name"] = batch.name_hash
    records["target"] = np.where(unusable, -1, target_of[batch.reference])
    records["left"], records["right"] = batch.start, batch.end
    records["start"] = aligned - EDIT_POINTS * np.maximum(batch.mismatches, 0)
    return records


def transcript_placements(
    file: AlignmentFile, targets: Targets, scratch: Path
) -> Iterator[p.Placements]:
    target_of = targets_of_references(file, targets)
    with tempfile.TemporaryFile(dir=scratch) as spool:
        batches = (_records(batch, target_of) for batch in file.batches(sequences=True))
        for records in binned(batches, spool):
            names = np.unique(records["name"])
            records = records[records["target"] >= 0]
            owners = names.searchsorted(records["name"])
            after = targets.lengths[records["target"]] - records["right"]
            gaps = np.column_stack((records["left"], after))
            penalties = -NATS_A_POINT * records["start"]
            yield _placements(len(names), owners, records["target"], gaps, penalties)


def _spliced(genome: Genome, chrom: str, blocks: Int64s) -> Bytes:
    """The genome under the blocks, end to end."""
    offsets = offsets_of(blocks[:, 1] - blocks[:, 0])
    bases = np.empty(offsets[-1], np.uint8)
    order = np.argsort(blocks[:, 0], kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(blocks[order, 0]) > FETCH_GAP) + 1):
        low = int(blocks[group[0], 0])
        stretch = genome.fetch(chrom, low, int(blocks[group, 1].max()))
        places = gather_rows(offsets, group)[1]
        shifts = (blocks[group, 0] - low - offsets[group]).repeat(np.diff(offsets)[group])
        bases[places] = stretch[places + shifts]
    return bases


def genome_placements(
    file: AlignmentFile, targets: Targets, path: Path, threads: int
) -> Iterator[p.Placements]:
    """The genome under a read's alignment is the read without its errors, so seeds place it."""
    genome = Genome(path)
    lengths = dict(zip(file.references, file.lengths, strict=True))
    check_same_genome(file.path, lengths, path, genome.lengths)
    index = index_targets(targets)
    on_genome = np.array([name in genome.lengths for name in file.references])

    def corrected(batch: Alignments) -> tuple[int, Bytes, Int64s]:
        primary = batch.flag & (flags.SECONDARY | flags.SUPPLEMENTARY) == 0
        usable = batch.flag & (flags.UNMAPPED | flags.QC_FAILED) == 0
        rows = np.flatnonzero(primary & usable & on_genome[batch.reference])
        parts, sizes = [np.empty(0, np.uint8)], [np.empty(0, np.int64)]
        for reference in np.unique(batch.reference[rows]):
            offsets, at = gather_rows(batch.block_offsets, rows[batch.reference[rows] == reference])
            blocks = batch.blocks[at]
            parts.append(_spliced(genome, file.references[reference], blocks))
            sizes.append(np.diff(offsets_of(blocks[:, 1] - blocks[:, 0])[offsets]))
        offsets = offsets_of(np.concatenate(sizes))
        padding = np.zeros(-offsets[-1] % 4 + 32, np.uint8)
        return int(primary.sum()), pack(np.concatenate([*parts, padding])), offsets

    def place(reads: tuple[int, Bytes, Int64s]) -> p.Placements:
        count, packed, offsets = reads
        hits, penalties = place_reads(index, packed, offsets)
        return _placements(count, hits[:, 0], hits[:, 1], hits[:, 2:], penalties)

    yield from ordered_map(place, map(corrected, file.batches()), threads)
