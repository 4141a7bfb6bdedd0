"""Nanopore-like cDNA reads: one for each molecule, cut short at random, and aligned imperfectly."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam
from isal import igzip

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.seeds import GOLDEN_RATIO
from bayestx.core.sequence import decode, reverse_complement
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.annotation import Transcript
from bayestx.simulation.sequencer import COMPRESSION_LEVEL

BASES_PER_BREAK = (2500.0, 10_000.0)  # on the 5' side, and on the 3' side
END_SPREAD = 12.0  # bases by which a whole read falls short of its transcript's ends
SHORTEST_READ = 150
ERROR_RATE = 0.03
RETAINED_SHARE = 0.03  # of molecules, which keep one intron; at a noise of 1
LONGEST_RETAINED = 3000
MIS_SPLICED_SHARE = 0.04  # which use a cryptic site in one exon
# The aligner puts a junction at the next splice motif inside the exon, if that is near. Each site
# has its own rate of that: most are low, and a few as high as this.
MOST_WOBBLE, MOST_WOBBLE_SHARE = 15, 0.4
SMALL_EXON, MISSED_SHARE = 30, 0.3
QUALITY = "0"  # Phred 15, which is that error rate
MATCH, INSERTION, SKIP = 0, 1, 3
REVERSE = 16


class _Read(NamedTuple):
    chromosome: int
    start: int
    cigar: list[tuple[int, int]]
    bases: Bytes  # on the plus strand
    errors: int
    is_reversed: bool
    strand: str


def _earlier_motifs(bases: Bytes, start: int, end: int) -> Int64s:
    """How far before an exon's `end` the two bases that follow it occur within it, nearest last."""
    matches = (bases[start + 1 : end - 1] == bases[end]) & (
        bases[start + 2 : end] == bases[end + 1]
    )
    return end - start - 1 - np.flatnonzero(matches)


def _molecule(
    rng: np.random.Generator, bases: Bytes, transcript: Transcript, noise: float
) -> list[list[int]]:
    exons = [list(exon) for exon in transcript.exons]
    if len(exons) > 1 and rng.random() < RETAINED_SHARE * noise:
        at = int(rng.integers(len(exons) - 1))
        if exons[at + 1][0] - exons[at][1] <= LONGEST_RETAINED:
            exons[at : at + 2] = [[exons[at][0], exons[at + 1][1]]]
    elif len(exons) > 1 and rng.random() < MIS_SPLICED_SHARE * noise:
        exon = exons[int(rng.integers(len(exons) - 1))]
        if len(shifts := _earlier_motifs(bases, *exon)):
            exon[1] -= int(rng.choice(shifts))
    return exons


def _sequenced_part(rng: np.random.Generator, length: int) -> tuple[int, int]:
    """How many bases are lost from the 5' end, and from the 3' end."""
    while True:
        reach = rng.exponential(BASES_PER_BREAK)
        five, three = np.maximum(length - reach, np.abs(rng.normal(0, END_SPREAD, 2))).astype(int)
        if length - five - three >= min(SHORTEST_READ, length // 2):
            return int(five), int(three)


def _blocks(exons: list[list[int]], left: int, right: int) -> list[tuple[int, int]]:
    """The exons without their first `left` and their last `right` bases."""
    blocks = []
    passed = 0
    last = sum(end - start for start, end in exons) - right
    for start, end in exons:
        low, high = max(left - passed, 0), min(last - passed, end - start)
        if low < high:
            blocks.append((start + low, start + high))
        passed += end - start
    return blocks


def _cigar(
    rng: np.random.Generator, bases: Bytes, blocks: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Bases that the aligner fails to place beside a junction become an insertion."""
    cigar = []
    start, end = blocks[0]
    missed = 0
    for at, (low, high) in enumerate(blocks[1:], 1):
        if high - low < SMALL_EXON and at < len(blocks) - 1 and rng.random() < MISSED_SHARE:
            missed += high - low
            continue
        wobble = 0
        if rng.random() < MOST_WOBBLE_SHARE * (end * GOLDEN_RATIO % 1) ** 5:
            shifts = _earlier_motifs(bases, max(start, end - MOST_WOBBLE), end)
            wobble = int(shifts[-1]) if len(shifts) else 0
        cigar.append((MATCH, end - start - wobble))
        if missed + wobble:
            cigar.append((INSERTION, missed + wobble))
        cigar.append((SKIP, low - end + wobble))
        start, end, missed = low, high, 0
    return [*cigar, (MATCH, end - start)]


def _read_of(
    rng: np.random.Generator, genome: Sequences, chromosome: int, source: Transcript, noise: float
) -> _Read:
    exons = _molecule(rng, genome[chromosome], source, noise)
    lost = _sequenced_part(rng, sum(end - start for start, end in exons))
    blocks = _blocks(exons, *(lost[::-1] if source.strand == "-" else lost))
    bases = np.concatenate([genome[chromosome][start:end] for start, end in blocks])
    wrong = rng.integers(len(bases), size=rng.binomial(len(bases), ERROR_RATE))
    bases[wrong] = (bases[wrong] + rng.integers(1, 4, len(wrong))) % 4
    cigar = _cigar(rng, genome[chromosome], blocks)
    errors = len(wrong) + sum(size for kind, size in cigar if kind == INSERTION)
    return _Read(chromosome, blocks[0][0], cigar, bases, errors, rng.random() < 0.5, source.strand)


def write_long_reads(
    prefix: Path,
    rng: np.random.Generator,
    genome: Sequences,
    transcripts: Sequence[Transcript],
    counts: Int64s,
    noise: float,
) -> None:
    """Write `prefix`.fq.gz and `prefix`.bam, with `counts` reads of each transcript."""
    numbers = {name: number for number, name in enumerate(genome.names)}
    reads = [
        _read_of(rng, genome, numbers[transcript.chrom], transcript, noise)
        for transcript, count in zip(transcripts, counts.tolist(), strict=True)
        for _ in range(count)
    ]
    reads.sort(key=lambda read: read[:2])
    lengths = zip(genome.names, genome.lengths.tolist(), strict=True)
    header = {
        "HD": {"VN": "1.6", "SO": "coordinate"},
        "SQ": [{"SN": name, "LN": length} for name, length in lengths],
    }
    with pysam.AlignmentFile(f"{prefix}.bam", "wb", header=header) as out:
        for number, read in enumerate(reads):
            record = pysam.AlignedSegment(out.header)
            record.query_name = f"long{number}"
            record.flag = REVERSE * read.is_reversed
            record.reference_id, record.reference_start = read.chromosome, read.start
            record.mapping_quality = 60
            record.cigartuples = read.cigar
            record.query_sequence = decode(read.bases)
            record.set_tag("NM", read.errors)
            if len(read.cigar) > 1:  # minimap2's tag is relative to the read
                record.set_tag("ts", "+-"[(read.strand == "-") != read.is_reversed], "A")
            out.write(record)
    with open(f"{prefix}.fq.gz", "wb") as raw:
        with igzip.IGzipFile(
            "", "wb", compresslevel=COMPRESSION_LEVEL, fileobj=raw, mtime=0
        ) as packed:
            for number in rng.permutation(len(reads)).tolist():
                read = reads[number]
                bases = decode(reverse_complement(read.bases) if read.is_reversed else read.bases)
                packed.write(f"@long{number}\n{bases}\n+\n{QUALITY * len(bases)}\n".encode())
