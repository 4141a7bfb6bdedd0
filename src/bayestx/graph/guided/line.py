"""One integer for a place in the genome, so that a batch can span many sequences and both strands.

The low bits hold the position, the next the sequence's index, and one high bit the minus strand of
a stranded library.
"""

POSITION_BITS = 32
POSITION_MASK = (1 << POSITION_BITS) - 1
MINUS = 1 << 61
END_OF_GENOME = 1 << 60
