"""Priming and GC bias, learned by contrasting fragments with their alternatives.

Each observed fragment is set beside a few of the same length drawn evenly from the same
transcript. Fitting which of them was observed cancels abundance, and separates the biases.
"""

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, offsets_of
from bayestx.core.threads import ordered_map
from bayestx.quantification.library import sequence_kernels as kernels
from bayestx.quantification.library.position_bias import Fragments, length_classes, weigh
from bayestx.quantification.library.position_kernels import Profile
from bayestx.quantification.library.sequence_kernels import (
    FACTORS,
    GC,
    LEVELS,
    WINDOW_BASES,
    Transcripts,
    Windows,
)
from bayestx.quantification.mapping.targets import Targets

GROUP = 4  # an observed fragment and its alternatives
ROUNDS = 12
DAMPING = 0.6  # all factors move at once, and overlapping triplets would overshoot together
PRIOR_FRAGMENTS = 30  # pulls a level that is seldom seen towards no bias
MIN_FRAGMENTS = 5000  # with fewer, the factors would be mostly noise
# However deep, a few transcripts teach mostly their own bumps. With this many that have the next
# number of fragments, the log factors are halved.
FEW_TRANSCRIPTS = 150
TELLING_FRAGMENTS = 20
SPAN_QUANTILES = 7
TASK_BASES = 1 << 21


def fit_factors(
    targets: Targets, fragments: Fragments, profile: Profile, random: np.random.Generator
) -> Float64s | None:
    """factors[FACTORS, LEVELS], if enough fragments lie inside their transcripts."""
    inside = (fragments.starts >= 0) & (fragments.starts + fragments.spans <= fragments.lengths)
    kept = np.flatnonzero(inside & (random.random(len(inside)) < fragments.votes()))
    if len(kept) < MIN_FRAGMENTS:
        return None
    kept = kept[np.argsort(fragments.owners[kept], kind="stable")]
    groups = Fragments(*(np.repeat(column[kept], GROUP) for column in fragments))
    starts = random.integers(groups.lengths - groups.spans + 1)
    starts[::GROUP] = fragments.starts[kept]
    offsets = weigh(profile, groups._replace(starts=starts)).reshape(-1, GROUP)
    levels = np.empty((len(starts), FACTORS), np.uint8)
    starts += targets.starts[groups.owners]
    kernels.describe_fragments(targets.packed, starts, groups.spans, levels)

    observed = np.array([np.bincount(column, minlength=LEVELS) for column in levels[::GROUP].T])
    factors = np.ones((FACTORS, LEVELS))
    for _ in range(ROUNDS):
        expected = kernels.expected_levels(levels.reshape(-1, GROUP, FACTORS), offsets, factors)
        step = (observed + PRIOR_FRAGMENTS) / (expected + PRIOR_FRAGMENTS * factors)
        factors[:GC] *= step[:GC] ** DAMPING
        factors[GC] *= step[GC]
    transcripts = np.minimum(np.bincount(fragments.owners[kept]) / TELLING_FRAGMENTS, 1).sum()
    factors **= 1 / (1 + (FEW_TRANSCRIPTS / transcripts) ** 2)
    # Only their ratios are fitted. A fragment drawn evenly is given a mean factor of one.
    even = levels.reshape(-1, GROUP, FACTORS)[:, 1]
    factors[GC] /= factors[np.arange(FACTORS), even].prod(axis=1).mean()
    return factors


def window_weights(
    targets: Targets, factors: Float64s | None, profile: Profile, density: Float64s, threads: int
) -> Windows:
    quantiles = (np.arange(SPAN_QUANTILES) + 0.5) / SPAN_QUANTILES
    spans = np.maximum(np.searchsorted(np.cumsum(density), quantiles), 1)
    offsets = offsets_of(np.maximum((targets.lengths - profile.usual_span) // WINDOW_BASES, 1))
    windows = Windows(offsets, np.zeros(offsets[-1], np.float32))
    tables = np.empty((0, LEVELS)) if factors is None else factors

    def fill(rows: Int64s) -> None:
        lengths = targets.lengths[rows]
        part = Transcripts(targets.starts[rows], lengths, length_classes(lengths))
        own = windows._replace(offsets=offsets[rows[0] : rows[-1] + 2])
        kernels.weigh_windows(targets.packed, part, spans, tables, profile, own)

    cuts = np.flatnonzero(np.diff(targets.starts // TASK_BASES)) + 1
    list(ordered_map(fill, np.split(np.arange(len(targets.lengths)), cuts), threads))
    return windows
