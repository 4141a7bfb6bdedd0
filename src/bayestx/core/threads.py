"""Threads for kernels that release the GIL. Results always come back in input order."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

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


def in_order(
    pool: Executor, function: Callable[[Item], Result], items: Iterable[Item], in_flight: int
) -> Iterator[Result]:
    pending: deque[Future[Result]] = deque()
    for item in items:
        pending.append(pool.submit(function, item))
        if len(pending) >= in_flight:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int, ahead: int = 2
) -> Iterator[Result]:
    """Like `map`, with at most `ahead` items a thread in flight, which bounds memory.

    The calling thread only feeds and waits, even with one worker, so it stays free to take an
    interrupt while a long kernel runs.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        yield from in_order(pool, function, items, ahead * threads if threads > 1 else 1)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
