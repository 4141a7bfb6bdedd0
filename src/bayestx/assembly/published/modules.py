"""The count model of SparseIso and IntAPT: exons, junctions and paired-end modules.

A fragment's route is the run of segments from its first base to its last: one segment for an exon,
more for a junction or a pair. Routes that start in one segment and lie on the same candidates say
the same thing, and form one module. Every fragment is counted in one module.
"""

import numpy as np

from bayestx.assembly.published.fragments import FragmentTable
from bayestx.assembly.sampling.posterior import Problem
from bayestx.core.arrays import Array, offsets_of
from bayestx.formats.stored.graphs import NO_PATH

LONGEST_QUANTILE = 0.9999  # of fragment lengths; longer routes would hold next to nothing


def _keys(count: int, salt: int) -> Array:
    """Random integers, whose sum names a set."""
    return np.random.PCG64(salt).random_raw(count)


def _places(room: Array, lengths: Array) -> Array:
    """The effective length of a stretch of each length."""
    last = len(room) - 1
    return room[np.clip(lengths, 0, last)] + np.maximum(lengths - last, 0)


class Modules:
    """`lengths` [candidates, modules]: a module's effective length, on candidates that hold it."""

    def __init__(self, problem: Problem, table: FragmentTable) -> None:
        graph, library, paths = problem.locus.graph, problem.locus.library, problem.paths
        owner = np.repeat(np.arange(paths.size), np.diff(paths.offsets))
        # The sum of a candidate's keys before each segment: a difference of two names a route.
        self._prefix = np.zeros((paths.size, len(graph.lengths) + 1), np.uint64)
        self._prefix[owner, paths.segments + 1] = _keys(len(graph.lengths), 0)[paths.segments]
        np.cumsum(self._prefix, axis=1, out=self._prefix)

        place = offsets_of(graph.lengths[paths.segments])
        longest = library.fragment_lengths.cumsum().searchsorted(LONGEST_QUANTILE)
        past = np.minimum(place.searchsorted(place[1:] + longest + 1), paths.offsets[owner + 1])
        reach = past - np.arange(len(owner))
        first = np.repeat(np.arange(len(owner)), reach)
        last = first + np.arange(len(first)) - offsets_of(reach)[first]
        owner, heads = owner[first], paths.segments[first]
        effective = _places(library.room, place[last + 1] - place[first])
        effective -= _places(library.room, place[last + 1] - place[first + 1])
        effective -= _places(library.room, place[last] - place[first])
        effective += _places(library.room, place[last] - place[first + 1])

        keys = self._route_keys(owner, heads, paths.segments[last])
        self._routes, route = np.unique(keys, return_inverse=True)
        names = np.empty(len(self._routes), np.uint64)
        names[route] = _keys(len(graph.lengths), 1)[heads]
        np.add.at(names, route, _keys(paths.size, 2)[owner])
        distinct, self._module_of = np.unique(names, return_inverse=True)
        cells = owner * len(distinct) + self._module_of[route]
        self.lengths = np.bincount(cells, effective, paths.size * len(distinct))
        self.lengths = self.lengths.reshape(paths.size, -1).clip(0)

        classes, reads = problem.locus.classes[table.classes], graph.reads
        ending = np.where(classes[:, 1] == NO_PATH, classes[:, 0], classes[:, 1])
        self._heads = reads.segments[reads.offsets[classes[:, 0]]]
        self._tails = reads.segments[reads.offsets[ending + 1] - 1]

    def _route_keys(self, candidates: Array, heads: Array, tails: Array) -> Array:
        return self._prefix[candidates, tails + 1] - self._prefix[candidates, heads]

    def count(self, candidates: Array, shares: Array, counts: Array) -> Array:
        """[samples, modules], from counts[classes, samples] and shares[candidates, classes].

        A pair with an unread middle is divided among the routes that the candidates give it.
        """
        rows, classes = np.nonzero(shares)
        keys = self._route_keys(candidates[rows], self._heads[classes], self._tails[classes])
        route = self._routes.searchsorted(keys).clip(max=len(self._routes) - 1)
        share = shares[rows, classes] * (self._routes[route] == keys)
        module, size = self._module_of[route], self.lengths.shape[1]
        return np.array([np.bincount(module, share * own[classes], size) for own in counts.T])
