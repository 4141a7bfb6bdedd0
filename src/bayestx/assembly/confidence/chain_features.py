"""A chain's posterior, and where it stands among the others of its gene."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayestx.assembly.confidence.scene import feature_type
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.posterior import Moments
from bayestx.assembly.model.prior import depth_under
from bayestx.assembly.model.topology import Topology, class_column, edge_between
from bayestx.core.arrays import Float64s, Int8s, Int32s, Int64s, Records, UInt64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.core.sorting import largest_first

POSTERIOR = feature_type(
    "log_odds",
    "long_odds",
    "probability",
    "count",
    "coverage",
    "share_of_depth",
    "uncertainty",
    "length",
    "prior_cost",
    "is_spliced",
    "own_fragments",
    "new_fragments",
    "share_new",
)
GENE = feature_type(
    "rivals",
    "stronger_rivals",
    "gene_fragments",
    "within_others",
    "around_others",
    "share_of_gene",
    "share_of_junctions",
    "new_junctions",
    "frame_over_best",
    "frame_over_main",
    "junctions_beyond_main",
    "main_junctions_skipped",
    "main_junctions_before",
    "main_junctions_after",
)
FITTING = 0.2  # times the noise; a chain that gives a class less does not fit it
DECIDED_ODDS = 7.0  # nats; the walk resolves the posterior no further, though it has a rough idea


class Anatomy(NamedTuple):
    """Each chain's parts as sets of bits."""

    junctions: UInt64s  # [chains, words]
    segments: UInt64s  # [chains, words]
    junction_count: Int64s  # [chains]


@jit(inline=True, internal=True, allocates=False)
def _is_stronger(moments: Moments, other: int, chain: int) -> bool:
    mass = moments.probability[other] * moments.fragments[other]
    own = moments.probability[chain] * moments.fragments[chain]
    return mass > own or (mass == own and other < chain)


