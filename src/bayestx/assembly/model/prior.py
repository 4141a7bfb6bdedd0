"""The default model of a locus: its noise, its overdispersion, and the prior over transcripts.

Costs are in nats. The values were chosen on simulated reads, both smooth and clumped.
"""

import math

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture
from bayestx.assembly.model.keys import path_keys
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.moves import SetState
from bayestx.assembly.model.noise import local_depth, weigh_columns
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.candidates import PRE_MRNA

# What a segment's left or right border offers to a transcript that would end there: nothing, a
# splice site, or a step in coverage.
NO_END, BARE_END, SEEN_END = range(3)

# Mis-splicing and misalignment put any class at this share of the local depth, and a library rich
# in pre-mRNA has more partly spliced molecules too.
NOISE = 0.003
NOISE_PER_PRE_MRNA = 0.3
# Cells that share a segment rise and fall together, yet count as independent. To make up for that,
# the log likelihood is divided by one plus this many times the dispersion.
TEMPERING = 2.0

ABUNDANCE_FLOOR = 0.03  # of the local depth; below it an isoform looks ever more like noise
STEEPNESS = 2.0
PRE_MRNA_STEEPNESS = 0.5  # Jeffreys's prior for a rate

TRANSCRIPT_COST = 4.0  # about one in fifty plausible paths is expressed
SEEN_END_COST = 1.5  # ending where the graph goes on, at a clear step in coverage
BARE_END_COST = 3.8  # the same with no step
DOUBTFUL_STEP = 40.0  # nats for each unit of dispersion: a step this strong is half believed
CHOICE_WEIGHT = 0.25  # isoforms share most choices: the power of each edge's share of the flow
SHORT_TRANSCRIPT = 500  # few are shorter; the cost grows with the square of the log shortfall
SHORT_COST = 6.0
# In fragment lengths. A shorter path has almost no exposure, so it could soak up any local spike.
SHORTEST_INNER_PATH = 1.15
FORBIDDEN = 1e6
KNOWN_COST = 0.5  # the guide's transcripts are expressed about as often as not


class LocusModel:
    """Gives any paths through a locus their place in a `Mixture`."""

    def __init__(self, locus: Locus) -> None:
        self.locus = locus
        graph = locus.graph
        library = locus.library
        self.depth = local_depth(locus.topology, locus.edge_flow, locus.segment_density)
        self.intronic = sum(graph.strays.tolist()) if locus.has_pre_mrna else 0.0
        self.temperature = 1 + TEMPERING * library.dispersion
        noise = (NOISE + NOISE_PER_PRE_MRNA * library.noise) * self.depth
        self.weight, self.base = weigh_columns(
            locus.topology, locus.pooled, noise, library.dispersion, library.peak
        )
        self.weight /= self.temperature
        self.weight[-1] -= self.intronic
        self.ends, self._end_costs = _price_ends(
            locus.topology, graph.steps, locus.degrees, graph.guided, library.dispersion
        )
        self._edge_costs = _price_edges(locus.topology, locus.edge_flow)

    @property
    def fixed_members(self) -> int:
        """Every set begins with the pre-mRNA, if the locus has one."""
        return int(self.locus.has_pre_mrna)

    def usual_pre_mrna(self) -> float:
        return self.locus.library.noise * self.depth.sum() / len(self.depth)

    def start_from(self, mix: Mixture, transcripts: Int64s, abundance: Float64s) -> SetState:
        """A state that proposes the fixed members and `transcripts`, at these abundances."""
        members, proposed = np.zeros((2, MAX_MEMBERS + 2), np.int64)
        present_abundance, proposed_abundance = np.empty((2, MAX_MEMBERS + 2))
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
            cost[match_known(locus, paths) >= 0] -= TRANSCRIPT_COST / 2
            cost[exact] = KNOWN_COST
        steepness[PRE_MRNA] += self.intronic
        return Mixture(*locus.columns(paths), self.weight, self.base, floor, steepness, cost)

    def depth_under(self, mix: Mixture, candidates: Int64s) -> Float64s:
        return mix.floor[candidates] / ABUNDANCE_FLOOR


@jit
def _price_ends(
    graph: Topology, steps: Float32s, degrees: Int64s, guided: bool, dispersion: float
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
    return ends, costs


@jit
def _price_edges(graph: Topology, edge_flow: Float64s) -> Float64s:
    entering = np.zeros(len(graph.lengths))
    leaving = np.zeros(len(graph.lengths))
    for edge in range(len(edge_flow)):
        entering[graph.edges[edge, 1]] += edge_flow[edge] + 0.5
        leaving[graph.edges[edge, 0]] += edge_flow[edge] + 0.5
    costs = np.zeros(len(edge_flow))
    for edge in range(len(edge_flow)):
        rivals = math.sqrt(entering[graph.edges[edge, 1]] * leaving[graph.edges[edge, 0]])
        costs[edge] = -CHOICE_WEIGHT * math.log((edge_flow[edge] + 0.5) / rivals)
    return costs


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
        summed_depth = 0.0
        for step in range(first, past):
            here = paths.segments[step]
            length += graph.lengths[here]
            summed_depth += depth[here] * graph.lengths[here]
            if step > first:
                edge = edge_between(graph, paths.segments[step - 1], here)
                cost[path] += edge_costs[edge] if edge >= 0 else np.inf
        floor[path] = ABUNDANCE_FLOOR * summed_depth / length
        at_ends = end_costs[paths.segments[first], 0] + end_costs[paths.segments[past - 1], 1]
        shortfall = math.log(SHORT_TRANSCRIPT / min(length, SHORT_TRANSCRIPT))
        cost[path] += TRANSCRIPT_COST + at_ends + SHORT_COST * shortfall * shortfall
        if at_ends > 0 and length < SHORTEST_INNER_PATH * graph.mean_length:
            cost[path] = FORBIDDEN
    return floor, steepness, cost
