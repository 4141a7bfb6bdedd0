"""Which contig holds each read, while several threads grow contigs at once.

A contig is named by its seed's rank, and the result must be that of growing them one by one in
that order. So a contig takes a read from any later one, which spoils that one, and it notes what it
assumed about earlier ones that were not settled yet. `first_unsound` checks these notes in order,
and the few contigs that fail are grown again.
"""

from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import compare_and_swap, prefetch
from bayestx.core.jit import jit

# A claim is a contig's name above a spot: the read's start in the contig, above its strand.
NOBODY = 2**31 - 1
FREE = NOBODY << 32
SPOT = 2**32 - 1
# Items of `Drafts.used`.
SEEDS, BASES, NOTES = range(3)
AHEAD = 16


class Drafts(NamedTuple):
    """The contigs of one round, in the order in which they were finished."""

    bases: Array
    depth: Array
    notes: Array  # each read that a contig enlisted, and as ~read each that it left to another
    spans: Array  # [seeds of the round, 4]: a contig's range of bases, and of notes
    spoiled: Array  # [seeds of the round]
    barred_by: Array  # [reads], through all rounds: the first contig to bar each from seeding
    used: Array  # the seeds, bases and notes handed out so far


@jit(inline=True, internal=True, allocates=False)
def reserve(used: Array, kind: int, amount: int) -> int:
    """Add `amount` to `used[kind]`, and return what it was."""
    while True:
        before = used[kind]
        if compare_and_swap(used, kind, before, before + amount):
            return int(before)


@jit(inline=True, internal=True, allocates=False)
def take(claims: Array, spoiled: Array, first: int, read: int, seen: int, claim: int) -> None:
    """Replace the claim `seen` on a read. `spoiled` begins with the contig named `first`."""
    if not compare_and_swap(claims, read, seen, claim):
        spoiled[(claim >> 32) - first] = True
    elif seen != FREE:
        spoiled[(seen >> 32) - first] = True


@jit(inline=True, internal=True, allocates=False)
def release(claims: Array, read: int, name: int) -> None:
    claim = claims[read]
    if claim >> 32 == name:
        compare_and_swap(claims, read, claim, FREE)


@jit(inline=True, internal=True, allocates=False)
def note(notes: Array, value: Any) -> None:
    """Append to a contig's own notes. The first item counts them, room or not."""
    notes[0] += 1
    if notes[0] < len(notes):
        notes[np.uint64(notes[0])] = value


@jit(allocates=False)
def first_unsound(claims: Array, seeds: Array, drafts: Drafts, first: int, name: int) -> int:
    """Settle the round's contigs from `name` on, up to one that must be grown again.

    Returns its name, or that of the first seed after the round.
    """
    spans, past = drafts.spans, first + len(drafts.spans)
    while name < past:
        row = name - first
        notes = drafts.notes[spans[row, 2] : spans[row, 3]]
        may_seed = drafts.barred_by[seeds[name]] >= name
        sound = len(notes) > 0 and may_seed and not drafts.spoiled[row]
        for at in range(len(notes) if sound else 0):
            ahead = notes[min(at + AHEAD, len(notes) - 1)]
            prefetch(claims, max(ahead, ~ahead))
            sound &= (claims[max(notes[at], ~notes[at])] >> 32 < name) == (notes[at] < 0)
        if not sound:
            for read in notes:
                if read >= 0:
                    release(claims, read, name)
            spans[row, 0] = spans[row, 1] = spans[row, 2] = spans[row, 3] = 0
            drafts.spoiled[row] = False
            if may_seed and claims[seeds[name]] >> 32 > name:
                break
        name += 1
    return name
