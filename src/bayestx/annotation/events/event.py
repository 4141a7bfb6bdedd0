"""One choice between two forms, and the transcripts that make each."""

from collections.abc import Iterable
from typing import NamedTuple


class Event(NamedTuple):
    """`included` are the transcripts with the longer form, or with the outer first or last exon.

    `start` and `end` are 0-based and half-open, and span what differs. Of a bubble they lie on
    `chrom`, which is then an including transcript.
    """

    gene: str
    kind: str
    chrom: str
    strand: str
    start: int
    end: int
    included: tuple[str, ...]
    excluded: tuple[str, ...]


def distinct(events: Iterable[Event]) -> list[Event]:
    """By position, each once, and without those that have a transcript on both sides."""
    sound = {event for event in events if set(event.included).isdisjoint(event.excluded)}
    return sorted(sound, key=lambda event: (event.start, event.end, event))
