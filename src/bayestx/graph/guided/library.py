"""Inferring a library's strandedness from its spliced reads."""

import logging
from contextlib import closing
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int8s, Int64s
from bayestx.formats.alignments.reader import BATCH_BYTES, AlignmentFile
from bayestx.formats.alignments.reference_names import check_aligned_to_genome
from bayestx.graph.guided import locus_kernels as kernels
from bayestx.graph.guided.fragments import Fragments, FragmentStream, join_fragments
from bayestx.graph.guided.junctions import Reference, strands_without_library
from bayestx.graph.guided.references import renumbered_batches

log = logging.getLogger("bayestx")

ENOUGH_SPLICED_READS = 10_000
MOST_FRAGMENTS = 500_000  # stop looking for spliced reads in a library that has few
READS_PER_JUNCTION = 20  # no junction votes with more, or one deep gene would decide
FEWEST_VOTES = 20  # a fair coin gives a lopsided result too often in fewer throws
STRANDED_SHARE = 0.85  # stranded kits reach 0.95 or more; unstranded libraries stay near 0.5


class Protocol(NamedTuple):
    strandedness: str  # rf, fr or none
    motifs_known: bool  # whether a junction without a strand has a non-canonical motif


def infer_strandedness(file: AlignmentFile, reference: Reference, stated: str) -> Protocol:
    """What was `stated`, or for auto what the file's first spliced reads show."""
    parts: list[Fragments] = []
    spliced = 0
    with closing(renumbered_batches(file, reference.names, BATCH_BYTES)) as batches:
        stream = FragmentStream(batches, 0, cap=MOST_FRAGMENTS)
        while spliced < ENOUGH_SPLICED_READS and sum(p.size for p in parts) < MOST_FRAGMENTS:
            parts.append(stream.advance())
            spliced += int((np.diff(parts[-1].offsets) > 1).sum())
            if stream.finished:
                break
    check_aligned_to_genome(
        file.path, dict(zip(file.references, file.lengths, strict=True)), spliced > 0
    )
    fragments = join_fragments(parts)
    table, _ = kernels.tally_junctions(fragments.offsets, fragments.blocks, fragments.evidence)
    strands = strands_without_library(table, reference)
    motifs_known = bool(reference.genome or table[:, kernels.TAG_VOTES].any())
    return Protocol(_decide(file, table, strands, stated), motifs_known)


def _decide(file: AlignmentFile, table: Int64s, strands: Int8s, stated: str) -> str:
    reads = table[:, kernels.READS]
    votes = np.minimum(reads, READS_PER_JUNCTION) * (strands != 0)
    if votes.sum() < FEWEST_VOTES:
        if stated == "auto":
            log.warning(
                "%s: too few spliced reads have a known strand to infer strandedness, so it is "
                "taken as none; give --strandedness, or --genome for the splice motifs",
                file.path,
            )
        return "none" if stated == "auto" else stated
    sense = 0.5 + 0.5 * np.average(strands * table[:, kernels.SENSE_VOTES] / reads, weights=votes)
    found = "fr" if sense > STRANDED_SHARE else "rf" if sense < 1 - STRANDED_SHARE else "none"
    evidence = f"read 1 is sense in {sense:.1%} of reads over {np.count_nonzero(votes):,} junctions"
    if stated in ("auto", found):
        log.info("%s: strandedness %s (%s)", file.path, found, evidence)
        return found
    log.warning(
        "%s: STRANDEDNESS IS STATED AS %s BUT THE READS SAY %s (%s); using %s as stated",
        *(file.path, stated, found, evidence, stated),
    )
    return stated
