"""Match assembled sequences to known ones by the rule of BayesDenovo (Shi et al. 2021)."""

from dataclasses import dataclass

import numpy as np

from bayestx.annotation.comparison.class_codes import Relation
from bayestx.annotation.comparison.sequence_kernels import (
    SEED_LENGTH,
    TARGET,
    seeds_of,
    shared_bases,
)
from bayestx.core.arrays import Bytes, Int64s, Strings, offsets_of
from bayestx.core.hashing import EMPTY, insert_all, look_up_all, new_table
from bayestx.core.progress import progress
from bayestx.core.sequence import reverse_complement
from bayestx.core.threads import ordered_map
from bayestx.formats.sequences.fasta import Sequences

QUERY_SHARE = 0.9
TARGET_SHARE = 0.8
# Of the shorter sequence, and in bases. Less may be a repeat or a common domain.
RELATED_SHARE, RELATED_BASES = 0.5, 100
# A short known transcript inside a query is no nearer than a long one that overlaps it.
RANKS = {"=": 0, "c": 1, "k": 2, "o": 2, "u": 3}
STRIDE = 8  # of the targets' seeds: every exact match of 26 bases holds one
MOST_COPIES = 2000  # a seed with more is a repeat, and says nothing about which target is meant


@dataclass(frozen=True)
class Overlaps:
    """The related pairs of a query and a target, most alike first."""

    queries: Int64s
    targets: Int64s
    codes: Strings  # =, c, k or o

    def nearest(self, queries: int) -> list[Relation]:
        """For each query, the most alike of the targets that give it the best code."""
        relations = [Relation("u", -1)] * queries
        for query, target, code in zip(
            self.queries.tolist(), self.targets.tolist(), self.codes.tolist(), strict=True
        ):
            if RANKS[code] < RANKS[relations[query].code]:
                relations[query] = Relation(code, target)
        return relations


def _seeds(bases: Bytes, stride: int) -> Int64s:
    seeds = np.empty(max((len(bases) - SEED_LENGTH) // stride + 1, 0), np.int64)
    seeds_of(np.require(bases, requirements=["C", "W"]), stride, seeds)
    return seeds


class _Targets:
    def __init__(self, sequences: Sequences) -> None:
        self._bases = np.require(sequences.bases, requirements=["C", "W"])
        self._offsets = sequences.offsets
        seeds = _seeds(self._bases, STRIDE)
        order = np.argsort(seeds)
        seeds = seeds[order]
        self._places = order * STRIDE
        self._firsts = np.flatnonzero(np.diff(seeds, prepend=-1))
        self._copies = np.diff(self._firsts, append=len(seeds))
        keys = seeds[self._firsts]
        kept = np.flatnonzero((self._copies <= MOST_COPIES) & (keys < 4**SEED_LENGTH))
        self._table = new_table(len(kept))
        insert_all(self._table, keys[kept], kept)

    def shared_with(self, query: Bytes) -> tuple[Int64s, Int64s]:
        """The targets that share a seed with this strand of the query, and the bases shared."""
        found = _seeds(query, 1)
        look_up_all(self._table, found.copy(), found)
        at = np.flatnonzero(found != EMPTY)
        firsts = self._firsts[found[at]]
        copies = self._copies[found[at]]
        rows = np.arange(copies.sum()) + np.repeat(firsts - offsets_of(copies)[:-1], copies)
        places = self._places[rows]
        targets = np.searchsorted(self._offsets, places, "right") - 1
        hits = np.column_stack([targets, np.repeat(at, copies), places])
        hits = np.ascontiguousarray(hits[np.argsort(targets, kind="stable")])
        starts = np.flatnonzero(np.diff(hits[:, TARGET], prepend=-1))
        bounds = np.append(starts, len(hits))
        return hits[starts, TARGET], shared_bases(query, self._bases, self._offsets, hits, bounds)


def find_overlaps(queries: Sequences, targets: Sequences, threads: int) -> Overlaps:
    index = _Targets(targets)
    target_lengths = targets.lengths

    def search(number: int) -> Int64s:
        query = queries[number].copy()
        rows = []
        for strand in (query, reverse_complement(query)):
            found, shared = index.shared_with(strand)
            pairs = np.column_stack([np.full(len(found), number), found, shared])
            shorter = np.minimum(target_lengths[found], len(query))
            is_related = shared >= np.maximum(RELATED_SHARE * shorter, RELATED_BASES)
            rows.append(pairs[is_related | (shared >= QUERY_SHARE * len(query))])
        return np.concatenate(rows)

    count = len(queries)
    results = progress(ordered_map(search, range(count), threads), "sequences", count)
    query, target, shared = np.concatenate([np.empty((0, 3), np.int64), *results]).T
    is_inside = shared >= QUERY_SHARE * queries.lengths[query]
    covers = shared >= TARGET_SHARE * target_lengths[target]
    codes = np.where(is_inside, np.where(covers, "=", "c"), np.where(covers, "k", "o"))
    likeness = shared / np.maximum(target_lengths[target], queries.lengths[query])
    order = np.argsort(-likeness, kind="stable")
    return Overlaps(query[order], target[order], codes[order])


def classify_sequences(queries: Sequences, targets: Sequences, threads: int) -> list[Relation]:
    return find_overlaps(queries, targets, threads).nearest(len(queries))
