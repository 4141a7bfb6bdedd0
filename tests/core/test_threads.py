import random
import threading
import time

import pytest

from bayestx.core.threads import PREFETCHED, Prefetch, map_with_turns, ordered_map, thread_pool


@pytest.mark.parametrize("helped", [False, True])
@pytest.mark.parametrize("threads", [1, 2, 4])
def test_turns_come_in_order_whatever_finishes_first(threads, helped):
    delays, entered = random.Random(0).choices([0, 0.002], k=60), []

    def square(item, turn):
        time.sleep(delays[item])
        if item % 7:  # an item may also pass up its turn
            with turn:
                entered.append(item)
        return item * item

    with thread_pool(threads, helped) as pool:
        squares = list(map_with_turns(square, range(60), threads, pool=pool))
    assert squares == [n * n for n in range(60)]
    assert entered == [n for n in range(60) if n % 7]


def test_a_helping_caller_does_each_item_once_and_fails_in_order():
    done, busy, released = [], threading.Event(), threading.Event()

    def work(item):
        done.append((item, threading.current_thread()))
        if item == 0:
            busy.set()
            assert released.wait(60)
        if item == 3:
            released.set()
            raise ValueError("broken")
        return item

    def items():
        yield 0
        assert busy.wait(60)
        yield from (1, 2, 3)

    with thread_pool(2, helped=True) as pool:
        results = ordered_map(work, items(), 2, pool=pool)
        assert [next(results) for _ in range(3)] == [0, 1, 2]
        with pytest.raises(ValueError, match="broken"):
            next(results)
    assert done[1:] == [(item, threading.current_thread()) for item in (1, 2, 3)]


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
