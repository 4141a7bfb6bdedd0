"""Places batches of reads on the indexed transcripts."""

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.sequence import N
from bayestx.formats.sequences.reads import FragmentBatch, Reads
from bayestx.formats.stored.index_file import IndexData, place_mask, slot_offsets
from bayestx.quantification.mapping import align_kernels as kernels
from bayestx.quantification.mapping.placements import MISMATCH_PENALTY, PLACEMENT, Placements
from bayestx.quantification.mapping.seeds import HASH_BITS, OWNER_SHIFT, pack
from bayestx.quantification.mapping.verify_kernels import HIT_COLUMNS, Work

ENTRIES_PER_BUCKET = 8  # at most, on average: one cache line
USUAL_PLACEMENTS = 8  # for each fragment; more only costs a copy


def _pack_reads(mates: list[Reads]) -> tuple[Array, Array, Array]:
    """All bases packed and followed by their reverse complement, with qualities and offsets."""
    sizes = [len(reads.bases) for reads in mates]
    padding = np.zeros(-sum(sizes) % 4, np.uint8)
    bases = np.concatenate([*(reads.bases for reads in mates), padding])
    qualities = np.concatenate([*(reads.qualities for reads in mates), padding])
    qualities *= bases < N  # at quality zero, a mismatch costs nothing
    forward = pack(bases)
    flipped = ~forward
    flipped = (flipped >> 4) | (flipped * np.uint8(16))
    flipped = ((flipped >> 2) & 0x33) | ((flipped & 0x33) * np.uint8(4))
    offsets = np.concatenate([mates[0].offsets, *(r.offsets[1:] + sizes[0] for r in mates[1:])])
    return np.concatenate([forward, flipped[::-1], np.zeros(8, np.uint8)]), qualities, offsets


class Aligner:
    """Holds the index's look-up tables. Safe to call from several threads."""

    def __init__(self, index: IndexData) -> None:
        self.has_decoys = index.decoys_digest is not None
        offsets = slot_offsets(index.lengths)
        mask = place_mask(index.lengths)
        bits = (len(index.entries) // ENTRIES_PER_BUCKET).bit_length()
        shift = max(HASH_BITS - bits, mask.bit_length())
        edges = np.arange((1 << HASH_BITS - shift) + 1) << shift
        self._sequences = len(index.lengths)
        self._index = (
            index.packed,
            np.stack([offsets[:-1], offsets[:-1] + index.lengths], axis=1),
            np.repeat(np.arange(self._sequences, dtype=np.int32), np.diff(offsets) >> OWNER_SHIFT),
            index.entries,
            np.searchsorted(index.entries, edges).astype(np.uint32),
            shift,
            mask,
            index.transcripts,
        )

    def __call__(self, batch: FragmentBatch) -> Placements:
        mates = [reads for reads in batch if reads is not None]
        packed, qualities, read_offsets = _pack_reads(mates)
        longest = int(np.diff(read_offsets).max(initial=0))
        work = Work(
            *self._index,
            reads=packed,
            mirror=2 * len(qualities),
            qualities=qualities,
            offsets=read_offsets,
            fragments=batch.size,
            mates=len(mates),
            mismatch_penalty=MISMATCH_PENALTY,
            seeds=np.empty((4 * kernels.BLOCK + longest + 1, kernels.SEED_COLUMNS), np.int64),
            hits=np.empty((2 * kernels.MAX_HITS + 1, HIT_COLUMNS), np.int64),
            hit_counts=np.zeros(2, np.int64),
            latest=np.full((self._sequences, 2), -1, np.int32),
            pairs=np.empty((kernels.MAX_PAIRS, kernels.PAIR_COLUMNS), np.int64),
        )
        kinds, offsets = np.empty(batch.size, np.uint8), np.zeros(batch.size + 1, np.int64)
        rows, done = np.empty(USUAL_PLACEMENTS * batch.size + kernels.MAX_PAIRS, PLACEMENT), 0
        while (done := kernels.place_fragments(work, done, kinds, offsets, rows)) < batch.size:
            rows = np.tile(rows.view(np.uint8), 2).view(PLACEMENT)
        return Placements(kinds, offsets, rows[: offsets[-1]])
