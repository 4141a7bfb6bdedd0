"""Worker processes, for many small jobs whose Python would keep threads waiting for the GIL."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import pairwise
from multiprocessing.connection import wait
from typing import Any, TypeVar

from bayestx.core.errors import BayestxError
from bayestx.core.threads import in_order, ordered_map

Item = TypeVar("Item")
Result = TypeVar("Result")

ITEMS_PER_TASK = 16  # tens of milliseconds of work, against a fraction of one to hand it over
FIRST_ITEMS = 4  # done before any worker starts, so few; but one might be too plain to load much
TASKS_AHEAD = 64  # for each worker, so that the others go on while one has a large graph
FEWEST_TASKS = 4  # with fewer, starting processes costs more than it saves

_task: Callable[[Any], Any]


def _start_worker(task: Callable[[Any], Any], lifeline: Any, parents_end: Any) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parents_end.close()

    def leave_with_parent() -> None:
        wait([lifeline])
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run_task(items: Any) -> Any:
    return _task(items)


def _forked(
    task: Callable[[Item], Result], items: Iterable[Item], workers: int, ahead: int
) -> Iterator[Result]:
    context = multiprocessing.get_context("fork")
    # The pipe closes when this process gives up or is killed, and the workers go with it.
    lifeline, parents_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (task, lifeline, parents_end))
    try:
        pool.submit(int)  # forks them all now, before making the items starts any thread
        yield from in_order(pool, _run_task, items, ahead * workers)
    except BrokenProcessPool:
        raise BayestxError(
            "a worker was killed, most likely for want of memory; "
            "give the job more, or use fewer --threads"
        ) from None
    finally:
        parents_end.close()
        lifeline.close()
        pool.shutdown()


def _can_fork() -> bool:
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    try:
        multiprocessing.Lock()
    except OSError:  # a container with no /dev/shm
        return False
    return True


def stream_on_workers(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int, ahead: int
) -> Iterator[Result]:
    """Like `ordered_map`, on forked processes where that is safe and otherwise on threads.

    `function` may be a closure, but must change nothing. Items and results must pickle.
    """
    forking = workers > 1 and _can_fork()
    return (_forked if forking else ordered_map)(function, items, workers, ahead)


def batches_on_workers(
    task: Callable[[Sequence[Item]], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    """`task` of each batch of consecutive items, as `stream_on_workers` would give it."""
    cuts = [0, *range(FIRST_ITEMS, len(items), ITEMS_PER_TASK), len(items)]
    batches = [items[first:past] for first, past in pairwise(cuts) if first < past]
    if len(batches) < FEWEST_TASKS:
        yield from ordered_map(task, batches, workers, TASKS_AHEAD)
    else:
        # The first batch runs here, so that the workers inherit the kernels already loaded.
        yield task(batches[0])
        yield from stream_on_workers(task, batches[1:], min(workers, len(batches)), TASKS_AHEAD)


def map_on_workers(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[Result]:
    for results in batches_on_workers(lambda batch: list(map(function, batch)), items, workers):
        yield from results
