"""One lane's fragments in batches, with the mates checked to be in step."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Int64s, offsets_of
from bayestx.core.errors import DataError
from bayestx.core.threads import Prefetch
from bayestx.formats.sequences.fastq import MAX_READ_LENGTH, NamedReads, Reads, parse_reads
from bayestx.formats.streams import is_pipe

__all__ = ["BATCH_FRAGMENTS", "MAX_READ_LENGTH", "FragmentBatch", "Reads", "lane_fragments"]

BATCH_FRAGMENTS = 1 << 15  # tens of milliseconds of work, so Python's share is negligible
# The last two characters of the names of mates. Old Illumina runs gave /2 to the index read.
MATE_SUFFIXES = np.array(
    [
        int.from_bytes(f"{mark}{one}{mark}{other}".encode())
        for mark in "/._:-#R"
        for one, other in ("12", "21", "13", "fr", "FR")
    ]
)
REPAIR = "trim and filter mates together, or restore the pairs with `seqkit pair`"


class FragmentBatch(NamedTuple):
    """Fragment i is read i of `first` and, unless the reads are single-end, of `second`."""

    first: Reads
    second: Reads | None

    @property
    def size(self) -> int:
        """The number of fragments."""
        return self.first.size


def _are_mates(first: Int64s, second: Int64s) -> Bools:
    """From the keys of `NamedReads`."""
    mates = first == second
    if not mates.all():
        suffixes = (first & 0xFFFF) << 16 | (second & 0xFFFF)
        uniform = (suffixes == suffixes[0]).all()  # the usual case, and far quicker to test
        known = np.isin(suffixes[:1] if uniform else suffixes, MATE_SUFFIXES)
        mates |= known & (first >> 16 == second >> 16)
    return mates


def _paired(
    paths: tuple[Path, Path], firsts: Iterator[NamedReads], seconds: Iterator[NamedReads]
) -> Iterator[FragmentBatch]:
    done = 0
    for first, second in zip_longest(firsts, seconds):
        sizes = [batch.reads.size if batch else 0 for batch in (first, second)]
        shared = min(sizes)
        if shared and not (mates := _are_mates(first.keys[:shared], second.keys[:shared])).all():
            raise DataError(
                f"{paths[0]} and {paths[1]}, record {done + np.argmin(mates) + 1:,}: "
                f"the names differ, so the mates are out of step; {REPAIR}"
            )
        if sizes[0] != sizes[1]:
            short, long = paths if sizes[0] < sizes[1] else paths[::-1]
            raise DataError(
                f"{short} ends after record {done + shared:,} and its mate {long} goes on; "
                f"copy it again if it is cut short, or else {REPAIR}"
            )
        if not done and shared > 1 and _is_copy(first, second):
            raise DataError(
                f"{paths[0]} and {paths[1]} hold the same reads; "
                "give the two mates' files, or a single-end file once"
            )
        done += shared
        yield FragmentBatch(first.reads, second.reads)


def _is_copy(first: NamedReads, second: NamedReads) -> bool:
    one, other = first.reads, second.reads
    same = np.array_equal(first.keys, second.keys) and np.array_equal(one.offsets, other.offsets)
    same = same and np.array_equal(one.bases, other.bases)
    same = same and np.array_equal(one.qualities, other.qualities)
    return same and bool((first.reads.bases < 4).any())


def _is_interleaved(keys: Int64s) -> bool:
    """Whether most reads are next to one mate. A lone `SRR1.1`, `SRR1.2` is two reads."""
    if len(keys) == 2:
        dotted = keys[0] != keys[1] and (keys[0] >> 8) & 0xFF != ord("/")
        return bool(_are_mates(keys[:1], keys[1:])[0] and not dotted)
    beside = np.concatenate(([False], _are_mates(keys[:-1], keys[1:]), [False]))
    if beside[1::2].all() and (keys != keys[0]).any():
        return True
    pairs = int(np.count_nonzero(beside[1:-1] & ~beside[:-2] & ~beside[2:]))
    return pairs > 1 and 4 * pairs > len(keys)


def _alternate(reads: Reads) -> FragmentBatch:
    lengths = np.diff(reads.offsets)
    in_second = np.repeat(np.arange(reads.size) % 2 == 1, lengths)
    first, second = (
        Reads(reads.bases[chosen], reads.qualities[chosen], offsets_of(lengths[mate::2]))
        for mate, chosen in enumerate((~in_second, in_second))
    )
    return FragmentBatch(first, second)


def _single_file(path: Path) -> Generator[FragmentBatch, None, None]:
    """Interleaved pairs come in the batches that two files would give."""
    done = 0
    interleaved = False
    for reads, keys in parse_reads(path, 2 * BATCH_FRAGMENTS):
        if not done:
            interleaved = _is_interleaved(keys)
        if interleaved:
            mates = np.append(_are_mates(keys[:-1:2], keys[1::2]), reads.size % 2 == 0)
            if not mates.all():
                raise DataError(
                    f"{path}, record {done + 2 * np.argmin(mates) + 1:,}: the file holds "
                    f"interleaved pairs, but this read's mate does not follow it; {REPAIR}"
                )
            yield _alternate(reads)
        else:
            for start in range(0, reads.size, BATCH_FRAGMENTS):
                offsets = reads.offsets[start : start + BATCH_FRAGMENTS + 1]
                span = slice(offsets[0], offsets[-1])
                part = Reads(reads.bases[span], reads.qualities[span], offsets - offsets[0])
                yield FragmentBatch(part, None)
        done += reads.size


def lane_fragments(
    first: Path, second: Path | None, threads: int
) -> Generator[FragmentBatch, None, None]:
    """From two files of mates, or from one of single reads or interleaved pairs."""
    with ExitStack() as stack:

        def start(path: Path, batches: Generator[Any, None, None]) -> Iterator[Any]:
            # One program may be writing both mates' pipes, so neither may wait for the other.
            ahead = threads > 1 or is_pipe(path)
            return stack.enter_context(closing(Prefetch(batches) if ahead else batches))

        if second is None:
            yield from start(first, _single_file(first))
        else:
            files = (start(p, parse_reads(p, BATCH_FRAGMENTS)) for p in (first, second))
            yield from _paired((first, second), *files)
