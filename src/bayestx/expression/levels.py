"""The three things that are tested: transcripts, genes, and each isoform's share of its gene."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.expression.design import Design
from bayestx.expression.experiment import Experiment, Genes
from bayestx.expression.normalisation import SizeFactors, size_factors

FEWEST_FRAGMENTS = 5  # in the two conditions together; fewer can show nothing
FEWEST_GENE_FRAGMENTS = 10  # in each condition, for an isoform's share to mean something
# Lengths of a gene's isoforms are averaged with this many fragments spread as in all samples.
POOLED_FRAGMENTS = 10.0
# Where the read model is a little wrong, it errs the same way in every replicate. This share of the
# variance from ambiguous reads is taken to be such error.
SHARED_AMBIGUITY = 0.125
# Pre-mRNA and mis-splicing put about this share of an isoform's reads on its siblings, so a minor
# isoform can follow a major one without changing itself.
LEAK = 0.01


@dataclass(frozen=True)
class Level:
    """`counts`, `offsets` and `totals` are [features, samples].

    An offset is the logarithm of what depth and length multiply a count by. Usage has `totals`, the
    gene's counts, and its offsets shift the log odds. `inflation` multiplies sampling variance.
    `siblings` holds the normalised counts of the rest of a transcript's gene.
    """

    counts: Float64s
    offsets: Float64s
    inflation: Float64s
    totals: Float64s | None = None
    siblings: Float64s | None = None

    def select(self, rows: Int64s | Bools | slice) -> Self:
        return type(self)(**{name: v[rows] for name, v in vars(self).items() if v is not None})

    def relative_bias(self, design: Design) -> Float64s:
        """The variance of an error that replicates share, as a difference relative to the mean."""
        fragments = np.maximum(self.information() * self.inflation / len(design.group), 1e-9)
        variance = 2 * SHARED_AMBIGUITY * (self.inflation - 1) / fragments
        if self.siblings is not None:
            own = design.condition_means(self.counts / np.exp(self.offsets))[:, design.sides]
            siblings = design.condition_means(self.siblings)[:, design.sides]
            rows = np.arange(len(own))
            rise = siblings[rows, own.argmax(axis=1)] - siblings[rows, own.argmin(axis=1)]
            middle = (own.max(axis=1) + own.min(axis=1)) / 2
            variance += (LEAK * np.maximum(rise, 0) / middle) ** 2
        return variance

    def information(self) -> Float64s:
        """The number of unambiguous fragments that each feature is worth."""
        fragments = self.counts.sum(axis=1)
        if self.totals is not None:
            fragments = fragments * (1 - fragments / self.totals.sum(axis=1))
        return fragments / self.inflation

    def logs(self) -> tuple[Float64s, Float64s]:
        """Each [features, samples]: the level on the link scale, and its variance from counting."""
        counts = self.counts / self.inflation[:, None] + 0.5
        if self.totals is None:
            return np.log(counts) - self.offsets, 1 / counts
        rest = np.maximum(self.totals - self.counts, 0) / self.inflation[:, None] + 0.5
        return np.log(counts / rest) - self.offsets, 1 / counts + 1 / rest

    def testable(self, design: Design) -> Bools:
        enough = self.counts[:, design.compared].sum(axis=1) >= FEWEST_FRAGMENTS
        if self.totals is not None:
            rest = (self.totals - self.counts)[:, design.compared]
            enough &= rest.sum(axis=1) >= FEWEST_FRAGMENTS
            for condition in design.sides:
                in_gene = self.totals[:, design.group == condition].sum(axis=1)
                enough &= in_gene >= FEWEST_GENE_FRAGMENTS
        return enough

    def means(self, design: Design) -> Float64s:
        """[features, conditions]: normalised fragments or, for usage, the share of molecules."""
        normalised = design.condition_means(self.counts / np.exp(self.offsets))
        if self.totals is None:
            return normalised
        whole = normalised + design.condition_means(self.totals - self.counts)
        return normalised / np.where(whole > 0, whole, np.nan)


def build_levels(experiment: Experiment, design: Design) -> tuple[dict[str, Level], SizeFactors]:
    """The levels by name, that of the experiment's own rows first, and the size factors."""
    counts, lengths, genes = experiment.counts, experiment.effective_lengths, experiment.genes
    length_offsets = _centred(np.log(lengths))

    def inflation(level: str, features: int) -> Float64s:
        return experiment.inflation.get(level, np.ones(features))

    uncertain = inflation("transcripts", len(counts))
    sizes = size_factors(counts, length_offsets, uncertain, design)
    factors = sizes.logs
    levels = {experiment.level: Level(counts, length_offsets + factors, uncertain)}
    if genes:
        totals = genes.sum(counts.T).T
        gene_lengths, other_lengths = _mean_lengths(counts, lengths, genes)
        siblings = (totals[genes.index] - counts) / np.exp(factors)
        levels["transcripts"] = Level(counts, length_offsets + factors, uncertain, None, siblings)
        # Draws give every isoform a trace from the prior, which would add up in a silent gene.
        levels["genes"] = Level(
            genes.sum(experiment.estimates.T).T,
            _centred(np.log(gene_lengths)) + factors,
            inflation("genes", len(totals)),
        )
        levels["usage"] = Level(
            counts,
            np.log(lengths / other_lengths),
            inflation("usage", len(counts)),
            totals[genes.index],
        )
    return levels, sizes


def _centred(logs: Float64s) -> Float64s:
    return logs - logs.mean(axis=1, keepdims=True)


def _mean_lengths(counts: Float64s, lengths: Float64s, genes: Genes) -> tuple[Float64s, Float64s]:
    """The mean effective length of a gene's molecules, and of those of a transcript's siblings.

    A switch to a longer isoform brings more fragments, and is no change in the gene's expression.
    """
    pooled = counts.sum(axis=1) + 1e-3
    pooled /= np.bincount(genes.index, pooled)[genes.index]
    fragments = counts + POOLED_FRAGMENTS * pooled[:, None]
    molecules = fragments / lengths
    gene_fragments, gene_molecules = genes.sum(fragments.T).T, genes.sum(molecules.T).T
    other_fragments = gene_fragments[genes.index] - fragments
    other_molecules = gene_molecules[genes.index] - molecules
    has_others = other_molecules > 1e-9 * molecules
    others = np.divide(other_fragments, other_molecules, out=lengths.copy(), where=has_others)
    return gene_fragments / gene_molecules, others
