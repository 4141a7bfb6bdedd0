"""The default model of a locus: its noise, its overdispersion, and the prior over transcripts.

Costs are in nats. The values were chosen on simulated reads, both smooth and clumped.
"""

import math

import numpy as np

from bayestx.assembly.enumeration.edits import BARE_END, NO_END, SEEN_END
from bayestx.assembly.model.evidence import Locus, match_known
from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture
from bayestx.assembly.model.likelihood import Topology
from bayestx.assembly.model.noise import local_depth, weigh_columns
from bayestx.assembly.model.path_keys import path_keys
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.candidates import PRE_MRNA
from bayestx.graph.edges import find_edge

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
        graph, topology, library = locus.graph, locus.topology, locus.library
        self.depth = local_depth(topology, locus.edge_flow, locus.segment_density)
        self.strays = sum(graph.strays.tolist()) if locus.has_pre_mrna else 0.0
        self.heat = 1 + TEMPERING * library.dispersion
        noise = (NOISE + NOISE_PER_PRE_MRNA * library.noise) * self.depth
        self.weight, self.base = weigh_columns(
            topology, locus.pooled, noise, library.dispersion, library.peak
        )
        self.weight /= self.heat
        self.weight[-1] -= self.strays
        self.ends, self._end_costs = _price_ends(
            topology, graph.steps, locus.ways, graph.guided, library.dispersion
        )
        self._edge_costs = _price_edges(topology, locus.edge_flow)

    def starting_sets(self) -> tuple[Array, Array]:
        """Two rows each of members and abundances, for `moves`. The second has the pre-mRNA."""
        sets, levels = np.zeros((2, MAX_MEMBERS + 2), np.int64), np.empty((2, MAX_MEMBERS + 2))
        levels[:, 0] = self.locus.library.noise * self.depth.sum() / len(self.depth)
        return sets, levels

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
        steepness[PRE_MRNA] += self.strays
        return Mixture(*locus.columns(paths), self.weight, self.base, floor, steepness, cost)

    def depth_under(self, mix: Mixture, candidates: Array) -> Array:
        return mix.floor[candidates] / ABUNDANCE_FLOOR


@jit
def _price_ends(
    graph: Topology, steps: Array, ways: Array, guided: bool, dispersion: float
) -> tuple[Array, Array]:
    """[segments, 2] each: the kind of end that a segment's left and right offer, and its cost."""
    # A de novo graph does not show its splice sites, so any segment may hold an end.
    ends, costs = np.full(ways.shape, NO_END if guided else BARE_END), np.zeros(ways.shape)
    for edge in range(len(graph.edges)):
        if graph.is_junction[edge]:
            ends[graph.edges[edge, 1], 0] = ends[graph.edges[edge, 0], 1] = BARE_END
    for segment in range(len(ends)):
        for side in range(2):
            if steps[segment, side] > 0:
                ends[segment, side] = SEEN_END
            if ways[segment, side]:
                belief = steps[segment, side] / (steps[segment, side] + DOUBTFUL_STEP * dispersion)
                costs[segment, side] = BARE_END_COST + (SEEN_END_COST - BARE_END_COST) * belief
    return ends, costs


@jit
def _price_edges(graph: Topology, edge_flow: Array) -> Array:
    edges, costs, through = graph.edges, np.zeros(len(edge_flow)), np.zeros((len(graph.lengths), 2))
    for edge in range(len(edges)):
        through[edges[edge, 1], 0] += edge_flow[edge] + 0.5
        through[edges[edge, 0], 1] += edge_flow[edge] + 0.5
    for edge in range(len(edges)):
        rivals = math.sqrt(through[edges[edge, 1], 0] * through[edges[edge, 0], 1])
        costs[edge] = -CHOICE_WEIGHT * math.log((edge_flow[edge] + 0.5) / rivals)
    return costs


@jit
def _price_paths(
    graph: Topology, paths: Paths, depth: Array, edge_costs: Array, end_costs: Array
) -> tuple[Array, Array, Array]:
    """The `floor`, `steepness` and `cost` of each path."""
    size = len(paths.offsets) - 1
    floor, steepness, cost = np.zeros(size), np.full(size, STEEPNESS), np.zeros(size)
    # Under a vast floor the prior is a power of the abundance, as is the strays' likelihood.
    steepness[PRE_MRNA] = PRE_MRNA_STEEPNESS
    for level in depth:
        floor[PRE_MRNA] = max(floor[PRE_MRNA], 1e3 * level)
    for path in range(1, size):
        first, past, length, bases = paths.offsets[path], paths.offsets[path + 1], 0, 0.0
        for step in range(first, past):
            here = paths.segments[step]
            length, bases = length + graph.lengths[here], bases + depth[here] * graph.lengths[here]
            if step > first:
                edge = find_edge(graph.first_edge, graph.edges, paths.segments[step - 1], here)
                cost[path] += edge_costs[edge] if edge >= 0 else np.inf
        floor[path] = ABUNDANCE_FLOOR * bases / length
        at_ends = end_costs[paths.segments[first], 0] + end_costs[paths.segments[past - 1], 1]
        shortfall = math.log(SHORT_TRANSCRIPT / min(length, SHORT_TRANSCRIPT))
        cost[path] += TRANSCRIPT_COST + at_ends + SHORT_COST * shortfall * shortfall
        if at_ends > 0 and length < SHORTEST_INNER_PATH * graph.mean_length:
            cost[path] = FORBIDDEN
    return floor, steepness, cost
