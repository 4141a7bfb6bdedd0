"""Finished graphs as a worker hands them over: packed for the file, with their tallies summed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.formats.stored.graphs import MAX_FRAGMENT_LENGTH, Graph, graph_to_record
from bayestx.formats.stored.records import pack_record

# Of one graph in one sample. Otherwise a few deep loci, such as rRNA, would set the distribution.
MOST_LENGTHS = 200


class Bundle(NamedTuple):
    frames: list[bytes]
    length_counts: Int64s  # [samples, 2, MAX_FRAGMENT_LENGTH + 1]
    fragments: Float64s  # [samples]


@jit(allocates=False)
def _add_bounded(summed: Int64s, length_counts: Int32s) -> None:
    """At most MOST_LENGTHS from each row, taken at even quantiles."""
    for sample in range(len(summed)):
        for kind in range(2):
            own, sums = length_counts[sample, kind], summed[sample, kind]
            total = seen = kept = 0
            for length in range(len(own)):
                total += own[length]
            if total <= MOST_LENGTHS:
                for length in range(len(own)):
                    sums[length] += own[length]
                continue
            for length in range(len(own)):
                if own[length]:
                    seen += own[length]
                    due = (seen * MOST_LENGTHS + total // 2) // total
                    sums[length] += due - kept
                    kept = due


def bundle_of(graphs: Iterable[Graph], samples: int) -> Bundle:
    frames = []
    fragments = np.zeros(samples)
    length_counts = np.zeros((samples, 2, MAX_FRAGMENT_LENGTH + 1), np.int64)
    for graph in graphs:
        assert graph.length_counts is not None
        _add_bounded(length_counts, graph.length_counts)
        fragments += graph.fragments()
        frames.append(pack_record(graph_to_record(graph)))
    return Bundle(frames, length_counts, fragments)
