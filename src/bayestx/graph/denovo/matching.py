"""Ungapped matches between each contig and the earlier, deeper ones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import spans_of
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo.kmer_index import (
    CONTIG_STRIDE,
    KMER_MASK,
    PAYLOAD,
    IndexedContigs,
    K,
    KmerIndex,
    align,
    first_entry,
    kmer_key,
    prefetch_cell,
    prefetch_entries,
)
from bayestx.graph.denovo.sequences import flip

# `length` bases of `later` from `start` equal those of `earlier` from `earlier_start`, or their
# reverse complement if `flipped`. `copies` is how many other places its k-mers have, on average.
MATCH = np.dtype(
    [
        (name, np.int32)
        for name in ("later", "start", "earlier", "earlier_start", "length", "flipped", "score")
    ]
    + [("alike", np.int32), ("copies", np.float32)]
)
Matches = NDArray[np.void]

# Places of one k-mer that are counted, and aligned to. The deepest contigs come first, and the true
# place of a repeat shows in its rarer k-mers.
MAX_PLACES, MAX_TRIED = 12, 4
# Past a splice junction two sequences are unrelated; past an equal stretch of two repeats they are
# still alike.
FLANK, MIN_FLANK, ALIKE_SHARE = 30, 12, 0.65
DIAGONALS = 256
AHEAD = 16  # look-ups in flight
CALL_BASES = 1 << 18


class _Scratch(NamedTuple):
    """For one strand of one contig."""

    query: Bytes
    keys: Int64s  # of the k-mer at each base
    entries: Int64s  # each key's `first_entry`
    places: Int64s  # the other places that the k-mers before each base have
    diagonals: Int64s  # [DIAGONALS]: those aligned lately, by their lowest bits
    reach: Int64s  # [DIAGONALS]: where each of those alignments ends


def all_matches(contigs: IndexedContigs, threads: int) -> Iterator[Matches]:
    """The matches of a run of contigs at a time."""
    lengths = np.diff(contigs.offsets)

    def search(span: tuple[int, int]) -> Matches:
        size = lengths[slice(*span)].max() + 1
        scratch = _Scratch(
            np.empty(size, np.uint8),
            *np.empty((3, size), np.int64),
            *np.zeros((2, DIAGONALS), np.int64),
        )
        matches = np.empty(0, MATCH)
        found = CALL_BASES // 8
        while found > len(matches):
            matches = np.empty(found, MATCH)
            found = _match_contigs(contigs, *span, scratch, matches)
        return matches[:found]

    return ordered_map(search, spans_of(contigs.offsets, CALL_BASES), threads)


@jit(internal=True, allocates=False)
def _look_up(index: KmerIndex, query: Bytes, scratch: _Scratch) -> None:
    """Fill `keys` and `entries`."""
    keys = scratch.keys
    kmer = 0
    for at in range(len(query)):
        kmer = (kmer << 2 | query[at] & 3) & KMER_MASK
        keys[max(0, at - K + 1)] = kmer_key(kmer)
    count = len(query) - K + 1
    for at in range(-2 * AHEAD, count):
        if at + 2 * AHEAD < count:
            prefetch_cell(index, keys[at + 2 * AHEAD])
        if 0 <= at + AHEAD < count:
            prefetch_entries(index, keys[at + AHEAD])
        if at >= 0:
            scratch.entries[at] = first_entry(index, keys[at])


@jit(inline=True, internal=True, allocates=False)
def _is_alike(query: Bytes, at: int, bases: Bytes, other: int, step: int, limit: int) -> bool:
    limit = min(limit, FLANK)
    same = 0
    for j in range(limit):
        same += (query[at + step * j] ^ bases[other + step * j]) & 3 == 0
    return limit >= MIN_FLANK and same >= ALIKE_SHARE * limit


@jit(inline=True, internal=True, allocates=False)
def _has_alike_flank(query: Bytes, contigs: IndexedContigs, match: Any) -> bool:
    start, end = match.start, match.start + match.length
    other_start = contigs.offsets[match.earlier] + match.earlier_start
    other_end = other_start + match.length
    before = min(start, match.earlier_start)
    after = min(len(query) - end, contigs.offsets[match.earlier + 1] - other_end)
    if _is_alike(query, start - 1, contigs.bases, other_start - 1, -1, before):
        return True
    return _is_alike(query, end, contigs.bases, other_end, 1, after)


@jit(internal=True, allocates=False)
def _match_strand(contigs: IndexedContigs, contig: int, scratch: _Scratch, matches: Matches) -> int:
    """Match `scratch.query` with the contigs before `contig`; returns how many, stored or not."""
    own_start, own_end = contigs.offsets[contig], contigs.offsets[contig + 1]
    query = scratch.query[: own_end - own_start]
    _look_up(contigs.kmers, query, scratch)
    for slot in range(DIAGONALS):
        scratch.reach[slot] = 0
    scratch.places[0] = 0
    found = 0
    for at in range(len(query) - K + 1):
        places = 0
        for entry in contigs.kmers.entries[scratch.entries[at] :][:MAX_PLACES]:
            if entry >> 32 != scratch.keys[at]:
                break
            other = entry & PAYLOAD
            places += not own_start <= other < own_end
            if other >= own_start or places > MAX_TRIED:
                continue
            diagonal = other - at
            slot = diagonal & (DIAGONALS - 1)
            if scratch.diagonals[slot] == diagonal and at < scratch.reach[slot]:
                continue
            earlier, start, end, score = align(query, at, contigs, other)
            scratch.diagonals[slot] = diagonal
            scratch.reach[slot] = end
            if score < K:
                continue
            if found < len(matches):
                match = matches[found]
                match.later = contig
                match.start = start
                match.length = end - start
                match.earlier = earlier
                match.earlier_start = diagonal + start - contigs.offsets[earlier]
                match.score = score
                match.alike = _has_alike_flank(query, contigs, match)
            found += 1
        scratch.places[at + 1] = scratch.places[at] + places
    for match in matches[:found]:
        kmers = match.length - K + 1
        seen = scratch.places[match.start + kmers] - scratch.places[match.start]
        match.copies = CONTIG_STRIDE * seen / max(kmers, CONTIG_STRIDE)
    return found


@jit(allocates=False)
def _match_contigs(
    contigs: IndexedContigs, first: int, past: int, scratch: _Scratch, matches: Matches
) -> int:
    """Returns how many matches the contigs from `first` to `past` have, stored or not."""
    found = 0
    for contig in range(first, past):
        bases = contigs.bases[contigs.offsets[contig] : contigs.offsets[contig + 1]]
        for at in range(len(bases)):
            scratch.query[at] = bases[at]
        for flipped in range(2):
            before = found
            found += _match_strand(contigs, contig, scratch, matches[found:])
            for match in matches[before:found]:
                match.flipped = flipped
                if flipped:
                    match.start = len(bases) - match.start - match.length
            flip(scratch.query[: len(bases)])
    return found
