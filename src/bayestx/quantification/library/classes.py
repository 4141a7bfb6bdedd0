"""Fragments collapsed into classes that keep their likelihoods."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import (
    Bytes,
    Float32s,
    Float64s,
    Floats,
    Int32s,
    Int64s,
    offsets_of,
)
from bayestx.core.hashing import SLOTS_PER_KEY, insert_all, new_table
from bayestx.core.threads import ordered_map
from bayestx.quantification.library.class_kernels import (
    Signed,
    Weights,
    pool_fragments,
    score_rows,
    sign_fragments,
)
from bayestx.quantification.mapping.placements import Placements

ROUGH_ITERATIONS = 20  # enough to tell a gene's main isoforms and its depth


class Classes(NamedTuple):
    """Class c has counts[c] fragments; its members and mean weights are from offsets[c] on."""

    kinds: Bytes
    counts: Int64s  # int64
    offsets: Int64s
    members: Int32s  # int32
    weights: Floats  # float32

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """One value for each class, repeated for each of its members."""
        return np.repeat(values, np.diff(self.offsets))

    def reduce(self, how: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """One value for each member, combined within each class."""
        return how.reduceat(values, self.offsets[:-1]) if len(values) else values

    def take(self, chosen: Int64s) -> "Classes":
        sizes = self.offsets[chosen + 1] - self.offsets[chosen]
        offsets = offsets_of(sizes)
        at = np.repeat(self.offsets[chosen] - offsets[:-1], sizes)
        at += np.arange(offsets[-1])
        return Classes(
            self.kinds[chosen], self.counts[chosen], offsets, self.members[at], self.weights[at]
        )


def placement_scores(model: Weights, batch: Placements) -> Float32s:
    scores = np.empty(len(batch.rows), np.float32)
    score_rows(model, batch.offsets, batch.rows, scores)
    return scores


def _blank(fragments: int, entries: int, weight_type: type) -> Signed:
    return Signed(
        np.zeros(fragments, np.uint8),
        np.zeros(fragments, np.int64),
        np.zeros(fragments + 1, np.int64),
        np.zeros(entries, np.int32),
        np.zeros(entries, weight_type),
    )


def _enlarged(array: NDArray[Any], size: int) -> NDArray[Any]:
    if len(array) >= size:
        return array
    larger = np.zeros(size + size // 2, array.dtype)
    larger[: len(array)] = array
    return larger


def collapse(
    score: Callable[[Placements], Float32s], batches: Iterable[Placements], threads: int
) -> Classes:
    def sign(batch: Placements) -> Signed:
        signed = _blank(len(batch.kinds), len(batch.rows), np.float32)._replace(kinds=batch.kinds)
        sign_fragments(batch.offsets, batch.rows, score(batch), signed)
        return signed

    pool = _blank(0, 0, np.float64)
    counts = np.zeros(0, np.int64)
    table = new_table(0)
    n = 0
    for new in ordered_map(sign, batches, threads):
        most, entries = n + len(new.keys) + 1, pool.offsets[n] + new.offsets[-1]
        pool = Signed(*map(_enlarged, cast(Any, pool), (most, most, most, entries, entries)))
        counts = _enlarged(counts, most)
        if len(table) < 2 * SLOTS_PER_KEY * most:
            table = new_table(2 * most)
            insert_all(table, pool.keys[:n], np.arange(n))
        n = pool_fragments(new, table, pool, counts, n)
    entries = pool.offsets[n]
    sums = Classes(
        pool.kinds[:n], counts[:n], pool.offsets[: n + 1], pool.members[:entries], pool.weights
    )
    return sums._replace(
        weights=(pool.weights[:entries] / sums.spread(sums.counts)).astype(np.float32)
    )


def rough_counts(classes: Classes, lengths: Float64s) -> Float64s:
    """A few rounds of plain expectation maximisation. `lengths` are effective ones."""
    from scipy.sparse import csr_array

    shape = len(classes.counts), len(lengths)
    matrix = csr_array((classes.weights.astype(float), classes.members, classes.offsets), shape)
    counts = np.ones(len(lengths))
    for _ in range(ROUGH_ITERATIONS):
        density = counts / lengths
        rates = np.maximum(matrix @ density, 1e-300)  # sparse
        counts = density * (matrix.T @ (classes.counts / rates))  # sparse
    return counts
