"""The default model of a locus: its noise, its overdispersion, and the prior over transcripts.

Costs are in nats. The values were chosen on real and simulated reads together.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.contrasts import Contrasts, find_contrasts
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.keys import find_keys, path_keys
from bayestx.assembly.model.likelihood import Rows
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.noise import local_depth, weigh_columns
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import total_of
from bayestx.core.ragged import Paths
from bayestx.formats.stored.candidates import PRE_MRNA
from bayestx.graph.edges import LEFT, RIGHT

# What a segment's left or right border offers to a transcript that would end there: nothing, a
# splice site, or a step in coverage.
NO_END, BARE_END, SEEN_END = range(3)
LEAVING, ENTERING, CHOICE = range(3)  # the columns of the edges' prices

# Mis-splicing and misalignment put any class at this share of the local depth, and a library rich
# in pre-mRNA has more partly spliced molecules too.
NOISE = 0.003
NOISE_PER_PRE_MRNA = 0.1

ABUNDANCE_FLOOR = 0.015  # of the local depth; below it an isoform looks ever more like noise
STEEPNESS = 2.0
PRE_MRNA_STEEPNESS = 0.5  # Jeffreys's prior for a rate

TRANSCRIPT_COST = 2.5  # about one in a dozen plausible paths is expressed
# A gene's minor events mostly happen one at a time, each on the main isoform. Without this cost
# for each after the first, the fewest transcripts would hold them all together.
FURTHER_EVENT_COST = 3.5
MOST_FURTHER_EVENTS = 6.0  # more are one cause's: another allele, or another tissue's splicing
SEEN_END_COST = 3.5  # ending where the graph goes on, at a clear step in coverage
BARE_END_COST = 5.8  # the same with no step
DOUBTFUL_STEP = 40.0  # nats for each unit of dispersion: a step this strong is half believed
# In a deep library, stray reads carry every exon on past its gene's end. An end at which nearly all
# coverage stops is as free as the graph's own: the waiver is that share to this power. De novo,
# thin flanks are pruned, so what lies past such an end is more often the gene's own.
MAIN_END_POWER = 4
FAINT_STEP = 3.0  # as DOUBTFUL_STEP, for the waiver; such a fall needs little more evidence
EXON_REACH = 1000.0  # bases over which an exon's coverage speaks for its end
CHOICE_WEIGHT = 0.25  # isoforms share most choices: the power of each edge's share of the flow
SHORT_TRANSCRIPT = 500  # few are shorter; the cost grows with the square of the log shortfall
SHORT_COST = 6.0
# In fragment lengths. A shorter path has almost no exposure, so it could soak up any local spike.
SHORTEST_INNER_PATH = 1.15
FORBIDDEN = 1e6
KNOWN_COST = 0.5  # the guide's transcripts are expressed about as often as not
KNOWN_CHAIN_COST = 6.0  # at most, for one of their chains with other ends


class LocusModel(NamedTuple):
    """What gives any paths through a locus their place in a `Mixture`."""

    depth: Float64s  # [segments]
    ending: Float64s  # [segments, 2]: the share of the coverage that stops there
    ends: Int64s  # [segments, 2]: NO_END, BARE_END or SEEN_END
    end_costs: Float64s  # [segments, 2]
    edge_costs: Float64s  # [edges, 3]
    weight: Float64s  # [columns]
    base: Float64s  # [columns]
    contrasts: Contrasts
    fragments: Float64s  # [columns]
    fixed_members: int  # every set begins with the pre-mRNA, if the locus has one
    usual_pre_mrna: float  # its abundance


@jit(internal=True)
def _ending_shares(
    graph: Topology, edge_flow: Float64s, density: Float64s, degrees: Int64s
) -> Float64s:
    """[segments, 2]: the share of an exon's coverage that stops at each left and right border."""
    passing = np.zeros(degrees.shape)
    runs_on = np.zeros(degrees.shape, np.bool_)
    for edge in range(len(edge_flow)):
        source, target = graph.edges[edge, 0], graph.edges[edge, 1]
        passing[source, RIGHT] += edge_flow[edge]
        passing[target, LEFT] += edge_flow[edge]
        if not graph.is_junction[edge] and degrees[source, RIGHT] == degrees[target, LEFT] == 1:
            runs_on[source, RIGHT] = runs_on[target, LEFT] = target == source + 1
    shares = np.zeros(degrees.shape)
    for side in range(2):
        inner = 0.0  # coverage takes a fragment's length to rise, so look further into the exon
        for step in range(len(density)):
            segment = step if side == RIGHT else len(density) - 1 - step
            inner = max(inner * runs_on[segment, 1 - side], density[segment] * graph.mean_length)
            level = max(inner, passing[segment, 1 - side])
            shares[segment, side] = max(1 - (passing[segment, side] + 0.5) / (level + 0.5), 0.0)
            inner *= math.exp(-graph.lengths[segment] / EXON_REACH)
    return shares


