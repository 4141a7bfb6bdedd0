"""The cleaned fragments of all samples, a batch at a time."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.progress import progress
from bayestx.core.threads import ordered_map
from bayestx.formats.fragments import read_fragments
from bayestx.formats.sequences.reads import FragmentBatch, Reads
from bayestx.formats.tables.sheet import Sample
from bayestx.graph.denovo.clipping import foreign_cycles
from bayestx.graph.denovo.sequences import CleanReads
from bayestx.graph.denovo.trimming import END, START, clean_fragments

log = logging.getLogger("bayestx")


class Batch(NamedTuple):
    sample: int
    first_fragment: int  # counted over all samples
    fragments: FragmentBatch


class ReadSource:
    """All samples. They are assembled by strand only if every one of them has a strand."""

    def __init__(self, samples: Sequence[Sample], strandedness: list[str], threads: int) -> None:
        self.samples = samples
        self.strandedness = strandedness
        self.threads = threads
        self.stranded = "none" not in strandedness
        self.clips = list(ordered_map(_find_clips, samples, threads))
        for sample, clips in zip(samples, self.clips, strict=True):
            if clips.any():
                log.warning(
                    "%s: trimming %s; they match no other read, as a UMI or barcode would not",
                    sample.name, _describe(clips),
                )  # fmt: skip

    def batches(self, purpose: str) -> Iterator[Batch]:
        done = 0
        for index, sample in enumerate(self.samples):
            batches = read_fragments(sample, self.threads)
            for batch in progress(batches, f"fragments {purpose}", size=lambda batch: batch.size):
                yield Batch(index, done, batch)
                done += batch.size

    def clean(self, batch: Batch) -> CleanReads:
        swapped = self.strandedness[batch.sample] == "rf"
        return _clean(batch.fragments, self.clips[batch.sample], swapped)


def _clean(fragments: FragmentBatch, clips: Int64s, swapped: bool) -> CleanReads:
    first, second = fragments
    if second is None:
        second = Reads(first.bases[:0], first.qualities[:0], np.zeros_like(first.offsets))
    bases = np.empty(len(first.bases) + len(second.bases), np.uint8)
    offsets = np.zeros(2 * first.size + 1, np.int64)
    if swapped:
        first, second = second, first
        clips = clips[::-1].copy()
    clean_fragments((first, second), clips, CleanReads(bases, offsets))
    return CleanReads(bases[: offsets[-1]], offsets)


def _find_clips(sample: Sample) -> Int64s:
    """[2, 2]: the bases to clip at the START and END of each mate, from the sample's first batch.

    Starts come first, since a short fragment's read ends in its mate's start.
    """
    clips = np.zeros((2, 2), np.int64)
    with closing(read_fragments(sample, 1)) as batches:
        fragments = next(batches, None)
    if fragments is not None:
        for end in (START, END):
            reads = _clean(fragments, clips, swapped=False)
            for mate in range(2):
                clips[mate, end] = foreign_cycles(reads, mate, side=end ^ mate)
    return clips


def _describe(clips: Int64s) -> str:
    return " and ".join(
        f"the {('first', 'last')[end]} {clips[mate, end]} bases of read {mate + 1}"
        for mate, end in np.argwhere(clips)
    )
