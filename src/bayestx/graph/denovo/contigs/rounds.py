"""Growing all contigs, a round of seeds at a time, deepest seed first."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Int32s, Int64s
from bayestx.core.errors import DataError
from bayestx.core.pages import GrowingArray
from bayestx.core.sorting import stable_order
from bayestx.core.threads import ordered_map
from bayestx.graph.denovo.contigs import claims, extension, settling
from bayestx.graph.denovo.kmer_index import build_index
from bayestx.graph.denovo.normalisation import NormalisedReads
from bayestx.graph.denovo.sequences import Contigs

ROUND_BASES = 1 << 20  # a round makes at most about this much, so an interrupt is soon seen
ROUND_SEEDS = 1 << 17
CONTIG_NOTES = 1 << 20  # a contig that needs more is grown again once all before it are settled
MAX_READS, MAX_BASES = 2**29, 2**31 - 2**27  # what 32-bit positions can address, bridges included


class ReadPositions(NamedTuple):
    """Where each read lies."""

    contig: Int32s  # -1 for none
    start: Int32s
    flipped: Bools


def _new_round(first: int, seeds: int, threads: int) -> settling.Round:
    size = 2 * max(ROUND_BASES, extension.LONGEST_CONTIG)
    counters = np.zeros(settling.WORKING_ON + threads, np.int64)
    counters[[settling.FIRST, settling.HANDED_OUT, settling.SETTLED]] = first
    counters[settling.WORKING_ON :] = claims.NOBODY
    return settling.Round(
        counters,
        bases=np.empty(size, np.uint8),
        depth=np.empty(size, np.float32),
        notes=np.empty(4 * CONTIG_NOTES, np.int32),
        spans=np.zeros((seeds, settling.SPAN_COLUMNS), np.int32),
        kept_bases=np.empty(size, np.uint8),
        kept_depth=np.empty(size, np.float32),
        kept_offsets=np.zeros(seeds + 1, np.int64),
        kept_names=np.empty(seeds, np.int64),
    )


class _Grower:
    def __init__(self, reads: NormalisedReads, stranded: bool, threads: int) -> None:
        lengths = np.diff(reads.offsets)
        _require_addressable(len(lengths) < MAX_READS)
        index = build_index(extension.read_entries, reads.bases, reads.offsets, threads)
        seeds = np.flatnonzero((reads.counts > 0) & (lengths > 0)).astype(np.int32)
        seeds = seeds[stable_order(reads.counts.max(initial=0) - reads.counts[seeds])]
        self.seeds = settling.Seeds(
            seeds, np.zeros(len(seeds), bool), *np.zeros((2, len(lengths)), bool)
        )
        self.claims = np.full(len(lengths), claims.FREE)
        repeat_overlap = round(extension.REPEAT_READ_SHARE * min(reads.read_length, 100))
        self._pool = extension.ReadPool(*reads, index, self.claims, stranded, repeat_overlap)
        self._scratch = [extension.new_scratch(len(lengths), CONTIG_NOTES) for _ in range(threads)]

    def _work(self, thread: int, round_: settling.Round, past: int) -> None:
        settling.work_on_round(self._pool, self._scratch[thread], thread, self.seeds, round_, past)

    def settled(self) -> Iterator[tuple[Int64s, Contigs]]:
        """Some names and their contigs at a time, which last only until the next are asked for."""
        threads = len(self._scratch)
        first = 0
        while first < len(self.seeds.reads):
            past = min(first + ROUND_SEEDS, len(self.seeds.reads))
            round_ = _new_round(first, past - first, threads)
            counters = round_.counters
            work = partial(self._work, round_=round_, past=past)
            while True:
                list(ordered_map(work, range(threads), threads))
                offsets = round_.kept_offsets[: counters[settling.KEPT] + 1]
                bases, depth = round_.kept_bases[: offsets[-1]], round_.kept_depth[: offsets[-1]]
                yield round_.kept_names[: len(offsets) - 1], Contigs(bases, depth, offsets)
                first = int(counters[settling.SETTLED])
                counters[settling.KEPT] = 0
                if first >= min(past, counters[settling.HANDED_OUT]):
                    break


def grow_contigs(
    reads: NormalisedReads, stranded: bool, threads: int
) -> tuple[Contigs, ReadPositions, int]:
    """The same at any number of threads. Also returns how many reads were barred from seeding."""
    grower = _Grower(reads, stranded, threads)
    number_of = np.full(len(grower.seeds.reads) + 1, -1, np.int32)
    bases, depth = GrowingArray(np.uint8), GrowingArray(np.float32)
    ends = [np.zeros(1, np.int64)]
    count = 0
    for names, contigs in grower.settled():
        number_of[names] = np.arange(count, count + len(names))
        count += len(names)
        ends.append(contigs.offsets[1:] + len(bases))
        bases.extend(contigs.bases)
        depth.extend(contigs.depth)
        _require_addressable(len(bases) < MAX_BASES)
    claimed = grower.claims.astype(np.int32)
    owners = number_of.take(grower.claims >> 32, mode="clip")
    positions = ReadPositions(owners, claimed >> 1, claimed & 1 == 1)
    barred = int(np.count_nonzero(grower.seeds.barred))
    return Contigs(bases.finished(), depth.finished(), np.concatenate(ends)), positions, barred


def _require_addressable(fits: bool) -> None:
    if not fits:
        raise DataError(
            "these reads hold more distinct sequence than one de novo assembly can address; "
            "assemble fewer samples together"
        )
