"""Finished graphs as a worker hands them over: packed for the file, with their tallies summed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s, Int32s, Int64s, Ints
from bayestx.formats.stored.graphs import MAX_FRAGMENT_LENGTH, Graph, graph_to_record
from bayestx.formats.stored.records import pack_record

# Of one graph in one sample. Otherwise a few deep loci, such as rRNA, would set the distribution.
MOST_LENGTHS = 200


class Bundle(NamedTuple):
    frames: list[bytes]
    length_counts: Int64s  # [samples, 2, MAX_FRAGMENT_LENGTH + 1]
    fragments: Float64s  # [samples]


def _bounded(length_counts: Int32s) -> Ints:
    """At most MOST_LENGTHS in each row, taken at even quantiles."""
    totals = length_counts.sum(axis=2)
    deep = totals > MOST_LENGTHS
    if not deep.any():
        return length_counts
    total = totals[deep][:, None]
    kept = (length_counts[deep].cumsum(axis=1) * MOST_LENGTHS + total // 2) // total
    bounded = length_counts.copy()
    bounded[deep] = np.diff(kept, prepend=0)
    return bounded


def bundle_of(graphs: Iterable[Graph], samples: int) -> Bundle:
    frames = []
    fragments = np.zeros(samples)
    length_counts = np.zeros((samples, 2, MAX_FRAGMENT_LENGTH + 1), np.int64)
    for graph in graphs:
        assert graph.length_counts is not None
        length_counts += _bounded(graph.length_counts)
        fragments += graph.counts.sum(axis=0)
        if graph.long_reads:
            fragments += graph.long_reads.counts.sum(axis=0)
        frames.append(pack_record(graph_to_record(graph)))
    return Bundle(frames, length_counts, fragments)
