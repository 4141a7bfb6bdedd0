"""Putting each fragment on its strand's line, when any sample is stranded."""

import numpy as np

from bayestx.core.arrays import Int8s, Int32s
from bayestx.core.jit import jit
from bayestx.core.seeds import GOLDEN_RATIO
from bayestx.graph.guided.fragments import Fragments
from bayestx.graph.guided.islands import Coverage, island_at
from bayestx.graph.guided.line import MINUS, POSITION_MASK
from bayestx.graph.guided.pairing import READ_STRAND

NEIGHBOURHOOD = 100  # bases around a read in which others speak for its strand


@jit(allocates=False)
def _follow_junctions(fragments: Fragments, following: Int32s, junction_strands: Int8s) -> None:
    for fragment in range(len(fragments.weight)):
        for block in range(fragments.offsets[2 * fragment], fragments.offsets[2 * fragment + 2]):
            if following[block] >= 0:
                fragments.evidence[fragment, READ_STRAND] = junction_strands[following[block]]


@jit(allocates=False)
def _move_to_lines(fragments: Fragments, strands: Int8s) -> None:
    for fragment in range(len(strands)):
        if strands[fragment] < 0:
            first, past = fragments.offsets[2 * fragment], fragments.offsets[2 * fragment + 2]
            for block in range(first, past):
                fragments.blocks[block, 0] += MINUS
                fragments.blocks[block, 1] += MINUS


def _share_out(fragments: Fragments, strands: Int8s) -> None:
    """Give the fragments with no strand one, in the proportion of their neighbours that have one.

    Those are the fragments nearby, or failing them all that lie on the same island.
    """
    unknown = np.flatnonzero(strands == 0)
    own = fragments.blocks[fragments.offsets[2 * unknown]]
    block_strands = strands.repeat(np.diff(fragments.offsets[::2]))
    islands = Coverage(fragments.blocks).islands()
    island = islands[island_at(islands, own[:, 0])]
    plus, minus = (Coverage(fragments.blocks[block_strands == sign]) for sign in (1, -1))
    around = own + np.array([-NEIGHBOURHOOD, NEIGHBOURHOOD])
    alone = plus.overlapping(*around.T) + minus.overlapping(*around.T) == 0
    around[alone] = island[alone]
    on_plus, on_minus = plus.overlapping(*around.T), minus.overlapping(*around.T)
    # A fragment's lot depends only on its place, so not on the chunk that it is in.
    last = fragments.blocks[fragments.offsets[2 * unknown + 2] - 1, 1]
    lot = ((own[:, 0] + 2 * last) & POSITION_MASK) * GOLDEN_RATIO % 1
    strands[unknown] = np.where(lot * (on_plus + on_minus) < on_minus, -1, 1)


def separate_strands(fragments: Fragments, following: Int32s, junction_strands: Int8s) -> None:
    """Move minus-strand fragments to their own line, in place. A junction overrules the library.

    READ_STRAND must be the transcript's. It stays 0 where the strand was only shared out.
    """
    _follow_junctions(fragments, following, junction_strands)
    strands = fragments.evidence[:, READ_STRAND].copy()
    if not strands.all():
        _share_out(fragments, strands)
    _move_to_lines(fragments, strands)
