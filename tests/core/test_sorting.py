import numpy as np
import pytest

from bayestx.core.sorting import largest_first, radix_sort, stable_order


@pytest.mark.parametrize("size", [0, 1, 2, 5000])
@pytest.mark.parametrize("bits", [0x1, 0x7FF, 0xFFF, 0x4000_0100_00FF_FFFF, 2**63 - 1])
def test_radix_sort_matches_numpy(size, bits):
    values = np.random.default_rng(size).integers(2**63, size=size) & bits | 1 << 40
    expected = np.sort(values)
    radix_sort(values, 0)
    assert np.array_equal(values, expected)


def test_the_sign_bit_sorts_last_and_ignored_bits_keep_their_order():
    values = np.random.default_rng(1).integers(2**64, size=3000, dtype=np.uint64)
    expected = values[np.argsort(values >> np.uint64(58), kind="stable")]
    radix_sort(values.view(np.int64), 58)
    assert np.array_equal(values, expected)


def test_stable_order_matches_numpy():
    keys = np.random.default_rng(1).choice([0, 5, 2**20, 2**32 - 1], 1000)
    assert np.array_equal(stable_order(keys), np.argsort(keys, kind="stable"))


@pytest.mark.parametrize("size", [0, 1, 2, 7, 1000])
def test_largest_first_matches_numpy(size):
    values = np.random.default_rng(size).integers(9, size=size).astype(float)
    expected = np.argsort(-values, kind="stable")[: np.count_nonzero(values > 2)]
    assert np.array_equal(largest_first(values, 2.0), expected)
