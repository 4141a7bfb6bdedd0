"""The cleaned fragments of all samples, a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestx.core.progress import progress
from bayestx.formats.fragments import read_fragments
from bayestx.formats.sequences.reads import FragmentBatch, Reads
from bayestx.formats.tables.sheet import Sample
from bayestx.graph.denovo.sequences import CleanReads
from bayestx.graph.denovo.trimming import clean_fragments


class Batch(NamedTuple):
    sample: int
    first_fragment: int  # counted over all samples
    fragments: FragmentBatch


@dataclass
class ReadSource:
    """All samples. They are assembled by strand only if every one of them has a strand."""

    samples: Sequence[Sample]
    strandedness: list[str]
    threads: int

    @property
    def stranded(self) -> bool:
        return "none" not in self.strandedness

    def batches(self, purpose: str) -> Iterator[Batch]:
        done = 0
        for index, sample in enumerate(self.samples):
            batches = read_fragments(sample, self.threads)
            for batch in progress(batches, f"fragments {purpose}", size=lambda batch: batch.size):
                yield Batch(index, done, batch)
                done += batch.size

    def clean(self, batch: Batch) -> CleanReads:
        first, second = batch.fragments
        if second is None:
            second = Reads(first.bases[:0], first.qualities[:0], np.zeros_like(first.offsets))
        mates = (second, first) if self.strandedness[batch.sample] == "rf" else (first, second)
        bases = np.empty(len(first.bases) + len(second.bases), np.uint8)
        offsets = np.zeros(2 * first.size + 1, np.int64)
        clean_fragments(mates, CleanReads(bases, offsets))
        return CleanReads(bases[: offsets[-1]], offsets)
