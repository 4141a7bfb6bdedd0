import mmap

import numpy as np
import pytest

from bayestx.core import pages


class FixedMap(mmap.mmap):
    def resize(self, size):
        raise SystemError("mmap: resizing not available")


class MapWithNoResize(mmap.mmap):
    """As Python 3.15 has on macOS."""

    @property
    def resize(self):
        raise AttributeError("resize")


@pytest.mark.parametrize("kind_of_map", [mmap.mmap, FixedMap, MapWithNoResize])
@pytest.mark.parametrize("sizes", [[], [0], [3, 0, 400_000, 3_000_000, 1]])
def test_a_growing_array_holds_its_parts_in_order(sizes, kind_of_map, monkeypatch):
    monkeypatch.setattr(mmap, "mmap", kind_of_map)
    whole, grown = np.arange(sum(sizes), dtype=np.int32), pages.GrowingArray(np.int32)
    for size in sizes:
        grown.extend(whole[len(grown) : len(grown) + size])
    assert np.array_equal(grown.finished(), whole)
    assert grown.finished().flags.writeable
