"""Everything that fragments can come from, and each source's share of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int64s, offsets_of
from bayestx.core.sequence import N
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.annotation import Transcript
from bayestx.simulation import fragments
from bayestx.simulation.fragments import END, START, SimulatedLibrary

# Fragments for each fragment of mature mRNA, at a noise of 1.
PRE_MRNA_RATE = 0.08
MIS_SPLICING_RATE = 0.005
BACKGROUND_RATE = 0.012  # spread over the genome, as from DNA
ISLAND_RATE = 0.008  # in short unannotated patches
NOISE_SPREAD = 1.0  # of the logarithm of a transcript's own pre-mRNA and mis-splicing rates
TRANSCRIPTS_PER_ISLAND = 8
BASES_PER_SNP = 1500
PRIMING_SPREAD = 0.3
LENGTH_QUANTILES = 4096
SENSE_SHARES = {
    "rf": fragments.WRONG_STRAND_SHARE,
    "fr": 1 - fragments.WRONG_STRAND_SHARE,
    "none": 0.5,
}


@dataclass(frozen=True)
class Mixture:
    """Sources run: each transcript as mRNA, as pre-mRNA and mis-spliced, then the intergenic."""

    yields: Float64s  # [3, transcripts]: fragments for each molecule, up to a factor a row
    intergenic: Float64s
    noise: float

    def shares(self, molecules: Float64s) -> Float64s:
        rates = (1.0, self.noise * PRE_MRNA_RATE, self.noise * MIS_SPLICING_RATE)
        rows = [
            row * rate / (row.sum() or 1.0)
            for row, rate in zip(self.yields * molecules, rates, strict=True)
        ]
        # A lone transcript can be absent from one condition; the background then fills the sample.
        weights = np.concatenate([*rows, self.intergenic * (self.noise if rows[0].any() else 1.0)])
        return weights / weights.sum()


class _Intergenic(NamedTuple):
    """The sources that are no gene's."""

    intervals: Int64s  # [sources, 2]
    chromosomes: Int64s
    strands: Int64s  # 1, -1, or 0 for both
    rates: Float64s  # fragments for each fragment of mature mRNA, at a noise of 1


def _length_quantiles(mean: float, sd: float) -> Int64s:
    """Of a log-normal with this mean and standard deviation."""
    variance = np.log1p((sd / mean) ** 2)
    scores = [NormalDist().inv_cdf((i + 0.5) / LENGTH_QUANTILES) for i in range(LENGTH_QUANTILES)]
    lengths = mean * np.exp(np.sqrt(variance) * np.array(scores) - variance / 2)
    return np.maximum(lengths.round(), fragments.MIN_FRAGMENT).astype(np.int64)


def _effective_lengths(lengths: Int64s, quantiles: Int64s) -> Float64s:
    fitting = np.searchsorted(quantiles, lengths, "right")
    return (fitting * (lengths + 1) - offsets_of(quantiles)[fitting]) / len(quantiles)


