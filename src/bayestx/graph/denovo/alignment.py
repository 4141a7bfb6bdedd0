"""Kernels that align contigs to earlier contigs, and reads to contigs, without gaps."""

from typing import Any

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import CACHE_LINE, prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.cleaning import flip
from bayestx.graph.denovo.words import (
    CONTIG_STRIDE,
    FINDER_BITS,
    PAYLOAD,
    WORD,
    WORD_MASK,
    contig_at,
    extend,
    first_entry,
    prefetch_entries,
    word_key,
)

# `length` bases of `later` from `start` equal those of `earlier` from `earlier_start`, or their
# reverse complement if `flipped`. `copies` is how many other places its words have, on average.
MATCH = np.dtype(
    [
        (name, np.int32)
        for name in ("later", "start", "earlier", "earlier_start", "length", "flipped", "score")
    ]
    + [("alike", np.int32), ("copies", np.float32)]
)
# Places of one word that are counted, and aligned to. The deepest contigs come first, and the true
# place of a repeat shows in its rarer words.
MAX_PLACES, MAX_TRIED = 12, 4
# Past a splice junction two sequences are unrelated; past an equal stretch of two repeats they are
# still alike.
FLANK, MIN_FLANK, ALIKE_SHARE = 30, 12, 0.65
DIAGONALS = 256
AHEAD = 8
SEED_BASES, SEED_SPACING = WORD + CONTIG_STRIDE - 1, 20
MIN_READ_SCORE, MIN_SCORE_SHARE = 20, 0.5
NEAR_PERFECT = 12  # a whole read that loses no more than this is placed without further search
MATE_SCORE = 16  # a read gives up this much, two mismatches, to lie in the same graph as its mate
NOWHERE = -1
DISCARDED, UNALIGNED, ANTISENSE = -1, -2, -3  # why a fragment has no graph


@jit(inline=True, internal=True, allocates=False)
def _align(query: Array, at: int, contigs: Any, other: int) -> tuple[int, ...]:
    """Extend a shared word both ways: the contig, and the query's start, end and score."""
    bases, offsets, finder = contigs
    contig = contig_at(offsets, finder, other)
    left, left_score = extend(query, at - 1, bases, other - 1, -1, min(at, other - offsets[contig]))
    room = min(len(query) - at, offsets[contig + 1] - other)
    right, right_score = extend(query, at, bases, other, 1, room)
    return contig, at - left, at + right, left_score + right_score


@jit(inline=True, internal=True, allocates=False)
def _is_alike(query: Array, at: int, bases: Array, other: int, step: int, room: int) -> bool:
    same, room = 0, min(room, FLANK)
    for j in range(room):
        same += (query[at + step * j] ^ bases[other + step * j]) & 3 == 0
    return room >= MIN_FLANK and same >= ALIKE_SHARE * room


@jit(internal=True, allocates=False)
def _look_up(index: Any, keys: Array, lows: Array) -> None:
    """Fill `lows` with each key's `first_entry`."""
    entries, directory, shift = index
    for at in range(-4 * AHEAD, len(keys)):
        if at + 4 * AHEAD < len(keys):
            prefetch(directory, keys[at + 4 * AHEAD] >> shift)
        if 0 <= at + 2 * AHEAD < len(keys):
            prefetch_entries(entries, directory, shift, keys[at + 2 * AHEAD])
        if at >= 0:
            lows[at] = first_entry(entries, directory, shift, keys[at])


