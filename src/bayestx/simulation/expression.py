"""What is expressed, what changes between the conditions, and how replicates vary."""

from dataclasses import dataclass

import numpy as np

from bayestx.core.arrays import Array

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

    genes: Array  # its gene's number
    level: Array  # molecules, midway between the conditions
    log2fc: Array  # B over A
    exclusive: Array  # absent from the condition where it is lower
    variation: Array

    def in_sample(self, rng: np.random.Generator, condition: str) -> Array:
        change = self.log2fc * (0.5 if condition == "B" else -0.5)
        shared = rng.standard_normal(self.genes.max() + 1)[self.genes] * self.variation
        own = rng.normal(0, ISOFORM_VARIATION, len(self.genes))
        present = ~(self.exclusive & (change < 0))
        return self.level * 2**change * np.exp(shared + own) * present


def draw_expression(
    rng: np.random.Generator, genes: Array, usable: Array, changed: float
) -> Expression:
    """Only `usable` transcripts are expressed, and a share `changed` of those differ."""
    count, gene_count = len(genes), genes.max() + 1
    order = rng.permutation(np.flatnonzero(usable))
    leading = np.zeros(count, bool)
    leading[order[np.unique(genes[order], return_index=True)[1]]] = True
    on = rng.random(gene_count) < EXPRESSED_GENE_SHARE
    on[genes[order[0]]] = True
    expressed = on[genes] & usable & (leading | (rng.random(count) < EXPRESSED_ISOFORM_SHARE))
    share = rng.lognormal(0, ISOFORM_SPREAD, count) * expressed
    share[leading] *= LEADING_ISOFORM_FOLD
    share[expressed] /= np.bincount(genes, share)[genes[expressed]]
    level = rng.lognormal(0, GENE_SPREAD, gene_count)[genes] * share

    # Half of the changes move a whole gene, and half one isoform, which also changes usage.
    half = 1 - (1 - changed) ** 0.5
    whole, alone = (
        (rng.random(n) < half) * rng.choice([-1, 1], n) * (0.5 + rng.exponential(0.9, n))
        for n in (gene_count, count)
    )
    log2fc = np.round(np.where(alone != 0, alone, whole[genes]), 3) * expressed + 0.0
    exclusive = (log2fc != 0) & (rng.random(count) < EXCLUSIVE_SHARE)
    variation = GENE_VARIATION * rng.lognormal(0, 0.4, gene_count)[genes]
    return Expression(genes, level, log2fc, exclusive, variation)
