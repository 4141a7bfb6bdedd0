"""The default model of a locus: its noise, its overdispersion, and the prior over transcripts.

Costs are in nats. The values were chosen on real and simulated reads together.
"""

import math

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.contrasts import find_contrasts
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.keys import path_keys
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.moves import SetState
from bayestx.assembly.model.noise import local_depth, weigh_columns
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Bools, Float32s, Float64s, Int64s
from bayestx.core.jit import jit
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


class LocusModel:
    """Gives any paths through a locus their place in a `Mixture`."""

    def __init__(self, locus: Locus) -> None:
        self.locus = locus
        graph = locus.graph
        library = locus.library
        self.depth, self.ending, self.ends, self._end_costs, self._edge_costs = _survey(
            locus.topology,
            locus.edge_flow,
            locus.segment_density,
            locus.steps,
            locus.degrees,
            graph.guided,
            library.dispersion,
        )
        self.intronic = sum(graph.intronic.tolist()) if locus.has_pre_mrna else 0.0
        self.weight, self.base = self._columns(locus.pooled, self.depth, self.intronic)
        self.contrasts = find_contrasts(
            locus.counts, locus.pooled, locus.class_columns, len(self.base), len(graph.lengths)
        )
        self.fragments = np.zeros(len(self.weight))  # [columns]
        self.fragments[locus.class_columns] = locus.pooled

    @property
    def fixed_members(self) -> int:
        """Every set begins with the pre-mRNA, if the locus has one."""
        return int(self.locus.has_pre_mrna)

    def usual_pre_mrna(self) -> float:
        return self.locus.library.noise * self.depth.sum() / len(self.depth)

    def start_from(
        self, mix: Mixture, transcripts: Int64s, abundance: Float64s, most: int
    ) -> SetState:
        """A state that proposes the fixed members and `transcripts`, at these abundances.

        Its sets can have `most` members, and a move two more.
        """
        members, proposed = np.zeros((2, most + 2), np.int64)
        present_abundance, proposed_abundance = np.empty((2, most + 2))
        proposed[self.fixed_members : len(abundance)] = transcripts
        proposed_abundance[: len(abundance)] = abundance
        is_member = np.zeros(len(mix.cost), np.bool_)
        mean = np.empty(len(mix.base))
        return SetState(members, present_abundance, proposed, proposed_abundance, is_member, mean)

    def mixture(self, paths: Paths) -> Mixture:
        locus = self.locus
        floor, steepness, cost = _price_paths(
            locus.topology, paths, self.depth, self._edge_costs, self._end_costs
        )
        if locus.graph.known.size:
            # Only the guide's own ends earn the low cost, or each variant of a chain would.
            exact = np.isin(path_keys(paths), path_keys(locus.graph.known))
            known = match_known(locus, paths) >= 0
            cost[known] = np.minimum(cost[known] - TRANSCRIPT_COST / 2, KNOWN_CHAIN_COST)
            cost[exact] = KNOWN_COST
        steepness[PRE_MRNA] += self.intronic
        return Mixture(
            *locus.columns(paths), self.weight, self.base, floor, steepness, cost, self.contrasts
        )

    def of_samples(self, mix: Mixture, samples: Bools) -> Mixture:
        """The same candidates, with the fragments of these samples alone."""
        locus = self.locus
        pooled = locus.counts[:, samples].sum(axis=1, dtype=np.float64)
        share = (pooled.sum() + 1) / (locus.pooled.sum() + 1)
        intronic = share * self.intronic
        weight, base = self._columns(pooled, share * self.depth, intronic)
        steepness = mix.steepness.copy()
        steepness[PRE_MRNA] = PRE_MRNA_STEEPNESS + intronic
        return mix._replace(weight=weight, base=base, steepness=steepness)

    def _columns(
        self, pooled: Float64s, depth: Float64s, intronic: float
    ) -> tuple[Float64s, Float64s]:
        library = self.locus.library
        noise = (NOISE + NOISE_PER_PRE_MRNA * library.noise) * depth
        weight, base = weigh_columns(
            self.locus.topology, pooled, noise, library.dispersion, library.peak
        )
        weight[-1] -= intronic
        return weight, base

    def depth_under(self, mix: Mixture, candidates: Int64s) -> Float64s:
        return mix.floor[candidates] / ABUNDANCE_FLOOR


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


@jit
def _survey(
    graph: Topology,
    edge_flow: Float64s,
    density: Float64s,
    steps: Float32s,
    degrees: Int64s,
    guided: bool,
    dispersion: float,
) -> tuple[Float64s, Float64s, Int64s, Float64s, Float64s]:
    """The local depth, the ending shares, the kinds of ends, their costs, and the edges' prices."""
    ending = _ending_shares(graph, edge_flow, density, degrees)
    ends, end_costs = _price_ends(graph, steps, degrees, ending, guided, dispersion)
    depth = local_depth(graph, edge_flow, density)
    return depth, ending, ends, end_costs, _price_edges(graph, edge_flow)


@jit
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
