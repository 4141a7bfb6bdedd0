"""The Dirichlet prior's pseudo-count, learned from how evenly genes use their isoforms."""

import numpy as np
from scipy.special import gammaln

from bayestx.core.arrays import Float64s, Int64s, sum_by
from bayestx.quantification.inference.problem import Block
from bayestx.quantification.inference.variational import optimise

USUAL_PRIOR = 0.05  # most annotated isoforms are not expressed in any one sample
PRIORS = np.geomspace(0.02, 1.0, 18)
PRIOR_SPREAD = 1.5  # of its logarithm about the usual one, which decides for a tiny input
FIRST_PRIOR = 0.3  # from a sparser one, ambiguous isoforms would never come back
# The variational fit switches off isoforms that the posterior would keep, and so makes a sample
# look sparser than it is. Its counts come from a prior this much larger.
GENEROSITY = 1.5
ROUNDS = 3
ROUGH_ITERATIONS = 100
MOST_ENTRIES = 300_000  # of the blocks that are fitted for this


def _evidence(counts: Float64s, genes: Int64s, prior: float) -> float:
    """Of the Dirichlet-multinomial, summed over the genes."""
    totals, sizes = sum_by(genes, counts), np.bincount(genes)
    used = sizes > 1
    of_genes = gammaln(sizes[used] * prior) - gammaln(sizes[used] * prior + totals[used])
    of_isoforms = gammaln(prior + counts[used[genes]]) - gammaln(prior)
    return float(of_genes.sum() + of_isoforms.sum())


def learn_prior(blocks: list[Block], loci: Int64s) -> float:
    """`loci` [targets] label the genes."""
    chosen = blocks[::-1][:: 1 + sum(len(block.members) for block in blocks) // MOST_ENTRIES]
    genes = np.concatenate([loci[block.targets] for block in chosen])
    genes = np.unique(genes, return_inverse=True)[1]
    belief = -0.5 * (np.log(PRIORS / USUAL_PRIOR) / PRIOR_SPREAD) ** 2
    prior = FIRST_PRIOR
    for _ in range(ROUNDS):
        fits = (
            optimise(b, prior * GENEROSITY, np.ones(len(b.targets)), limit=ROUGH_ITERATIONS)
            for b in chosen
        )
        counts = np.concatenate([fit.counts for fit in fits])
        evidence = [_evidence(counts, genes, each) for each in PRIORS]
        prior = round(float(PRIORS[np.argmax(evidence + belief)]), 3)
    return prior