def _diploid(rng: np.random.Generator, bases: Bytes) -> Bytes:
    genome = bases * np.uint8(17)
    sites = rng.integers(len(bases), size=len(bases) // BASES_PER_SNP)
    sites = sites[bases[sites] != N]
    genome[sites] = bases[sites] | (bases[sites] + rng.integers(1, 4, len(sites))) % 4 << 4
    return genome


def _source_rows(kind: int, strands: Int64s, chromosomes: Int64s, exon_offsets: Int64s) -> Int64s:
    """Rows of `SimulatedLibrary.sources`."""
    rows = np.empty((len(strands), 5), np.int64)
    rows[:, fragments.KIND] = kind
    rows[:, fragments.STRAND] = strands
    rows[:, fragments.CHROMOSOME] = chromosomes
    rows[:, fragments.FIRST_EXON] = exon_offsets[:-1]
    rows[:, fragments.EXON_COUNT] = np.diff(exon_offsets)
    return rows


def _draw_yields(
    rng: np.random.Generator, exons: Int64s, exon_offsets: Int64s, quantiles: Int64s
) -> Float64s:
    """`Mixture.yields`."""
    firsts = exon_offsets[:-1]
    lengths = np.add.reduceat(exons[:, END] - exons[:, START], firsts)
    effective = _effective_lengths(lengths, quantiles)
    spans = exons[exon_offsets[1:] - 1, END] - exons[firsts, START]
    # Long introns are spliced as they are made, so pre-mRNA grows more slowly than the span.
    yields = np.stack([effective, np.sqrt(spans * effective), np.diff(exon_offsets) - 1.0])
    yields[1:] *= rng.lognormal(0, NOISE_SPREAD, (2, len(firsts)))
    return yields


def _draw_intergenic(
    rng: np.random.Generator, genome: Sequences, islands: int, read_length: int
) -> _Intergenic:
    """Each whole chromosome, unstranded, and then short stranded islands."""
    count = len(genome)
    background = np.array([np.count_nonzero(genome[i] != N) for i in range(count)])
    background *= genome.lengths >= read_length
    starts = rng.integers(len(genome.bases), size=islands)
    hosts = np.searchsorted(genome.offsets, starts, "right") - 1
    ends = np.minimum(starts + rng.integers(300, 2000, islands), genome.offsets[hosts + 1])
    levels = rng.lognormal(0, 1, islands) * (genome.bases[starts] != N)
    levels *= ends - starts >= read_length
    return _Intergenic(
        intervals=np.column_stack(
            [np.r_[genome.offsets[:-1], starts], np.r_[genome.offsets[1:], ends]]
        ),
        chromosomes=np.r_[np.arange(count), hosts],
        strands=np.r_[np.zeros(count, np.int64), rng.choice([-1, 1], islands)],
        rates=np.r_[
            BACKGROUND_RATE * background / (background.sum() or 1),
            ISLAND_RATE * levels / (levels.sum() or 1),
        ],
    )


def build_library(
    rng: np.random.Generator,
    genome: Sequences,
    transcripts: Sequence[Transcript],
    *,
    read_length: int,
    fragment_length: tuple[float, float],
    strandedness: str,
    noise: float,
    bias: float,
    clumping: float,
) -> tuple[SimulatedLibrary, Mixture]:
    numbers = {name: number for number, name in enumerate(genome.names)}
    chromosomes = np.array([numbers[t.chrom] for t in transcripts])
    strands = np.array([-1 if t.strand == "-" else 1 for t in transcripts])
    exon_counts = np.array([len(t.exons) for t in transcripts])
    exon_offsets = offsets_of(exon_counts)
    exons = np.array([exon for t in transcripts for exon in t.exons], np.int64)
    exons += np.repeat(genome.offsets[chromosomes], exon_counts)[:, None]
    quantiles = _length_quantiles(*fragment_length)
    yields = _draw_yields(rng, exons, exon_offsets, quantiles)
    islands = len(transcripts) // TRANSCRIPTS_PER_ISLAND + 1
    other = _draw_intergenic(rng, genome, islands, read_length)

    kinds = (fragments.MATURE, fragments.PRE_MRNA, fragments.MIS_SPLICED)
    sources = [_source_rows(kind, strands, chromosomes, exon_offsets) for kind in kinds]
    offsets = len(exons) + np.arange(len(other.rates) + 1)
    sources.append(_source_rows(fragments.INTERGENIC, other.strands, other.chromosomes, offsets))
    library = SimulatedLibrary(
        genome=_diploid(rng, genome.bases),
        chromosomes=np.array(genome.offsets, np.int64),
        sources=np.concatenate(sources),
        exons=np.concatenate([exons, other.intervals]),
        length_quantiles=quantiles,
        priming=rng.normal(0, PRIMING_SPREAD, 256),
        read_length=read_length,
        sense_share=SENSE_SHARES[strandedness],
        bias=float(bias),
        clumping=float(clumping),
        salt=int(rng.integers(1 << 62)),
        most_exons=int(exon_counts.max()),
    )
    return library, Mixture(yields, other.rates, noise)
