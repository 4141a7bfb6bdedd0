"""What the alignments say of a graph's junctions and ends, beyond the counts of its classes.

Where nothing was measured (de novo graphs, files of version 1, edges that are no junction), every
field has its NEUTRAL value, and a junction's `reads` is zero.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s
from bayestx.core.jit import jit

UNKNOWN_MOTIF, GT_AG, GC_AG, AT_AC, OTHER_MOTIF = range(5)
FULL_CLEARANCE = 1000  # bases; no further is looked


class JunctionEvidence(NamedTuple):
    """Each field is float32[edges]. An anchor is a read's aligned bases on its shorter side."""

    reads: Float32s  # that cross it, in all samples
    longest_anchor: Float32s
    mean_anchor: Float32s
    multi_mapped: Float32s  # their share with other alignments, or a mapping quality that says so
    distinct_starts: Float32s  # among them, up to 64
    motif: Float32s  # UNKNOWN_MOTIF without a genome
    donor_strength: Float32s  # nats above the sample's typical site; zero without a genome
    acceptor_strength: Float32s
    repeat_similarity: Float32s  # the identity of an exon's edge with the intron's far end


class EndEvidence(NamedTuple):
    """Each field is float32[segments, 2], for a segment's left and right edge."""

    tails: Float32s  # fragments that end there in a poly(A) tail which the genome lacks
    clearance: Float32s  # at a dead end, the bases to the next read; else FULL_CLEARANCE
    uncovered: Float32s  # the segment's bases that no read covers, the same on both sides


@jit(inline=True, internal=True)
def junction_fields(table: Float32s) -> JunctionEvidence:
    return JunctionEvidence(
        table[0], table[1], table[2], table[3], table[4], table[5], table[6], table[7], table[8]
    )


@jit(inline=True, internal=True)
def end_fields(table: Float32s) -> EndEvidence:
    return EndEvidence(table[0], table[1], table[2])


NEUTRAL_JUNCTION = {
    "reads": 0,
    "longest_anchor": 35,
    "mean_anchor": 22,
    "multi_mapped": 0,
    "distinct_starts": 0,
    "motif": UNKNOWN_MOTIF,
    "donor_strength": 0,
    "acceptor_strength": 0,
    "repeat_similarity": 0.4,
}
NEUTRAL_END = {"tails": 0, "clearance": FULL_CLEARANCE, "uncovered": 0}
_JUNCTION = np.array([NEUTRAL_JUNCTION[name] for name in JunctionEvidence._fields], np.float32)
_END = np.array([NEUTRAL_END[name] for name in EndEvidence._fields], np.float32)


def neutral_junctions(edges: int) -> Float32s:
    """float32[fields of JunctionEvidence, edges]"""
    return _JUNCTION.repeat(edges).reshape(len(_JUNCTION), edges)


def neutral_ends(segments: int) -> Float32s:
    """float32[fields of EndEvidence, segments, 2]"""
    return _END.repeat(2 * segments).reshape(len(_END), segments, 2)
