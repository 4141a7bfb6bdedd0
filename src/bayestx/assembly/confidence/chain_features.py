"""For the confidence map: a chain's posterior, and where it stands among its graph's others."""

import math

import numpy as np

from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.topology import Topology
from bayestx.core.arrays import Float64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.graph.edges import find_edge

SUREST = 1e-3  # the posterior is resolved no closer to 0 or 1 than this
NAMES = (
    "log_odds",
    "probability",
    "count",
    "coverage",
    "share_of_depth",
    "uncertainty",
    "length",
    "prior_cost",
    "rivals",
    "is_spliced",
    "is_known",
    "has_guide",
    "unexplained",
    "over_noise",
    "is_stranded",
    "fragment_length",
)
CONTEXT_NAMES = (
    "dispersion",
    "misfit",
    "steps",
    "within_others",
    "around_others",
    "share_of_gene",
    "share_of_junctions",
)


@jit
def fit_at_mean(
    graph: Topology, mix: Mixture, abundance: Float64s, pooled: Float64s
) -> tuple[Float64s, float, float]:
    """Each class's fragments that are left to noise, their share of all, and the cells' misfit."""
    signal = np.zeros(len(mix.base))
    for path in range(len(abundance)):
        for column in range(mix.ranges[path, 0], mix.ranges[path, 1] if abundance[path] else 0):
            signal[column] += abundance[path] * mix.evidence[path, column]
    stray, seen = np.zeros(len(pooled)), np.zeros(len(graph.cell_tails))
    strays = total = misfit = 0.0
    for head in range(len(graph.lengths)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            column = row + graph.first_cell[head] + head
            stray[row] = pooled[row] * mix.base[column] / (mix.base[column] + signal[column])
            seen[graph.cell_of[row]] += pooled[row]
            strays, total = strays + stray[row], total + pooled[row]
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            gap = math.log(
                (seen[cell] + 1) / (signal[cell + graph.first_class[head + 1] + head] + 1)
            )
            misfit += (seen[cell] + 1) * gap * gap
    return stray, strays / (total + 1), misfit / (total + len(seen))


@jit
def posterior_features(
    graph: Topology,
    mix: Mixture,
    paths: Paths,
    leaders: Float64s,
    moments: tuple[Float64s, Float64s, Float64s, Float64s],
    depth: Float64s,
    known: Float64s,
    locus: tuple[bool, float, float],
) -> Float64s:
    """float64[chains, NAMES]. `locus` has whether there is a guide, the share of the fragments
    that is unexplained, and the library's pre-mRNA ratio."""
    probability, abundance, fragments, variance = moments
    has_guide, unexplained, noise = locus
    table = np.zeros((len(leaders), len(NAMES)))
    for chain in range(len(leaders)):
        table[chain, 1] = min(max(probability[chain], SUREST), 1 - SUREST)
    for chain in range(len(leaders)):
        row, path, length, rivals = table[chain], leaders[chain], 0, 0.0
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            length += graph.lengths[paths.segments[step]]
            if step > paths.offsets[path]:
                source, target = paths.segments[step - 1], paths.segments[step]
                edge = find_edge(graph.first_edge, graph.edges, source, target)
                row[9] = row[9] > 0 or (edge >= 0 and graph.is_junction[edge])
        for other in range(len(leaders)):
            low, high = mix.ranges[leaders[other], 0], mix.ranges[leaders[other], 1]
            if other != chain and mix.ranges[path, 0] < high and mix.ranges[path, 1] > low:
                rivals += table[other, 1]
        share = abundance[chain] / depth[chain]
        row[0], row[2] = math.log(row[1] / (1 - row[1])), math.log1p(fragments[chain])
        row[3], row[4] = math.log(abundance[chain] * graph.mean_length), math.log(share)
        row[5] = math.log1p(math.sqrt(variance[chain]) / (fragments[chain] + 1))
        row[6], row[7], row[8] = math.log(length / 1000), mix.cost[path], math.log1p(rivals)
        row[10], row[11], row[12] = known[path] >= 0, has_guide, math.log1p(100 * unexplained)
        row[13], row[14] = math.log1p(share / (10 * noise)), graph.sign != 0
        row[15] = math.log(graph.mean_length / 200)
    return table


@jit
def context_features(
    graph: Topology,
    paths: Paths,
    leaders: Float64s,
    probability: Float64s,
    fragments: Float64s,
    locus: tuple[float, float, float],
) -> Float64s:
    """float64[chains, CONTEXT_NAMES]: how rough the coverage is, which `locus` has, and where each
    chain stands among those that share a junction."""
    size, edges = len(leaders), len(graph.edges)
    held, table = np.zeros((size, edges), np.bool_), np.zeros((size, len(CONTEXT_NAMES)))
    for chain in range(size):
        for step in range(paths.offsets[leaders[chain]], paths.offsets[leaders[chain] + 1] - 1):
            source, target = paths.segments[step], paths.segments[step + 1]
            edge = find_edge(graph.first_edge, graph.edges, source, target)
            if edge >= 0:
                held[chain, edge] = graph.is_junction[edge]
    in_gene = np.zeros(edges)
    for chain in range(size):
        junctions, of_gene, gene_junctions = 0, 0.0, 0.0
        for edge in range(edges):
            junctions, in_gene[edge] = junctions + held[chain, edge], 0.0
        for other in range(size):
            shared = 0
            for edge in range(edges):
                shared += held[chain, edge] & held[other, edge]
            if shared:
                of_gene += probability[other] * fragments[other]
                for edge in range(edges):
                    in_gene[edge] += probability[other] * held[other, edge]
                if shared == junctions and other != chain:
                    table[chain, 3] += probability[other]
                    table[other, 4] += probability[chain]
        for edge in range(edges):
            gene_junctions += min(in_gene[edge], 1.0)
        table[chain, 5] = min((fragments[chain] + 1) / (of_gene + 1), 1.0)
        table[chain, 6] = min((junctions + 0.1) / (gene_junctions + 0.1), 1.5)
    dispersion, misfit, steps = locus
    for chain in range(size):
        row = table[chain]
        row[0], row[1], row[2] = math.log(dispersion), math.log(0.01 + misfit), math.log1p(steps)
        row[3], row[4] = math.log1p(row[3]), math.log1p(row[4])
    return table
