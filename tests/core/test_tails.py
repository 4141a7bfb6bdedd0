import numpy as np

from bayestx.core.jit import jit
from bayestx.core.tails import HOPELESS_SCORE, MIN_TAIL, TAIL_MISMATCH, A, G, T, between_tails


@jit
def body_of(read):
    return between_tails(read, len(read))


def plain_run(bases, base):
    scores = np.cumsum(np.where(bases == base, 1, -TAIL_MISMATCH))
    scores = scores[np.minimum.accumulate(scores) >= HOPELESS_SCORE]
    return scores.argmax() + 1 if scores.max(initial=0) >= MIN_TAIL else 0


def test_tails_are_those_of_a_plain_scan():
    rng = np.random.default_rng(1)
    cut = 0
    for _ in range(2000):
        read = np.repeat([T, 1, A, G], rng.integers(30, size=4) // rng.integers(1, 6)).astype("u1")
        wrong = rng.random(len(read)) < rng.random() / 4
        read[wrong] = rng.integers(5, size=wrong.sum())
        end = len(read)
        for base in G, A:
            end -= plain_run(read[:end][::-1], base)
        assert body_of(read) == (plain_run(read[:end], T), end)
        cut += end < len(read)
    assert 200 < cut < 1800
