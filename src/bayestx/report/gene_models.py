"""A gene's isoforms as exons on one axis, and the scale on which the report draws that axis."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.formats.sequences.fasta import iter_fasta
from bayestx.formats.streams import text_lines
from bayestx.formats.tables.annotation import Interval, Transcript, parse_annotation
from bayestx.report.common_axis import exons_on_common_axis
from bayestx.report.run_folder import RunFolder

TRANSCRIPT_ID = re.compile(r'transcript_id "([^"]*)"')


@dataclass(frozen=True)
class GeneModel:
    """`axis` is the genome, the isoforms' sequences laid together, or only their lengths."""

    isoforms: dict[str, Transcript]
    axis: Literal["genome", "sequence", "length"]


def positions_on_axis(isoform: Transcript) -> Int64s:
    """int64[length]: where each base lies, from the 5′ end on."""
    positions = np.concatenate([np.arange(start, end) for start, end in isoform.exons])
    return positions[::-1] if isoform.strand == "-" else positions


def stretch_on_axis(isoform: Transcript, stretch: Interval) -> list[Interval]:
    """The parts of exons that hold this stretch of the transcript."""
    positions = positions_on_axis(isoform)[stretch[0] : stretch[1]]
    if not len(positions):
        return []
    low = int(positions.min())
    high = int(positions.max()) + 1
    return [(max(a, low), min(b, high)) for a, b in isoform.exons if a < high and low < b]


class GeneModels:
    """Exons from a GTF of the folder; else from the sequences; else only lengths."""

    def __init__(self, run: RunFolder, wanted: Collection[str], sequences: Path | None) -> None:
        self._lengths = dict(zip(run.transcripts, run.lengths.tolist(), strict=True))
        self._on_genome: dict[str, Transcript] = {}
        self._sequences: dict[str, bytes] = {}
        missing = set(wanted)
        for stage in ("assembly", "annotation"):
            if missing and (gtf := run.folder / stage / "transcripts.gtf").exists():
                self._on_genome |= {t.name: t for t in self._read_exons(gtf, missing)}
                missing -= self._on_genome.keys()
        fasta = sequences or run.folder / "assembly" / "transcripts.fa"
        if missing and (sequences or fasta.exists()):
            records = iter_fasta(fasta)
            self._sequences = {r.name: r.bases.tobytes() for r in records if r.name in wanted}

    def _read_exons(self, gtf: Path, wanted: set[str]) -> list[Transcript]:
        # Parsing every line of a human annotation would take ten times as long.
        lines = (x for x in text_lines(gtf) if (m := TRANSCRIPT_ID.search(x)) and m[1] in wanted)
        return [
            transcript
            for transcript in parse_annotation(gtf, lines)
            if transcript.chrom != transcript.name  # as annotate writes them with no genome
            and self._is_as_quantified(transcript.name, transcript.length)
        ]

    def _is_as_quantified(self, name: str, length: int) -> bool:
        return self._lengths.get(name, length) == length

    def of(self, names: Sequence[str]) -> GeneModel:
        if all(name in self._on_genome for name in names):
            isoforms = {name: self._on_genome[name] for name in names}
            if len({isoform.chrom for isoform in isoforms.values()}) == 1:
                return GeneModel(isoforms, "genome")
        sequences = [self._sequences.get(name, b"") for name in names]
        pairs = zip(names, sequences, strict=True)
        if all(bases and self._is_as_quantified(name, len(bases)) for name, bases in pairs):
            return GeneModel(_without_genome(names, exons_on_common_axis(sequences)), "sequence")
        whole = [((0, self._lengths.get(name) or 1),) for name in names]
        return GeneModel(_without_genome(names, whole), "length")


def _without_genome(
    names: Sequence[str], exons: Sequence[tuple[Interval, ...]]
) -> dict[str, Transcript]:
    return {n: Transcript(n, "", "", "+", e) for n, e in zip(names, exons, strict=True)}


class Scale:
    """Maps the axis to pixels. What is intron in every isoform is shortened, so that exons show."""

    def __init__(self, isoforms: Sequence[Transcript], left: float, right: float) -> None:
        exons = np.array([exon for isoform in isoforms for exon in isoform.exons])
        self._cuts = np.unique(exons)
        starts = self._cuts[:-1]
        exonic = ((exons[:, :1] <= starts) & (starts < exons[:, 1:])).any(axis=0)
        sizes = np.diff(self._cuts)
        drawn = np.append(0, np.cumsum(np.where(exonic, sizes, np.minimum(sizes, 3 * sizes**0.5))))
        self._pixels = left + (right - left) * drawn / drawn[-1]
        self.left = left
        self.right = right
        self.start = int(self._cuts[0])
        self.end = int(self._cuts[-1])

    def __call__(self, position: int) -> float:
        return float(np.interp(position, self._cuts, self._pixels))

    def positions_at(self, pixels: Float64s) -> Int64s:
        return np.interp(pixels, self._pixels, self._cuts).astype(np.int64)