@jit(internal=True)
def _price_ends(
    graph: Topology,
    steps: Float32s,
    degrees: Int64s,
    ending: Float64s,
    guided: bool,
    dispersion: float,
) -> tuple[Int64s, Float64s]:
    """[segments, 2] each: the kind of end that a segment's left and right offer, and its cost."""
    # A de novo graph does not show its splice sites, so any segment may hold an end.
    ends = np.full(degrees.shape, NO_END if guided else BARE_END)
    costs = np.zeros(degrees.shape)
    for edge in range(len(graph.edges)):
        if graph.is_junction[edge]:
            ends[graph.edges[edge, 1], 0] = ends[graph.edges[edge, 0], 1] = BARE_END
    for segment in range(len(ends)):
        for side in range(2):
            if steps[segment, side] > 0:
                ends[segment, side] = SEEN_END
            if degrees[segment, side]:
                belief = steps[segment, side] / (steps[segment, side] + DOUBTFUL_STEP * dispersion)
                costs[segment, side] = BARE_END_COST + (SEEN_END_COST - BARE_END_COST) * belief
            if degrees[segment, side] and guided:
                belief = steps[segment, side] / (steps[segment, side] + FAINT_STEP * dispersion)
                costs[segment, side] *= 1 - (belief * ending[segment, side]) ** MAIN_END_POWER
    return ends, costs


@jit(internal=True)
def _price_edges(graph: Topology, edge_flow: Float64s) -> Float64s:
    """[edges, 3]: each one's CHOICE cost, and how far it falls short of the strongest edge that
    leaves its source (LEAVING) or enters its target (ENTERING), from 0 to 1."""
    total = np.zeros((len(graph.lengths), 2))
    most = np.zeros((len(graph.lengths), 2))
    for edge in range(len(edge_flow)):
        for side in LEAVING, ENTERING:
            segment = graph.edges[edge, side]
            total[segment, side] += edge_flow[edge] + 0.5
            most[segment, side] = max(most[segment, side], edge_flow[edge] + 0.5)
    prices = np.zeros((len(edge_flow), 3))
    for edge in range(len(edge_flow)):
        for side in LEAVING, ENTERING:
            segment = graph.edges[edge, side]
            share = (edge_flow[edge] + 0.5) / total[segment, side]
            prices[edge, CHOICE] -= 0.5 * CHOICE_WEIGHT * math.log(share)
            prices[edge, side] = 1 - (edge_flow[edge] + 0.5) / most[segment, side]
    return prices


@jit(internal=True, apart=True)
def weigh_share(
    locus: Locus, pooled: Float64s, depth: Float64s, share: float
) -> tuple[Float64s, Float64s]:
    """The columns' `weight` and `base` for the fragments `pooled`, this share of the locus's."""
    library = locus.library
    noise = np.empty(len(depth))
    for segment in range(len(depth)):
        noise[segment] = (NOISE + NOISE_PER_PRE_MRNA * library.noise) * (share * depth[segment])
    weight, base = weigh_columns(locus.topology, pooled, noise, library.dispersion, library.peak)
    weight[-1] -= share * locus.intronic
    return weight, base


