"""The default model of a locus: its noise, its overdispersion, and the prior over transcripts.

Costs are in nats. The values were chosen on simulated reads, both smooth and clumped.
"""

import numpy as np

from bayestx.candidates.edits import BARE_END, NO_END, SEEN_END
from bayestx.candidates.evidence import Locus, match_known
from bayestx.candidates.fit import Mixture
from bayestx.candidates.likelihood import route_exposures
from bayestx.candidates.path_sums import path_keys, sum_along_paths
from bayestx.core.arrays import Array
from bayestx.core.ragged import Paths
from bayestx.formats.candidates import CLUMPED_SHARE, PRE_MRNA, clumping
from bayestx.formats.graphs import NO_PATH
from bayestx.graph.classes import SPAN_BIN

# Mis-splicing and misalignment put any class at this share of the local depth, and a library rich
# in pre-mRNA has more partly spliced molecules too.
NOISE = 0.003
NOISE_PER_PRE_MRNA = 0.3
LEAST_EXPOSURE = 1e-3  # bases; for a route too long or too short for any likely fragment
TYPICAL_DENSITY = 0.4  # of a fragment's length, relative to the commonest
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
        self.depth = _local_depth(locus)
        self.strays = float(locus.graph.strays.sum()) if locus.has_pre_mrna else 0.0
        self.heat = 1 + TEMPERING * locus.library.dispersion
        self.weight, self.base = _weights_and_noise(locus, self.depth)
        self.weight /= self.heat
        self.weight[-1] -= self.strays

        graph, n = locus.graph, len(self.depth)
        sources, targets = graph.edges.T
        # A de novo graph does not show its splice sites, so any segment may hold an end.
        self.ends = np.full((n, 2), NO_END if graph.guided else BARE_END, np.int8)
        self.ends[targets[locus.is_junction], 0] = BARE_END
        self.ends[sources[locus.is_junction], 1] = BARE_END
        self.ends[graph.steps > 0] = SEEN_END
        belief = graph.steps / (graph.steps + DOUBTFUL_STEP * locus.library.dispersion)
        self._end_costs = BARE_END_COST + (SEEN_END_COST - BARE_END_COST) * belief
        self._end_costs[locus.dead_ends] = 0
        flow = locus.edge_flow + 0.5
        inflow, outflow = np.bincount(targets, flow, n), np.bincount(sources, flow, n)
        shares = flow / np.sqrt(inflow[targets] * outflow[sources])
        self._edge_costs = -CHOICE_WEIGHT * np.log(shares)

    def mixture(self, paths: Paths) -> Mixture:
        locus = self.locus
        lengths, depth, edge_cost, end_cost = sum_along_paths(
            locus.topology, paths, self.depth, self._edge_costs, self._end_costs
        )
        shortfall = np.log(SHORT_TRANSCRIPT / np.minimum(lengths, SHORT_TRANSCRIPT))
        cost = TRANSCRIPT_COST + edge_cost + end_cost + SHORT_COST * shortfall * shortfall
        cost[(end_cost > 0) & (lengths < SHORTEST_INNER_PATH * locus.library.mean_length)] = (
            FORBIDDEN
        )
        if locus.graph.known.size:
            # Only the guide's own ends earn the low cost, or each variant of a chain would.
            exact = np.isin(path_keys(paths), path_keys(locus.graph.known))
            cost[match_known(locus, paths) >= 0] -= TRANSCRIPT_COST / 2
            cost[exact] = KNOWN_COST
        floor, steepness = ABUNDANCE_FLOOR * depth, np.full(paths.size, STEEPNESS)
        # Under a vast floor the prior is a power of the abundance, as is the strays' likelihood.
        floor[PRE_MRNA], cost[PRE_MRNA] = 1e3 * self.depth.max(), 0
        steepness[PRE_MRNA] = PRE_MRNA_STEEPNESS + self.strays
        return Mixture(*locus.columns(paths), self.weight, self.base, floor, steepness, cost)

    def depth_under(self, mix: Mixture, candidates: Array) -> Array:
        return mix.floor[candidates] / ABUNDANCE_FLOOR


def _local_depth(locus: Locus) -> Array:
    """[segments]: the abundance of all the transcripts that pass each segment or splice over it."""
    graph, n = locus.graph, len(locus.graph.lengths)
    sources, targets = graph.edges.T
    passing = np.bincount(sources, locus.edge_flow, n) - np.bincount(targets, locus.edge_flow, n)
    after = passing.cumsum() / locus.library.mean_length
    depth = np.maximum(np.maximum(after, locus.segment_density), 1 / locus.library.mean_length)
    depth[1:] = np.maximum(depth[1:], after[:-1])
    return depth


def _weights_and_noise(locus: Locus, depth: Array) -> tuple[Array, Array]:
    """The `weight` and `base` of each column."""
    library, lengths = locus.library, locus.graph.lengths
    noise = (NOISE + NOISE_PER_PRE_MRNA * library.noise) * depth
    # A column's gamma shape is one over its dispersion, to which the segments at both ends add.
    relative, own = np.full(locus.first_column[-1] + 1, 1 - CLUMPED_SHARE), clumping(lengths)
    relative[locus.cell_columns] += own[locus.cell_heads] + own[locus.cell_tails]
    relative[locus.first_column[1:] - 1] += own
    base = 1 / (library.dispersion * relative)
    weight = -base
    weight[locus.class_columns] = locus.pooled
    weight[locus.cell_columns] -= np.bincount(locus.cell_of, locus.pooled)
    base[locus.class_columns], cell_noise = _noise_shapes(locus)
    base[locus.class_columns] *= noise[locus.heads]
    base[locus.cell_columns] += noise[locus.cell_heads] * cell_noise
    return weight, base


def _noise_shapes(locus: Locus) -> tuple[Array, Array]:
    """Noise as a path would have it: a likelihood for each class, and an exposure for each cell.

    The classes must add up to their cell, or at depth the excess outweighs all real evidence.
    """
    library, lengths, cell_of = locus.library, locus.graph.lengths, locus.cell_of
    head, tail = lengths[locus.cell_heads], lengths[locus.cell_tails]
    span, has_route = locus.classes[:, 2], locus.classes[:, 1] == NO_PATH
    starts = np.minimum(head[cell_of], tail[cell_of] - span) + np.minimum(span, 0)
    in_span_bin = SPAN_BIN * np.maximum(starts, 1) * library.fragment_lengths.max()
    likelihood = np.where(has_route, 1, TYPICAL_DENSITY)
    places = likelihood * np.where(has_route, route_exposures(locus.topology), in_span_bin)
    of_classes = np.bincount(cell_of, places, len(head)) + LEAST_EXPOSURE
    # Noise has fragments of odd lengths too, so the segments' lengths alone set a floor.
    exposure = np.maximum(head * tail / (np.maximum(head, tail) + library.mean_length), of_classes)
    return likelihood * (exposure / of_classes)[cell_of], exposure
