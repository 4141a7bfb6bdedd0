"""Learning the library's model from the graphs that need no inference."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from bayestx.candidates.edits import best_ways
from bayestx.candidates.evidence import Locus
from bayestx.core.arrays import Array
from bayestx.core.ragged import paths_from
from bayestx.formats.candidates import PRE_MRNA, LibraryModel
from bayestx.formats.graphs import Graph

log = logging.getLogger("bayestx")

ENOUGH_LENGTHS = 200  # fragments that fix the mean to a few bases
USUAL_LENGTH = 200  # stands in when no fragment has a known length
LENGTH_FLOOR = 1e-3  # of the peak density: an odd length is unlikely, never impossible
PILOT_GRAPHS = 300
PILOT_FRAGMENTS = 150  # fewer leave a gene's slope and noise to chance
PILOT_LENGTH = 800
DOMINANCE = 0.8  # the share of a graph's fragments that one path must hold to speak for it
# The usual values count as this many genes, so that a tiny input cannot stray far from them.
PRIOR_GENES = 10
USUAL_NOISE = 0.005
MAX_SLOPE = 1.5  # at 2 the 5' end would have no fragments at all


def fragment_length_distribution(length_counts: Array) -> Array:
    """Smoothed, from fragments in unbranched stretches: the long stretches if they hold enough."""
    roomy, cramped = length_counts.sum(axis=0).astype(float)
    counts = roomy if roomy.sum() >= ENOUGH_LENGTHS else roomy + cramped
    if not counts.any():
        counts[USUAL_LENGTH] = 1
    low, high = np.searchsorted(counts.cumsum(), np.array([0.25, 0.75]) * counts.sum())
    # Silverman's rule, and wide when the counts are too few to show a spread.
    width = max(0.67 * (high - low) * counts.sum() ** -0.2, 50 / counts.sum(), 1.0)
    kernel = np.exp(-0.5 * (np.arange(-200, 201) / width) ** 2)
    smooth = np.convolve(counts, kernel, "same")
    smooth = np.maximum(smooth, LENGTH_FLOOR * smooth.max())
    smooth[0] = 0
    return smooth / smooth.sum()


def _heaviest_path(locus: Locus) -> list[int]:
    ways, edges = best_ways(locus.topology, locus.edge_flow)[0], locus.graph.edges
    path = [int(locus.segment_flow.argmax())]
    for side in (0, 1):
        while (edge := ways[path[-1], side]) >= 0:
            path.append(int(edges[edge, side]))
        path.reverse()
    return path[::-1]


def _measure(graph: Graph, library: LibraryModel) -> tuple[float, float]:
    """The slope and pre-mRNA ratio of a graph that one path dominates. NaN for what is unknown."""
    locus = Locus(graph, library)
    path = _heaviest_path(locus)
    paths = paths_from([[], path])
    likelihood, exposure = locus.evidence(paths)
    own = locus.pooled * (likelihood[1] > 0)
    lengths = graph.lengths[path]
    if own.sum() < DOMINANCE * locus.pooled.sum() or lengths.sum() < PILOT_LENGTH:
        return np.nan, np.nan
    counts, room = np.bincount(locus.heads, own, len(graph.lengths))[path], exposure[1, path]
    level, slope, noise = counts.sum() / room.sum(), np.nan, np.nan
    if locus.has_pre_mrna and exposure[PRE_MRNA, -1] > PILOT_LENGTH:
        off_path = locus.pooled[(likelihood[1] == 0) & (likelihood[PRE_MRNA] > 0)].sum()
        intronic = exposure[PRE_MRNA].sum() - exposure[PRE_MRNA, path].sum()
        noise = (graph.strays.sum() + off_path + 0.5) / intronic / level
    # The outermost segments are often faint extensions, so the core alone gives the slope.
    core = counts > 0.3 * level * room
    place = ((lengths.cumsum() - lengths / 2) / lengths.sum() - 0.5)[core]
    if (sign := locus.signs(paths)[1]) and core.sum() > 3:
        centred = place - np.average(place, weights=room[core])
        slope = sign * (counts[core] @ centred) / (level * (room[core] @ centred**2))
    return slope, noise


def _shrunk_median(values: Array, usual: float) -> float:
    values = values[np.isfinite(values)]
    trust = len(values) / (len(values) + PRIOR_GENES)
    return float(trust * np.median(values) + (1 - trust) * usual) if len(values) else usual


def learn_library(length_counts: Array, graphs: Iterable[Graph]) -> LibraryModel:
    library = LibraryModel(fragment_length_distribution(length_counts), 0.0, USUAL_NOISE)
    deep = (graph for graph in graphs if graph.counts.sum() >= PILOT_FRAGMENTS)
    measured = [_measure(graph, library) for graph in islice(deep, PILOT_GRAPHS)]
    slopes, noises = np.array(measured).reshape(-1, 2).T
    library = replace(
        library,
        slope=round(float(np.clip(_shrunk_median(slopes, 0.0), -MAX_SLOPE, MAX_SLOPE)), 3),
        noise=round(min(np.exp(_shrunk_median(np.log(noises), np.log(USUAL_NOISE))), 0.5), 6),
    )
    log.info(
        "fragments average %.0f bases; 5' to 3' slope %+.2f; pre-mRNA at %.2f%% of mRNA",
        *(library.mean_length, library.slope, 100 * library.noise),
    )
    return library
