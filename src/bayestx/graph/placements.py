"""Fragments laid on a line: a chromosome, or a de novo graph's segments end to end."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Int8s, Int32s, Int64s


class Placements(NamedTuple):
    """Mate m of fragment i covers `blocks[offsets[2 * i + m] : offsets[2 * i + m + 1]]`.

    Blocks are half-open and ascend within a mate. Mate 0 is the one that starts first, and mate 1
    has no blocks when the fragment has one usable read.
    """

    offsets: Int64s  # [2 * fragments + 1]
    blocks: Int64s  # [blocks, 2]
    sample: Int32s  # [fragments]
    weight: Float32s  # [fragments]
    gc: Int8s = np.empty(0, np.int8)  # percent, negative if unknown; if empty, taken from the graph
    measured: Bools = np.empty(0, np.bool_)  # whose lengths speak for the library; if empty, all
