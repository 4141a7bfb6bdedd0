"""Boosted decision trees (Friedman 2001) over a chain's features."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Float64s, Int32s
from bayestx.core.jit import jit

CHAINS_AT_ONCE = 8  # their descents overlap, as none waits for another


class Trees(NamedTuple):
    """A node leads to `child` or, above its threshold, the node after. A leaf leads to itself."""

    roots: Int32s  # [trees]
    depths: Int32s  # [trees]
    feature: Int32s  # [nodes]
    threshold: Float32s  # [nodes]
    child: Int32s  # [nodes]
    value: Float32s  # [nodes]: a leaf's log odds


@jit(internal=True)
def tree_odds(trees: Trees, table: Float32s) -> Float64s:
    """[chains]: log odds, from their features [chains, features]."""
    odds = np.zeros(len(table))
    nodes = np.empty(CHAINS_AT_ONCE, np.uint32)
    for first in range(0, len(table), CHAINS_AT_ONCE):
        rows = table[first : first + CHAINS_AT_ONCE]
        for tree in range(len(trees.roots)):
            for row in range(len(rows)):
                nodes[row] = trees.roots[tree]
            for _ in range(trees.depths[tree]):
                for row in range(len(rows)):
                    node = nodes[row]
                    above = rows[row, np.uint32(trees.feature[node])] > trees.threshold[node]
                    nodes[row] = trees.child[node] + above
            for row in range(len(rows)):
                odds[first + row] += trees.value[nodes[row]]
    return odds
