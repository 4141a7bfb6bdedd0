"""Coverage that is more uneven than the library's biases explain.

Under a Poisson likelihood, a deep gene's bumps are overwhelming evidence for whichever isoforms
happen to fit them. So each stretch of a gene counts as no more fragments than its depth is known
to: a fragment at depth d has the weight 1 / (1 + dispersion * CORRELATED_BASES * d), and each
transcript's exposure is the mean of that weight along it. This is the quasi-likelihood of a
negative binomial (Wedderburn 1974). With no dispersion, every weight is one.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Int64s, Records, sum_by
from bayestx.core.jit import jit
from bayestx.core.threads import ordered_map
from bayestx.quantification.library.class_kernels import Weights
from bayestx.quantification.library.classes import Classes, placement_scores
from bayestx.quantification.library.sequence_kernels import WINDOW_BASES, Windows
from bayestx.quantification.mapping import placements as p

WINDOWS_IN_STRETCH = 6
STRETCH = WINDOWS_IN_STRETCH * WINDOW_BASES  # about a fragment; dispersion is measured over it
CORRELATED_BASES = 2 * STRETCH  # neighbouring stretches share their bumps too
DEEP_STRETCH = 20.0  # fragments; fewer show little beyond counting noise
DOMINANCE = 0.5  # of the depth; a transcript with less says little of the stretch
PRIOR_STRETCHES = 30.0  # in which a transcript is as uneven as the library
CHANCE_GAP = 8.0  # expected fragments; a gap in coverage with more is one that the isoform lacks
POOR_FIT = 4.0  # times the library's variance, with a least dispersion of the next
LEAST_POOR_DISPERSION = 0.25


class Coverage(NamedTuple):
    """Sums over the fragments placed in each window of each transcript."""

    offsets: Int64s  # [targets + 1]
    ratio: Float32s  # of weight over the fragment's rate: the window's weight, if the fit is right
    depth: Float32s  # the same, times the fragment's depth
    own: Float32s  # the share of them that is this transcript's


class Unevenness(NamedTuple):
    class_weights: Float64s  # [classes]
    exposure: Float64s  # [targets]: the mean weight of each one's fragments
    dispersion: float  # the library's
    own_dispersion: Float64s  # [targets]; NaN where too few fragments are its own
    poor_fit: Float64s  # [targets]: 1 if the listed transcripts do not explain its coverage


@jit(allocates=False)
def _add_fragments(
    batch: p.Placements, scores: Float32s, model: Weights, rates: Float64s, coverage: Coverage
) -> None:
    rows: Records = batch.rows
    for fragment in range(len(batch.kinds)):
        if batch.kinds[fragment] != p.WHOLE:
            continue
        rate = best = 0.0
        for i in range(batch.offsets[fragment], batch.offsets[fragment + 1]):
            rate += scores[i] * rates[rows[i]["transcript"]]
            best = max(best, scores[i])
        if rate < 1e-30:
            continue
        for i in range(batch.offsets[fragment], batch.offsets[fragment + 1]):
            target = rows[i]["transcript"]
            start = rows[i]["start"] - model.usual_span * (rows[i]["span"] == p.RIGHT_MATE)
            window = coverage.offsets[target] + max(start, 0) // WINDOW_BASES
            window = min(window, coverage.offsets[target + 1] - 1)
            coverage.ratio[window] += scores[i] / rate
            coverage.depth[window] += scores[i] / best
            coverage.own[window] += scores[i] * rates[target] / rate


@jit
def _misfits(coverage: Coverage, weights: Float32s) -> tuple[Float64s, Float64s]:
    """For each target, its deep stretches' excess squared deviations, and their number less one."""
    targets = len(coverage.offsets) - 1
    excess = np.zeros(targets)
    freedom = np.zeros(targets)
    for target in range(targets):
        stretches = total = squares = counting = 0.0
        # The outer windows show how well the ends are annotated, not how even the coverage is.
        past = coverage.offsets[target + 1] - WINDOWS_IN_STRETCH
        for first in range(coverage.offsets[target] + 1, past, WINDOWS_IN_STRETCH):
            ratio = weight = fragments = own = 0.0
            for window in range(first, first + WINDOWS_IN_STRETCH):
                ratio += coverage.ratio[window]
                weight += weights[window]
                fragments += coverage.depth[window]
                own += coverage.own[window]
            if own > DOMINANCE * fragments and fragments * weight >= DEEP_STRETCH * ratio > 0:
                deviation = math.log(ratio / weight)
                stretches += 1
                total += deviation
                squares += deviation * deviation
                counting += 1 / fragments
        if stretches > 1:
            freedom[target] = stretches - 1
            excess[target] = squares - total * total / stretches - counting * (1 - 1 / stretches)
    return excess, freedom


