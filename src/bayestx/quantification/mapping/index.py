"""Builds the seed index, or reuses a stored one that fits the transcripts."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Bytes, Int64s
from bayestx.core.errors import DataError
from bayestx.core.threads import ordered_map
from bayestx.formats.outputs import output_file
from bayestx.formats.sequences.fasta import iter_fasta
from bayestx.formats.stored.index_file import (
    SLOT,
    IndexData,
    place_mask,
    read_index,
    slot_offsets,
    write_index,
)
from bayestx.quantification.mapping.seeds import K, list_seeds
from bayestx.quantification.mapping.targets import Targets, join_slots, packed_slots

log = logging.getLogger("bayestx")

TASK_BASES = 1 << 22
# A seed that is commoner in the genome is a repeat, and would swamp the index.
MAX_DECOY_PLACES = 32
HASH_ONLY = 1  # a place mask that keeps just the strand


def _tasks(starts: Int64s, lengths: Int64s) -> Iterator[Int64s]:
    """Groups of spans with about TASK_BASES in each. A cut sequence keeps all its k-mers."""
    spans, size = [], 0
    for start, end in zip(starts.tolist(), (starts + lengths).tolist(), strict=True):
        for at in range(start, end, TASK_BASES):
            spans.append((at, min(at + TASK_BASES + K - 1, end)))
            size += spans[-1][1] - at
            if size >= TASK_BASES:
                yield np.array(spans)
                spans, size = [], 0
    if spans:
        yield np.array(spans)


def _seeds(packed: Bytes, spans: Int64s, mask: int) -> Int64s:
    entries = np.empty((spans[:, 1] - spans[:, 0]).sum() + 1, np.int64)
    return entries[: list_seeds(packed, spans, mask, entries)].copy()


def _sorted_seeds(
    find: Callable[[Int64s], Int64s], starts: Int64s, lengths: Int64s, threads: int
) -> Int64s:
    entries = np.concatenate(
        [np.empty(0, np.int64), *ordered_map(find, _tasks(starts, lengths), threads)]
    )
    entries.sort()
    return entries


def _decoy_seeds(targets: Targets, packed: Bytes, lengths: Int64s, threads: int) -> Int64s:
    """Only seeds that a transcript has too: a read without one can mislead no estimate."""
    count, mask = len(targets.lengths), place_mask(lengths)
    wanted = _sorted_seeds(
        lambda spans: np.unique(_seeds(packed, spans, HASH_ONLY) >> 1),
        targets.starts,
        targets.lengths,
        threads,
    )
    if not len(wanted):
        return wanted

    def shared(spans: Int64s) -> Int64s:
        hashes = _seeds(packed, spans, HASH_ONLY) >> 1
        order = np.argsort(hashes)  # sorted look-ups stay in the processor's cache
        found = wanted.take(np.searchsorted(wanted, hashes[order]), mode="clip") == hashes[order]
        return _seeds(packed, spans, mask)[order[found]]

    entries = _sorted_seeds(shared, slot_offsets(lengths)[count:-1], lengths[count:], threads)
    _, places = np.unique(entries & ~mask, return_counts=True)
    return entries[np.repeat(places <= MAX_DECOY_PLACES, places)]


def _read_decoys(path: Path) -> tuple[list[int], list[bytes], str]:
    lengths, pieces, digest = [], [], hashlib.sha256()
    for record in iter_fasta(path):
        lengths.append(len(record.bases))
        pieces.append(packed_slots(record.bases))
        digest.update(pieces[-1])
    return lengths, pieces, digest.hexdigest()


def build_index(targets: Targets, decoys: Path | None, threads: int) -> IndexData:
    lengths, packed, decoys_digest = targets.lengths, targets.packed, None
    if decoys:
        decoy_lengths, pieces, decoys_digest = _read_decoys(decoys)
        lengths = np.concatenate([lengths, decoy_lengths])
        packed = join_slots([packed[: -SLOT // 4].tobytes(), *pieces])
        del pieces
    mask = place_mask(lengths)
    from_decoys = _decoy_seeds(targets, packed, lengths, threads) if decoys else None
    entries = _sorted_seeds(
        lambda spans: _seeds(packed, spans, mask), targets.starts, targets.lengths, threads
    )
    if from_decoys is not None:
        entries = np.concatenate([entries, from_decoys])
        entries.sort(kind="stable")
    return IndexData(targets.digest, decoys_digest, len(targets.lengths), lengths, packed, entries)


def obtain_index(
    targets: Targets, path: Path | None, decoys: Path | None, threads: int
) -> IndexData:
    """Read the index at `path`; if there is none, build one and store it there."""
    if path and path.exists():
        index = read_index(path)
        remedy = "delete it, or give --index another name"
        if index.transcripts_digest != targets.digest or not np.array_equal(
            index.lengths[: index.transcripts], targets.lengths
        ):
            raise DataError(f"{path} was made from other transcripts than {targets.path}; {remedy}")
        if decoys and index.decoys_digest != _read_decoys(decoys)[2]:
            raise DataError(f"{path} was not made with the decoys in {decoys}; {remedy}")
        return index
    log.info("indexing %s transcripts%s", f"{len(targets.names):,}", " and decoys" * bool(decoys))
    index = build_index(targets, decoys, threads)
    if path:
        with output_file(path, [targets.path, decoys]) as partial:
            write_index(partial, index)
    return index
