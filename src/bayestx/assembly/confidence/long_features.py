"""What long reads say of a chain: how many show all of it, and how many go on past it."""

import math

import numpy as np

from bayestx.assembly.confidence.scene import feature_type
from bayestx.assembly.model.chains import junction_keys
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.keys import item_key
from bayestx.assembly.model.likelihood import tally_flow
from bayestx.assembly.model.topology import (
    LEFT_READ,
    LONG,
    SHORT,
    Topology,
    class_column,
    edge_between,
    kind_of,
)
from bayestx.core.arrays import Float64s, Int64s, Records
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

LONG_READS = feature_type(
    "short_share",
    "fitting_reads",
    "whole_chain_reads",
    "uncensored_whole_reads",
    "whole_share",
    "longer_reads",
    "whole_over_longer",
    "whole_over_commonest",
    "short_reads_lacking",
)


@jit(internal=True, allocates=False)
def _key_between(graph: Topology, read: int, first: int, last: int) -> int:
    """The `junction_keys` of the read's junctions that touch the segments from first to last."""
    key = 0
    offsets, segments = graph.reads
    for step in range(offsets[read] + 1, offsets[read + 1]):
        if segments[step] > first and segments[step - 1] < last:
            edge = edge_between(graph, segments[step - 1], segments[step])
            if edge >= 0 and graph.is_junction[edge]:
                key += item_key(edge)
    return key


@jit(internal=True, allocates=False)
def _lack(graph: Topology, paths: Paths, path: int, short_flow: Float64s) -> float:
    """The short reads on a path's best junction over those on its worst, as a logarithm."""
    fewest = np.inf
    most = 0.0
    for step in range(paths.offsets[path] + 1, paths.offsets[path + 1]):
        edge = edge_between(graph, paths.segments[step - 1], paths.segments[step])
        if edge >= 0 and graph.is_junction[edge]:
            fewest = min(fewest, short_flow[edge])
            most = max(most, short_flow[edge])
    return math.log((most + 0.5) / (min(fewest, most) + 0.5))


@jit(internal=True)
def describe_long_reads(
    graph: Topology, mix: Mixture, paths: Paths, leaders: Int64s, pooled: Float64s, rows: Records
) -> None:
    """Fill `rows` of LONG_READS."""
    chain_keys = junction_keys(graph, paths)
    read_keys = junction_keys(graph, graph.reads)
    whole = np.zeros(len(rows))
    short = np.zeros(len(pooled))
    for row in range(len(pooled)):
        short[row] = pooled[row] * (kind_of(graph.classes, row) == SHORT)
    short_flow = tally_flow(graph, short)[0]
    for chain in range(len(rows)):
        path = leaders[chain]
        first = paths.segments[paths.offsets[path]]
        last = paths.segments[paths.offsets[path + 1] - 1]
        fitting = uncensored = longer = 0.0
        for head in range(last + 1):
            for row in range(graph.first_class[head], graph.first_class[head + 1]):
                read = graph.classes[row, LEFT_READ]
                kind = kind_of(graph.classes, row)
                if kind == SHORT or graph.reads.segments[graph.reads.offsets[read + 1] - 1] < first:
                    continue
                fitting += pooled[row] * (mix.evidence[path, class_column(graph, head, row)] > 0)
                if read_keys[read] == chain_keys[path]:
                    whole[chain] += pooled[row]
                    uncensored += pooled[row] * (kind == LONG)
                elif _key_between(graph, read, first, last) == chain_keys[path]:
                    longer += pooled[row]
        rows[chain].short_reads_lacking = _lack(graph, paths, path, short_flow)
        rows[chain].short_share = math.sqrt(graph.short_share)
        rows[chain].fitting_reads = math.log1p(fitting)
        rows[chain].whole_chain_reads = math.log1p(whole[chain])
        rows[chain].uncensored_whole_reads = math.log1p(uncensored)
        rows[chain].whole_share = math.log((whole[chain] + 0.5) / (fitting + whole[chain] + 1))
        rows[chain].longer_reads = math.log1p(longer)
        rows[chain].whole_over_longer = math.log((whole[chain] + 0.5) / (longer + 0.5))
    commonest = 0.0
    for count in whole:
        commonest = max(commonest, count)
    for chain in range(len(rows)):
        rows[chain].whole_over_commonest = math.log((whole[chain] + 0.5) / (commonest + 0.5))
