"""The processor instructions and the hash table against plain Python."""

import numpy as np
import pytest

from bayestx.core import hashing
from bayestx.core.intrinsics import (
    byte_swap,
    leading_zeros,
    load_word,
    popcount,
    prefetch,
    scale_hash,
    trailing_zeros,
)
from bayestx.core.jit import jit


def every_instruction(word, data):
    prefetch(data, 10**9)
    counts = popcount(word), trailing_zeros(word), leading_zeros(word)
    return counts, byte_swap(word), scale_hash(word, 1000), load_word(data, 3)


def test_instructions_match_their_python_versions():
    compiled = jit(every_instruction)
    data = np.arange(16, dtype=np.uint8)
    words = np.random.default_rng(1).integers(0, 2**64, 50, np.uint64)
    for word in [*words, *np.array([0, 1, 2**63, 2**64 - 1], np.uint64)]:
        assert compiled(word, data) == every_instruction(word, data)


def test_reverse_kmer_matches_strings():
    rng = np.random.default_rng(2)
    for k in range(1, 32):
        digits = "".join(map(str, rng.integers(0, 4, k)))
        other = digits[::-1].translate(str.maketrans("0123", "3210"))
        assert hashing.reverse_kmer(int(digits, 4), k) == int(other, 4)


def test_table_matches_a_dict():
    rng = np.random.default_rng(3)
    for size in (0, 1, 2, 1000):
        keys, values = rng.integers(0, 3000, (2, size))
        table = hashing.new_table(size)
        hashing.insert_all(table, keys, values)
        found = np.empty(3000, np.int64)
        hashing.look_up_all(table, np.arange(3000), found)
        expected = dict(zip(keys.tolist(), values.tolist(), strict=True))
        assert found.tolist() == [expected.get(key, hashing.EMPTY) for key in range(3000)]


@pytest.mark.parametrize("size", [0, 1, 3000])
def test_are_among_matches_numpy(size):
    keys, known = np.random.default_rng(size).integers(4000, size=(2, size))
    assert np.array_equal(hashing.are_among(keys, known), np.isin(keys, known))
