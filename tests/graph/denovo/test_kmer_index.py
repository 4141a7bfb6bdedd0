import numpy as np
import pytest

from bayestx.core.jit import jit
from bayestx.graph.denovo.kmer_index import DOUBTFUL_MISMATCH, MAX_DROP, MISMATCH, extend
from bayestx.graph.denovo.sequences import DOUBTFUL


@jit
def extended(query, at, target, other, step, limit):
    return extend(query, at, target, other, step, limit)


def plain_extension(ours, theirs):
    penalties = np.where((ours | theirs) & DOUBTFUL, DOUBTFUL_MISMATCH, MISMATCH)
    scores = np.cumsum([0, *np.where(ours % 4 == theirs % 4, 1, -penalties)])
    kept = np.logical_and.accumulate(scores >= np.maximum.accumulate(scores) - MAX_DROP)
    return scores[kept].argmax(), scores[kept].max()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("error_rate", [0, 0.03, 0.2])
def test_extension_matches_a_plain_one(step, error_rate):
    rng = np.random.default_rng(1)
    for limit in [*range(20), *rng.integers(20, 150, 100).tolist()]:
        ours = rng.integers(8, size=limit, dtype=np.uint8)
        theirs = ours ^ rng.integers(1, 4, limit, np.uint8) * (rng.random(limit) < error_rate)
        theirs ^= np.uint8(DOUBTFUL) * (rng.random(limit) < 0.3)
        query, target = ours[::step].copy(), np.pad(theirs[::step], 5)
        at = 0 if step > 0 else limit - 1
        assert extended(query, at, target, at + 5, step, limit) == plain_extension(ours, theirs)
