"""Fragments from many sorted alignment files, in chunks that no fragment crosses."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Int8s, Int32s, Int64s, offsets_of
from bayestx.core.sorting import sorted_positions
from bayestx.formats.alignments.batches import Alignments
from bayestx.formats.stored.graph_evidence import FULL_CLEARANCE
from bayestx.graph.guided import pairing, pile_ups
from bayestx.graph.guided.line import END_OF_GENOME

CHUNK_FRAGMENTS = 60_000  # large enough to hide Python's overhead, small enough for the cache
# Background reads of many samples leave no gap between genes. A stretch with no gap is cut at the
# first of these sizes at which next to nothing crosses, and at the last (about 1 GB while it is
# built) wherever the fewest do.
HELD_FRAGMENTS = (200_000, 400_000, 800_000, 1_600_000, 3_000_000)
NEGLIGIBLE_SHARE = 5e-5  # of the stretch's fragments
LOCUS_GAP = FULL_CLEARANCE + 1  # further than the graph builder looks, so cuts change nothing


class Fragments(NamedTuple):
    """`Placements` on the genome's line, with evidence in the columns that `pairing` names."""

    offsets: Int64s
    blocks: Int64s
    sample: Int32s
    weight: Float32s
    evidence: Int8s  # [fragments, EVIDENCE_COLUMNS]

    @property
    def size(self) -> int:
        return len(self.weight)

    @property
    def starts(self) -> Int64s:
        return self.blocks[self.offsets[:-1:2], 0]

    def take(self, chosen: Int64s) -> "Fragments":
        offsets, blocks = pairing.take_fragments(self.offsets, self.blocks, chosen)
        rest: Any = (column.take(chosen, axis=0) for column in self[2:])
        return Fragments(offsets, blocks, *rest)


def join_fragments(parts: Sequence[Fragments]) -> Fragments:
    shifts = offsets_of([len(part.blocks) for part in parts])
    offsets = [part.offsets[:-1] + shift for part, shift in zip(parts, shifts, strict=False)]
    columns: Any = (np.concatenate([part[column] for part in parts]) for column in range(1, 5))
    return Fragments(np.concatenate([*offsets, shifts[-1:]]), *columns)


def _empty_records(records: int, blocks: int) -> pairing.Records:
    table = np.empty((records, pairing.COLUMNS), np.int64)
    return pairing.Records(table, np.empty((blocks, 2), np.int64))


class FragmentStream:
    """One file's fragments. All that start before `complete` have been handed out."""

    def __init__(self, batches: Iterable[Alignments], sample: int, cap: int) -> None:
        self.complete = 0
        self.fates = np.zeros(len(pairing.FATES), np.int64)
        self.sample = sample
        self._batches = iter(batches)
        self._cap = cap
        self._held = _empty_records(0, 0)
        self._census = pile_ups.new_census()

    @property
    def finished(self) -> bool:
        return self.complete == END_OF_GENOME

    @property
    def thinned(self) -> int:
        return int(self._census.totals[pile_ups.DROPPED])

    def _read_more(self) -> bool:
        """At least double the records held, so that waiting for a far mate stays linear."""
        held, used = len(self._held.table), len(self._held.blocks)
        batches = []
        fresh = 0
        while fresh <= held and (batch := next(self._batches, None)) is not None:
            batches.append(batch)
            fresh += len(batch.flag)
        records = _empty_records(held + fresh, used + sum(len(batch.blocks) for batch in batches))
        records.table[:held], records.blocks[:used] = self._held
        size = held
        for batch in batches:
            size, used = pairing.add_records(batch, records, size, used, self.fates)
        size = pile_ups.thin(records.table[:size], held, self._census, self._cap)
        self._held = pairing.Records(records.table[:size], records.blocks[:used])
        return fresh > held

    def advance(self) -> Fragments:
        more = self._read_more()
        held = self._held
        mates = np.empty(0, np.int32)
        complete = self.complete
        if len(held.table):
            mates, complete = pairing.find_mates(held.table, not more)
        offsets, blocks, weight, evidence, spent = pairing.emit_fragments(
            held, mates, complete, self._cap
        )
        self.complete = complete if more else END_OF_GENOME
        size, used = pairing.drop_spent(held, spent)
        self._held = pairing.Records(held.table[:size].copy(), held.blocks[:used].copy())
        return Fragments(
            offsets, blocks, np.full(len(weight), self.sample, np.int32), weight, evidence
        )


class Part(NamedTuple):
    """Fragments that wait for a cut, with where each starts and ends."""

    fragments: Fragments
    starts: Int64s
    ends: Int64s

    def where(self, wanted: Bools) -> list["Part"]:
        """The wanted ones as a part, if there are any."""
        chosen = np.flatnonzero(wanted)
        if 0 < len(chosen) < len(wanted):
            return [Part(self.fragments.take(chosen), self.starts[chosen], self.ends[chosen])]
        return [self] if len(chosen) else []


