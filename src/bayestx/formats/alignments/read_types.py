"""Telling a file of long reads from one of short reads."""

from contextlib import closing

import numpy as np

from bayestx.core.arrays import Int64s, offsets_of
from bayestx.core.errors import DataError
from bayestx.formats.alignments import bam_kernels as bam
from bayestx.formats.alignments.batches import Alignments
from bayestx.formats.alignments.reader import AlignmentFile

LONG_READ = 400  # bases; more than any short-read sequencer gives
LONG_SHARE = 0.2  # a sorted file may begin with a short gene, or with broken reads
ENOUGH_RECORDS = 1000
PEEK_BYTES = 1 << 18


def aligned_lengths(batch: Alignments) -> Int64s:
    """[records]: the reference bases that each covers, introns apart."""
    return np.diff(offsets_of(batch.blocks[:, 1] - batch.blocks[:, 0])[batch.block_offsets])


def holds_long_reads(file: AlignmentFile, stated: str = "auto") -> bool:
    """What is `stated` (short or long), or for auto what the first aligned records show."""
    if stated == "short":
        return False
    seen = long = paired = 0
    with closing(file.batches(batch_bytes=PEEK_BYTES)) as batches:
        for batch in batches:
            mapped = batch.flag & bam.UNMAPPED == 0
            single = batch.flag & bam.PAIRED == 0
            lengths = aligned_lengths(batch) + batch.clips.sum(axis=1)
            seen += int(np.count_nonzero(mapped))
            paired += int(np.count_nonzero(~single))
            long += int(np.count_nonzero(mapped & single & (lengths > LONG_READ)))
            if max(seen, paired) >= ENOUGH_RECORDS:
                break
    if stated == "long" and paired:
        raise DataError(
            f"{file.path} is stated to hold long reads, but its reads are paired; "
            "give it the read type short, or auto"
        )
    return stated == "long" or (not paired and long > LONG_SHARE * seen)
