"""What a read is made of, taken from a BAM record's packed bases without unpacking them."""

import numpy as np

from bayestx.core.arrays import Bytes
from bayestx.core.intrinsics import load_word, popcount
from bayestx.core.jit import jit

GC_PERCENT, LEADING_T, TRAILING_A = range(3)
NIBBLE_A, NIBBLE_T = 1, 8
C_AND_G_BITS = 0x6666666666666666
LOW_BITS = 0x1111111111111111
# A run goes on through one other base in four, and ends after two in a row.
RUN_MISMATCH = 3
RUN_DROP = 5


@jit(inline=True, internal=True, allocates=False)
def _run(data: Bytes, bases_at: int, first: int, step: int, size: int, nibble: int) -> int:
    score = best = length = 0
    for count in range(min(size, 30_000)):
        index = first + step * count
        base = data[bases_at + (index >> 1)] >> (0 if index & 1 else 4) & 15
        score += 1 if base == nibble else -RUN_MISMATCH
        if score > best:
            best = score
            length = count + 1
        elif score < best - RUN_DROP:
            break
    return length


@jit(inline=True, internal=True, allocates=False)
def composition(data: Bytes, bases_at: int, size: int, runs: bool) -> tuple[int, int, int]:
    """GC_PERCENT, which is -1 with too few bases or with '=' among them, and the two `runs`."""
    gc_bases = letters = leading = trailing = 0
    for sixteen in range(size // 16):
        nibbles = load_word(data, bases_at + 8 * sixteen)
        letters += popcount(nibbles)  # '=' has no bit, and a base has one
        bits = nibbles & np.uint64(C_AND_G_BITS)
        gc_bases += popcount((bits >> np.uint64(1) ^ bits >> np.uint64(2)) & np.uint64(LOW_BITS))
    if runs:
        leading = _run(data, bases_at, 0, 1, size, NIBBLE_T)
        trailing = _run(data, bases_at, size - 1, -1, size, NIBBLE_A)
    counted = size - size % 16
    percent = int(100 * gc_bases / counted + 0.5) if letters >= counted > 0 else -1
    return percent, leading, trailing
