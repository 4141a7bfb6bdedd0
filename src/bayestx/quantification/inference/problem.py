"""The inference problem, split into independent components.

Under a Dirichlet prior, the posterior is that of independent Gamma rates with Poisson counts. Class
c then has rate background[c] + sum(weights * rates[members]), and components share nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s, Floats, Int32s, Int64s, offsets_of
from bayestx.quantification.inference.unevenness import Unevenness
from bayestx.quantification.library.classes import Classes

BLOCK_ENTRIES = 1 << 12  # small enough for the cache and for even threads


class Evidence(NamedTuple):
    """All that one sample's reads say, whatever kind of reads they are."""

    classes: Classes
    background: Float64s  # [classes]: their rates from no listed transcript
    places: Float64s  # [targets]: weight / places is the chance of a fragment, given its target
    effective_lengths: Float64s  # [targets], as they are reported
    fragments: int
    dropped: dict[str, float]  # the fragments in no class, by reason
    facts: dict[str, Any]  # for the summary
    loci: Int64s | None = None  # [targets]: a label for each gene, if they have been found
    unevenness: Unevenness | None = None


class Block(NamedTuple):
    """Some whole components, with their transcripts numbered from zero."""

    targets: Int64s  # which target each transcript is
    transcript_offsets: Int64s  # int64[components + 1]
    class_offsets: Int64s  # int64[components + 1]
    counts: Float64s  # [classes]: what their fragments count as, given the unevenness
    background: Float64s  # float64[classes]
    offsets: Int64s  # int64[classes + 1]
    members: Int32s  # int32[entries]
    weights: Floats  # float64[entries]: the chance that a transcript's fragment is of this class
    fragments: Int64s  # [classes]


def _components(classes: Classes, targets: int) -> Int32s:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    links = (classes.spread(classes.members[classes.offsets[:-1]]), classes.members)
    graph = csr_array((np.ones(len(classes.members), bool), links), (targets, targets))
    return connected_components(graph, directed=False)[1]


def split(evidence: Evidence) -> list[Block]:
    """Blocks, the largest first. Targets that no fragment fits are in none."""
    classes, background, places = evidence[:3]
    counts = classes.counts.astype(np.float64)
    if evidence.unevenness:
        counts *= evidence.unevenness.class_weights
        places = places * evidence.unevenness.exposure
    labels = _components(classes, len(places))
    class_labels = labels[classes.members[classes.offsets[:-1]]]
    used = np.flatnonzero(np.bincount(class_labels))
    class_order = np.argsort(class_labels, kind="stable")
    class_offsets = offsets_of(np.bincount(class_labels)[used])
    targets = np.flatnonzero(np.isin(labels, used))
    targets = targets[np.argsort(labels[targets], kind="stable")]
    transcript_offsets = offsets_of(np.bincount(labels)[used])
    numbers = np.zeros(len(places), np.int32)
    numbers[targets] = np.arange(len(targets))

    entry_offsets = offsets_of(np.diff(classes.offsets)[class_order])[class_offsets]
    large = np.diff(entry_offsets) >= BLOCK_ENTRIES
    starts_block = (np.diff(entry_offsets[:-1] // BLOCK_ENTRIES, prepend=-1) > 0) | large
    edges = np.append(np.flatnonzero(starts_block), len(used))
    blocks = []
    for first, last in zip(edges[:-1], edges[1:], strict=True):
        chosen = class_order[class_offsets[first] : class_offsets[last]]
        part, origin = classes.take(chosen), int(transcript_offsets[first])
        blocks.append(
            Block(
                targets[origin : transcript_offsets[last]],
                transcript_offsets[first : last + 1] - origin,
                class_offsets[first : last + 1] - class_offsets[first],
                counts[chosen],
                background[chosen],
                part.offsets,
                numbers[part.members] - np.int32(origin),
                part.weights / places[part.members],
                part.counts,
            )
        )
    return sorted(blocks, key=lambda block: -len(block.members))
