"""Progress on standard error: a bar on a terminal, a plain line now and then otherwise."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

log = logging.getLogger("bayestx")
SECONDS_BETWEEN_LINES = 30  # enough to show life in a cluster's log without flooding it


def progress(
    items: Iterable[Item],
    unit: str,
    total: int | None = None,
    size: Callable[[Item], int] = lambda _: 1,
) -> Iterator[Item]:
    """Pass `items` through, counting `size(item)` of `unit` for each."""
    if log.isEnabledFor(logging.INFO) and sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=total, unit=f" {unit}", unit_scale=True, leave=False) as bar:
            for item in items:
                yield item
                bar.update(size(item))
        return
    done = 0
    reported = time.monotonic()
    for item in items:
        yield item
        done += size(item)
        if time.monotonic() - reported > SECONDS_BETWEEN_LINES:
            log.info("%s %s", f"{done:,} of {total:,}" if total else f"{done:,}", unit)
            reported = time.monotonic()
