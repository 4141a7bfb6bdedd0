"""Match assembled transcripts to known ones by their coordinates (Maretty et al. 2014)."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

from bayestx.formats.tables.annotation import Transcript

SINGLE_EXON_SHARE = 0.75
BIN_WIDTH = 1 << 14


def identity_of(transcript: Transcript) -> Hashable:
    """Equal for transcripts that matching cannot tell apart."""
    return transcript.chrom, transcript.introns or transcript.exons[0]


class KnownTranscripts:
    """Answers by number in the list given. Strands are not compared."""

    def __init__(self, transcripts: Sequence[Transcript]) -> None:
        self._transcripts = transcripts
        self._by_intron: dict[tuple[str, tuple[int, int]], list[int]] = defaultdict(list)
        self._by_bin: dict[tuple[str, int], list[tuple[int, int, int]]] = defaultdict(list)
        self._introns = [transcript.introns for transcript in transcripts]
        for number, transcript in enumerate(transcripts):
            for intron in self._introns[number]:
                self._by_intron[transcript.chrom, intron].append(number)
            for start, end in transcript.exons:
                for place in range(start // BIN_WIDTH, end // BIN_WIDTH + 1):
                    self._by_bin[transcript.chrom, place].append((start, end, number))

    def relatives(self, query: Transcript) -> Iterator[tuple[str, int]]:
        """Class codes with the known transcripts that earn them: =, c or j."""
        start, end, introns = query.start, query.end, query.introns
        if not introns:
            for low, high, number in self._by_bin.get((query.chrom, start // BIN_WIDTH), ()):
                if low <= start and end <= high:
                    covers = end - start >= SINGLE_EXON_SHARE * (high - low)
                    yield "=" if covers and not self._introns[number] else "c", number
            return
        sharing = {n for intron in introns for n in self._by_intron.get((query.chrom, intron), ())}
        for number in sorted(sharing):
            known, exons = self._introns[number], self._transcripts[number].exons
            first = known.index(introns[0]) if introns[0] in known else len(known)
            last = first + len(introns)
            if known == introns:
                yield "=", number
            elif (
                known[first:last] == introns and exons[first][0] <= start and end <= exons[last][1]
            ):
                yield "c", number
            else:
                yield "j", number
