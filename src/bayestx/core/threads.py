"""Threads for kernels that release the GIL. Results always come back in input order."""

import math
import os
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from itertools import repeat
from pathlib import Path
from threading import Event, Semaphore, Thread
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

PREFETCHED = 2  # items; one in use and one ready keep both sides busy
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")
# Slurm's and Grid Engine's allocations, which not every cluster enforces.
SCHEDULER_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS")


def _cgroup_quotas() -> Iterator[int]:
    """The CPU quotas of our control groups and their parents, as `docker --cpus` sets."""
    try:
        memberships = [line.split(":", 2) for line in CGROUP_MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in memberships:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # version 2 writes "max" for no quota
                folder = CGROUP_ROOT / controllers / level
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                yield math.ceil(quota / period)


def usable_cpus() -> int:
    """The CPUs that this process may use: the least of its affinity, quota and allocation."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allocations = (os.environ.get(name, "") for name in SCHEDULER_VARIABLES)
    limits = [cpus or 1, *_cgroup_quotas(), *(int(n) for n in allocations if n.isdecimal())]
    return min(limit for limit in limits if limit > 0)


def thread_count(requested: int | None) -> int:
    return requested or usable_cpus()


class _HelpedPool(ThreadPoolExecutor):
    """A thread short, because the one that feeds it works on the items instead of waiting."""


def _run_here(function: Callable[[Item], Result], item: Item) -> Future[Result]:
    outcome: Future[Result] = Future()
    try:
        outcome.set_result(function(item))
    except Exception as error:  # raised in its turn, as it would be from a worker
        outcome.set_exception(error)
    return outcome


def in_order(
    pool: Executor, function: Callable[[Item], Result], items: Iterable[Item], in_flight: int
) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    untried: deque[Item] = deque()  # the last of the pending items, which this thread may take

    def next_result() -> Result:
        while untried and not pending[0].done():
            place = -len(untried)
            item = untried.popleft()
            if pending[place].cancel():
                pending[place] = _run_here(function, item)
        if len(untried) == len(pending):
            untried.popleft()
        return pending.popleft().result()

    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if isinstance(pool, _HelpedPool):
                untried.append(item)
            if len(pending) >= in_flight:
                yield next_result()
        while pending:
            yield next_result()
    finally:
        # Last first, because an item that has started may be waiting for an earlier one.
        # A pool of processes fails its own items when it is stopped, and minds cancelled ones.
        while isinstance(pool, ThreadPoolExecutor) and pending and pending.pop().cancel():
            pass


@contextmanager
def thread_pool(threads: int, helped: bool = False) -> Iterator[Executor]:
    """Leaving it does not wait for kernels that still run.

    With `helped` the caller counts as one of the threads, which suits one with work of its own.
    """
    pool = _HelpedPool(threads - 1) if helped and threads > 1 else ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False)


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    ahead: int = 2,
    pool: Executor | None = None,
) -> Iterator[Result]:
    """Like `map`, with at most `ahead` items a thread in flight, which bounds memory.

    Unless it helps `pool`, the calling thread only feeds and waits, even with one worker, so it can
    take an interrupt while a long kernel runs. Maps that feed one another do best on one `pool`.
    """
    with nullcontext(pool) if pool else thread_pool(threads) as used:
        yield from in_order(used, function, items, ahead * threads if threads > 1 else 1)


def map_with_turns(
    function: Callable[[Item, AbstractContextManager[None]], Result],
    items: Iterable[Item],
    threads: int,
    ahead: int = 2,
    pool: Executor | None = None,
) -> Iterator[Result]:
    """Like `ordered_map`. `function` also gets a turn, which it enters after all earlier items.

    So one thread takes an item through steps that must be in order and steps that need not, which
    is much faster than handing its data to another. With one thread nothing is read ahead.
    """
    if threads == 1:
        return map(function, items, repeat(nullcontext()))

    def chained() -> Iterator[tuple[Item, Event, Event]]:
        before = Event()
        before.set()
        for item in items:
            own = Event()
            yield item, before, own
            before = own

    def run(job: tuple[Item, Event, Event]) -> Result:
        item, before, own = job

        @contextmanager
        def turn() -> Iterator[None]:
            before.wait()
            yield
            own.set()

        try:
            return function(item, turn())
        finally:
            before.wait()
            own.set()  # after a failure too, or later items would wait for ever

    return ordered_map(run, chained(), threads, ahead, pool)


class Prefetch:
    """Runs a generator a little ahead on a thread, which a stalled pipe cannot make us wait for."""

    def __init__(self, items: Generator[Any, None, None]) -> None:
        self._ready: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._free_slots = Semaphore(PREFETCHED)
        self._closed = False
        Thread(target=self._produce, args=(items,), daemon=True).start()

    def _produce(self, items: Generator[Any, None, None]) -> None:
        try:
            with closing(items):
                while self._free_slots.acquire() and not self._closed:
                    self._ready.put(next(items))
        except Exception as error:  # StopIteration too
            self._ready.put(error)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        item = self._ready.get()
        if isinstance(item, Exception):
            self._ready.put(item)
            raise item
        self._free_slots.release()
        return item

    def close(self) -> None:
        self._closed = True
        self._free_slots.release()
