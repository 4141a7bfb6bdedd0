"""Which contig holds each read, while several threads grow contigs at once.

A contig is named by its seed's rank, and the result must be that of growing them one by one in
that order. So a contig takes a read from any later one, which spoils that one, and it notes what it
assumed about earlier ones that were not settled yet. `settling` checks these notes.
"""

from typing import Any

import numpy as np

from bayestx.core.arrays import Bools, Int32s, Int64s
from bayestx.core.intrinsics import compare_and_swap
from bayestx.core.jit import jit

# A claim is a contig's name above a position: the read's start in the contig, above its strand.
NOBODY = 2**31 - 1
FREE = NOBODY << 32
POSITION = 2**32 - 1


@jit(inline=True, internal=True, allocates=False)
def take(claims: Int64s, spoiled: Bools, read: int, claim: int) -> None:
    """Claim a read. That spoils its later owner, or the claimant if an earlier one came between."""
    seen = claims[read]
    while seen >> 32 > claim >> 32:
        if compare_and_swap(claims, read, seen, claim):
            if seen != FREE:
                spoiled[seen >> 32] = True
            return
        seen = claims[read]
    spoiled[claim >> 32] = True


@jit(inline=True, internal=True, allocates=False)
def release(claims: Int64s, read: int, name: int) -> None:
    claim = claims[read]
    if claim >> 32 == name:
        compare_and_swap(claims, read, claim, FREE)


@jit(inline=True, internal=True, allocates=False)
def note(notes: Int32s, value: Any) -> None:
    """Append to a contig's own notes. The first item counts them, stored or not."""
    notes[0] += 1
    if notes[0] < len(notes):
        notes[np.uint64(notes[0])] = value