class Chunk(NamedTuple):
    """The fragments that start from `start` up to `end` on the line."""

    start: int
    end: int
    parts: list[Part]

    def contents(self) -> tuple[Fragments, int]:
        """The fragments that lie within it, and how many were lost to a forced cut at its end."""
        fragments = join_fragments([part.fragments for part in self.parts])
        starts = np.concatenate([part.starts for part in self.parts])
        chosen = np.flatnonzero(np.concatenate([part.ends <= self.end for part in self.parts]))
        self.parts.clear()  # a chunk can be large, and is read once
        # A fixed order keeps sums the same wherever the batches happened to end.
        chosen = chosen[np.lexsort((starts[chosen], fragments.sample[chosen]))]
        return fragments.take(chosen), fragments.size - len(chosen)


def _advance(stream: FragmentStream) -> Part:
    fragments = stream.advance()
    return Part(fragments, *pairing.extents(fragments.offsets, fragments.blocks))


def read_in_step(
    streams: Sequence[FragmentStream], spread: Callable[..., Iterable[Part]] = map
) -> Generator[tuple[list[Part], int], None, None]:
    """More fragments from the streams that lag, and the position up to which all have been read."""
    while behind := sorted((s for s in streams if not s.finished), key=lambda s: s.complete):
        # The number advanced at once is fixed, so that threads cannot move a forced cut.
        parts = list(spread(_advance, behind[: max(1, len(streams) // 2)]))
        yield parts, min(stream.complete for stream in streams)


def _forced_cut(starts: Int64s, ends: Int64s, first: int, past: int) -> int:
    """Where to cut the stretch of sorted fragments from `first` to `past`, or 0 for nowhere."""
    for size in HELD_FRAGMENTS:
        if first + size > past:
            break
        later = np.arange(first + size // 2, first + size)
        later = later[starts[later] > starts[first]]
        crossing = later - ends.searchsorted(starts[later], "right")
        if len(later) and (crossing.min() <= NEGLIGIBLE_SHARE * size or size == HELD_FRAGMENTS[-1]):
            return int(starts[later[crossing.argmin()]])
    return 0


def _after_gaps(starts: Int64s, ends: Int64s) -> Int64s:
    """The places in the sorted `starts` that follow a gap. `ends` are sorted too."""
    return np.flatnonzero(starts[1:] >= ends[: max(len(starts) - 1, 0)] + LOCUS_GAP) + 1


def last_gap(starts: Int64s, ends: Int64s, complete: int) -> int:
    """The last start before `complete` that follows a gap, or 0."""
    starts = sorted_positions(starts[starts < complete])
    free = _after_gaps(starts, sorted_positions(ends))
    return int(starts[free[-1]]) if len(free) else 0


def find_cut(starts: Int64s, ends: Int64s, complete: int) -> tuple[int, bool]:
    """The first forced cut, or else the last start after a gap, or 0; and whether it is forced.

    A forced cut follows from the fragments alone, and not from where the batches end.
    """
    starts, ends = sorted_positions(starts[starts < complete]), sorted_positions(ends)
    free = _after_gaps(starts, ends)
    borders = np.concatenate(([0], free, [len(starts)]))
    for stretch in np.flatnonzero(np.diff(borders) >= HELD_FRAGMENTS[0]):
        if cut := _forced_cut(starts, ends, *borders[stretch : stretch + 2]):
            return cut, True
    if complete == END_OF_GENOME:
        return complete, False
    return int(starts[free[-1]]) if len(free) else 0, False


def chunks(steps: Iterable[tuple[list[Part], int]], unbroken: Int64s) -> Iterator[Chunk]:
    """Cut up what `read_in_step` gives. The `unbroken` [n, 2] sorted intervals leave no gap."""
    parts: list[Part] = []
    start = held = 0
    target = CHUNK_FRAGMENTS
    for fresh, complete in steps:
        parts += fresh
        held += sum(part.fragments.size for part in fresh)
        if held < target and complete < END_OF_GENOME:
            continue
        forced = True
        while forced:
            spans = unbroken[slice(*unbroken[:, 0].searchsorted((start, complete)))]
            cut, forced = find_cut(
                np.concatenate([spans[:, 0], *(part.starts for part in parts)]),
                np.concatenate([spans[:, 1], *(part.ends for part in parts)]),
                complete,
            )
            if cut > start:
                before = [side for part in parts for side in part.where(part.starts < cut)]
                if before:
                    yield Chunk(start, cut, before)
                parts = [side for part in parts for side in part.where(part.starts >= cut)]
                start = cut
        held = sum(part.fragments.size for part in parts)
        target = held + max(CHUNK_FRAGMENTS, held // 2)
