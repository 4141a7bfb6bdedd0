"""A transcript on a genome, and the map between its own coordinates and the genome's."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bayestx.core.arrays import Bytes
from bayestx.core.sequence import reverse_complement

Interval = tuple[int, int]


@dataclass(frozen=True, slots=True)
class Transcript:
    """`exons` and `cds` are 0-based, half-open and ascending. `strand` is `+`, `-` or `.`.

    `cds` begins with a whole codon, and includes the stop codon. The two flags say that it is known
    to have one at that end.
    """

    name: str
    gene: str
    chrom: str
    strand: str
    exons: tuple[Interval, ...]
    attributes: dict[str, str] = field(default_factory=dict)
    cds: tuple[Interval, ...] = ()
    has_start_codon: bool = False
    has_stop_codon: bool = False

    @property
    def gene_name(self) -> str:
        """Empty if it has none."""
        return self.attributes.get("gene_name", "")

    @property
    def start(self) -> int:
        return self.exons[0][0]

    @property
    def end(self) -> int:
        return self.exons[-1][1]

    @property
    def length(self) -> int:
        return total_length(self.exons)

    @property
    def introns(self) -> tuple[Interval, ...]:
        return tuple([(left[1], right[0]) for left, right in pairwise(self.exons)])

    def spliced(self, fetch: Callable[[str, int, int], Bytes]) -> Bytes:
        """Its bases from 5' to 3', given a function such as `Genome.fetch`."""
        bases = np.concatenate([fetch(self.chrom, start, end) for start, end in self.exons])
        return reverse_complement(bases) if self.strand == "-" else bases

    def to_genome(self, start: int, end: int) -> tuple[Interval, ...]:
        """Where a stretch of the spliced transcript lies."""
        return stretch_of(self.exons, self.strand, start, end)

    def from_genome(self, site: int) -> int | None:
        """A base's place on the spliced transcript, or None if no exon has it."""
        before = 0
        for start, end in self.exons:
            if start <= site < end:
                place = before + site - start
                return self.length - 1 - place if self.strand == "-" else place
            before += end - start
        return None


def total_length(intervals: Iterable[Interval]) -> int:
    total = 0
    for start, end in intervals:  # faster than sum(), and called for every transcript many times
        total += end - start
    return total


def merged(intervals: Iterable[Interval]) -> tuple[Interval, ...]:
    """In order, with those that touch or overlap joined."""
    joined: list[Interval] = []
    for interval in sorted(intervals):
        if joined and interval[0] <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(interval[1], joined[-1][1])
        else:
            joined.append(interval)
    return tuple(joined)


def stretch_of(
    intervals: tuple[Interval, ...], strand: str, start: int, end: int
) -> tuple[Interval, ...]:
    """The parts of `intervals` that hold their bases `start` to `end`, counted from the 5' end."""
    if strand == "-":
        length = total_length(intervals)
        start, end = length - end, length - start
    parts = []
    for low, high in intervals:
        size = high - low
        if start < size and end > 0 and start < end:
            parts.append((low + start if start > 0 else low, low + end if end < size else high))
        start -= size
        end -= size
    return tuple(parts)
