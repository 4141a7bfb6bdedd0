"""Which junctions to believe, and on which strand."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Int8s, Int64s
from bayestx.core.sequence import decode
from bayestx.formats.sequences.fasta import Genome
from bayestx.graph.guided import locus_kernels as kernels
from bayestx.graph.guided.line import POSITION_BITS, POSITION_MASK

MIN_ANCHOR = 8  # a shorter stretch matches by chance within an ordinary intron's distance
MIN_SHARE = 0.005  # of the depth at the busier end; the splicing machinery errs this often
# Few real introns are longer, and chance matches grow with distance: ask more of these.
LONG_INTRON = 100_000
DOUBTFUL_ANCHOR = 15
DOUBTFUL_READS = 3
DOUBTFUL_SHARE = 0.05
SURE_VOTES = 3  # reads of a stranded library that outweigh the aligner's guess from the motif
MOTIF_STRANDS = {"GTAG": 1, "GCAG": 1, "ATAC": 1, "CTAC": -1, "CTGC": -1, "GTAT": -1}


@dataclass
class Reference:
    """What is known beyond the reads. `introns` maps the guide's introns to their strands."""

    names: Sequence[str]
    genome: Genome | None = None
    introns: dict[tuple[int, int], int] = field(default_factory=dict)

    def fetch(self, start: int, end: int) -> Bytes:
        assert self.genome is not None
        chrom, position = self.names[start >> POSITION_BITS], start & POSITION_MASK
        return self.genome.fetch(chrom, position, position + end - start)

    def motif_strand(self, donor: int, acceptor: int) -> int:
        if acceptor - donor < 4:
            return 0
        motif = decode(self.fetch(donor, donor + 2)) + decode(self.fetch(acceptor - 2, acceptor))
        return MOTIF_STRANDS.get(motif, 0)


def strands_without_library(table: Int64s, reference: Reference) -> Int8s:
    """int8[junctions]: by the guide, else the aligner's tags, else the splice motif, else 0."""
    strands = np.sign(table[:, kernels.TAG_VOTES]).astype(np.int8)
    if reference.introns or reference.genome:
        for row, (donor, acceptor) in enumerate(table[:, :2].tolist()):
            strands[row] = reference.introns.get((donor, acceptor)) or strands[row]
            if not strands[row] and reference.genome:
                strands[row] = reference.motif_strand(donor, acceptor)
    return strands


def strands_with_library(table: Int64s, stated: Int8s) -> Int8s:
    votes = table[:, kernels.SENSE_VOTES]
    by_library = (np.abs(votes) >= SURE_VOTES) | (stated == 0)
    return np.where(by_library, np.where(votes < 0, -1, 1), stated).astype(np.int8)


def credible(table: Int64s, stated: Int8s, depth: Int64s, motifs_known: bool) -> Bools:
    """bool[junctions]. `depth` counts the reads over the base beside the busier end."""
    reads, anchor = table[:, kernels.READS], table[:, kernels.ANCHOR]
    doubtful = table[:, kernels.ACCEPTOR] - table[:, kernels.DONOR] > LONG_INTRON
    doubtful |= table[:, kernels.UNIQUE_READS] == 0
    if motifs_known:
        doubtful |= stated == 0
    strong = (reads >= DOUBTFUL_READS) & (anchor >= DOUBTFUL_ANCHOR)
    strong &= reads >= DOUBTFUL_SHARE * depth
    return (anchor >= MIN_ANCHOR) & (reads >= MIN_SHARE * depth) & (strong | ~doubtful)