@jit(internal=True, apart=True)
def model_of(locus: Locus) -> LocusModel:
    graph, library = locus.topology, locus.library
    ending = _ending_shares(graph, locus.edge_flow, locus.segment_density, locus.degrees)
    ends, end_costs = _price_ends(
        graph, locus.steps, locus.degrees, ending, locus.guided, library.dispersion
    )
    depth = local_depth(graph, locus.edge_flow, locus.segment_density)
    weight, base = weigh_share(locus, locus.pooled, depth, 1.0)
    fragments = np.zeros(len(weight))
    for row, column in enumerate(locus.class_columns):
        fragments[column] = locus.pooled[row]
    return LocusModel(
        depth,
        ending,
        ends,
        end_costs,
        _price_edges(graph, locus.edge_flow),
        weight,
        base,
        find_contrasts(locus.counts, locus.pooled, locus.class_columns, len(base), len(depth)),
        fragments,
        int(locus.has_pre_mrna),
        library.noise * total_of(depth) / len(depth),
    )


@jit(internal=True)
def _price_paths(
    graph: Topology, paths: Paths, depth: Float64s, edge_costs: Float64s, end_costs: Float64s
) -> tuple[Float64s, Float64s, Float64s]:
    """The `floor`, `steepness` and `cost` of each path."""
    floor = np.zeros(len(paths.offsets) - 1)
    steepness = np.full(len(floor), STEEPNESS)
    cost = np.zeros(len(floor))
    # Under a vast floor the prior is a power of the abundance, as is the intronic likelihood.
    steepness[PRE_MRNA] = PRE_MRNA_STEEPNESS
    for local in depth:
        floor[PRE_MRNA] = max(floor[PRE_MRNA], 1e3 * local)
    for path in range(1, len(floor)):
        first, past = paths.offsets[path], paths.offsets[path + 1]
        length = 0
        summed_depth = departures = returns = 0.0
        for step in range(first, past):
            here = paths.segments[step]
            length += graph.lengths[here]
            summed_depth += depth[here] * graph.lengths[here]
            if step > first:
                edge = edge_between(graph, paths.segments[step - 1], here)
                if edge < 0:
                    cost[path] = np.inf
                    continue
                cost[path] += edge_costs[edge, CHOICE]
                departures += edge_costs[edge, LEAVING]
                returns += edge_costs[edge, ENTERING]
        further_events = min(max(max(departures, returns) - 1, 0.0), MOST_FURTHER_EVENTS)
        cost[path] += FURTHER_EVENT_COST * further_events
        floor[path] = ABUNDANCE_FLOOR * summed_depth / length
        at_ends = end_costs[paths.segments[first], 0] + end_costs[paths.segments[past - 1], 1]
        shortfall = math.log(SHORT_TRANSCRIPT / min(length, SHORT_TRANSCRIPT))
        cost[path] += TRANSCRIPT_COST + at_ends + SHORT_COST * shortfall * shortfall
        if at_ends > 0 and length < SHORTEST_INNER_PATH * graph.mean_length:
            cost[path] = FORBIDDEN
    return floor, steepness, cost


@jit(internal=True)
def _favour_known(locus: Locus, paths: Paths, keys: Int64s, cost: Float64s) -> None:
    """Only the guide's own ends earn the low cost, or each variant of a chain would."""
    exact = find_keys(keys, path_keys(locus.known))
    known = match_known(locus.topology, locus.known, paths)
    for path in range(len(cost)):
        if exact[path] >= 0:
            cost[path] = KNOWN_COST
        elif known[path] >= 0:
            cost[path] = min(cost[path] - TRANSCRIPT_COST / 2, KNOWN_CHAIN_COST)


@jit(internal=True, apart=True)
def mixture_of(locus: Locus, model: LocusModel, paths: Paths, rows: Rows) -> Mixture:
    """`rows` are those of the paths."""
    floor, steepness, cost = _price_paths(
        locus.topology, paths, model.depth, model.edge_costs, model.end_costs
    )
    if len(locus.known.segments):
        _favour_known(locus, paths, rows.keys, cost)
    steepness[PRE_MRNA] += locus.intronic
    return Mixture(
        rows.evidence,
        rows.ranges,
        model.weight,
        model.base,
        floor,
        steepness,
        cost,
        model.contrasts,
    )


@jit(inline=True, internal=True, allocates=False)
def depth_under(mix: Mixture, candidate: int) -> float:
    return mix.floor[candidate] / ABUNDANCE_FLOOR
