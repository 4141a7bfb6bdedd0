"""Where a sample's fragments lie on the transcripts: the evidence that the report draws."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s, Floats, Int64s, Ints, offsets_of
from bayestx.formats.stored.records import Record, RecordReader, RecordWriter, pack_record

FILE = Path("aux_info", "coverage.bin")
KIND = "coverage"
VERSION = 1
SEQUENCES_PER_RECORD = 1024  # a reader unpacks only the records that it needs


class Coverage(NamedTuple):
    """One transcript's fragments, 0-based and half-open. Each stands for `weight` of them."""

    starts: Int64s
    ends: Int64s
    weight: float


def write_coverage(
    folder: Path,
    sequences: Ints,
    starts: Ints,
    ends: Ints,
    weights: Floats,
    sequence_of_row: Ints | None = None,
) -> None:
    """Store fragments, in any order, in a quantification folder.

    `sequences`, `starts` and `ends` are by fragment, and `weights` by sequence. The sequences are
    the rows of quant.sf, unless `sequence_of_row` says that some rows share one.
    """
    rows = np.arange(len(weights)) if sequence_of_row is None else sequence_of_row
    sizes = np.bincount(sequences, minlength=len(weights))
    offsets = offsets_of(sizes)
    order = np.argsort(sequences.astype(np.int64) << 32 | starts, kind="stable")
    (folder / FILE).parent.mkdir(parents=True, exist_ok=True)
    with open(folder / FILE, "wb") as out:
        writer = RecordWriter(out, KIND, VERSION, {})
        for first in range(0, len(weights), SEQUENCES_PER_RECORD):
            past = min(first + SEQUENCES_PER_RECORD, len(weights))
            own = order[offsets[first] : offsets[past]]
            arrays = {
                "sizes": sizes[first:past].astype(np.int32),
                "start_steps": np.diff(starts[own], prepend=0).astype(np.int32),  # these pack well
                "lengths": (ends[own] - starts[own]).astype(np.int32),
            }
            writer.write(pack_record(Record({}, arrays)))
        shares = weights[rows] / np.bincount(rows)[rows]
        trailer = {"sequence_of_row": rows.astype(np.int32), "weights": shares.astype(np.float32)}
        writer.finish(Record({}, trailer))


def read_coverage(folder: Path, rows: Sequence[int]) -> list[Coverage] | None:
    """The fragments of these rows of quant.sf; None if the folder does not store any."""
    if not (folder / FILE).is_file():
        return None
    with RecordReader(folder / FILE, KIND, VERSION, "quantify") as reader:
        frames = reader.frames()
        try:
            sequence_of_row = reader.trailer.arrays["sequence_of_row"]
            weights: Float64s = reader.trailer.arrays["weights"].astype(float)
            found = []
            for row in rows:
                number, at = divmod(int(sequence_of_row[row]), SEQUENCES_PER_RECORD)
                arrays = reader.record_at(frames[number].offset).arrays
                first, past = offsets_of(arrays["sizes"])[at : at + 2]
                starts = np.cumsum(arrays["start_steps"][:past], dtype=np.int64)[first:]
                found.append(Coverage(starts, starts + arrays["lengths"][first:past], weights[row]))
        except (KeyError, IndexError, ValueError):
            raise reader.damaged("it does not fit quant.sf") from None
    return found
