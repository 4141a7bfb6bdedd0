"""Lays each fragment on one transcript, so that the report can draw an estimate's reads."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Int32s, Int64s, Records
from bayestx.core.jit import jit
from bayestx.core.seeds import GOLDEN_RATIO
from bayestx.core.threads import ordered_map
from bayestx.formats.stored.coverage import write_coverage
from bayestx.quantification.mapping import placements as p
from bayestx.quantification.mapping.targets import Targets

# About 60-fold depth, which is smooth enough to draw. Deeper transcripts are thinned to it.
MOST_FRAGMENTS_PER_BASE = 0.25
LONE_READ = 50  # bases drawn for a read with no mate, whose fragment's other end is unknown


class Thinning(NamedTuple):
    """By target. `owed` grows by `kept_share` with each fragment, and one is kept when it is 1."""

    densities: Float64s  # fragments for each place
    kept_share: Float64s
    owed: Float64s


@jit(allocates=False)
def choose_placements(
    batch: p.Placements,
    scores: Float32s,
    worst_kind: int,
    thinning: Thinning,
    chosen: Int64s,
) -> int:
    """Draw a row for each fragment by its posterior, put those kept in `chosen`, and count them."""
    kept = 0
    for fragment in range(len(batch.kinds)):
        if batch.kinds[fragment] > worst_kind:
            continue
        first = batch.offsets[fragment]
        past = batch.offsets[fragment + 1]
        total = 0.0
        for row in range(first, past):
            scores[row] = math.exp(scores[row]) * thinning.densities[batch.rows[row]["transcript"]]
            total += scores[row]
        left = total * ((fragment + 1) * GOLDEN_RATIO % 1)
        for row in range(first, past):
            left -= scores[row]
            if left < 0:
                target = batch.rows[row]["transcript"]
                thinning.owed[target] += thinning.kept_share[target]
                if thinning.owed[target] >= 1:
                    thinning.owed[target] -= 1
                    chosen[kept] = row
                    kept += 1
                break
    return kept


def store_coverage(
    folder: Path,
    targets: Targets,
    spool: p.PlacementSpool,
    score: Callable[[p.Placements], Float32s],
    counts: Float64s,
    places: Float64s,
    threads: int,
) -> None:
    """`score` gives each placement's log weight; `counts` and `places` are by target."""
    kept_share = np.minimum(MOST_FRAGMENTS_PER_BASE * (targets.lengths + 1) / (counts + 1e-9), 1.0)
    thinning = Thinning(counts / np.maximum(places, 1e-9), kept_share, np.full(len(counts), 0.5))
    # A clipped read that runs into an intron would seem to cross the junction.
    mostly_whole = spool.kind_counts[p.WHOLE] >= spool.kind_counts[p.PARTIAL]
    worst_kind = p.WHOLE if mostly_whole else p.PARTIAL
    kept = []
    for batch, scores in ordered_map(lambda batch: (batch, score(batch)), spool, threads):
        chosen = np.empty(len(batch.kinds), np.int64)
        count = choose_placements(batch, scores, worst_kind, thinning, chosen)
        kept.append(_extents(batch.rows.take(chosen[:count])))
    sequences, starts, ends = np.concatenate(kept, axis=1)
    write_coverage(folder, sequences, starts, ends, 1 / kept_share, targets.target_of_row)


def _extents(rows: Records) -> Int32s:
    """int32[3, rows]: the target, and the fragment's start and end on it."""
    starts = rows["start"] - np.where(rows["span"] == p.RIGHT_MATE, LONE_READ, 0)
    ends = starts + np.where(rows["span"] > 0, rows["span"], LONE_READ)
    return np.array([rows["transcript"], starts.clip(0), ends.clip(0)], np.int32)
