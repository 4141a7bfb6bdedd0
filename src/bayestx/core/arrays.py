"""Array type names, and helpers for ragged arrays (values with offsets)."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]  # raw bytes, or bases as codes
Int8s = NDArray[np.int8]
Int16s = NDArray[np.int16]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
UInt16s = NDArray[np.uint16]
UInt32s = NDArray[np.uint32]
UInt64s = NDArray[np.uint64]
Float32s = NDArray[np.float32]
Float64s = NDArray[np.float64]
Strings = NDArray[np.str_]
Records = NDArray[np.void]  # of a structured dtype
# For what really serves several widths.
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]

# Kernels need this cast to widen a value or to hide a literal, and Python's `int` does neither.
as_int = cast(Callable[[Any], int], np.int64)


def sum_by(groups: Ints, values: Floats | Ints | Bools, size: int = 0) -> Float64s:
    """The sum of the `values` in each group, for at least `size` groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def offsets_of(lengths: Ints | Bools | Sequence[int]) -> Int64s:
    """int64[n + 1]: where each of n rows with these lengths begins, and their total."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, out=offsets[1:], dtype=np.int64)
    return offsets
