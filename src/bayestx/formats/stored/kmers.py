"""The .kmers file: records of k-mers (two bits a base, first base highest) and their counts."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bayestx.core.arrays import Int64s, UInt32s
from bayestx.formats.stored.records import Record, RecordReader, RecordWriter, pack_record

KIND, VERSION = "kmers", 1
MIN_K, MAX_K = 11, 31
MAX_COUNT = 2**32 - 1
RECORD_KMERS = 1 << 20


class KmerWriter:
    def __init__(self, out: BinaryIO, k: int, stranded: bool, min_count: int) -> None:
        header = {"k": k, "stranded": stranded, "min_count": min_count}
        self._records = RecordWriter(out, KIND, VERSION, header)

    def write(self, kmers: Int64s, counts: Int64s) -> None:
        capped = np.minimum(counts, MAX_COUNT).astype(np.uint32)
        for at in range(0, len(kmers), RECORD_KMERS):
            part = slice(at, at + RECORD_KMERS)
            record = Record({}, {"kmers": kmers[part], "counts": capped[part]})
            self._records.write(pack_record(record, compress=False))

    def finish(self, facts: Mapping[str, Any]) -> None:
        self._records.finish(Record(dict(facts)))


class KmerFile(RecordReader):
    """`stranded` k-mers read in the sense direction; others are the lesser of their two strands.

    `samples` holds each sample's name, strandedness and number of fragments.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, KIND, VERSION, "kmerize")
        try:
            self.k = int(self.header["k"])
            self.stranded = bool(self.header["stranded"])
            self.samples = [
                (str(s["name"]), str(s["strandedness"]), int(s["fragments"]))
                for s in self.trailer.facts["samples"]
            ]
            if not MIN_K <= self.k <= MAX_K:
                raise ValueError(self.k)
        except (KeyError, TypeError, ValueError):
            self.__exit__()
            raise self.damaged("its header is incomplete") from None

    def pieces(self) -> Iterator[tuple[Int64s, UInt32s]]:
        """int64 k-mers and their uint32 counts, a record at a time, in no useful order."""
        for record in self:
            kmers, counts = record.arrays.get("kmers"), record.arrays.get("counts")
            if (
                kmers is None
                or counts is None
                or (kmers.dtype, counts.dtype) != (np.int64, np.uint32)
                or kmers.shape != (counts.size,)
                or counts.ndim != 1
                or (kmers >> 2 * self.k).any()
            ):
                raise self.damaged("a record holds something other than k-mers and counts")
            yield kmers, counts
