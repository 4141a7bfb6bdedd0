"""Where each fragment fits the transcripts: what the aligner and the BAM reader both produce."""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int64s, Records, offsets_of

# What became of a fragment. A PARTIAL one has a clipped end or an unaligned mate, as those from
# unspliced RNA do. A DECOY one fits the genome better; its placements tell which gene it touches.
WHOLE, PARTIAL, DECOY, UNALIGNED, TOO_SHORT, REPETITIVE = range(6)
KINDS = 6

MAX_FRAGMENT = 1000  # mates further apart than this are placed one by one
# Spans of a mate placed alone. `start` is then the edge of the fragment that the mate reveals.
LEFT_MATE, RIGHT_MATE = 0, -1

NAT = 8  # penalties are negative log likelihoods in eighths of a nat
MAX_PENALTY = 18 * NAT  # above the best placement's; two confident mismatches still count
VARIANT_RATE = 1e-3  # how often a transcript differs from its reference, whatever the quality
_ERROR = np.minimum(10 ** (-np.arange(256) / 10) + VARIANT_RATE, 0.75)
MISMATCH_PENALTY = np.rint(NAT * np.log(3 * (1 - _ERROR) / _ERROR)).astype(np.int64)  # by Phred
GAP_OPEN, GAP_BASE = 10 * NAT, NAT
# Clipping costs about two mismatches, and then so little a base that isoforms which all lack the
# clipped bases are not told apart by chance matches.
CLIP_OPEN, CLIP_BASE = 14 * NAT, NAT // 2

PLACEMENT = np.dtype(
    [
        ("transcript", np.int32),
        ("start", np.int32),  # may lie outside the transcript, whose annotated ends are inexact
        ("span", np.int16),  # the fragment's length, or LEFT_MATE or RIGHT_MATE
        ("penalty", np.uint8),
        ("sense", np.uint8),  # 1 if read 1 has the transcript's own sequence
    ]
)


class Placements(NamedTuple):
    """n fragments, of which number i owns rows[offsets[i]:offsets[i + 1]]."""

    kinds: Bytes  # uint8[n]
    offsets: Int64s  # int64[n + 1]
    rows: Records  # PLACEMENT

    def take(self, chosen: Int64s) -> "Placements":
        sizes = self.offsets[chosen + 1] - self.offsets[chosen]
        offsets = offsets_of(sizes)
        rows = np.repeat(self.offsets[chosen] - offsets[:-1], sizes) + np.arange(offsets[-1])
        return Placements(self.kinds[chosen], offsets, self.rows.take(rows))


def join(parts: list[Placements]) -> Placements:
    if len(parts) == 1:
        return parts[0]
    return Placements(
        np.concatenate([part.kinds for part in parts]),
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
        np.concatenate([part.rows.view(np.uint8) for part in parts]).view(PLACEMENT),
    )


class PlacementSpool:
    """A sample's placements, parked in a file while the read model is learned from all of them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._shapes: list[tuple[int, int]] = []
        self.kind_counts = np.zeros(KINDS, np.int64)

    def add(self, batch: Placements) -> None:
        self.kind_counts += np.bincount(batch.kinds, minlength=KINDS)
        self._shapes.append((len(batch.kinds), len(batch.rows)))
        for array in batch:
            self._file.write(array.view(np.uint8).data)

    def _read(self, count: int, kind: np.dtype) -> Any:
        data = np.empty(count * kind.itemsize, np.uint8)
        self._file.readinto(data)  # type: ignore[attr-defined]
        return data.view(kind)

    def __iter__(self) -> Iterator[Placements]:
        self._file.seek(0)
        for fragments, rows in self._shapes:
            yield Placements(
                self._read(fragments, np.dtype(np.uint8)),
                self._read(fragments + 1, np.dtype(np.int64)),
                self._read(rows, PLACEMENT),
            )