@jit(allocates=False)
def find_matches(contigs: Any, index: Any, first: int, last: int, work: Any, matches: Array) -> int:
    """Match contigs `first` to `last` - 1 with earlier ones; returns how many, room or not."""
    entries = index[0]
    bases, offsets, _ = contigs
    buffer, keys, lows, places, diagonals, reach = work
    found = 0
    for contig in range(first, last):
        own, size = offsets[contig], offsets[contig + 1] - offsets[contig]
        query, words = buffer[:size], size - WORD + 1
        for at in range(size):
            query[at] = bases[own + at]
        for flipped in range(2):
            word, before = 0, found
            for at in range(size):
                word = (word << 2 | query[at] & 3) & WORD_MASK
                keys[max(0, at - WORD + 1)] = word_key(word)
            for slot in range(DIAGONALS):
                reach[slot] = 0
            places[0] = 0
            _look_up(index, keys[: max(words, 0)], lows)
            for at in range(words):
                low, tried = lows[at], 0
                for entry in entries[low : low + MAX_PLACES]:
                    if entry >> 32 != keys[at]:
                        break
                    other = entry & PAYLOAD
                    tried += not own <= other < own + size
                    slot = (other - at) & (DIAGONALS - 1)
                    if other >= own or tried > MAX_TRIED:
                        continue
                    if diagonals[slot] == other - at and at < reach[slot]:
                        continue
                    earlier, start, end, score = _align(query, at, contigs, other)
                    shifted = other - at
                    diagonals[slot], reach[slot] = shifted, end
                    if score < WORD:
                        continue
                    if found < len(matches):
                        match = matches[found]
                        match.later, match.start, match.length = contig, start, end - start
                        match.earlier, match.flipped, match.score = earlier, flipped, score
                        match.earlier_start = shifted + start - offsets[earlier]
                        room = min(start, match.earlier_start)
                        alike = _is_alike(query, start - 1, bases, shifted + start - 1, -1, room)
                        room = min(size - end, offsets[earlier + 1] - shifted - end)
                        match.alike = alike or _is_alike(query, end, bases, shifted + end, 1, room)
                    found += 1
                places[at + 1] = places[at] + tried
            for match in matches[before:found]:
                spanned = match.length - WORD + 1
                seen = places[match.start + spanned] - places[match.start]
                match.copies = CONTIG_STRIDE * seen / max(spanned, CONTIG_STRIDE)
                if flipped:
                    match.start = size - match.start - match.length
            flip(query)
    return found


@jit(internal=True, allocates=False)
def _place_read(
    read: Array, contigs: Any, index: Any, graph_of: Array, wanted: int
) -> tuple[int, ...]:
    """A read's best score as it stands, in graph `wanted` if any; then contig, start and end."""
    entries, directory, shift = index
    best = (0, NOWHERE, 0, 0)
    last, best_diagonal = len(read) - SEED_BASES, -len(read)
    for window in range(0, last + SEED_SPACING if last >= 0 else 0, SEED_SPACING):
        first = min(window, last)
        word = _seed_word(read, first)
        for skip in range(CONTIG_STRIDE):
            prefetch_entries(entries, directory, shift, word_key(word >> 2 * skip & WORD_MASK))
        for skip in range(CONTIG_STRIDE):
            key, at = word_key(word >> 2 * skip & WORD_MASK), first + CONTIG_STRIDE - 1 - skip
            low = first_entry(entries, directory, shift, key)
            for entry in entries[low : low + (MAX_TRIED if wanted == NOWHERE else MAX_PLACES)]:
                if entry >> 32 != key:
                    break
                other = entry & PAYLOAD
                if other - at == best_diagonal or (wanted != NOWHERE and graph_of[other] != wanted):
                    continue
                contig, start, end, score = _align(read, at, contigs, other)
                if score > best[0]:
                    best_diagonal = other - at
                    best = (score, contig, best_diagonal + start, best_diagonal + end)
                    if end - start == len(read) and len(read) - score <= NEAR_PERFECT:
                        return best
    return best


@jit(inline=True, internal=True, allocates=False)
def _seed_word(read: Array, first: int) -> int:
    """CONTIG_STRIDE overlapping words, of which the index has one if a contig has them."""
    word = 0
    for at in range(first, first + SEED_BASES):
        word = word << 2 | read[np.uint64(at)] & 3
    return word


