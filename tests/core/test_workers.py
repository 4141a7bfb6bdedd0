import multiprocessing
import os
import signal

import numpy as np
import pytest

from bayestx.core.errors import BayestxError, DataError
from bayestx.core.workers import batches_on_workers, map_on_workers, stream_on_workers


def test_results_come_in_order_from_other_processes():
    results = list(map_on_workers(lambda item: (item, os.getpid()), range(200), [1] * 200, 2))
    assert [item for item, _ in results] == list(range(200))
    assert {pid for _, pid in results} > {os.getpid()}
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("count", [0, 1, 3, 17, 70, 3000])
def test_batches_hold_every_item_in_order_whatever_the_sizes_and_workers(count):
    sizes = np.random.default_rng(count).lognormal(0, 3, count).astype(int).tolist()
    alone, shared = (list(batches_on_workers(list, range(count), sizes, n)) for n in (1, 2))
    assert alone == shared and all(alone)
    assert [item for batch in alone for item in batch] == list(range(count))


def test_a_giant_goes_alone_and_first_to_the_workers():
    sizes, started = [1] * 300, []
    sizes[290] = 10_000
    list(batches_on_workers(started.append, range(300), sizes, 1))
    assert 290 not in started[0] and started[1] == range(290, 291)


def test_a_workers_error_reaches_the_caller_and_no_worker_is_left():
    def fail(item):
        if item == 100:
            raise DataError("item 100")

    with pytest.raises(DataError, match="item 100"):
        list(map_on_workers(fail, range(2000), [1] * 2000, 2))
    assert not multiprocessing.active_children()


def test_a_killed_worker_is_explained():
    def die(item):
        if item == 100:
            os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(BayestxError, match="a worker was killed"):
        list(map_on_workers(die, range(200), [1] * 200, 2))


def test_a_stream_is_read_only_a_little_ahead_of_its_results():
    made = []

    def items():
        for item in range(50):
            made.append(item)
            yield item

    for item, pid in stream_on_workers(lambda item: (item, os.getpid()), items(), 2, ahead=2):
        assert pid != os.getpid() and item < len(made) <= item + 4
    assert len(made) == 50 and not multiprocessing.active_children()
