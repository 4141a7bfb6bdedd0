"""Known transcripts, placed on the genome's line."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.errors import DataError
from bayestx.formats.alignments.reference_names import check_shared_names
from bayestx.formats.stored.graphs import STRAND_SIGNS
from bayestx.formats.tables.annotation import read_annotation
from bayestx.graph.guided.line import POSITION_BITS

log = logging.getLogger("bayestx")


class Known(NamedTuple):
    name: str
    strand: int
    exons: Int64s  # [exons, 2]
    gene_name: str = ""

    @property
    def introns(self) -> list[tuple[int, int]]:
        return list(zip(self.exons[:-1, 1].tolist(), self.exons[1:, 0].tolist(), strict=True))


def place_guide(path: Path, bam: Path, lengths: Mapping[str, int]) -> list[Known]:
    """The guide's transcripts on the BAM's sequences, in order of their starts."""
    transcripts = read_annotation(path)
    if not transcripts:
        raise DataError(f"{path} holds no transcripts; give a GTF or GFF3 file with exon lines")
    check_shared_names(bam, lengths, path, {t.chrom: None for t in transcripts})
    index = {name: at for at, name in enumerate(lengths)}
    placed = []
    for transcript in transcripts:
        if transcript.end <= lengths.get(transcript.chrom, 0):
            exons = np.array(transcript.exons, np.int64) + (
                index[transcript.chrom] << POSITION_BITS
            )
            sign = STRAND_SIGNS[transcript.strand]
            placed.append(Known(transcript.name, sign, exons, transcript.gene_name or ""))
    if left_out := len(transcripts) - len(placed):
        log.warning("%s: %d transcripts lie off the sequences of %s", path, left_out, bam)
    return sorted(placed, key=lambda known: known.exons[0, 0])


def gene_names_of(guide: Sequence[Known]) -> list[str]:
    """As `Graph.known_genes` has them."""
    names = [known.gene_name for known in guide]
    return names if any(names) else []


def guide_extents(guide: Sequence[Known]) -> Int64s:
    return np.array([(k.exons[0, 0], k.exons[-1, 1]) for k in guide], np.int64).reshape(-1, 2)
