"""Shards: one of N shares of a stage's work, in a file that `bayestx gather` joins with the rest.

A shard's records are those of the finished output. Its trailer gives each one's place among them.
"""

import hashlib
import heapq
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bayestx import __version__
from bayestx.core.arrays import Int64s
from bayestx.core.errors import DataError, UsageError
from bayestx.formats.outputs import output_file, summary_beside, write_summary
from bayestx.formats.stored.records import Record, RecordReader, RecordWriter

KIND = "shard"
VERSION = 1
MAX_SHARDS = 500  # gather opens them all at once, and 1,024 open files is a common limit

Shard = tuple[int, int]  # I of N, counted from 1


def check_shard(shard: Shard | None) -> None:
    if shard and not 1 <= shard[0] <= shard[1] <= MAX_SHARDS:
        raise UsageError(
            f"there is no shard {shard[0]}/{shard[1]}; give I/N with I from 1 to N, and N at most "
            f"{MAX_SHARDS}"
        )


def digest(facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


class Share:
    """The records of an input that fall to one shard, or all of them."""

    def __init__(self, reader: RecordReader, shard: Shard | None) -> None:
        check_shard(shard)
        index, count = shard or (1, 1)
        frames = reader.frames()
        sizes = np.array([frame.plain_size for frame in frames], np.int64)
        # Work grows with a record's size. Dealt back and forth from the largest down, every shard
        # gets as many of each size, whatever the law of that growth.
        turn = np.arange(len(frames)) % (2 * count)
        mine = np.minimum(turn, 2 * count - 1 - turn) == index - 1
        self.places = np.sort(np.argsort(-sizes, kind="stable")[mine])
        self.source = digest([reader.header, reader.trailer.facts, frames])
        self.offsets = [frames[place].offset for place in self.places]
        self.sizes: list[int] = sizes[self.places].tolist()

    def __len__(self) -> int:
        return len(self.places)


def write_shard(
    output: Path,
    inputs: Iterable[Path | None],
    command: str,
    shard: Shard,
    settings: Mapping[str, Any],
    frames: Iterable[bytes],
    trailer: Record,
    places: Int64s | None = None,
) -> dict[str, Any]:
    """`settings` are the same in all of a run's shards. Without `places`, they follow in turn."""
    run = {"command": command, "version": __version__, "shards": shard[1], **settings}
    with output_file(output, inputs) as partial, open(partial, "wb") as out:
        writer = RecordWriter(out, KIND, VERSION, {"shard": shard[0], "run": run})
        for frame in frames:
            writer.write(frame)
        if places is None:
            places = np.arange(writer.count) + (shard[0] << 32)
        writer.finish(Record(trailer.facts, trailer.arrays | {"places": places}))
    facts = {"shard": shard[0], "shards": shard[1], "graphs": writer.count}
    return write_summary(summary_beside(output), command, facts)


class Shards:
    """Every shard of one run, in order."""

    def __init__(self, readers: Sequence[RecordReader]) -> None:
        first = readers[0]
        self.run = dict(first.header["run"])
        by_index: dict[int, RecordReader] = {}
        for reader in readers:
            own = reader.header["run"]
            index = int(reader.header["shard"])
            if differing := [key for key in self.run if own.get(key) != self.run[key]]:
                raise DataError(
                    f"{first.path} and {reader.path} are not shards of one run: they differ in "
                    f"{differing[0]!r}; make every shard with the same input and options"
                )
            if index in by_index:
                raise DataError(
                    f"{by_index[index].path} and {reader.path} are both shard {index}; "
                    "give each shard once"
                )
            by_index[index] = reader
        count = min(int(self.run["shards"]), MAX_SHARDS)
        if missing := [str(i) for i in range(1, count + 1) if i not in by_index]:
            raise DataError(
                f"{first.path} is one of {count} shards, and these are missing: "
                f"{', '.join(missing)}; give them all"
            )
        self._readers = [by_index[index] for index in sorted(by_index)]
        self._places = [r.trailer.arrays.pop("places").tolist() for r in self._readers]
        self.trailers = [reader.trailer for reader in self._readers]

    def records(self) -> Iterator[Record]:
        placed = (zip(*each, strict=True) for each in zip(self._places, self._readers, strict=True))
        return (record for _, record in heapq.merge(*placed, key=lambda pair: pair[0]))


@contextmanager
def open_shards(paths: Sequence[Path]) -> Iterator[Shards]:
    """Also reports as damage whatever the block finds amiss in their contents."""
    with ExitStack() as stack:
        readers = [stack.enter_context(RecordReader(p, KIND, VERSION, "--shard")) for p in paths]
        try:
            yield Shards(readers)
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
            raise DataError(
                f"{paths[0]} or one of its fellow shards is damaged; make them again"
            ) from error
