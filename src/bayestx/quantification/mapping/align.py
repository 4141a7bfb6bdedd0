"""Places batches of reads on the indexed transcripts."""

import numpy as np

from bayestx.core.arrays import Bytes
from bayestx.formats.sequences.reads import FragmentBatch
from bayestx.formats.stored.index_file import IndexData, place_mask, slot_offsets
from bayestx.quantification.mapping.align_kernels import place_fragments
from bayestx.quantification.mapping.placements import MISMATCH_PENALTY, PLACEMENT, Placements
from bayestx.quantification.mapping.seeds import HASH_BITS, OWNER_SHIFT, pack
from bayestx.quantification.mapping.trimming import trimmed
from bayestx.quantification.mapping.workspace import (
    MAX_PAIRS,
    PackedReads,
    SeedIndex,
    new_workspace,
)

ENTRIES_PER_BUCKET = 8  # at most, on average: one cache line
USUAL_PLACEMENTS = 8  # for each fragment; more only costs a copy


def _reverse_complement(packed: Bytes) -> Bytes:
    flipped = ~packed
    halves = (flipped >> 4) | (flipped * np.uint8(16))
    bases = ((halves >> 2) & 0x33) | ((halves & 0x33) * np.uint8(4))
    return bases[::-1].view(np.uint8)


def _pack_reads(batch: FragmentBatch) -> PackedReads:
    mates = [reads for reads in batch if reads is not None]
    bases, qualities, offsets = trimmed(mates)
    forward = pack(bases)
    return PackedReads(
        packed=np.concatenate([forward, _reverse_complement(forward), np.zeros(8, np.uint8)]),
        mirror=2 * len(qualities),
        mismatch_penalty=MISMATCH_PENALTY,
        qualities=qualities,
        offsets=offsets,
        fragments=batch.size,
        mates=len(mates),
    )


class Aligner:
    """Holds the index's look-up tables. Safe to call from several threads."""

    def __init__(self, index: IndexData) -> None:
        offsets = slot_offsets(index.lengths)
        slots = np.diff(offsets) >> OWNER_SHIFT
        mask = place_mask(index.lengths)
        bucket_bits = (len(index.entries) // ENTRIES_PER_BUCKET).bit_length()
        shift = max(HASH_BITS - bucket_bits, mask.bit_length())
        bucket_edges = np.arange((1 << HASH_BITS - shift) + 1) << shift
        self._index = SeedIndex(
            packed=index.packed,
            bounds=np.stack([offsets[:-1], offsets[:-1] + index.lengths], axis=1),
            owners=np.repeat(np.arange(len(slots), dtype=np.int32), slots),
            entries=index.entries,
            buckets=np.searchsorted(index.entries, bucket_edges).astype(np.uint32),
            bucket_shift=shift,
            place_mask=mask,
            transcripts=index.transcripts,
        )

    def __call__(self, batch: FragmentBatch) -> Placements:
        work = new_workspace(self._index, _pack_reads(batch))
        out = Placements(
            kinds=np.empty(batch.size, np.uint8),
            offsets=np.zeros(batch.size + 1, np.int64),
            rows=np.empty(USUAL_PLACEMENTS * batch.size + MAX_PAIRS, PLACEMENT),
        )
        done = 0
        while (done := place_fragments(work, done, out)) < batch.size:
            out = out._replace(rows=np.tile(out.rows.view(np.uint8), 2).view(PLACEMENT))
        return out._replace(rows=out.rows[: out.offsets[-1]])
