"""Mate bridges against a plain spelling of them."""

import numpy as np
import pytest

from bayestx.core.arrays import offsets_of
from bayestx.graph.denovo.bridges import ANCHOR, build_bridges
from bayestx.graph.denovo.clusters import MateLinks
from bayestx.graph.denovo.sequences import UNKNOWN, Contigs

MEAN_LENGTH = 250


@pytest.mark.parametrize("turned", [(0, 0), (0, 1), (1, 0), (1, 1)])
@pytest.mark.parametrize("gap", [-30, -8, 40])
def test_a_bridge_spells_both_ends_with_their_overlap_or_gap(turned, gap):
    truth = np.random.default_rng(1).integers(4, size=500, dtype=np.uint8)
    sides = truth[:200], truth[200 + gap :]
    parts = [3 - side[::-1] if turn else side for side, turn in zip(sides, turned, strict=True)]
    bases = np.concatenate(parts)
    contigs = Contigs(bases, np.ones(len(bases), np.float32), offsets_of(list(map(len, parts))))
    ends = np.tile([1 - turned[0], 2 + turned[1]], (400, 1))
    links = MateLinks(ends, np.tile([100, MEAN_LENGTH - 100 - gap], (400, 1)), MEAN_LENGTH, 5.0)
    bridges, matches = build_bridges(contigs, links, np.ones(4, bool))
    expected = truth[200 - ANCHOR : 200 + max(gap, 0) + ANCHOR].copy()
    expected[ANCHOR:-ANCHOR] = UNKNOWN
    assert bridges.bases.tolist() == expected.tolist()
    for match in matches:
        own = bridges.bases[match["start"] :][: match["length"]]
        theirs = parts[match["earlier"]][match["earlier_start"] :][: match["length"]]
        assert np.array_equal(own, 3 - theirs[::-1] if match["flipped"] else theirs)
