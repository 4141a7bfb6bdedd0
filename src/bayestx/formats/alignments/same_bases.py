"""Bases that a record writes as '=', which stands for the reference's own."""

from collections.abc import Callable

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, as_int
from bayestx.core.jit import jit
from bayestx.core.sequence import N
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.batches import Alignments

FETCH_GAP = 16_000  # bases closer than this are read from the reference at once


@jit
def _locate(batch: Alignments) -> Int64s:
    """int64[n, 2]: where each aligned '=' is in `bases`, and its `sort_key` on the reference."""
    found = np.empty((len(batch.bases), 2), np.int64)
    size = 0
    for record in range(len(batch.flag)):
        at = batch.base_offsets[record]
        if batch.flag[record] & bam.UNMAPPED or at == batch.base_offsets[record + 1]:
            continue
        key = bam.sort_key(batch.reference[record], batch.start[record])
        for index in range(batch.cigar_offsets[record], batch.cigar_offsets[record + 1]):
            operation, length = as_int(batch.cigar[index] & 15), as_int(batch.cigar[index] >> 4)
            on_read = bam.ON_READ >> operation & 1
            on_reference = bam.ON_REFERENCE >> operation & 1
            if on_read and on_reference:
                for step in range(length):
                    if batch.bases[at + step] == bam.SAME_AS_REFERENCE:
                        found[size, 0], found[size, 1] = at + step, key + step
                        size += 1
            at += length * on_read
            key += length * on_reference
    return found[:size]


def restore_bases(batch: Alignments, fetch: Callable[[int, int, int], Bytes] | None) -> None:
    """Replace each '=' by what `fetch(reference, start, end)` has there, or else by N."""
    if not len(batch.bases) or batch.bases.max() < bam.SAME_AS_REFERENCE:
        return
    if fetch and len(found := _locate(batch)):
        found = found[np.argsort(found[:, 1], kind="stable")]
        for group in np.split(found, np.flatnonzero(np.diff(found[:, 1]) > FETCH_GAP) + 1):
            reference, start = divmod(int(group[0, 1]), 1 << 32)
            offsets = group[:, 1] - group[0, 1]
            batch.bases[group[:, 0]] = fetch(reference, start, start + int(offsets[-1]) + 1)[
                offsets
            ]
    np.minimum(batch.bases, N, out=batch.bases)
