"""Fragments laid on a line: a chromosome, or a de novo graph's segments end to end."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array


class Placements(NamedTuple):
    """Mate m of fragment i covers `blocks[offsets[2 * i + m] : offsets[2 * i + m + 1]]`.

    Blocks are half-open and ascend within a mate. Mate 0 is the one that starts first, and mate 1
    has no blocks when the fragment has one usable read.
    """

    offsets: Array  # int64[2 * fragments + 1]
    blocks: Array  # int64[blocks, 2]
    sample: Array  # int32[fragments]
    weight: Array  # float32[fragments]
    gc: Array = np.empty(0, np.int8)  # percent, negative if unknown; if empty, taken from the graph
