"""An index from 16-base words to numbers, and ungapped extension from a shared word."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.hashing import mix
from bayestx.core.intrinsics import leading_zeros, load_word, prefetch, trailing_zeros
from bayestx.core.jit import jit
from bayestx.core.ragged import spans_of
from bayestx.core.sorting import radix_sort
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo.cleaning import DOUBTFUL

WORD = 16
WORD_MASK = 4**WORD - 1
EIGHT_CODES = np.uint64(0x0303030303030303)  # of cleaned bases, without their doubt
PAYLOAD = 2**32 - 1
KEY_BITS = 31
FINDER_BITS = 7
# The index is sorted in parts, told by their keys' first bits, and filled from spans of rows.
PART_BITS = 8
PARTS, PART_SHIFT = 1 << PART_BITS, 32 + KEY_BITS - PART_BITS
SPAN_BASES, MAX_SPANS = 1 << 21, 4096
CONTIG_STRIDE = 3  # contigs are indexed at every third base, so 18 equal bases always show
# A match scores one. Chance then rarely carries an alignment past a splice junction.
MISMATCH, DOUBTFUL_MISMATCH, MAX_DROP = 7, 3, 20


class WordIndex(NamedTuple):
    entries: Array  # sorted int64: a word's key above a 32-bit payload
    directory: Array  # uint32: where the entries whose `key >> shift` is i begin
    shift: int


def build_index(
    entries_of: Callable[[Array, Array, int, int], Array],
    bases: Array,
    offsets: Array,
    threads: int,
) -> WordIndex:
    """`entries_of(bases, offsets, first, past)` gives `word_key(word) << 32 | payload` for the
    words of those rows, by ascending payload. It is called twice for each, which saves
    holding the entries twice.
    """
    spans = spans_of(offsets, max(SPAN_BASES, int(offsets[-1]) // MAX_SPANS))

    def count(span: tuple[int, int]) -> Array:
        return np.bincount(entries_of(bases, offsets, *span) >> PART_SHIFT, minlength=PARTS)

    counts = np.array(list(ordered_map(count, spans, threads)), np.int64).reshape(-1, PARTS)
    starts = offsets_of(counts.T.ravel())[:-1].reshape(PARTS, -1).T
    borders = offsets_of(counts.sum(axis=0))
    entries = np.empty(borders[-1], np.int64)
    bits = max(PART_BITS, len(entries).bit_length() - 2)
    directory = np.empty(2**bits + 1, np.uint32)
    directory[-1] = len(entries)

    def deal(index: int) -> None:
        _deal(entries_of(bases, offsets, *spans[index]), starts[index].copy(), entries)

    def sort(part: int) -> None:
        own = entries[borders[part] : borders[part + 1]]
        radix_sort(own, 32)
        cells = directory[:-1].reshape(PARTS, -1)[part]
        _fill_directory(own, 32 + KEY_BITS - bits, borders[part], cells)

    list(ordered_map(deal, range(len(spans)), threads))
    list(ordered_map(sort, range(PARTS), threads))
    return WordIndex(entries, directory, KEY_BITS - bits)


@jit(allocates=False)
def _deal(fresh: Array, cursors: Array, entries: Array) -> None:
    for entry in fresh:
        part = np.uint64(entry >> PART_SHIFT)
        entries[np.uint64(cursors[part])] = entry
        cursors[part] += 1


@jit(allocates=False)
def _fill_directory(entries: Array, shift: int, before: int, cells: Array) -> None:
    for cell in range(len(cells)):
        cells[cell] = 0
    for entry in entries:
        cells[np.uint64(entry >> shift & len(cells) - 1)] += 1
    for cell in range(len(cells)):
        before, cells[cell] = before + cells[cell], before


@jit(inline=True, internal=True, allocates=False)
def word_key(word: int) -> int:
    return int(np.int64(mix(word) >> np.uint64(64 - KEY_BITS)))


@jit(inline=True, internal=True, allocates=False)
def key_at(bases: Array, start: int, step: int) -> int:
    """The key of the word from `start` on; with a step of -1, of the other strand's."""
    word = 0
    for j in range(WORD):
        word = word << 2 | bases[np.uint64(start + step * j)] & 3
    return word_key(word if step > 0 else word ^ WORD_MASK)


@jit(inline=True, internal=True, allocates=False)
def prefetch_entries(entries: Array, directory: Array, shift: int, key: int) -> None:
    """Start fetching both ends of the cell that `first_entry` will search."""
    cell = np.uint64(key >> shift)
    prefetch(entries, directory[cell])
    prefetch(entries, directory[cell + np.uint64(1)])


@jit(inline=True, internal=True, allocates=False)
def first_entry(entries: Array, directory: Array, shift: int, key: int) -> int:
    """Where the entries of `key` begin, if it has any."""
    cell = np.uint64(key >> shift)
    low, size = (
        np.int64(directory[cell]),
        np.int64(directory[cell + np.uint64(1)] - directory[cell]),
    )
    while size > 0:
        half = size >> 1
        below = entries[np.uint64(low + half)] >> 32 < key
        low += below * (size - half)
        size = half
    return int(low)


def contig_finder(offsets: Array) -> Array:
    """The contig of every 2^FINDER_BITS-th base."""
    positions = np.arange(0, offsets[-1], 1 << FINDER_BITS)
    return (offsets.searchsorted(positions, "right") - 1).astype(np.int32)


@jit(inline=True, internal=True, allocates=False)
def contig_at(offsets: Array, finder: Array, position: int) -> int:
    contig = np.int64(finder[position >> FINDER_BITS])
    while offsets[contig + 1] <= position:
        contig += 1
    return int(contig)


@jit
def contig_entries(bases: Array, offsets: Array, first: int, past: int) -> Array:
    """Words of the contigs, each with its position."""
    entries, size = np.empty((offsets[past] - offsets[first]) // CONTIG_STRIDE + 1, np.int64), 0
    for contig in range(first, past):
        for at in range(offsets[contig], offsets[contig + 1] - WORD + 1, CONTIG_STRIDE):
            entries[size] = key_at(bases, at, 1) << 32 | at
            size += 1
    return entries[:size]


@jit(inline=True, internal=True, allocates=False)
def extend(
    query: Array, at: int, target: Array, other: int, step: int, room: int
) -> tuple[int, int]:
    """The length and score of the best ungapped alignment from `at` and `other`, by `step`."""
    score = best = length = taken = 0
    while taken < room:
        if taken + 8 <= room:  # pass equal bases eight at a time
            low = taken if step > 0 else -taken - 7
            unequal = (load_word(query, at + low) ^ load_word(target, other + low)) & EIGHT_CODES
            equal = (trailing_zeros(unequal) if step > 0 else leading_zeros(unequal)) >> 3
            taken, score = taken + equal, score + equal
            if equal == 8:
                continue
        ours, theirs = query[np.uint64(at + step * taken)], target[np.uint64(other + step * taken)]
        if (ours ^ theirs) & 3:
            if score > best:
                best, length = score, taken
            score -= DOUBTFUL_MISMATCH if (ours | theirs) & DOUBTFUL else MISMATCH
            if score < best - MAX_DROP:
                break
        else:
            score += 1
        taken += 1
    return (room, score) if score > best else (length, best)
