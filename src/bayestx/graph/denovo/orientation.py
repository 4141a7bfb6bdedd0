"""Which way round each gene of an unstranded library reads."""

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.jit import jit

# Sets of codons, a bit each: TAA, TAG and TGA, and the same seen from the other strand.
STOP_CODONS = (1 << 48 | 1 << 50 | 1 << 56, 1 << 60 | 1 << 28 | 1 << 52)


@jit(allocates=False)
def longest_open_frames(bases: Bytes, offsets: Int64s, longest: Int64s) -> None:
    """Fill `longest` [sequences, 2]: the most bases without a stop codon in frame, by strand."""
    for i in range(len(longest)):
        sequence = bases[offsets[i] : offsets[i + 1]]
        for strand in range(2):
            runs = (0, 0, 0)
            codon = 0
            for base in sequence:
                codon = (codon << 2 | base & 3) & 63
                run = 0 if STOP_CODONS[strand] >> codon & 1 else runs[0] + 3
                runs = (runs[1], runs[2], run)
                longest[i, strand] = max(longest[i, strand], run)
