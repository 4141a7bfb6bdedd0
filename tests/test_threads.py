import random
import threading
import time

import pytest

from bayestx.core.threads import PREFETCHED, Prefetch, map_with_turns


@pytest.mark.parametrize("threads", [1, 4])
def test_turns_come_in_order_whatever_finishes_first(threads):
    delays, entered = random.Random(0).choices([0, 0.002], k=60), []

    def square(item, turn):
        time.sleep(delays[item])
        if item % 7:  # an item may also pass up its turn
            with turn:
                entered.append(item)
        return item * item

    assert list(map_with_turns(square, range(60), threads)) == [n * n for n in range(60)]
    assert entered == [n for n in range(60) if n % 7]


@pytest.mark.parametrize("within_turn", [False, True])
def test_a_failed_item_leaves_no_later_one_waiting(within_turn):
    started, finished = threading.Event(), threading.Event()

    def fail_first(item, turn):
        if item:
            started.set()
            with turn:
                return finished.set()
        started.wait()
        if within_turn:
            with turn:
                raise ValueError("broken")
        raise ValueError("broken")

    with pytest.raises(ValueError, match="broken"):
        list(map_with_turns(fail_first, range(2), 2))
    assert finished.wait(60)


def test_prefetch_gives_items_before_their_error_and_then_keeps_failing():
    def items():
        yield from range(5)
        raise ValueError("broken")

    source = Prefetch(items())
    assert [next(source) for _ in range(5)] == list(range(5))
    for _ in range(2):
        with pytest.raises(ValueError, match="broken"):
            next(source)


def test_prefetch_stays_just_ahead_and_closes_its_source():
    made, closed = [], threading.Event()

    def items():
        try:
            while True:
                made.append(len(made))
                yield made[-1]
        finally:
            closed.set()

    source = Prefetch(items())
    assert next(source) == 0
    source.close()
    assert closed.wait(60) and len(made) <= 1 + PREFETCHED
