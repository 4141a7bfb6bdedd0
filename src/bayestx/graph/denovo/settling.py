"""Kernels that share the growth of contigs among threads.

One thread at a time settles contigs in the order of their names. It keeps a draft whose notes still
hold, and grows any other contig itself. Meanwhile the other threads draft later ones.
"""

from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.intrinsics import compare_and_swap, prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.claims import NOBODY, note, release
from bayestx.graph.denovo.growth import LONGEST_CONTIG, consensus, grow

SEEDS_AT_ONCE = 32  # neighbouring seeds are often mates, which two threads would fight over
AHEAD = 16
# A contig that gives up this many reads, and this many for each that it keeps, is lost in a repeat.
# Each of those reads would seed another such, so they are barred from seeding. They may still join.
LOST_READS, LOST_PER_KEPT = 2000, 10
# Items of `Round.counters`. From WORKING_ON on, each thread has the first name it may yet draft.
FIRST, HANDED_OUT, SETTLED, SETTLING, BASES, NOTES, KEPT, WORKING_ON = range(8)
# Columns of `Round.spans`. The first BARRING notes are those of reads to bar.
START, END, FIRST_NOTE, PAST_NOTE, BARRING, SPAN_COLUMNS = range(6)


class Seeds(NamedTuple):
    reads: Array  # by name
    spoiled: Array  # by name
    barred: Array  # by read
    suspect: Array  # by read: barred, or a draft would bar it, so not worth drafting from


class Round(NamedTuple):
    """The drafts of consecutive seeds from the FIRST, and the contigs KEPT from or for them."""

    counters: Array
    bases: Array
    depth: Array
    notes: Array  # each read that a draft enlisted, and as ~read each that it left to another
    spans: Array  # [seeds of the round, SPAN_COLUMNS]
    kept_bases: Array
    kept_depth: Array
    kept_offsets: Array
    kept_names: Array


@jit(inline=True, internal=True, allocates=False)
def _add(counters: Array, item: int, amount: int) -> int:
    """Returns what the counter was. Adding 0 also shows all that was written before it changed."""
    while True:
        before = counters[item]
        if compare_and_swap(counters, item, before, before + amount):
            return int(before)


@jit(inline=True, internal=True, allocates=False)
def _publish(counters: Array, item: int, value: int) -> None:
    """For a counter that no other thread changes meanwhile."""
    compare_and_swap(counters, item, counters[item], value)


@jit(inline=True, internal=True, allocates=False)
def _is_half_full(round_: Round) -> bool:
    counters = round_.counters
    bases = max(counters[BASES], round_.kept_offsets[counters[KEPT]])
    return bool(2 * bases >= len(round_.bases) or 2 * counters[NOTES] >= len(round_.notes))


@jit(inline=True, internal=True, allocates=False)
def _is_worth_drafting(claims: Array, seeds: Seeds, name: int) -> bool:
    return bool(claims[seeds.reads[name]] >> 32 > name and not seeds.suspect[seeds.reads[name]])


@jit(inline=True, internal=True, allocates=False)
def _mark(marks: Array, notes: Array) -> None:
    for read in notes:
        if read >= 0:
            marks[read] = True


@jit(inline=True, internal=True, allocates=False)
def _keep(round_: Round, name: int, size: int) -> int:
    """Add a settled contig, and return where its bases go."""
    kept = round_.counters[KEPT]
    start = round_.kept_offsets[kept]
    if size:
        round_.kept_names[kept], round_.kept_offsets[kept + 1] = name, start + size
        _publish(round_.counters, KEPT, kept + 1)
    return int(start)


@jit(internal=True, allocates=False)
def _settle(claims: Array, seeds: Seeds, round_: Round, past: int) -> int:
    """Settle what no thread still drafts before `past`, up to a contig that must be grown.

    Returns its name, or else NOBODY.
    """
    counters, wanted = round_.counters, NOBODY
    past = min(past, _add(counters, HANDED_OUT, 0))
    for item in range(WORKING_ON, len(counters)):
        past = min(past, _add(counters, item, 0))
    name, room = counters[SETTLED], len(round_.kept_bases) - LONGEST_CONTIG
    while name < past and round_.kept_offsets[counters[KEPT]] <= room:
        seed, span = seeds.reads[name], round_.spans[name - counters[FIRST]]
        notes = round_.notes[span[FIRST_NOTE] : span[PAST_NOTE]]
        sound = len(notes) > 0 and not seeds.barred[seed] and not seeds.spoiled[name]
        for at in range(len(notes) if sound else 0):
            ahead = notes[min(at + AHEAD, len(notes) - 1)]
            prefetch(claims, max(ahead, ~ahead))
            sound &= (claims[max(notes[at], ~notes[at])] >> 32 < name) == (notes[at] < 0)
        if sound:
            _mark(seeds.barred, notes[: span[BARRING]])
            shift = _keep(round_, name, span[END] - span[START]) - span[START]
            for at in range(span[START], span[END]):
                round_.kept_bases[at + shift] = round_.bases[at]
                round_.kept_depth[at + shift] = round_.depth[at]
        else:
            for read in notes:
                if read >= 0:
                    release(claims, read, name)
            if claims[seed] >> 32 > name and not seeds.barred[seed]:
                seeds.spoiled[name], wanted = False, name
                break
        name += 1
    _publish(counters, SETTLED, name)
    return wanted


