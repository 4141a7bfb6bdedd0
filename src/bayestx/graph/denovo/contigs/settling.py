"""Kernels that share the growth of contigs among threads.

One thread at a time settles contigs in the order of their names. It keeps a draft whose notes still
hold, and grows any other contig itself. Meanwhile the other threads draft later ones.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Bytes, Float32s, Int32s, Int64s
from bayestx.core.intrinsics import compare_and_swap, prefetch
from bayestx.core.jit import jit
from bayestx.graph.denovo.contigs.claims import NOBODY, note, release
from bayestx.graph.denovo.contigs.extension import (
    LONGEST_CONTIG,
    ReadPool,
    Scratch,
    Task,
    consensus,
    grow,
)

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
    reads: Int32s  # by name
    spoiled: Bools  # by name
    barred: Bools  # by read
    suspect: Bools  # by read: barred, or a draft would bar it, so not worth drafting from


class Round(NamedTuple):
    """The drafts of consecutive seeds from the FIRST, and the contigs KEPT from or for them."""

    counters: Int64s
    bases: Bytes
    depth: Float32s
    notes: Int32s  # each read that a draft enlisted, and as ~read each that it left to another
    spans: Int32s  # [seeds of the round, SPAN_COLUMNS]
    kept_bases: Bytes
    kept_depth: Float32s
    kept_offsets: Int64s
    kept_names: Int64s


@jit(inline=True, internal=True, allocates=False)
def _add(counters: Int64s, item: int, amount: int) -> int:
    """Returns what the counter was. Adding 0 also shows all that was written before it changed."""
    while True:
        before = counters[item]
        if compare_and_swap(counters, item, before, before + amount):
            return int(before)


@jit(inline=True, internal=True, allocates=False)
def _publish(counters: Int64s, item: int, value: int) -> None:
    """For a counter that no other thread changes meanwhile."""
    compare_and_swap(counters, item, counters[item], value)


@jit(inline=True, internal=True, allocates=False)
def _is_half_full(round_: Round) -> bool:
    counters = round_.counters
    bases = max(counters[BASES], round_.kept_offsets[counters[KEPT]])
    return bool(2 * bases >= len(round_.bases) or 2 * counters[NOTES] >= len(round_.notes))


@jit(inline=True, internal=True, allocates=False)
def _is_worth_drafting(claims: Int64s, seeds: Seeds, name: int) -> bool:
    return bool(claims[seeds.reads[name]] >> 32 > name and not seeds.suspect[seeds.reads[name]])


@jit(inline=True, internal=True, allocates=False)
def _mark(marks: Bools, notes: Int32s) -> None:
    for read in notes:
        if read >= 0:
            marks[read] = True


@jit(inline=True, internal=True, allocates=False)
def _keep(round_: Round, name: int, size: int) -> int:
    """Add a settled contig, and return where its bases go."""
    kept = round_.counters[KEPT]
    start = round_.kept_offsets[kept]
    if size:
        round_.kept_names[kept] = name
        round_.kept_offsets[kept + 1] = start + size
        _publish(round_.counters, KEPT, kept + 1)
    return int(start)


@jit(inline=True, internal=True, allocates=False)
def _notes_hold(claims: Int64s, notes: Int32s, name: int) -> bool:
    """Whether earlier contigs hold just those reads that this one left to them."""
    holds = True
    for at in range(len(notes)):
        ahead = notes[min(at + AHEAD, len(notes) - 1)]
        prefetch(claims, max(ahead, ~ahead))
        holds &= (claims[max(notes[at], ~notes[at])] >> 32 < name) == (notes[at] < 0)
    return holds


@jit(internal=True, allocates=False)
def _settle(claims: Int64s, seeds: Seeds, round_: Round, past: int) -> int:
    """Settle what no thread still drafts before `past`, up to a contig that must be grown.

    Returns its name, or else NOBODY.
    """
    counters = round_.counters
    wanted = NOBODY
    past = min(past, _add(counters, HANDED_OUT, 0))
    for item in range(WORKING_ON, len(counters)):
        past = min(past, _add(counters, item, 0))
    name = counters[SETTLED]
    last_start = len(round_.kept_bases) - LONGEST_CONTIG
    while name < past and round_.kept_offsets[counters[KEPT]] <= last_start:
        seed = seeds.reads[name]
        span = round_.spans[name - counters[FIRST]]
        notes = round_.notes[span[FIRST_NOTE] : span[PAST_NOTE]]
        drafted = len(notes) > 0 and not seeds.barred[seed] and not seeds.spoiled[name]
        if drafted and _notes_hold(claims, notes, name):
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
                seeds.spoiled[name] = False
                wanted = name
                break
        name += 1
    _publish(counters, SETTLED, name)
    return wanted


@jit(inline=True, internal=True, allocates=False)
def _store_draft(claims: Int64s, scratch: Scratch, seeds: Seeds, round_: Round, name: int) -> int:
    """Returns where its bases go, or -1 if it is spoiled or too large, and was dropped."""
    notes = scratch.notes
    size = scratch.tip[0].size
    members = scratch.members[: scratch.tip[0].members]
    for member in members:
        note(notes, member >> 32)
    count = notes[0]
    if count < len(notes) and not seeds.spoiled[name]:
        start = _add(round_.counters, BASES, size)
        noted = _add(round_.counters, NOTES, count)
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
def _is_lost(notes: Int32s, used: int) -> bool:
    given_up = 0
    for read in notes:
        given_up += read >= 0
    return given_up > max(LOST_READS, LOST_PER_KEPT * used)


@jit(inline=True, internal=True, allocates=False)
def _make_contig(
    pool: ReadPool, scratch: Scratch, seeds: Seeds, round_: Round, name: int, settling: bool
) -> None:
    """Grow a contig: for good if this thread is `settling`, or else as a draft."""
    counters = round_.counters
    scratch.notes[0] = 0
    task = Task(name, int(np.int64(seeds.reads[name])), _add(counters, SETTLED, 0), seeds.spoiled)
    size, members = grow(pool, scratch, task)
    noted = scratch.notes[1 : scratch.notes[0] + 1]
    barring = len(noted) if _is_lost(noted, members) and not seeds.spoiled[name] else 0
    _mark(seeds.suspect, noted[:barring])
    if settling:
        _mark(seeds.barred, noted[:barring])
        start = _keep(round_, name, size)
        bases, depth = round_.kept_bases, round_.kept_depth
        _publish(counters, SETTLED, name + 1)
    else:
        round_.spans[name - counters[FIRST], BARRING] = barring
        start = _store_draft(pool.claims, scratch, seeds, round_, name)
        bases, depth = round_.bases, round_.depth
    if start >= 0:
        consensus(pool, scratch, bases[start : start + size], depth[start : start + size])


@jit(allocates=False)
def work_on_round(
    pool: ReadPool, scratch: Scratch, thread: int, seeds: Seeds, round_: Round, past: int
) -> None:
    """Draft and settle contigs, until the seeds before `past` are handed out or the round is full.

    Threads share all but `scratch`. Drafts may be left unsettled.
    """
    counters = round_.counters
    mine = last = 0  # the seed in hand, and the last of those handed to this thread
    settling = False
    _publish(counters, WORKING_ON + thread, counters[FIRST])
    while True:
        while not settling:
            mine += 1
            if mine > last:
                mine = past if _is_half_full(round_) else _add(counters, HANDED_OUT, SEEDS_AT_ONCE)
                last = mine + SEEDS_AT_ONCE - 1
            if mine >= past or _is_worth_drafting(pool.claims, seeds, mine):
                # This thread will not draft its seed if it can settle that far.
                settling = compare_and_swap(counters, SETTLING, 0, 1)
                _publish(counters, WORKING_ON + thread, NOBODY if mine >= past else mine + settling)
                break
        name = _settle(pool.claims, seeds, round_, past) if settling else NOBODY
        if name == NOBODY:
            if settling:
                _publish(counters, WORKING_ON + thread, NOBODY if mine >= past else mine)
                _publish(counters, SETTLING, 0)
            settling = False
            name = mine
            if mine >= past:
                return
            if counters[SETTLED] > mine or not _is_worth_drafting(pool.claims, seeds, mine):
                continue
        _make_contig(pool, scratch, seeds, round_, name, settling)
