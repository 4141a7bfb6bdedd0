"""What is expressed, what changes between the conditions, and how replicates vary."""

from dataclasses import dataclass

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s

EXPRESSED_GENE_SHARE = 0.8
EXPRESSED_ISOFORM_SHARE = 0.55  # besides each expressed gene's leading isoform
GENE_SPREAD = 1.6  # standard deviations here are of natural logarithms
ISOFORM_SPREAD = 1.1
LEADING_ISOFORM_FOLD = 3.0
EXCLUSIVE_SHARE = 0.12  # of changed transcripts
GENE_VARIATION = 0.15  # median spread between replicates, shared by a gene's isoforms
ISOFORM_VARIATION = 0.1


@dataclass(frozen=True)
class Expression:
    """Arrays with a value for each transcript."""

    genes: Int64s  # its gene's number
    level: Float64s  # molecules, midway between the conditions
    log2fc: Float64s  # B over A
    exclusive: Bools  # absent from the condition where it is lower
    variation: Float64s

    def in_sample(self, rng: np.random.Generator, condition: str) -> Float64s:
        change = self.log2fc * (0.5 if condition == "B" else -0.5)
        shared = rng.standard_normal(self.genes.max() + 1)[self.genes] * self.variation
        own = rng.normal(0, ISOFORM_VARIATION, len(self.genes))
        present = ~(self.exclusive & (change < 0))
        return self.level * 2**change * np.exp(shared + own) * present


def _draw_changes(rng: np.random.Generator, count: int, share: float) -> Float64s:
    """Log2 fold changes, of which all but `share` are 0."""
    is_changed = rng.random(count) < share
    sign = rng.choice([-1, 1], count)
    return is_changed * sign * (0.5 + rng.exponential(0.9, count))


def draw_expression(
    rng: np.random.Generator, genes: Int64s, usable: Bools, changed: float
) -> Expression:
    """Only `usable` transcripts are expressed, and a share `changed` of those differ."""
    count = len(genes)
    gene_count = genes.max() + 1
    order = rng.permutation(np.flatnonzero(usable))
    leading = np.zeros(count, bool)
    leading[order[np.unique(genes[order], return_index=True)[1]]] = True
    gene_is_on = rng.random(gene_count) < EXPRESSED_GENE_SHARE
    gene_is_on[genes[order[0]]] = True
    isoform_is_on = leading | (rng.random(count) < EXPRESSED_ISOFORM_SHARE)
    expressed = gene_is_on[genes] & isoform_is_on & usable
    share = rng.lognormal(0, ISOFORM_SPREAD, count) * expressed
    share[leading] *= LEADING_ISOFORM_FOLD
    share[expressed] /= np.bincount(genes, share)[genes[expressed]]
    level = rng.lognormal(0, GENE_SPREAD, gene_count)[genes] * share

    # Half of the changes move a whole gene, and half one isoform, which also changes usage.
    half = 1 - (1 - changed) ** 0.5
    of_gene = _draw_changes(rng, gene_count, half)
    of_isoform = _draw_changes(rng, count, half)
    log2fc = np.round(np.where(of_isoform != 0, of_isoform, of_gene[genes]), 3)
    log2fc = log2fc * expressed + 0.0  # adding 0 turns -0 into 0
    exclusive = (log2fc != 0) & (rng.random(count) < EXCLUSIVE_SHARE)
    variation = GENE_VARIATION * rng.lognormal(0, 0.4, gene_count)[genes]
    return Expression(genes, level, log2fc, exclusive, variation)
