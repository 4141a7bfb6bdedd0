"""Everything that fragments can come from, and each source's share of a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.sequence import N
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.annotation import Transcript
from bayestx.simulation import fragments
from bayestx.simulation.fragments import Library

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

    yields: Array  # float64[3, transcripts]: fragments for each molecule, up to a factor a row
    intergenic: Array
    noise: float

    def shares(self, molecules: Array) -> Array:
        rates = (1.0, self.noise * PRE_MRNA_RATE, self.noise * MIS_SPLICING_RATE)
        rows = [
            row * rate / (row.sum() or 1.0)
            for row, rate in zip(self.yields * molecules, rates, strict=True)
        ]
        # A lone transcript can be absent from one condition; the background then fills the sample.
        weights = np.concatenate([*rows, self.intergenic * (self.noise if rows[0].any() else 1.0)])
        return weights / weights.sum()


def _length_quantiles(mean: float, sd: float) -> Array:
    """Of a log-normal with this mean and standard deviation."""
    variance = np.log1p((sd / mean) ** 2)
    scores = [NormalDist().inv_cdf((i + 0.5) / LENGTH_QUANTILES) for i in range(LENGTH_QUANTILES)]
    lengths = mean * np.exp(np.sqrt(variance) * np.array(scores) - variance / 2)
    return np.maximum(lengths.round(), fragments.MIN_FRAGMENT).astype(np.int64)


def _effective_lengths(lengths: Array, quantiles: Array) -> Array:
    fitting = np.searchsorted(quantiles, lengths, "right")
    return (fitting * (lengths + 1) - offsets_of(quantiles)[fitting]) / len(quantiles)


def _diploid(rng: np.random.Generator, bases: Array) -> Array:
    genome = bases * np.uint8(17)
    sites = rng.integers(len(bases), size=len(bases) // BASES_PER_SNP)
    sites = sites[bases[sites] != N]
    genome[sites] = bases[sites] | (bases[sites] + rng.integers(1, 4, len(sites))) % 4 << 4
    return genome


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
) -> tuple[Library, Mixture]:
    numbers = {name: number for number, name in enumerate(genome.names)}
    chromosomes = np.array([numbers[t.chrom] for t in transcripts])
    strands = np.array([-1 if t.strand == "-" else 1 for t in transcripts])
    counts = np.array([len(t.exons) for t in transcripts])
    firsts = offsets_of(counts)[:-1]
    exons = np.array([exon for t in transcripts for exon in t.exons], np.int64)
    exons += np.repeat(genome.offsets[chromosomes], counts)[:, None]
    quantiles = _length_quantiles(*fragment_length)
    effective = _effective_lengths(np.add.reduceat(exons[:, 1] - exons[:, 0], firsts), quantiles)
    spans = exons[firsts + counts - 1, 1] - exons[firsts, 0]
    # Long introns are spliced as they are made, so pre-mRNA grows more slowly than the span.
    yields = np.stack([effective, np.sqrt(spans * effective), counts - 1.0])
    yields[1:] *= rng.lognormal(0, NOISE_SPREAD, (2, len(transcripts)))

    sizes = np.diff(genome.offsets)
    whole = np.arange(len(sizes))
    known = np.array(
        [np.count_nonzero(part != N) for part in np.split(genome.bases, genome.offsets[1:-1])]
    ) * (sizes >= read_length)
    starts = rng.integers(len(genome.bases), size=len(transcripts) // TRANSCRIPTS_PER_ISLAND + 1)
    hosts = np.searchsorted(genome.offsets, starts, "right") - 1
    ends = np.minimum(starts + rng.integers(300, 2000, len(starts)), genome.offsets[hosts + 1])
    islands = rng.lognormal(0, 1, len(starts)) * (genome.bases[starts] != N)
    islands *= ends - starts >= read_length
    intergenic = np.concatenate(
        [BACKGROUND_RATE * known / (known.sum() or 1), ISLAND_RATE * islands / (islands.sum() or 1)]
    )

    kinds = (fragments.MATURE, fragments.PRE_MRNA, fragments.MIS_SPLICED)
    columns: list[Any] = [(kind, strands, chromosomes, firsts, counts) for kind in kinds]
    other_strands = np.concatenate([np.zeros_like(whole), rng.choice([-1, 1], len(starts))])
    other_exons = len(exons) + np.arange(len(intergenic))
    other = (fragments.INTERGENIC, other_strands, np.concatenate([whole, hosts]), other_exons, 1)
    sources = [np.column_stack(np.broadcast_arrays(*group)) for group in (*columns, other)]
    intervals = np.column_stack(
        [np.r_[genome.offsets[:-1], starts], np.r_[genome.offsets[1:], ends]]
    )
    library = Library(
        genome=_diploid(rng, genome.bases),
        chromosomes=np.array(genome.offsets, np.int64),
        sources=np.concatenate(sources),
        exons=np.concatenate([exons, intervals]),
        length_quantiles=quantiles,
        priming=rng.normal(0, PRIMING_SPREAD, 256),
        read_length=read_length,
        sense_share=SENSE_SHARES[strandedness],
        bias=float(bias),
        clumping=float(clumping),
        salt=int(rng.integers(1 << 62)),
        most_exons=int(counts.max()),
    )
    return library, Mixture(yields, intergenic, noise)
