"""The count model of SparseIso and IntAPT: exons, junctions and paired-end modules.

A fragment's route is the run of segments from its first base to its last: one segment for an exon,
more for a junction or a pair. Routes that start in one segment and lie on the same candidates say
the same thing, and form one module. Every fragment is counted in one module.
"""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.posterior import Problem
from bayestx.assembly.published.mixture import FragmentTable
from bayestx.core.arrays import Float64s, Int64s, Ints, UInt64s, offsets_of
from bayestx.formats.stored.graph_arrays import NO_PATH

LONGEST_QUANTILE = 0.9999  # of fragment lengths; longer routes would hold next to nothing


class Routes(NamedTuple):
    """Every run of a candidate's segments that a fragment could span. Each is [routes]."""

    candidates: Int64s
    first: Ints  # segment
    last: Ints
    effective_lengths: Float64s  # places for a fragment with an end in each of the two


def _keys(count: int, salt: int) -> UInt64s:
    """Random integers, whose sum names a set."""
    return np.random.PCG64(salt).random_raw(count)


def _list_routes(problem: Problem, owner: Int64s) -> Routes:
    """`owner` is the candidate of each entry of `problem.paths.segments`."""
    library = problem.library
    paths = problem.paths
    place = offsets_of(problem.graph.lengths[paths.segments])
    longest = library.fragment_lengths.cumsum().searchsorted(LONGEST_QUANTILE)
    past = np.minimum(place.searchsorted(place[1:] + longest + 1), paths.offsets[owner + 1])
    reach = past - np.arange(len(owner))
    first = np.repeat(np.arange(len(owner)), reach)
    last = first + np.arange(len(first)) - offsets_of(reach)[first]

    def effective_length(start: Int64s, stop: Int64s) -> Float64s:
        lengths = place[stop] - place[start]
        tabled = len(library.effective_lengths) - 1
        return library.effective_lengths[np.clip(lengths, 0, tabled)] + np.maximum(
            lengths - tabled, 0
        )

    # By inclusion and exclusion: fragments in the route, less those that miss either end segment.
    effective = effective_length(first, last + 1)
    effective -= effective_length(first + 1, last + 1)
    effective -= effective_length(first, last)
    effective += effective_length(first + 1, last)
    return Routes(owner[first], paths.segments[first], paths.segments[last], effective)


class Modules:
    """`lengths` [candidates, modules]: a module's effective length, on candidates that hold it."""

    def __init__(self, problem: Problem, table: FragmentTable) -> None:
        paths = problem.paths
        segments = len(problem.graph.lengths)
        owner = np.repeat(np.arange(paths.size), np.diff(paths.offsets))
        # The sum of a candidate's keys before each segment: a difference of two names a route.
        self._prefix = np.zeros((paths.size, segments + 1), np.uint64)
        self._prefix[owner, paths.segments + 1] = _keys(segments, 0)[paths.segments]
        np.cumsum(self._prefix, axis=1, out=self._prefix)

        routes = _list_routes(problem, owner)
        keys = self._route_keys(routes.candidates, routes.first, routes.last)
        self._routes, route = np.unique(keys, return_inverse=True)
        module_keys = np.empty(len(self._routes), np.uint64)
        module_keys[route] = _keys(segments, 1)[routes.first]
        np.add.at(module_keys, route, _keys(paths.size, 2)[routes.candidates])
        distinct, self._module_of = np.unique(module_keys, return_inverse=True)
        cells = routes.candidates * len(distinct) + self._module_of[route]
        lengths = np.bincount(cells, routes.effective_lengths, paths.size * len(distinct))
        self.lengths = lengths.reshape(paths.size, -1).clip(0)

        classes = problem.locus.topology.classes[table.classes]
        reads = problem.graph.reads
        ending = np.where(classes[:, 1] == NO_PATH, classes[:, 0], classes[:, 1])
        self._first = reads.segments[reads.offsets[classes[:, 0]]]
        self._last = reads.segments[reads.offsets[ending + 1] - 1]

    def _route_keys(self, candidates: Int64s, first: Ints, last: Ints) -> UInt64s:
        return self._prefix[candidates, last + 1] - self._prefix[candidates, first]

    def count(self, candidates: Int64s, shares: Float64s, counts: Float64s) -> Float64s:
        """[samples, modules], from counts[classes, samples] and shares[candidates, classes].

        A pair with an unread middle is divided among the routes that the candidates give it.
        """
        rows, classes = np.nonzero(shares)
        keys = self._route_keys(candidates[rows], self._first[classes], self._last[classes])
        route = self._routes.searchsorted(keys).clip(max=len(self._routes) - 1)
        share = shares[rows, classes] * (self._routes[route] == keys)
        module = self._module_of[route]
        size = self.lengths.shape[1]
        return np.array([np.bincount(module, share * own[classes], size) for own in counts.T])
