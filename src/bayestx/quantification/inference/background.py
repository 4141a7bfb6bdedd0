"""The rate at which each class gets fragments from no listed transcript.

Unspliced and mis-spliced RNA covers a gene thinly all over, and left unexplained it lights up
isoforms that are not expressed. Its depth shows in the gene's fragments that align only in part.
"""

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, sum_by
from bayestx.quantification.library.classes import Classes
from bayestx.quantification.mapping.placements import MISMATCH_PENALTY, NAT, PARTIAL, WHOLE

# Background depth over gene depth, for each unit of the partial share. With exons about as long
# as fragments, unspliced RNA gives two partial fragments for each one that a transcript could; and
# about half of those are taken for poor reads.
DEPTH_PER_PARTIAL = 1.0
# More partial fragments than this implies come from poor reads or a missing isoform.
MAX_DEPTH = 0.01
PRIOR_FRAGMENTS = 300  # a shallower gene takes its partial share mostly from the whole sample
CLEANEST = 0.25  # of the deep genes
FEWEST_DEEP_LOCI = 20
GOOD_FIT = 0.3  # of the class's best weight
MIN_SHARED = 0.1  # of a transcript's fragments; a repeat in a UTR does not make two genes one
NOISE_FIT = np.exp(-2 * MISMATCH_PENALTY[40] / NAT)  # two more mismatches (Glaus et al. 2012)


def find_loci(classes: Classes, depths: Float64s) -> Int64s:
    """A label for each target. Each follows the deeper one with which it shares most fragments."""
    n, members = len(depths), classes.members
    by_depth = np.argsort(depths, kind="stable")
    ranks = np.argsort(by_depth).astype(np.int32)[members]
    good = classes.weights >= classes.spread(GOOD_FIT * classes.reduce(np.maximum, classes.weights))
    deepest = classes.spread(classes.reduce(np.maximum, ranks * good))
    fragments = classes.spread(classes.counts) * good
    votes = np.flatnonzero(good & (deepest > ranks))
    links, link_of_vote = np.unique(
        members[votes] * np.int64(n) + deepest[votes], return_inverse=True
    )
    shared = np.bincount(link_of_vote, fragments[votes])
    strong = np.flatnonzero(shared >= MIN_SHARED * np.bincount(members, fragments, n)[links // n])
    links = links[strong[np.argsort(-shared[strong], kind="stable")]]
    followers, strongest = np.unique(links // n, return_index=True)
    leaders = np.arange(n)
    leaders[followers] = by_depth[links[strongest] % n]
    while (leaders[leaders] != leaders).any():
        leaders = leaders[leaders]
    return leaders


def _excess_partial_share(partial: Float64s, fragments: Float64s) -> Float64s:
    """By locus. Poor reads are partial in every gene alike, and unspliced RNA differs from gene to
    gene, so what the cleanest genes have is taken off."""
    deep = fragments >= PRIOR_FRAGMENTS
    baseline = 0.0
    if deep.sum() >= FEWEST_DEEP_LOCI:
        shares = (partial[deep] + np.sqrt(partial[deep] + 1)) / fragments[deep]
        baseline = float(np.quantile(shares, CLEANEST))
    excess = partial - baseline * fragments
    usual = max(excess.sum() / fragments.sum(), 0.0)
    return np.maximum(excess + PRIOR_FRAGMENTS * usual, 0) / (fragments + PRIOR_FRAGMENTS)


def _unspliced_rates(
    classes: Classes, places: Float64s, counts: Float64s, loci: Int64s
) -> Float64s:
    imperfect = classes.take(np.flatnonzero(classes.kinds != WHOLE))
    shares = imperfect.weights * (counts / places)[imperfect.members] + 1e-300
    shares *= imperfect.spread(imperfect.counts / imperfect.reduce(np.add, shares))
    overall = imperfect.counts.sum() / classes.counts.sum()
    partial = _excess_partial_share(
        sum_by(loci[imperfect.members], shares, len(loci)), sum_by(loci, counts, len(loci))
    )
    depths = np.bincount(loci, counts / places, len(loci))
    depths *= np.minimum(DEPTH_PER_PARTIAL * partial, MAX_DEPTH)
    rates = classes.reduce(
        np.maximum, depths.astype(np.float32)[loci][classes.members] * classes.weights
    )
    rates = rates / classes.reduce(np.maximum, classes.weights).astype(float)
    # Only a small share of a transcript's own fragments are partial, so these say less for it.
    return np.divide(rates, overall, out=rates, where=classes.kinds == PARTIAL)


def background_rates(
    classes: Classes, places: Float64s, unplaced: int, rough: tuple[Float64s, Int64s] | None
) -> Float64s:
    """[classes]. `unplaced` sizes the noise. `rough` counts and loci add unspliced RNA."""
    rates = np.full(len(classes.counts), (unplaced + 1) * NOISE_FIT / places.mean())
    return rates + _unspliced_rates(classes, places, *rough) if rough else rates
