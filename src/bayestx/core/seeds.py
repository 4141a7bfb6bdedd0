"""Random streams named by the work that they serve, so that threads cannot change a result."""

import hashlib

import numpy as np

from bayestx.core.arrays import UInt64s

DEFAULT_SEED = 1
GOLDEN_RATIO = 0.6180339887498949  # its multiples spread evenly, so they serve as random numbers


def random_stream(seed: int, *identity: str | int) -> UInt64s:
    """uint64[4]: a generator's state for `bayestx.core.random`, fixed by the seed and identity."""
    digest = hashlib.sha256("\0".join(map(str, (seed, *identity))).encode()).digest()
    return np.frombuffer(digest, "<u8").copy()
