"""The transcripts to quantify, with identical ones merged until the results are written."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.errors import DataError
from bayestx.formats.alignments.reference_names import LONGEST_TRANSCRIPT
from bayestx.formats.sequences.fasta import iter_fasta
from bayestx.formats.stored.index_file import SLOT, slot_offsets
from bayestx.quantification.mapping.seeds import pack

# Far above any mRNA, and above the bacterial operons and viral genomes that users add.
MAX_LENGTH = 20 * LONGEST_TRANSCRIPT
AS_LETTERS = bytes.maketrans(bytes(range(5)), b"ACGTN")


@dataclass(frozen=True)
class Targets:
    """Row i of the FASTA file has the sequence of target `target_of_row[i]`."""

    path: Path
    names: list[str]
    target_of_row: Int64s
    lengths: Int64s  # int64[targets]
    starts: Int64s  # int64[targets], in `packed`
    packed: Bytes
    digest: str
    salmon_digests: dict[str, str] = field(default_factory=dict)  # by which tximeta knows them


def packed_slots(bases: Bytes) -> bytes:
    return pack(np.concatenate([bases, np.zeros(-len(bases) % SLOT, np.uint8)])).tobytes()


def join_slots(pieces: Iterable[bytes]) -> Bytes:
    return np.frombuffer(bytearray().join([*pieces, bytes(SLOT // 4)]), np.uint8)


def read_targets(path: Path) -> Targets:
    names, target_of_row = [], []
    of_names, of_sequences = hashlib.sha256(), hashlib.sha256()
    numbers: dict[tuple[int, bytes], int] = {}
    for name, _, bases in iter_fasta(path):
        if len(bases) > MAX_LENGTH:
            raise DataError(
                f"{path}: {name!r} has {len(bases):,} bases, so this is a genome; give transcript "
                "sequences to --transcripts, and the genome to --decoys"
            )
        names.append(name)
        of_names.update(name.encode())
        of_sequences.update(bases.tobytes().translate(AS_LETTERS))
        target_of_row.append(numbers.setdefault((len(bases), packed_slots(bases)), len(numbers)))
    lengths = np.array([length for length, _ in numbers], np.int64)
    packed = join_slots(piece for _, piece in numbers)
    digest = hashlib.sha256(lengths.tobytes())
    digest.update(packed.data)
    starts = slot_offsets(lengths)[:-1]
    salmon = {"index_seq_hash": of_sequences.hexdigest(), "index_name_hash": of_names.hexdigest()}
    return Targets(
        path, names, np.array(target_of_row), lengths, starts, packed, digest.hexdigest(), salmon
    )
