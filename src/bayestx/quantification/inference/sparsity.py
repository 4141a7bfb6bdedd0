"""The Dirichlet prior's pseudo-count, learned from how evenly genes use their isoforms.

It is fitted by stochastic expectation maximisation: each sweep of a Markov chain allocates the
fragments, and the pseudo-count moves to where those counts are likeliest. Mean counts would not do,
as they spread every ambiguous gene over all its isoforms.
"""

import numpy as np
from scipy.special import gammaln

from bayestx.core.arrays import Float64s, Int64s, sum_by
from bayestx.core.seeds import random_stream
from bayestx.quantification.inference.gibbs import FOR_DRAWS, new_chains, with_whole_counts
from bayestx.quantification.inference.gibbs_kernels import run_chain
from bayestx.quantification.inference.problem import Block
from bayestx.quantification.inference.variational import optimise

USUAL_PRIOR = 0.05  # most annotated isoforms are not expressed in any one sample
PRIORS = np.geomspace(0.02, 1.0, 41)
PRIOR_SPREAD = 1.5  # of its logarithm about the usual one, which decides for a tiny input
FIRST_PRIOR = 0.15
# The later half count. Few genes leave the chain's own noise large, and their sweeps are cheap.
FEWEST_SWEEPS, MOST_SWEEPS = 40, 600
ROUGH_ITERATIONS = 30
MOST_ENTRIES = 60_000  # of the blocks that are sampled for this


def _evidence(counts: Float64s, genes: Int64s, priors: Float64s) -> Float64s:
    """[priors]: of the Dirichlet-multinomial, summed over the genes."""
    totals, sizes = sum_by(genes, counts), np.bincount(genes)
    used = sizes > 1
    together = np.outer(priors, sizes[used])
    of_genes = gammaln(together) - gammaln(together + totals[used])
    values, times = np.unique(counts[used[genes]], return_counts=True)
    of_isoforms = gammaln(np.add.outer(priors, values)) - gammaln(priors)[:, None]
    return of_genes.sum(axis=1) + (times * of_isoforms).sum(axis=1)


def learn_prior(blocks: list[Block], loci: Int64s) -> float:
    """`loci` [targets] label the genes."""
    chosen = blocks[::-1][:: 1 + sum(len(block.members) for block in blocks) // MOST_ENTRIES]
    genes = np.concatenate([loci[block.targets] for block in chosen])
    genes = np.unique(genes, return_inverse=True)[1]
    belief = -0.5 * (np.log(PRIORS / USUAL_PRIOR) / PRIOR_SPREAD) ** 2
    priors = [FIRST_PRIOR]
    samplers = []
    for block in chosen:
        ones = np.ones(len(block.targets))
        start = optimise(block, FIRST_PRIOR, ones, limit=ROUGH_ITERATIONS).counts
        stream = random_stream(0, "sparsity", int(block.targets[0]))
        whole = with_whole_counts(block, 0.5)
        (chain,) = new_chains(whole, FIRST_PRIOR, start, [stream], FOR_DRAWS)
        every_component = np.ones(len(block.class_offsets) - 1, np.int64)
        scratch = np.empty((1, len(ones)), np.float32), ones
        samplers.append((whole, chain, every_component, scratch))
    entries = sum(len(block.members) for block in chosen)
    sweeps = min(max(FEWEST_SWEEPS * MOST_ENTRIES // entries, FEWEST_SWEEPS), MOST_SWEEPS)
    for _ in range(sweeps):
        for block, chain, every_component, scratch in samplers:
            run_chain(block, chain._replace(prior=priors[-1]), every_component, 0, *scratch)
        counts = np.concatenate([sampler[1].allocated for sampler in samplers])
        priors.append(float(PRIORS[np.argmax(_evidence(counts, genes, PRIORS) + belief)]))
    return round(float(np.mean(priors[sweeps // 2 :])), 3)


def variational_prior(prior: float) -> float:
    """What the point estimate takes for a learned prior.

    Variational Bayes weighs a count as half a fragment less, and so switches weak isoforms off.
    That is right where most are absent. The more are in use, the more of that half is given back.
    """
    return prior / (1 - prior) if prior < 0.5 else prior + 0.5
