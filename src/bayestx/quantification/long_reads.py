"""The evidence of long reads, each of which is one molecule whatever its length.

A placement's `start` is the bases of its transcript before the read, and its `span` those after it.
How likely each is, is learned from the library.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.progress import progress
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.quantification.inference.problem import Evidence
from bayestx.quantification.library.classes import collapse
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.long_bam import genome_placements, transcript_placements
from bayestx.quantification.mapping.targets import Targets

log = logging.getLogger("bayestx")

GAP_EDGES = np.array([0, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 32768])
PRIOR_READS = 2.0  # in each bin
MOST_VOTES = 200  # of one transcript
NOISE_RATE = 1e-12  # keeps every class possible


def _gap_bins(batch: p.Placements) -> Int64s:
    """[2, rows]"""
    return GAP_EDGES.searchsorted([batch.rows["start"], batch.rows["span"]], "right") - 1


def _gap_densities(reads: p.Placements) -> Float64s:
    """[2, bins]: the log density of the 5' and the 3' gap, from each read's snuggest placement."""
    bins = _gap_bins(reads)
    owners = np.arange(len(reads.kinds)).repeat(np.diff(reads.offsets))
    order = np.lexsort((bins.sum(axis=0), reads.rows["penalty"] // (2 * p.NAT), owners))
    best = order[reads.offsets[:-1]]
    targets = reads.rows["transcript"][best]
    votes = np.minimum(MOST_VOTES / np.bincount(targets)[targets], 1.0)
    counts = np.array([np.bincount(side[best], votes, len(GAP_EDGES) - 1) for side in bins])
    density = (counts + PRIOR_READS) / np.diff(GAP_EDGES)
    # A smaller gap is never less likely: transcripts often begin a little before their reads do.
    density = np.maximum.accumulate(density[:, ::-1], axis=1)[:, ::-1]
    return np.log(density / density[:, :1])


def long_read_evidence(
    name: str,
    paths: Sequence[Path],
    targets: Targets,
    genome: Path | None,
    scratch: Path,
    threads: int,
) -> Evidence:
    """From alignments to the transcripts or, with `genome`, to that."""
    batches: list[p.Placements] = []
    for path in paths:
        with AlignmentFile(path, genome or targets.path, threads) as file:
            placed = (
                genome_placements(file, targets, genome, threads)
                if genome
                else transcript_placements(file, targets, scratch)
            )
            batches += progress(placed, "reads", size=lambda batch: len(batch.kinds))
    total = sum(len(batch.kinds) for batch in batches)
    batches = [batch.take(np.flatnonzero(batch.kinds == p.WHOLE)) for batch in batches]
    assigned = sum(len(batch.kinds) for batch in batches)
    stride = 1 + assigned // 200_000
    training = [batch.take(np.arange(0, len(batch.kinds), stride)) for batch in batches]
    densities = _gap_densities(p.join(training)) if assigned else np.zeros((2, len(GAP_EDGES)))
    log.info("%s: long reads, so counts are not corrected for length", name)

    def score(batch: p.Placements) -> Float32s:
        five, three = _gap_bins(batch)
        scores = densities[0, five] + densities[1, three] - batch.rows["penalty"] / p.NAT
        if len(scores):
            scores -= np.maximum.reduceat(scores, batch.offsets[:-1]).repeat(np.diff(batch.offsets))
        return scores.astype(np.float32)

    classes = collapse(score, batches, threads)
    ones = np.ones(len(targets.lengths))
    background = np.full(len(classes.counts), NOISE_RATE)
    dropped: dict[str, float] = {"unaligned": total - assigned}
    return Evidence(classes, background, ones, ones, total, dropped, {"read_type": "long"})
