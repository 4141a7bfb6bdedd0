"""Where along a transcript fragments lie, fitted by iterative proportional scaling.

A molecule's own ends are break points, so fragments pile up there; annotated ends are inexact, so
some hang over them; decay and poly(A) selection thin the 5' part; and a 3' tag library has nothing
else. All are one profile, whose expected counts depend only on the transcripts' lengths.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float64s, Int64s, Ints, Records
from bayestx.core.linear import convolve
from bayestx.quantification.library import position_kernels as kernels
from bayestx.quantification.library.fragment_lengths import moments
from bayestx.quantification.library.position_kernels import (
    DISTANCES,
    FARTHEST_INSIDE,
    FARTHEST_OUTSIDE,
    LEFT_ALONE,
    PAIR,
    POSITION_BINS,
    RIGHT_ALONE,
    SHAPES,
    Profile,
)
from bayestx.quantification.mapping.placements import MAX_FRAGMENT, RIGHT_MATE

LENGTH_CLASS_EDGES = (800, 1400, 2400, 4000)  # about the fifths of a mammal's expressed mRNA
# Before any is learned, a fragment that hangs d bases over an end weighs exp(-OPEN - d / SCALE).
OVERHANG_OPEN = 0.7
OVERHANG_SCALE = 15.0
DISTANCE = np.arange(-FARTHEST_OUTSIDE, FARTHEST_INSIDE + 1)
NEAR_EDGES = (-256, -128, -96, -64, -48, -32, -16, -8, 0, 8, 16, 24, 32, 48, 64, 96, 128)
FAR_EDGES = (192, 256, 384, 512, 768, 1024, 1536, 2048, 3072)
START_BIN = np.searchsorted(NEAR_EDGES, DISTANCE, "right")
END_BIN = np.searchsorted(NEAR_EDGES + FAR_EDGES, DISTANCE, "right")
INTERIOR = len(NEAR_EDGES)  # the first bin that is near no end
SWEEPS = 4
END_PRIOR = 10.0  # fragments that pull each factor towards one
RELATIVE_PRIOR = 100.0
# One deep transcript with a wrong annotation must not teach its shape to all the others.
MAX_FRAGMENTS_PER_TRANSCRIPT = 400
LENGTH_STEP = 0.05  # transcripts whose log lengths are this close are expected to look alike
# A library is of 3' tags if long transcripts have this share of their fragments near that end.
# Even coverage gives at most a third, and badly degraded RNA about half.
TAG_SHARE = 0.65
TAG_REACH = 600
LONG_TRANSCRIPT = 2000
MIN_TAG_EVIDENCE = 10  # long transcripts; one or two may just end where the annotation says not


class Fragments(NamedTuple):
    """Fragments, each laid on one transcript. A mate alone has the usual span."""

    owners: Int64s
    lengths: Int64s  # of the owners
    shapes: Int64s
    starts: Int64s
    spans: Int64s

    def votes(self, most: float = MAX_FRAGMENTS_PER_TRANSCRIPT) -> Float64s:
        return np.minimum(most / np.bincount(self.owners)[self.owners], 1.0)


def lay_out(rows: Records, lengths: Int64s, usual_span: int) -> Fragments:
    """From one PLACEMENT of each fragment."""
    owners = rows["transcript"].astype(np.int64)
    spans = rows["span"].astype(np.int64)
    shapes = np.where(spans > 0, PAIR, np.where(spans == RIGHT_MATE, RIGHT_ALONE, LEFT_ALONE))
    starts = rows["start"] - usual_span * (shapes == RIGHT_ALONE)
    return Fragments(
        owners, lengths[owners], shapes, starts, np.where(spans > 0, spans, usual_span)
    )


def length_classes(lengths: Int64s) -> Bytes:
    return np.searchsorted(LENGTH_CLASS_EDGES, lengths).astype(np.uint8)


def _shifted(table: Float64s, by: int) -> Float64s:
    """table[d - by], for each distance d."""
    return table.take(np.arange(len(table)) - by, mode="clip")


def _over_spans(table: Float64s, density: Float64s) -> Float64s:
    """The mean of table[d - span], for each distance d."""
    return convolve(np.pad(table, (MAX_FRAGMENT, 0), "edge"), density, "valid")


def _with_end(profile: Profile, end: Float64s, density: Float64s) -> Profile:
    reach = np.array([_shifted(table, profile.usual_span) for table in end])
    if profile.shares[PAIR]:
        reach[PAIR] = _over_spans(end[PAIR], density)
    return profile._replace(end=end, reach=reach)


def even_profile(density: Float64s, shares: Float64s) -> Profile:
    """Fragments start anywhere, and may hang a little over the ends."""
    usual_span = round(moments(density)[0])
    seen_end = np.exp(np.where(DISTANCE < 0, DISTANCE / OVERHANG_SCALE - OVERHANG_OPEN, 0.0))
    start = np.tile(seen_end, (SHAPES, 1))
    end = start.copy()
    # A pair's mate may be missing because the transcript is incomplete, so that end says nothing.
    unseen_end = 1.0 if shares[PAIR] else _shifted(_over_spans(seen_end, density), -usual_span)
    start[RIGHT_ALONE] = end[LEFT_ALONE] = unseen_end
    relative = np.ones((len(LENGTH_CLASS_EDGES) + 1, POSITION_BINS))
    return _with_end(Profile(start, end, relative, end, shares, usual_span), end, density)


def total_weights(profile: Profile, lengths: Int64s) -> Float64s:
    """The weight of all fragments that a transcript of each of these lengths can give."""
    distinct, rows = np.unique(lengths, return_inverse=True)
    totals = np.zeros(len(distinct))
    kernels.sum_weights(profile, distinct, length_classes(distinct), totals)
    return totals[rows]


def three_prime_share(fragments: Fragments) -> float | None:
    """The share of long transcripts' fragments that start near the 3' end, if there are enough."""
    long = fragments.lengths >= LONG_TRANSCRIPT
    votes = fragments.votes(most=20)[long]
    if votes.sum() < 20 * MIN_TAG_EVIDENCE:
        return None
    near = (fragments.lengths - fragments.starts)[long] <= TAG_REACH
    return float(np.average(near, weights=votes))


def _cells(profile: Profile, fragments: Fragments) -> list[tuple[Ints, Ints]]:
    """Each fragment's row and column in `start`, in `end` and in `relative`."""
    _, lengths, shapes, starts, spans = fragments
    places = ((starts + profile.usual_span // 2) * (POSITION_BINS / lengths)).astype(np.int64)
    return [
        (shapes, (starts + FARTHEST_OUTSIDE).clip(0, DISTANCES - 1)),
        (shapes, (lengths - starts - spans + FARTHEST_OUTSIDE).clip(0, DISTANCES - 1)),
        (length_classes(lengths), places.clip(0, POSITION_BINS - 1)),
    ]


def weigh(profile: Profile, fragments: Fragments) -> Float64s:
    start, end, relative = _cells(profile, fragments)
    return profile.start[start] * profile.end[end] * profile.relative[relative]


def _observe(profile: Profile, fragments: Fragments, votes: Float64s) -> Profile:
    """The fragments seen in each cell of `start`, of `end` and of `relative`."""
    start, end, relative = (
        np.bincount(np.ravel_multi_index(cells, table.shape), votes, table.size)
        .astype(float)
        .reshape(table.shape)
        for table, cells in zip(profile[:3], _cells(profile, fragments), strict=True)
    )
    return profile._replace(start=start, end=end, relative=relative)


def _expect(profile: Profile, density: Float64s, lengths: Int64s, counts: Float64s) -> Profile:
    """The fragments expected in each cell of `start`, of `end` and of `relative`."""
    out = profile._replace(
        start=np.zeros_like(profile.start),
        reach=np.zeros_like(profile.reach),
        relative=np.zeros_like(profile.relative),
    )
    depths = counts / total_weights(profile, lengths)
    kernels.expect_fragments(profile, lengths, length_classes(lengths), depths, out)
    starts = out.reach / profile.reach
    end = np.array([_shifted(table, -profile.usual_span) for table in starts])
    # The last cell holds all that lie farther, and they end far from the 3' end too.
    if profile.shares[PAIR]:
        end[PAIR] = _over_spans(np.append(starts[PAIR, :-1], 0.0)[::-1], density)[::-1]
    end[:, -profile.usual_span - 1 :] = 0.0
    end *= profile.end
    end[:, -1] = np.maximum(out.reach.sum(axis=1) - end.sum(axis=1), 0.0)
    return out._replace(end=end)


def _by_bin(table: Float64s, bins: Int64s) -> Float64s:
    return np.array([np.bincount(bins, row) for row in table])


def _ratios(observed: Float64s, exposure: Float64s) -> Float64s:
    """Drawn towards one, unless hardly any were expected: a reference that is only part of its RNA
    has many fragments far over its ends."""
    prior = END_PRIOR * np.minimum(2 * (exposure + 1e-30) / (observed + exposure + 1e-30), 1)
    return (observed + prior) / (exposure + prior)


def _end_factors(observed: Float64s, exposure: Float64s, tags: bool) -> Float64s:
    """Factors for one shape's END_BIN. Beyond the end's own pile-up they can only fall."""
    from scipy.optimize import isotonic_regression

    if tags:
        factors = (observed + 1) / (exposure + exposure.sum() / max(observed.sum(), 1))
        peak = int(np.argmax(observed / np.bincount(END_BIN)))
    else:
        factors = _ratios(observed, exposure)
        peak = INTERIOR
    weights = exposure[peak:] + 1e-9
    factors[peak:] = isotonic_regression(factors[peak:], weights=weights, increasing=False).x
    return factors / factors[peak]


def _smoothed(table: Float64s) -> Float64s:
    padded = np.pad(table, ((0, 0), (1, 1)), "edge")
    return padded[:, :-2] + 2 * table + padded[:, 2:]


def fit_profile(fragments: Fragments, density: Float64s, shares: Float64s, tags: bool) -> Profile:
    """With `tags`, only the distance from the 3' end matters."""
    even = even_profile(density, shares)
    votes = fragments.votes() * (shares[fragments.shapes] > 0)
    observed = _observe(even, fragments, votes)
    at_start = _by_bin(observed.start, START_BIN)
    at_end = _by_bin(observed.end, END_BIN)
    groups = (np.log(fragments.lengths) / LENGTH_STEP).astype(np.int64)
    counts = np.bincount(groups, votes).astype(float)
    lengths = np.bincount(groups, votes * fragments.lengths)[counts > 0] / counts[counts > 0]
    transcripts = np.rint(lengths).astype(np.int64), counts[counts > 0]

    profile = even
    for _ in range(SWEEPS):
        expected = _expect(profile, density, *transcripts).end
        exposure = _by_bin(expected * even.end / profile.end, END_BIN)
        end = even.end.copy()
        for shape in np.flatnonzero(shares):
            end[shape] *= _end_factors(at_end[shape], exposure[shape], tags)[END_BIN]
        profile = _with_end(profile, end, density)
        if tags:
            continue

        expected = _expect(profile, density, *transcripts).start
        exposure = _by_bin(expected * even.start / profile.start, START_BIN)
        factors = _ratios(at_start, exposure)
        profile = profile._replace(start=even.start * (factors / factors[:, -1:])[:, START_BIN])

        exposure = _expect(profile, density, *transcripts).relative / profile.relative
        factors = _smoothed(observed.relative + RELATIVE_PRIOR)
        factors /= _smoothed(exposure + RELATIVE_PRIOR)
        profile = profile._replace(relative=factors / factors.mean(axis=1, keepdims=True))
    return profile
