"""What kind of long reads a file holds: how accurate they are, and whether they are oriented."""

import logging
from contextlib import closing
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int8s, Int64s
from bayestx.formats.alignments.batches import Alignments
from bayestx.formats.alignments.read_types import aligned_lengths
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.formats.alignments.reference_names import check_aligned_to_genome
from bayestx.graph.guided.references import renumbered_batches
from bayestx.graph.guided.splice_sites import Reference
from bayestx.graph.long_reads.motifs import splice_motifs
from bayestx.graph.long_reads.reads import DELETION, INSERTION, directions, primary_rows, reads_of

log = logging.getLogger("bayestx")

ENOUGH_READS = 3000
PEEK_BYTES = 1 << 20
FEWEST_VOTES = 20  # a fair coin gives a lopsided result too often in fewer throws
ORIENTED_SHARE = 0.9
ACCURATE = 0.015  # errors a base; HiFi reads have fewer, and most Nanopore reads more
ERRORS_AN_INDEL = 1.6  # for files without NM tags: most errors of long reads are indels
ADAPTER_BASES = 25  # a median clip above this at both ends is an adapter's
DIRECT_SHARE = 0.99  # direct RNA is only ever read as sense
POLARITIES = {"fr": 1, "rf": -1, "none": 0}


class LongLibrary(NamedTuple):
    protocol: str  # what the reads look like; only the next two affect the result
    strandedness: str  # fr if the reads are sense, rf if antisense, none if either
    error_rate: float

    @property
    def polarity(self) -> int:
        return POLARITIES[self.strandedness]


def _errors(batch: Alignments, rows: Int64s) -> Int64s:
    operations = batch.cigar & 15
    sizes = (batch.cigar >> 4) * ((operations == INSERTION) | (operations == DELETION))
    indels = np.diff(np.append(0, sizes.cumsum(dtype=np.int64))[batch.cigar_offsets])
    guessed = (ERRORS_AN_INDEL * indels).astype(np.int64)
    return np.where(batch.mismatches >= 0, batch.mismatches, guessed)[rows]


def _senses(batch: Alignments, rows: Int64s, reference: Reference) -> Int8s:
    """+1 for a read that runs as its transcript does, -1 for the reverse, 0 if nothing tells."""
    reads = reads_of(batch, 0, 0, 0.0)
    strands = np.where(reads.tagged, reads.tagged, reads.strand)
    if reference.genome:
        blocks = reads.before_junctions
        motifs = splice_motifs(reference, reads.blocks[blocks, 1], reads.blocks[blocks + 1, 0])
        votes = np.bincount(reads.owners[blocks], motifs.strands, reads.size)
        strands = np.where(votes, np.sign(votes), strands)
    return (strands * directions(batch, rows)).astype(np.int8)


def describe_library(file: AlignmentFile, reference: Reference, stated: str) -> LongLibrary:
    """From the file's first reads. `stated` is a strandedness, or auto."""
    columns = [np.empty((0, 5))]
    batches = renumbered_batches(file, reference.names, PEEK_BYTES, sequences=True, packed=True)
    with closing(batches):
        for batch in batches:
            rows = primary_rows(batch)
            lengths = aligned_lengths(batch)[rows]
            rates = _errors(batch, rows) / lengths
            spliced = np.diff(batch.block_offsets)[rows] > 1
            clips = batch.clips[rows].min(axis=1)
            senses = _senses(batch, rows, reference)
            columns.append(np.column_stack((lengths, rates, spliced, clips, senses)))
            if sum(map(len, columns)) >= ENOUGH_READS:
                break
    lengths, rates, spliced, clips, senses = np.concatenate(columns).T
    sizes = dict(zip(file.references, file.lengths, strict=True))
    check_aligned_to_genome(file.path, sizes, bool(spliced.any()))
    if not len(lengths):
        return LongLibrary("unknown", "none" if stated == "auto" else stated, 0.0)

    votes = senses[senses != 0]
    sense = float(np.mean(votes > 0)) if len(votes) >= FEWEST_VOTES else 0.5
    found = "fr" if sense >= ORIENTED_SHARE else "rf" if sense <= 1 - ORIENTED_SHARE else "none"
    error_rate = round(float(np.median(rates)), 3)
    if error_rate <= ACCURATE:
        protocol = "Iso-Seq or other accurate cDNA"
    elif sense >= DIRECT_SHARE and np.median(clips) < ADAPTER_BASES:
        protocol = "direct RNA or trimmed cDNA"
    else:
        protocol = "Nanopore cDNA"
    library = LongLibrary(protocol, found if stated == "auto" else stated, error_rate)
    log.info(
        "%s: long reads, taken for %s (median %.0f bases, %.1f%% errors, %s)",
        *(file.path, protocol, np.median(lengths), 100 * error_rate),
        "oriented" if library.polarity else "not oriented",
    )
    if library.strandedness != found and len(votes) >= FEWEST_VOTES:
        log.warning(
            "%s: strandedness is stated as %s, but %.0f%% of the reads are sense; using %s",
            *(file.path, stated, 100 * sense, stated),
        )
    return library