@jit
def _exposures(coverage: Coverage, weights: Float32s, rates: Float64s, scale: Float64s) -> Float64s:
    """[targets]: the mean of 1 / (1 + scale * depth) over each one's windows."""
    exposure = np.ones(len(rates))
    for target in range(len(rates)):
        first, past = coverage.offsets[target], coverage.offsets[target + 1]
        kept = total = before = 0.0
        window = first
        while window < past:
            gap = 0.0
            while window < past and coverage.ratio[window] == 0:
                gap += weights[window]
                window += 1
            depth = coverage.depth[window] / coverage.ratio[window] if window < past else 0.0
            around = max(before, depth)
            in_gap = around if around * gap < CHANCE_GAP else rates[target]
            kept += gap / (1 + scale[target] * in_gap)
            total += gap
            if window < past:
                kept += weights[window] / (1 + scale[target] * depth)
                total += weights[window]
            before = depth
            window += 1
        if total > 0:
            exposure[target] = kept / total
    return exposure


def _library_dispersion(excess: Float64s, freedom: Float64s) -> float:
    """A mean over the transcripts in which no poor fit counts as more than a few usual ones."""
    measured = freedom > 0
    if not measured.any():
        return 0.0
    own, votes = excess[measured] / freedom[measured], np.minimum(freedom[measured], 10)
    most = POOR_FIT * np.median(np.abs(own))
    return max(float((np.minimum(own, most) * votes).sum() / (votes.sum() + 3)), 0.0)


def measure_unevenness(
    batches: Iterable[p.Placements],
    model: Weights,
    windows: Windows,
    classes: Classes,
    rates: Float64s,
    loci: Int64s,
    threads: int,
) -> Unevenness:
    """`rates` are a rough fit's fragments for each unit of weight, and `loci` label the genes."""
    coverage = Coverage(windows.offsets, *np.zeros((3, len(windows.weights)), np.float32))

    def scored(batch: p.Placements) -> tuple[p.Placements, Float32s]:
        return batch, np.exp(placement_scores(model, batch))

    for batch, scores in ordered_map(scored, batches, threads):
        _add_fragments(batch, scores, model, rates, coverage)
    excess, freedom = _misfits(coverage, windows.weights)
    library = _library_dispersion(excess, freedom)
    excess, freedom = (sum_by(loci, values, len(loci))[loci] for values in (excess, freedom))
    own = np.where(freedom > 0, np.maximum(excess, 0) / np.maximum(freedom, 1), np.nan)
    dispersion = (np.maximum(excess, 0) + PRIOR_STRETCHES * library) / (freedom + PRIOR_STRETCHES)
    scale = CORRELATED_BASES * dispersion

    shares = classes.weights * rates[classes.members] + 1e-300
    rate = classes.reduce(np.add, shares)
    class_scale = classes.reduce(np.add, shares * scale[classes.members]) / rate
    depth = rate / classes.reduce(np.maximum, classes.weights)
    poor = (own > max(POOR_FIT * library, LEAST_POOR_DISPERSION)) & (freedom >= 3)
    exposure = _exposures(coverage, windows.weights, rates, scale)
    return Unevenness(1 / (1 + class_scale * depth), exposure, library, own, poor.astype(float))
