"""Scores an outside aligner's records as our own aligner would."""

from bayestx.core.arrays import Bytes, Int64s, UInt32s
from bayestx.core.jit import jit
from bayestx.core.sequence import N
from bayestx.formats.alignments.bam_kernels import ON_READ, ON_REFERENCE, SKIP
from bayestx.quantification.mapping.placements import GAP_BASE, GAP_OPEN
from bayestx.quantification.mapping.seeds import bases_at

INSERTION = 1  # then deletion and skip
UNKNOWN = -1


@jit(allocates=False)
def score_records(
    packed: Bytes,
    spans: Int64s,
    cigar_offsets: Int64s,
    cigar: UInt32s,
    base_offsets: Int64s,
    bases: Bytes,
    costs: Bytes,
    penalties: Int64s,
) -> None:
    """Penalties for mismatches and gaps, or UNKNOWN for a record that lacks its sequence.

    spans[n, 2] are each record's start and its transcript's end in `packed`. `costs` is each
    base's penalty if it is wrong.
    """
    for record in range(len(spans)):
        position, at, penalty = spans[record, 0], base_offsets[record], 0
        for operation in cigar[cigar_offsets[record] : cigar_offsets[record + 1]]:
            kind, size = int(operation & 15), int(operation >> 4)
            on_read, on_reference = (ON_READ >> kind) & 1, (ON_REFERENCE >> kind) & 1
            if on_read and on_reference:
                if at + size > base_offsets[record + 1] or position + size > spans[record, 1]:
                    penalty = UNKNOWN
                    break
                for i in range(size):
                    if bases[at + i] != bases_at(packed, position + i, 1) and bases[at + i] != N:
                        penalty += costs[at + i]
            elif INSERTION <= kind <= SKIP:
                penalty += GAP_OPEN + GAP_BASE * size
            at, position = at + on_read * size, position + on_reference * size
        penalties[record] = penalty
