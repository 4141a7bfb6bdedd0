"""Learning the library's model from the graphs that need no inference."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from bayestx.assembly.enumeration.profiles import PILOT_LENGTH, Profile, profile_of
from bayestx.assembly.model.library import LibraryModel
from bayestx.core.arrays import Float32s, Float64s, Int64s, offsets_of
from bayestx.core.linear import convolve, product, solve
from bayestx.formats.stored.graphs import Graph

log = logging.getLogger("bayestx")

ENOUGH_LENGTHS = 200  # fragments that fix the mean to a few bases
USUAL_LENGTH = 200  # stands in when no fragment has a known length
ODD_LENGTHS = 0.01  # the share spread over all lengths: an odd one is unlikely, never impossible
ANTISENSE_READS = {"rf": 1.0, "fr": 0.0}  # of first reads, which lie at their fragments' 3' ends
PILOT_GRAPHS = 300
PILOT_FRAGMENTS = 150  # fewer leave a gene's slope and noise to chance
PILOT_LONG_READS = 15
USUAL_BREAKS = 2e-4  # a base
# The usual values count as this many genes, so that a tiny input cannot stray far from them.
PRIOR_GENES = 10
USUAL_NOISE = 0.005
NOISE_RANGE = (1e-4, 0.5)
USUAL_DISPERSION = 0.2  # real libraries measure from 0.1 to 0.25
DISPERSION_RANGE = (0.01, 0.5)
LAGS = (1, 2)  # segments between which coverage is compared; further on, isoforms tell
MEDIAN_SQUARE = 0.455  # of a standard normal
PRIOR_DIFFERENCES = 40  # that the usual dispersion counts as: those of two or three genes
BIAS_SPREAD = np.array([1.0, 3.0, 15.0])  # prior standard deviations of the three coefficients
MIN_SEGMENTS = 4
ROBUST_ITERATIONS = 6
OUTLIER = 1.5  # standard deviations past which a segment is down-weighted (Huber's rule)


def fragment_length_distribution(length_counts: Float64s) -> Float64s:
    """Smoothed, from fragments in unbranched stretches: the long stretches if they hold enough."""
    in_long, in_short = length_counts.sum(axis=0).astype(float)
    counts = in_long if in_long.sum() >= ENOUGH_LENGTHS else in_long + in_short
    if not counts.any():
        counts[USUAL_LENGTH] = 1
    low, high = np.searchsorted(counts.cumsum(), np.array([0.25, 0.75]) * counts.sum())
    # Silverman's rule, and wide when the counts are too few to show a spread.
    width = max(0.67 * (high - low) * counts.sum() ** -0.2, 50 / counts.sum(), 1.0)
    kernel = np.exp(-0.5 * (np.arange(-200, 201) / width) ** 2)
    smooth = convolve(counts, kernel, "same")
    smooth += ODD_LENGTHS * smooth.sum() / len(smooth)
    smooth[0] = 0
    return smooth / smooth.sum()


def _dispersion_of(
    residuals: Float64s, counts: Float64s, roughness: Float64s, gene: Int64s
) -> float:
    """From the median difference between nearby segments of a gene.

    Other isoforms raise and lower whole runs of segments, ever more clearly with depth. That moves
    the variance about the gene's mean, but only a few of these differences.
    """
    pairs = [np.add.outer((0, lag), np.flatnonzero(gene[:-lag] == gene[lag:])) for lag in LAGS]
    left, right = np.hstack(pairs)
    excess = (residuals[left] - residuals[right]) ** 2 / MEDIAN_SQUARE
    excess -= 1 / counts[left] + 1 / counts[right]
    measured = np.median(excess / (roughness[left] + roughness[right]))
    logs = np.log([np.clip(measured, *DISPERSION_RANGE), USUAL_DISPERSION])
    return float(np.exp(np.average(logs, weights=[len(left), PRIOR_DIFFERENCES])))


def _fit_bias(profiles: list[Profile]) -> tuple[Float64s, float]:
    """Robust regression within genes: the three coefficients, and the variance left over."""
    profiles = [profile for profile in profiles if len(profile.counts) >= MIN_SEGMENTS]
    if not profiles:
        return np.zeros(3), USUAL_DISPERSION
    gene = np.repeat(np.arange(len(profiles)), [len(profile.counts) for profile in profiles])
    counts = np.concatenate([profile.counts for profile in profiles])
    roughness = np.concatenate([profile.roughness for profile in profiles])
    table = np.concatenate([np.column_stack((p.covariates, p.log_coverage)) for p in profiles])
    dispersion = USUAL_DISPERSION
    trust = np.ones(len(counts))
    for _ in range(ROBUST_ITERATIONS):
        variance = 1 / counts + dispersion * roughness
        weight = trust / variance
        means = [
            np.bincount(gene, weight * column) / np.bincount(gene, weight) for column in table.T
        ]
        centred = table - np.transpose(means)[gene]
        moments = product(centred.T, weight[:, None] * centred)
        bias = solve(moments[:3, :3] + np.diag(BIAS_SPREAD**-2), moments[:3, 3])
        residuals = centred[:, 3] - product(centred[:, :3], bias)
        trust = np.minimum(1, OUTLIER / np.sqrt(residuals**2 / variance + 1e-12))
        dispersion = _dispersion_of(residuals, counts, roughness, gene)
    return bias.clip(-3 * BIAS_SPREAD, 3 * BIAS_SPREAD), dispersion


def _typical_noise(profiles: list[Profile]) -> float:
    logs = np.log([profile.noise for profile in profiles if np.isfinite(profile.noise)])
    trust = len(logs) / (len(logs) + PRIOR_GENES)
    median = np.median(logs) if len(logs) else 0.0
    return float(np.exp(trust * median + (1 - trust) * np.log(USUAL_NOISE)).clip(*NOISE_RANGE))


def unseen_shares(
    length_counts: Float64s, strandedness: Sequence[str], paired: Sequence[bool]
) -> tuple[float, float]:
    """`unseen_5p` and `unseen_3p` of the samples together."""
    fragments = length_counts.sum(axis=(1, 2)).astype(float)
    single = fragments * np.logical_not(paired) / max(fragments.sum(), 1.0)
    antisense = np.array([ANTISENSE_READS.get(kind, 0.5) for kind in strandedness])
    return float((single * antisense).sum()), float((single * (1 - antisense)).sum())


def learn_library(
    length_counts: Float64s, graphs: Iterable[Graph], unseen: tuple[float, float] = (0.0, 0.0)
) -> LibraryModel:
    lengths = fragment_length_distribution(length_counts)
    plain = LibraryModel(lengths, 0.0, 0.0, 0.0, USUAL_DISPERSION, USUAL_NOISE, *unseen)
    graphs = graphs if length_counts.any() else ()  # long reads alone would all be read in vain
    deep = (graph for graph in graphs if graph.counts.sum() >= PILOT_FRAGMENTS)
    short = (replace(graph, long_reads=None).arrays() for graph in islice(deep, PILOT_GRAPHS))
    profiles = [profile_of(graph, plain.arrays) for graph in short]
    bias, dispersion = _fit_bias(profiles)
    # Rounded, so that the last bits of another machine's logarithms change nothing.
    rates = (round(float(x), 5) for x in (*bias, dispersion, _typical_noise(profiles), *unseen))
    library = LibraryModel(lengths, *rates)
    shows_noise = any(np.isfinite(profile.noise) for profile in profiles)
    log.info(
        "fragments average %.0f bases; 3' over 5' coverage %.2f; coverage varies by %.0f%% after "
        "GC correction; pre-mRNA is %s%.2f%% of mRNA",
        *(library.mean_length, np.exp(library.slope), 100 * dispersion**0.5),
        *("" if shows_noise else "not measurable, and taken as ", 100 * library.noise),
    )
    return library


def learn_breaks(graphs: Iterable[Graph]) -> Float32s:
    """The chance at each base that a long read stops short of the 5' end, and of the 3' end.

    A read has broken where it ends at no pile of ends. No graph counts as more than a few reads.
    """
    broken = np.full(2, PRIOR_GENES * USUAL_BREAKS * PILOT_LENGTH)
    bases = float(PRIOR_GENES * PILOT_LENGTH)
    deep = (g for g in graphs if g.long_reads and g.long_reads.counts.sum() >= PILOT_LONG_READS)
    for graph in islice(deep, PILOT_GRAPHS):
        assert graph.long_reads
        paths, censored, strands, counts, sites, _ = graph.long_reads
        weights = counts.sum(axis=1) * PILOT_LONG_READS / counts.sum()
        tips = paths.segments[np.column_stack((paths.offsets[:-1], paths.offsets[1:] - 1))]
        is_break = (sites[tips, (0, 1)] == 0) | (censored > 0)
        is_break = np.where(strands[:, None] < 0, is_break[:, ::-1], is_break)
        broken += product(weights, is_break)
        bases += product(weights, np.diff(offsets_of(graph.lengths[paths.segments])[paths.offsets]))
    breaks = (broken / bases).astype(np.float32)
    log.info("long reads break every %.0f bases on the 5' side, and %.0f on the 3'", *1 / breaks)
    return breaks
