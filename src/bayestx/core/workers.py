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
LARGE_TASK = 2  # times the size of an average one; a task is cut short before it passes this
TASKS_SORTED = 64  # consecutive ones start largest first; their results wait in memory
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


def _spans(sizes: Sequence[int]) -> list[slice]:
    """Runs of consecutive items, in which a large one stands alone."""
    limit = LARGE_TASK * ITEMS_PER_TASK * sum(sizes) / max(len(sizes), 1)
    cuts = [0]
    held = 0
    for at, size in enumerate(sizes):
        if at - cuts[-1] == ITEMS_PER_TASK or (at and held + size > limit):
            cuts.append(at)
            held = 0
        held += size
    return [slice(*span) for span in pairwise([*cuts, len(sizes)])] if sizes else []


def batches_on_workers(
    task: Callable[[Sequence[Item]], Result],
    items: Sequence[Item],
    sizes: Sequence[int],
    workers: int,
) -> Iterator[Result]:
    """`task` of each batch of consecutive items, as `stream_on_workers` would give it.

    `sizes` rank the items' work. Large batches start early, so that none runs alone at the end.
    """
    spans = _spans(sizes)
    batches = [items[span] for span in spans]
    loads = [sum(sizes[span]) for span in spans]
    if len(batches) < FEWEST_TASKS:
        yield from ordered_map(task, batches, workers, TASKS_AHEAD)
        return
    # A light batch runs here first, so that the workers inherit the kernels already loaded.
    first = sorted(range(len(loads)), key=loads.__getitem__)[len(loads) // 4]
    done = {first: task(batches[first])}
    order = sorted(set(range(len(loads))) - {first}, key=lambda i: (i // TASKS_SORTED, -loads[i]))
    results = stream_on_workers(
        task, (batches[i] for i in order), min(workers, len(order)), TASKS_AHEAD
    )
    due = 0
    for number, result in zip(order, results, strict=True):
        done[number] = result
        while due in done:
            yield done.pop(due)
            due += 1


def steps_on_workers(
    steps: Sequence[Callable[[Any], Any]], items: Sequence[Any], sizes: Sequence[int], workers: int
) -> Iterator[Any]:
    """Each item taken through the `steps`. A whole batch takes one before any takes the next,
    which keeps that step's code in the processor's caches."""

    def task(batch: Sequence[Any]) -> Sequence[Any]:
        for step in steps:
            batch = list(map(step, batch))
        return batch

    for results in batches_on_workers(task, items, sizes, workers):
        yield from results


def map_on_workers(
    function: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int], workers: int
) -> Iterator[Result]:
    return steps_on_workers([function], items, sizes, workers)
