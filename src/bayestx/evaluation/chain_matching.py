"""Match assembled transcripts to known ones by their coordinates (Maretty et al. 2014)."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from bayestx.formats.tables.annotation import Transcript

SINGLE_EXON_SHARE = 0.75
BIN_WIDTH = 1 << 14


def identity_of(transcript: Transcript) -> Hashable:
    """Equal for transcripts that matching cannot tell apart."""
    return transcript.chrom, transcript.introns or transcript.exons[0]


class KnownTranscripts:
    """Answers by number in the list given. Strands are not compared."""

    def __init__(self, transcripts: Sequence[Transcript]) -> None:
        self._by_chain: dict[Hashable, list[int]] = defaultdict(list)
        self._by_bin: dict[tuple[str, int], list[tuple[int, int, int]]] = defaultdict(list)
        for number, t in enumerate(transcripts):
            if len(t.exons) > 1:
                self._by_chain[identity_of(t)].append(number)
                continue
            for place in range(t.start // BIN_WIDTH, t.end // BIN_WIDTH + 1):
                self._by_bin[t.chrom, place].append((t.start, t.end, number))

    def matches(self, query: Transcript) -> list[int]:
        if len(query.exons) > 1:
            return self._by_chain.get(identity_of(query), [])
        return [
            number
            for start, end, number in self._by_bin.get((query.chrom, query.start // BIN_WIDTH), ())
            if start <= query.start
            and query.end <= end
            and query.length >= SINGLE_EXON_SHARE * (end - start)
        ]
