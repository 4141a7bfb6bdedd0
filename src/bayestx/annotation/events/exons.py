"""The seven kinds of event that transcripts' exons show, as Alamancos et al. (2015) define them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

from bayestx.annotation.events.event import Event, distinct
from bayestx.formats.tables.transcript import Interval, Transcript

LEFT, RIGHT = range(2)
# For a choice at an intron's left and right end, on the plus strand; the minus strand swaps them.
SPLICE_SITES = ("alternative_donor", "alternative_acceptor")
OUTER_EXONS = ("alternative_first_exon", "alternative_last_exon")


class _Use(NamedTuple):
    """One transcript's use of an intron."""

    transcript: str
    exons: tuple[Interval, Interval]  # on its left and right
    is_outer: tuple[bool, bool]  # whether each is the transcript's last on that side


class _Choice(NamedTuple):
    kind: str
    start: int
    end: int
    included: Iterable[str]
    excluded: Iterable[str]


Introns = dict[Interval, list[_Use]]


def _introns_of(transcripts: Sequence[Transcript]) -> Introns:
    introns: Introns = defaultdict(list)
    for t in transcripts:
        for at, (left, right) in enumerate(pairwise(t.exons)):
            outer = at == 0, at == len(t.exons) - 2
            introns[left[1], right[0]].append(_Use(t.name, (left, right), outer))
    return introns


def _cassettes(transcripts: Sequence[Transcript], introns: Introns) -> Iterator[_Choice]:
    between: dict[Interval, dict[Interval, list[str]]] = defaultdict(lambda: defaultdict(list))
    for t in transcripts:
        for before, exon, after in zip(t.exons, t.exons[1:], t.exons[2:], strict=False):
            between[before[1], after[0]][exon].append(t.name)
    for gap, exons in between.items():
        if gap in introns:
            skipping = [use.transcript for use in introns[gap]]
            for exon, having in exons.items():
                yield _Choice("skipped_exon", *exon, having, skipping)
        for one, other in combinations(sorted(exons), 2):
            if one[1] <= other[0]:
                yield _Choice(
                    "mutually_exclusive_exons", one[0], other[1], exons[one], exons[other]
                )


def _retentions(transcripts: Sequence[Transcript], introns: Introns) -> Iterator[_Choice]:
    holders: dict[Interval, list[str]] = defaultdict(list)
    for t in transcripts:
        for exon in t.exons:
            holders[exon].append(t.name)
    for (start, end), uses in introns.items():
        around = (names for (low, high), names in holders.items() if low < start and end < high)
        if retaining := [name for names in around for name in names]:
            yield _Choice(
                "retained_intron", start, end, retaining, [use.transcript for use in uses]
            )


def _forks(introns: Introns, side: int, reverse: bool) -> Iterator[_Choice]:
    """Between two introns that differ only at their end on this `side`."""
    sharing: dict[int, list[Interval]] = defaultdict(list)
    for intron in introns:
        sharing[intron[1 - side]].append(intron)
    for group in sharing.values():
        for short, long in combinations(sorted(group, key=lambda i: i[1] - i[0]), 2):
            low, high = sorted((short[side], long[side]))
            reaching: list[_Use] = []
            apart: list[_Use] = []
            for use in introns[short]:
                start, end = use.exons[side]
                (reaching if start < long[side] < end else apart).append(use)
            others = introns[long]
            if reaching:
                sides = ([use.transcript for use in uses] for uses in (reaching, others))
                yield _Choice(SPLICE_SITES[side ^ reverse], low, high, *sides)
            inner, outer = ([use for use in uses if use.is_outer[side]] for uses in (apart, others))
            if inner and outer:
                start = min(use.exons[side][0] for use in inner + outer)
                end = max(use.exons[side][1] for use in inner + outer)
                sides = ([use.transcript for use in uses] for uses in (outer, inner))
                yield _Choice(OUTER_EXONS[side ^ reverse], start, end, *sides)


def events_among_exons(transcripts: Iterable[Transcript]) -> list[Event]:
    genes: dict[tuple[str, str, str], list[Transcript]] = defaultdict(list)
    for t in transcripts:
        genes[t.gene, t.chrom, t.strand].append(t)
    events = []
    for (gene, chrom, strand), isoforms in genes.items():
        introns = _introns_of(isoforms)
        choices = [*_cassettes(isoforms, introns), *_retentions(isoforms, introns)]
        for side in LEFT, RIGHT:
            choices += _forks(introns, side, strand == "-")
        events += distinct(
            Event(gene, kind, chrom, strand, start, end, tuple(included), tuple(excluded))
            for kind, start, end, included, excluded in choices
        )
    return events