@jit(internal=True, allocates=False)
def _fetch_ahead(reads: Any, first: int, contigs: Any, index: Any, atlas: Any, keys: Array) -> None:
    """Start fetching what the first seeds of the reads from `first` on will lead to."""
    bases, offsets = reads
    entries, directory, shift = index
    count = 0
    for read in range(first, min(first + 2 * AHEAD, len(offsets) - 1)):
        if offsets[read + 1] - offsets[read] >= SEED_BASES:
            word = _seed_word(bases, offsets[read])
            for skip in range(CONTIG_STRIDE):
                keys[count] = word_key(word >> 2 * skip & WORD_MASK)
                prefetch(directory, keys[count] >> shift)
                count += 1
    for key in keys[:count]:
        prefetch_entries(entries, directory, shift, key)
    for key in keys[:count]:
        low = first_entry(entries, directory, shift, key)
        if low < len(entries) and entries[low] >> 32 == key:
            other = entries[low] & PAYLOAD
            prefetch(contigs[2], other >> FINDER_BITS)
            prefetch(atlas[0], other)
            for line in range(other, other + 2 * CACHE_LINE + 1, CACHE_LINE):
                prefetch(contigs[0], line)
                prefetch(atlas[1], line)


def new_placing_work() -> tuple[Array, Array]:
    """Scratch for each mate's score, graph, strand, start and end, and for keys fetched ahead."""
    return np.zeros((2, 5), np.int64), np.empty(2 * AHEAD * CONTIG_STRIDE, np.int64)


@jit(allocates=False)
def place_fragments(
    reads: Any, contigs: Any, index: Any, atlas: Any, stranded: bool, work: Any, out: Array
) -> None:
    """Fill `out` [fragments, 5] with a graph, or the reason for none, and two contig intervals.

    The intervals are those of the contigs as the graph has them: mirrored where `turned`.
    `work` is from `new_placing_work`.
    """
    hits, keys = work
    bases, offsets = reads
    contig_offsets = contigs[1]
    graph_of, joined, turned = atlas
    for i in range(len(out)):
        if i % AHEAD == 0:
            _fetch_ahead(reads, 2 * i, contigs, index, atlas, keys)
        strand = 0
        for turn in range(4):  # the last two seek each read in its mate's graph
            mate, wanted = turn & 1, NOWHERE
            if turn > 1:
                wanted = hits[1 - mate, 1]
                if wanted < 0 or wanted == hits[mate, 1]:
                    continue
            else:
                hits[mate, 0], hits[mate, 1] = 0, UNALIGNED
            read = bases[offsets[2 * i + mate] : offsets[2 * i + mate + 1]]
            needed = max(MIN_READ_SCORE, MIN_SCORE_SHARE * len(read), hits[mate, 0] - MATE_SCORE)
            for _ in range(2):
                if strand:
                    flip(read)
                score, contig, start, end = _place_read(read, contigs, index, graph_of, wanted)
                if strand:
                    flip(read)
                if score >= needed:
                    needed, whole = score + 1, end - start == len(read)
                    start, end = _longest_joined(joined, start, end)
                    graph = graph_of[start] if 2 * (end - start) > len(read) else DISCARDED
                    if turned[contig]:
                        mirror = contig_offsets[contig] + contig_offsets[contig + 1]
                        start, end = mirror - end, mirror - start
                    against = strand ^ turned[contig]
                    hits[mate, 0], hits[mate, 2] = score, against
                    hits[mate, 1] = ANTISENSE if stranded and against else graph
                    hits[mate, 3], hits[mate, 4] = start, end
                    if whole or stranded:
                        break
                strand ^= 1
            strand *= not stranded
        better = int((hits[1, 1] >= 0, hits[1, 0]) > (hits[0, 1] >= 0, hits[0, 0]))
        agree = hits[0, 1] == hits[1, 1] and hits[0, 2] == hits[1, 2]
        out[i, 0] = hits[better, 1]
        out[i, 1], out[i, 2] = hits[better, 3], hits[better, 4]
        out[i, 3], out[i, 4] = hits[1 - better, 3] * agree, hits[1 - better, 4] * agree


@jit(inline=True, internal=True, allocates=False)
def _longest_joined(joined: Array, start: int, end: int) -> tuple[int, int]:
    breaks = 0
    for at in range(start + 1, end):  # vectorises, and most reads have none
        breaks += not joined[np.uint64(at)]
    if not breaks:
        return start, end
    best_start, best_end, run = start, start, start
    for at in range(start + 1, end + 1):
        if at == end or not joined[np.uint64(at)]:
            if at - run > best_end - best_start:
                best_start, best_end = run, at
            run = at
    return best_start, best_end