@jit(inline=True, internal=True, allocates=False)
def _store_draft(
    claims: Array, seeds: Seeds, round_: Round, name: int, size: int, notes: Array, members: Array
) -> int:
    """Returns where its bases go, or -1 if it is spoiled or too large, and was dropped."""
    for member in members:
        note(notes, member >> 32)
    count = notes[0]
    if count < len(notes) and not seeds.spoiled[name]:
        start, noted = _add(round_.counters, BASES, size), _add(round_.counters, NOTES, count)
        if start + size <= len(round_.bases) and noted + count <= len(round_.notes):
            for at in range(count):
                round_.notes[noted + at] = notes[at + 1]
            span = round_.spans[name - round_.counters[FIRST]]
            span[START], span[END] = start, start + size
            span[FIRST_NOTE], span[PAST_NOTE] = noted, noted + count
            return start
    for member in members:
        release(claims, member >> 32, name)
    return -1


@jit(inline=True, internal=True, allocates=False)
def _is_lost(notes: Array, used: int) -> bool:
    given_up = 0
    for read in notes:
        given_up += read >= 0
    return given_up > max(LOST_READS, LOST_PER_KEPT * used)


@jit(allocates=False)
def work_on_round(
    reads: Any,
    index: Any,
    work: Any,
    thread: int,
    stranded: bool,
    seeds: Seeds,
    round_: Round,
    past: int,
) -> None:
    """Draft and settle contigs, until the seeds before `past` are handed out or room runs short.

    Threads share `seeds` and `round_`, each with its own `work`. Drafts may be left unsettled.
    """
    claims, members, notes, pile = reads[3], work[1], work[6], work[7]
    counters, mine, last, settling = round_.counters, 0, 0, False
    _publish(counters, WORKING_ON + thread, counters[FIRST])
    while True:
        while not settling:
            mine += 1
            if mine > last:
                mine = past if _is_half_full(round_) else _add(counters, HANDED_OUT, SEEDS_AT_ONCE)
                last = mine + SEEDS_AT_ONCE - 1
            if mine >= past or _is_worth_drafting(claims, seeds, mine):
                # This thread will not draft its seed if it can settle that far.
                settling = compare_and_swap(counters, SETTLING, 0, 1)
                _publish(counters, WORKING_ON + thread, NOBODY if mine >= past else mine + settling)
                break
        name = _settle(claims, seeds, round_, past) if settling else NOBODY
        if name == NOBODY:
            if settling:
                _publish(counters, WORKING_ON + thread, NOBODY if mine >= past else mine)
                _publish(counters, SETTLING, 0)
            name, settling = mine, False
            if mine >= past:
                return
            if counters[SETTLED] > mine or not _is_worth_drafting(claims, seeds, mine):
                continue

        notes[0], seed = 0, int(np.int64(seeds.reads[name]))
        task = name, seed, _add(counters, SETTLED, 0), seeds.spoiled
        size, used = grow(reads, index, work, task, stranded)
        noted = notes[1 : notes[0] + 1]
        barring = len(noted) if _is_lost(noted, used) and not seeds.spoiled[name] else 0
        _mark(seeds.suspect, noted[:barring])
        if settling:
            _mark(seeds.barred, noted[:barring])
            start, bases, depth = _keep(round_, name, size), round_.kept_bases, round_.kept_depth
            _publish(counters, SETTLED, name + 1)
        else:
            round_.spans[name - counters[FIRST], BARRING] = barring
            start = _store_draft(claims, seeds, round_, name, size, notes, members[:used])
            bases, depth = round_.bases, round_.depth
        if start >= 0:
            end = start + size
            consensus(reads, members[:used], pile, bases[start:end], depth[start:end])
