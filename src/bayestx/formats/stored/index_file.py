"""The stored index of `quantify`: packed sequences and their sorted seeds."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, offsets_of
from bayestx.formats.stored.records import Record, RecordReader, RecordWriter, pack_record

KIND, VERSION = "index", 1
MADE_BY = "quantify --index, after deleting it"
PIECE_BYTES = 1 << 22
SLOT = 64  # each sequence is padded to a multiple of this many bases, and one slot ends the last
ENTRY_LIMIT = 1 << 62
ARRAYS: dict[str, np.dtype] = {"packed": np.dtype("u1"), "entries": np.dtype("<i8")}


@dataclass(frozen=True)
class IndexData:
    """The distinct transcripts come first, then the decoys. A digest identifies each set."""

    transcripts_digest: str
    decoys_digest: str | None
    transcripts: int
    lengths: Int64s  # int64[sequences]
    packed: Bytes  # uint8, four bases to a byte
    entries: Int64s  # int64, ascending: a seed's hash, then position and strand under place_mask


def slot_offsets(lengths: Int64s) -> Int64s:
    """int64[n + 1]: where each sequence starts among the packed bases, and where they end."""
    return offsets_of(-(-lengths // SLOT) * SLOT)


def place_mask(lengths: Int64s) -> int:
    return (2 << int(slot_offsets(lengths)[-1]).bit_length()) - 1


def write_index(path: Path, index: IndexData) -> None:
    header = {
        "transcripts_digest": index.transcripts_digest,
        "decoys_digest": index.decoys_digest,
        "transcripts": index.transcripts,
        **{name: len(getattr(index, name)) for name in ARRAYS},
    }
    with open(path, "wb") as out:
        writer = RecordWriter(out, KIND, VERSION, header)
        for name, kind in ARRAYS.items():
            array, step = getattr(index, name), PIECE_BYTES // kind.itemsize
            for start in range(0, len(array), step):
                piece = Record({}, {name: array[start : start + step]})
                writer.write(pack_record(piece, compress=False))
        writer.finish(Record({}, {"lengths": index.lengths}))


def read_index(path: Path) -> IndexData:
    with RecordReader(path, KIND, VERSION, MADE_BY) as reader:
        try:
            index = _read(reader, path.stat().st_size)
        except (KeyError, TypeError, ValueError):
            raise reader.damaged("a part is missing or has the wrong size") from None
        if not _is_consistent(index):
            raise reader.damaged("its seeds do not fit its sequences")
        return index


def _read(reader: RecordReader, file_size: int) -> IndexData:
    header, lengths = reader.header, reader.trailer.arrays["lengths"]
    if sum(header[name] * kind.itemsize for name, kind in ARRAYS.items()) > file_size:
        raise ValueError("size")
    arrays = {name: np.empty(header[name], kind) for name, kind in ARRAYS.items()}
    filled = dict.fromkeys(ARRAYS, 0)
    for record in reader:
        for name, piece in record.arrays.items():
            destination = arrays[name][filled[name] : filled[name] + len(piece)]
            if (destination.shape, destination.dtype) != (piece.shape, piece.dtype):
                raise ValueError(name)
            destination[:] = piece
            filled[name] += len(piece)
    if (
        lengths.dtype != np.int64
        or lengths.ndim != 1
        or any(filled[n] != header[n] for n in ARRAYS)
    ):
        raise ValueError("size")
    return IndexData(
        header["transcripts_digest"],
        header["decoys_digest"],
        int(header["transcripts"]),
        lengths,
        **arrays,
    )


def _is_consistent(index: IndexData) -> bool:
    lengths, bases = index.lengths, 4 * len(index.packed) - SLOT
    if not 0 < index.transcripts <= len(lengths) or lengths.min() < 0 or lengths.max() > bases:
        return False
    if slot_offsets(lengths)[-1] != bases:
        return False
    mask, step = place_mask(lengths), PIECE_BYTES // 8
    for start in range(0, len(index.entries), step):
        piece = index.entries[start : start + step + 1]
        if piece[0] < 0 or piece[-1] >= ENTRY_LIMIT or (piece[1:] < piece[:-1]).any():
            return False
        if (piece & mask).max() >> 1 >= bases:
            return False
    return True
