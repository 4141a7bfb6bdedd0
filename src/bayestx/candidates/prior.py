"""The default model of a locus: its noise, its overdispersion, and the prior over transcripts."""

import numpy as np

from bayestx.candidates.edits import BARE_END, NO_END, SEEN_END
from bayestx.candidates.evidence import Locus, match_known
from bayestx.candidates.fit import Mixture
from bayestx.candidates.path_sums import describe_paths
from bayestx.core.arrays import Array
from bayestx.core.ragged import Paths
from bayestx.formats.candidates import PRE_MRNA
from bayestx.formats.graphs import NO_PATH

DISPERSION_FACTOR = 2.0
NOISE_FACTOR = 0.3
SHORT_TRANSCRIPT = 500
SHORT_COST = 4.0
NOISE = 0.003
SPLIT_CLASS_DENSITY = 0.4
ABUNDANCE_FLOOR = 0.04
STEEPNESS = 2.0
PRE_MRNA_STEEPNESS = 0.5
TRANSCRIPT_COST = 4.0
SEEN_END_COST = 2.0
BARE_END_COST = 3.5
CHOICE_WEIGHT = 0.25
LONG_EXON = 400
LONG_EXON_COST = 0.5
KNOWN_BONUS = 4.0


class LocusModel:
    """Gives any paths through a locus their place in a `Mixture`."""

    def __init__(self, locus: Locus) -> None:
        self.locus = locus
        graph, n = locus.graph, len(locus.graph.lengths)
        sources, targets = graph.edges.T
        self.depth = _local_depth(locus)

        shape = 1 / (DISPERSION_FACTOR * locus.library.dispersion)
        noise = (NOISE + NOISE_FACTOR * locus.library.noise) * self.depth
        self.weight = np.full(locus.first_column[-1] + 1, -shape)
        self.base = -self.weight
        self.weight[locus.class_columns] = locus.pooled
        density = np.where(locus.classes[:, 1] == NO_PATH, 1, SPLIT_CLASS_DENSITY)
        self.base[locus.class_columns] = noise[locus.heads] * density
        self.weight[locus.cell_columns] -= np.bincount(locus.cell_of, locus.pooled)
        # Noise has no path, so its exposure is a rough one from the two segments' lengths.
        head, tail = graph.lengths[locus.cell_heads], graph.lengths[locus.cell_tails]
        exposure = head * tail / (np.maximum(head, tail) + locus.library.mean_length)
        self.base[locus.cell_columns] += noise[locus.cell_heads] * exposure
        self.strays = float(graph.strays.sum()) if locus.has_pre_mrna else 0.0
        self.weight[-1] -= self.strays

        self.ends = np.full((n, 2), NO_END if graph.guided else BARE_END, np.int8)
        self.ends[targets[locus.is_junction], 0] = self.ends[sources[locus.is_junction], 1] = (
            BARE_END
        )
        self.ends[graph.steps > 0] = SEEN_END
        self.end_costs = np.where(graph.steps > 0, SEEN_END_COST, BARE_END_COST)
        flow = locus.edge_flow + 0.5
        inflow, outflow = np.bincount(targets, flow, n), np.bincount(sources, flow, n)
        self.end_costs[inflow == 0, 0] = self.end_costs[outflow == 0, 1] = 0
        self.edge_costs = (
            -0.5 * CHOICE_WEIGHT * np.log(flow * flow / (inflow[targets] * outflow[sources]))
        )

    def _describe(self, paths: Paths) -> tuple[Array, Array, Array]:
        locus = self.locus
        return describe_paths(
            locus.topology, paths, locus.is_junction, self.edge_costs, self.depth, LONG_EXON
        )

    def is_known(self, paths: Paths) -> Array:
        return match_known(self.locus, paths) >= 0

    def lengths_of(self, paths: Paths) -> Array:
        total = np.append(0, self.locus.graph.lengths[paths.segments].cumsum())
        return np.diff(total[paths.offsets])

    def chain_of(self, paths: Paths) -> Array:
        """int64[paths]: the first path with the same junctions; if none, with the same stretch."""
        keys = self.locus.junction_keys(paths)
        sources, targets = self.locus.graph.edges[~self.locus.is_junction].T
        stretch = np.arange(len(self.depth))
        for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
            stretch[target] = stretch[source]
        plain = np.flatnonzero(keys[1:] == 0) + 1
        keys[plain] = stretch[paths.segments[paths.offsets[plain]]] + 1
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return first[inverse]

    def depth_under(self, mix: Mixture, candidates: Array) -> Array:
        return mix.floor[candidates] / ABUNDANCE_FLOOR

    def mixture(self, paths: Paths) -> Mixture:
        locus = self.locus
        evidence, ranges = locus.columns(paths)
        edge_cost, depth, long_exons = self._describe(paths)
        cost = TRANSCRIPT_COST + edge_cost
        cost[1:] += self.end_costs[paths.segments[paths.offsets[1:-1]], 0]
        cost[1:] += self.end_costs[paths.segments[paths.offsets[2:] - 1], 1]
        if locus.graph.guided:
            cost += LONG_EXON_COST * long_exons
        shortfall = np.log(SHORT_TRANSCRIPT / np.maximum(self.lengths_of(paths), 1)).clip(0)
        cost += SHORT_COST * shortfall**2
        if locus.graph.known.size:
            known = self.is_known(paths)
            cost[known] = np.minimum(cost[known], TRANSCRIPT_COST) - KNOWN_BONUS
        floor, steepness = ABUNDANCE_FLOOR * depth, np.full(paths.size, STEEPNESS)
        # A vast floor turns the prior into a power of the abundance, which is the strays' likelihood.
        floor[PRE_MRNA], cost[PRE_MRNA] = 1e3 * self.depth.max(), 0
        steepness[PRE_MRNA] = PRE_MRNA_STEEPNESS + self.strays
        return Mixture(evidence, ranges, self.weight, self.base, floor, steepness, cost)


def _local_depth(locus: Locus) -> Array:
    """[segments]: the abundance of all the transcripts that pass each segment or splice over it."""
    graph, n = locus.graph, len(locus.graph.lengths)
    sources, targets = graph.edges.T
    passing = np.bincount(sources, locus.edge_flow, n) - np.bincount(targets, locus.edge_flow, n)
    after = passing.cumsum() / locus.library.mean_length
    own = locus.segment_flow / (graph.lengths + locus.library.mean_length)
    depth = np.maximum(np.maximum(after, own), 1 / locus.library.mean_length)
    depth[1:] = np.maximum(depth[1:], after[:-1])
    return depth
