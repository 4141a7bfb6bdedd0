"""Kernels that weigh placements under the read model, and pool fragments that weigh alike."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Float64s, Floats, Int32s, Int64s, Records, as_int
from bayestx.core.hashing import EMPTY, LOOKAHEAD, find_slot, home_slot, mix
from bayestx.core.intrinsics import prefetch
from bayestx.core.jit import jit
from bayestx.quantification.library.position_kernels import (
    LEFT_ALONE,
    PAIR,
    RIGHT_ALONE,
    distance_index,
    position_bin,
)
from bayestx.quantification.mapping import placements as p

NEGLIGIBLE = 12.0  # nats below a fragment's best placement
# Weights share a class if sqrt(nats below the best) falls in one bin: fine where it matters.
BINS_PER_ROOT_NAT = 1.6


class Weights(NamedTuple):
    """The read model, as logarithms to look up. See `Profile` for the last four."""

    lengths: Int64s  # [targets]
    length_classes: Bytes  # [targets]
    span: Float64s  # by fragment length
    strand: Float64s  # by `sense`
    wrong_sense: int  # 0, 1, or -1 if the library is unstranded
    start: Float64s
    end: Float64s
    relative: Float64s
    usual_span: int


@jit(inline=True, internal=True, allocates=False)
def _position_score(model: Weights, target: int, start: int, span: int) -> float:
    shape = PAIR
    if span == p.LEFT_MATE:
        shape = LEFT_ALONE
        span = model.usual_span
    elif span == p.RIGHT_MATE:
        shape = RIGHT_ALONE
        span = model.usual_span
        start -= span
    length = model.lengths[target]
    return float(
        model.start[shape, distance_index(start)]
        + model.end[shape, distance_index(length - start - span)]
        + model.relative[
            model.length_classes[target], position_bin(start, length, model.usual_span)
        ]
    )


@jit(allocates=False)
def score_rows(model: Weights, offsets: Int64s, rows: Records, scores: Float32s) -> None:
    """Each placement's log weight, or -inf.

    Zero is the weight of a molecule that has no ends and fits as well as the best placement.
    """
    for fragment in range(len(offsets) - 1):
        first, last = offsets[fragment], offsets[fragment + 1]
        best_fit = best = best_on_strand = -math.inf
        for i in range(first, last):
            row = rows[i]
            span = as_int(row["span"])
            fit = model.strand[row["sense"]] - row["penalty"] / p.NAT
            fit += model.span[span if span > 0 else model.usual_span]
            scores[i] = fit + _position_score(model, row["transcript"], as_int(row["start"]), span)
            best_fit = max(best_fit, fit)
            best = max(best, scores[i])
            if row["sense"] != model.wrong_sense:
                best_on_strand = max(best_on_strand, scores[i])
        least = best - NEGLIGIBLE if best_on_strand > best - NEGLIGIBLE else math.inf
        for i in range(first, last):
            scores[i] = scores[i] - best_fit if scores[i] > least else -math.inf


class Signed(NamedTuple):
    """Fragments as weights on distinct targets, ascending. Those with equal keys are one class."""

    kinds: Bytes
    keys: Int64s  # int64, EMPTY if the fragment has no weight
    offsets: Int64s
    members: Int32s  # int32
    weights: Floats  # float32


@jit(allocates=False)
def sign_fragments(offsets: Int64s, rows: Records, scores: Float32s, out: Signed) -> None:
    members, weights, used = out.members, out.weights, 0
    for fragment in range(len(offsets) - 1):
        first, best = used, -math.inf
        for i in range(offsets[fragment], offsets[fragment + 1]):
            target, score = rows[i]["transcript"], scores[i]
            if score == -math.inf:
                continue
            best, at = max(best, score), used
            while at > first and members[at - 1] > target:
                at -= 1
            if at > first and members[at - 1] == target:
                weights[at - 1] = max(weights[at - 1], score)
                continue
            for later in range(used, at, -1):
                members[later], weights[later] = members[later - 1], weights[later - 1]
            members[at], weights[at] = target, score
            used += 1
        key = EMPTY
        if used > first:
            # Never zero, which mixes to zero and would make the first target leave no trace.
            key = 1 + out.kinds[fragment] + p.KINDS * int(max(-best, 0.0) / 2)
            for i in range(first, used):
                step = int(BINS_PER_ROOT_NAT * math.sqrt(max(best - weights[i], 0.0)))
                hashed = mix(int(np.int64(mix(key)) + (members[i] << 8) + step))
                key = int(np.int64(hashed >> np.uint64(1)))
                weights[i] = math.exp(weights[i])
        out.keys[fragment], out.offsets[fragment + 1] = key, used


@jit(allocates=False)
def pool_fragments(new: Signed, table: Int64s, pool: Signed, counts: Int64s, classes: int) -> int:
    """Add each fragment to its class in `pool`, which must be large enough. Returns the classes."""
    for fragment in range(len(new.keys)):
        if fragment + LOOKAHEAD < len(new.keys):
            prefetch(table, home_slot(table, new.keys[fragment + LOOKAHEAD]))
        key, first = new.keys[fragment], new.offsets[fragment]
        size = new.offsets[fragment + 1] - first
        if key == EMPTY:
            continue
        slot = find_slot(table, key)
        if table[slot] == EMPTY:
            table[slot], table[slot + 1] = key, classes
            pool.keys[classes], pool.kinds[classes] = key, new.kinds[fragment]
            pool.offsets[classes + 1] = pool.offsets[classes] + size
            for i in range(size):
                pool.members[pool.offsets[classes] + i] = new.members[first + i]
            classes += 1
        found = table[slot + 1]
        counts[found] += 1
        at = pool.offsets[found]
        for i in range(min(size, pool.offsets[found + 1] - at)):
            pool.weights[at + i] += new.weights[first + i]
    return classes