@jit(internal=True)
def _add_support(
    graph: Topology, mix: Mixture, moments: Moments, pooled: Float64s, rows: Records
) -> None:
    """The fragments that no other likely chain could give, and that no stronger one could."""
    mass = np.empty(len(rows))
    for chain in range(len(rows)):
        mass[chain] = moments.probability[chain] * moments.fragments[chain]
    order = largest_first(mass, -np.inf)
    own = np.zeros(len(order))
    new = np.zeros(len(order))
    for head in range(len(graph.lengths)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            column = class_column(graph, head, row)
            unclaimed = pooled[row]
            for chain in order:
                if (
                    mix.evidence[moments.leaders[chain], column]
                    > FITTING * mix.base[column] / moments.abundance[chain]
                ):
                    new[chain] += unclaimed
                    unclaimed *= 1 - 0.999 * moments.probability[chain]
            for chain in order:
                if (
                    mix.evidence[moments.leaders[chain], column]
                    > FITTING * mix.base[column] / moments.abundance[chain]
                ):
                    own[chain] += unclaimed / (1 - 0.999 * moments.probability[chain])
    for chain in range(len(order)):
        rows[chain].own_fragments = math.log1p(own[chain])
        rows[chain].new_fragments = math.log1p(new[chain])
        rows[chain].share_new = math.log((new[chain] + 1) / (moments.fragments[chain] + 1))


@jit(internal=True)
def describe_posterior(
    graph: Topology,
    mix: Mixture,
    leaders: Paths,
    moments: Moments,
    pooled: Float64s,
    rows: Records,
) -> None:
    """Fill `rows` of POSTERIOR."""
    for chain in range(len(rows)):
        row = rows[chain]
        length = 0
        for step in range(leaders.offsets[chain], leaders.offsets[chain + 1]):
            length += graph.lengths[leaders.segments[step]]
            if step > leaders.offsets[chain]:
                edge = edge_between(graph, leaders.segments[step - 1], leaders.segments[step])
                if edge >= 0 and graph.is_junction[edge]:
                    row.is_spliced = 1
        fragments = moments.fragments[chain]
        row.log_odds = min(max(moments.log_odds[chain], -DECIDED_ODDS), DECIDED_ODDS)
        row.long_odds = math.asinh(moments.log_odds[chain] - row.log_odds)
        row.probability = moments.probability[chain]
        row.count = math.log1p(fragments)
        row.coverage = math.log(moments.abundance[chain] * graph.mean_length)
        row.share_of_depth = math.log(
            moments.abundance[chain] / depth_under(mix, moments.leaders[chain])
        )
        row.uncertainty = math.log1p(math.sqrt(moments.variance[chain]) / (fragments + 1))
        row.length = math.log(length / 1000)
        row.prior_cost = min(mix.cost[moments.leaders[chain]], 30.0)
    _add_support(graph, mix, moments, pooled, rows)


@jit(inline=True, internal=True, allocates=False)
def _set_bit(words: UInt64s, bit: int) -> None:
    words[bit >> 6] |= np.uint64(1) << np.uint64(bit & 63)


@jit(inline=True, internal=True, allocates=False)
def _has_bit(words: UInt64s, bit: int) -> bool:
    return bool(words[bit >> 6] >> np.uint64(bit & 63) & np.uint64(1))


@jit(inline=True, internal=True, allocates=False)
def _shared(sets: UInt64s, one: int, other: int) -> int:
    count = 0
    for word in range(sets.shape[1]):
        count += popcount(sets[one, word] & sets[other, word])
    return count


@jit(internal=True)
def _anatomy(graph: Topology, leaders: Paths) -> Anatomy:
    chains = len(leaders.offsets) - 1
    parts = Anatomy(
        np.zeros((chains, len(graph.edges) // 64 + 1), np.uint64),
        np.zeros((chains, len(graph.lengths) // 64 + 1), np.uint64),
        np.zeros(chains, np.int64),
    )
    for chain in range(chains):
        for step in range(leaders.offsets[chain], leaders.offsets[chain + 1]):
            _set_bit(parts.segments[chain], leaders.segments[step])
            if step > leaders.offsets[chain]:
                edge = edge_between(graph, leaders.segments[step - 1], leaders.segments[step])
                if edge >= 0 and graph.is_junction[edge]:
                    _set_bit(parts.junctions[chain], edge)
                    parts.junction_count[chain] += 1
    return parts


@jit(inline=True, internal=True, allocates=False)
def _are_of_one_gene(parts: Anatomy, signs: Int8s, one: int, other: int) -> bool:
    if parts.junction_count[one] and parts.junction_count[other]:
        return _shared(parts.junctions, one, other) > 0
    return signs[one] * signs[other] >= 0 and _shared(parts.segments, one, other) > 0


@jit(internal=True, allocates=False)
def _compare_with_main(
    graph: Topology, path: Int32s, own: UInt64s, main: UInt64s, reverse: bool, row: Any
) -> None:
    """`own` and `main` are the junctions of the chain, and of its gene's strongest chain."""
    beyond = skipped = left = right = 0
    for edge in range(len(graph.edges)):
        if _has_bit(own, edge):
            beyond += not _has_bit(main, edge)
        elif _has_bit(main, edge):
            if graph.edges[edge, 0] < path[0]:
                left += 1
            elif graph.edges[edge, 1] > path[-1]:
                right += 1
            else:
                skipped += 1
    row.junctions_beyond_main = math.log1p(beyond)
    row.main_junctions_skipped = math.log1p(skipped)
    row.main_junctions_before = math.log1p(right if reverse else left)
    row.main_junctions_after = math.log1p(left if reverse else right)


@jit(internal=True, allocates=False)
def _add_usage(usage: Float64s, junctions: UInt64s, amount: float) -> None:
    for word in range(len(junctions)):
        rest = junctions[word]
        while rest:
            lowest = rest & (~rest + np.uint64(1))
            usage[64 * word + popcount(lowest - np.uint64(1))] += amount
            rest ^= lowest


@jit(internal=True)
def describe_genes(
    graph: Topology, leaders: Paths, moments: Moments, signs: Int8s, frames: Float64s, rows: Records
) -> None:
    """Fill `rows` of GENE. `frames` [chains] has the length of each one's longest reading frame."""
    parts = _anatomy(graph, leaders)
    in_gene = np.zeros(len(graph.edges))
    in_stronger = np.zeros(len(graph.edges))
    for chain in range(len(rows)):
        row = rows[chain]
        for edge in range(len(in_gene)):
            in_gene[edge] = in_stronger[edge] = 0.0
        main = chain
        gene_fragments = 0.0
        best_frame = frames[chain]
        for other in range(len(rows)):
            chance = moments.probability[other]
            if other == chain or not _are_of_one_gene(parts, signs, chain, other):
                continue
            best_frame = max(best_frame, frames[other])
            if chance < 1e-3:
                continue
            gene_fragments += chance * moments.fragments[other]
            row.rivals += chance
            _add_usage(in_gene, parts.junctions[other], chance)
            if _is_stronger(moments, other, chain):
                row.stronger_rivals += chance
                _add_usage(in_stronger, parts.junctions[other], chance)
            if _is_stronger(moments, other, main):
                main = other
            shared = _shared(parts.junctions, chain, other)
            row.within_others += chance * (shared == parts.junction_count[chain])
            row.around_others += chance * (shared == parts.junction_count[other])
        gene_junctions = new_junctions = 0.0
        for edge in range(len(in_gene)):
            if _has_bit(parts.junctions[chain], edge):
                gene_junctions += 1.0
                new_junctions += max(1.0 - in_stronger[edge], 0.0)
            else:
                gene_junctions += min(in_gene[edge], 1.0)
        gene_fragments += moments.probability[chain] * moments.fragments[chain]
        row.rivals = math.log1p(row.rivals)
        row.stronger_rivals = math.log1p(row.stronger_rivals)
        row.within_others = math.log1p(row.within_others)
        row.around_others = math.log1p(row.around_others)
        row.gene_fragments = math.log1p(gene_fragments)
        row.share_of_gene = min((moments.fragments[chain] + 1) / (gene_fragments + 1), 1.0)
        row.share_of_junctions = (parts.junction_count[chain] + 0.1) / (gene_junctions + 0.1)
        row.new_junctions = math.log1p(new_junctions)
        row.frame_over_best = math.sqrt(1 - (frames[chain] + 30) / (best_frame + 30))
        row.frame_over_main = math.asinh(10 * math.log((frames[chain] + 30) / (frames[main] + 30)))
        path = leaders.segments[leaders.offsets[chain] : leaders.offsets[chain + 1]]
        own, mains = parts.junctions[chain], parts.junctions[main]
        _compare_with_main(graph, path, own, mains, signs[chain] < 0, row)
