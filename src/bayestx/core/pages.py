"""Memory straight from the system, on huge pages where it has them, for access at random."""

import ctypes
import mmap
import os
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

HUGE_PAGE_BYTES = 1 << 21


def zeroed_pages(size: int) -> mmap.mmap:
    """`size` bytes that go back to the system when dropped, which malloc does not promise."""
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    with suppress(AttributeError, OSError):  # only Linux has huge pages
        pages.madvise(mmap.MADV_HUGEPAGE)
    return pages


def zeroed_array(size: int, kind: DTypeLike) -> NDArray[Any]:
    return np.frombuffer(zeroed_pages(size * np.dtype(kind).itemsize), kind)


def write_each_page(zeros: NDArray[Any]) -> None:
    """A fresh page that is read before it is written faults twice, and interrupts other threads."""
    zeros[:: mmap.PAGESIZE // zeros.itemsize] = 0


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, and that counts against a job's limit."""
    with suppress(AttributeError, OSError):  # other C libraries have no such call
        ctypes.CDLL(None).malloc_trim(0)


class GrowingArray:
    """Grows in place, where joining parts at the end would need twice the memory."""

    def __init__(self, kind: DTypeLike) -> None:
        self._kind = np.dtype(kind)
        self._pages = zeroed_pages(HUGE_PAGE_BYTES)

    def __len__(self) -> int:
        return self._pages.tell() // self._kind.itemsize

    def extend(self, items: NDArray[Any]) -> None:
        while self._pages.tell() + items.nbytes > len(self._pages):
            try:
                self._pages.resize(2 * len(self._pages))
            except (AttributeError, SystemError, OSError):  # only Linux can remap
                old = self._pages
                self._pages = zeroed_pages(2 * len(old))
                self._pages.write(memoryview(old)[: old.tell()])
        # numpy lets other threads run while the system clears the new pages; `write` would not.
        np.frombuffer(self._pages, self._kind, len(items), self._pages.tell())[:] = items
        self._pages.seek(items.nbytes, os.SEEK_CUR)

    def finished(self) -> NDArray[Any]:
        return np.frombuffer(self._pages, self._kind, len(self))
