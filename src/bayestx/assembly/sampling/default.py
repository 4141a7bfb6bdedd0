"""The default model: each chain's fitted confidence, and its fragments in each sample."""

import math

import numpy as np

from bayestx.assembly.confidence.ensemble import Ensemble, confidence_of, stored_ensemble
from bayestx.assembly.confidence.table import feature_table, network_name
from bayestx.assembly.model.library import Library
from bayestx.assembly.model.locus import Locus, locus_of
from bayestx.assembly.model.posterior import Chains, Model, Posterior, Problem
from bayestx.assembly.sampling.chains import infer_chains
from bayestx.assembly.sampling.conditions import condition_count, presence
from bayestx.assembly.sampling.sample_shares import sample_shares
from bayestx.assembly.sampling.selection import choose_chains
from bayestx.core.arrays import Float64s, Int8s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import GraphArrays

LEAST_JUDGED = 0.02  # a confidence that no condition could lower by enough to matter
NORMAL_QUANTILES = (-1.96, 1.96)


@jit(internal=True, allocates=False)
def _gamma_quantile(mean: float, variance: float, normal_quantile: float) -> float:
    """After Wilson and Hilferty (1931)."""
    spread = min(variance / max(9 * mean * mean, 1e-18), 0.25)
    root = max(1 - spread + normal_quantile * math.sqrt(spread), 0.0)
    return mean * root * root * root


@jit(internal=True)
def _amounts(locus: Locus, chains: Chains) -> tuple[Float64s, Float64s]:
    """The `counts` and `interval` of `Posterior`."""
    moments = chains.moments
    shares = sample_shares(locus, chains)
    counts = np.zeros((len(chains.chain_of), shares.shape[1]))
    interval = np.zeros((len(counts), 2))
    for chain, leader in enumerate(moments.leaders):
        mean, variance = moments.fragments[chain], moments.variance[chain]
        for sample in range(shares.shape[1]):
            counts[leader, sample] = mean * shares[chain, sample]
        for side in range(2):
            interval[leader, side] = _gamma_quantile(mean, variance, NORMAL_QUANTILES[side])
    return counts, interval


@jit(internal=True)
def _by_phenotype(
    locus: Locus, chains: Chains, phenotypes: Int64s, confidence: Float64s, reasons: Int8s
) -> Float64s:
    beliefs = np.empty((len(confidence), condition_count(phenotypes)))
    judged = np.empty(len(confidence), np.int64)
    size = 0
    for path in range(len(confidence)):
        for phenotype in range(beliefs.shape[1]):
            beliefs[path, phenotype] = confidence[path]
        judged[size] = path
        size += confidence[path] >= LEAST_JUDGED or reasons[path] > 0
    if size and beliefs.shape[1] > 1:
        chance = presence(locus, chains, phenotypes, judged[:size])
        for at in range(size):
            for phenotype in range(beliefs.shape[1]):
                beliefs[judged[at], phenotype] *= chance[at, phenotype]
    return beliefs


@jit
def _infer(
    graph: GraphArrays,
    library: Library,
    paths: Paths,
    best: Int64s,
    phenotypes: Int64s,
    ensemble: Ensemble,
    random: UInt64s,
) -> tuple[Float64s, Float64s, Float64s, Float64s, Float64s, bool, Int8s]:
    """The fields of `Posterior`. One kernel does it all, as most graphs cost less than a few calls
    from Python would."""
    locus = locus_of(graph, library)
    chains = infer_chains(locus, paths, best, random)
    of_chains = confidence_of(ensemble, feature_table(graph, locus, paths, chains))
    reasons = choose_chains(locus, chains, paths, of_chains)
    confidence = np.zeros(len(reasons))
    for chain, leader in enumerate(chains.moments.leaders):
        confidence[leader] = of_chains[chain]
    counts, interval = _amounts(locus, chains)
    beliefs = _by_phenotype(locus, chains, phenotypes, confidence, reasons)
    lengths = chains.effective_lengths
    return confidence, counts, interval, lengths, beliefs, chains.converged, reasons


def infer(problem: Problem) -> Posterior:
    graph, library = problem.graph.arrays(), problem.library.arrays
    ensemble = stored_ensemble(network_name(problem.graph))
    paths, best, phenotypes = problem.paths, problem.best, problem.phenotypes
    return Posterior(*_infer(graph, library, paths, best, phenotypes, ensemble, problem.random))


MODEL = Model(infer, per_phenotype=True, takes_long_reads=True)
