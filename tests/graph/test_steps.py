import numpy as np
import pytest
from scipy.special import xlogy

from bayestx.core.jit import jit
from bayestx.graph import steps
from bayestx.graph.steps import _find_rises


@jit
def find_rises(cumulative, borders):
    return _find_rises(cumulative, borders)


def plain_rises(ends, low, high):
    """{place: evidence}, from every place and window."""
    found = []
    for at in range(low + steps.MIN_PIECE, high - steps.MIN_PIECE + 1):
        for window in steps.WINDOWS if ends[at] else ():
            sides = ends[max(at - window, low) : at], ends[at : min(at + window, high)]
            counts, bases = np.array([(side.sum(), len(side)) for side in sides]).T
            rates = counts / bases
            ratio = xlogy(counts, rates * bases.sum() / counts.sum()).sum()
            if rates[1] > steps.MIN_RATIO * rates[0]:
                found.append((ratio / (1 + counts.sum() / steps.SATURATION), at))
    evidence, at = max(found, default=(0, 0))
    if evidence <= steps.MIN_EVIDENCE:
        return {}
    return plain_rises(ends, low, at) | {at: evidence} | plain_rises(ends, at, high)


@pytest.mark.parametrize("seed", range(6))
def test_rises_are_those_of_a_plain_search(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(10, 400, 8)
    ends = rng.poisson(np.repeat(np.exp(rng.normal(-2, 2, 8)), lengths))
    ends = ends * rng.uniform(0.5, 1, len(ends))  # whole counts would tie
    middle = len(ends) // 3
    expected = plain_rises(ends, 0, middle) | plain_rises(ends, middle, len(ends))
    found = find_rises(np.append(0, ends.cumsum()), np.array([0, middle, len(ends)]))
    assert expected
    assert {at: found[at] for at in np.flatnonzero(found)} == pytest.approx(expected, rel=1e-5)
