"""What the aligner's kernels work on: the index, a batch of reads, and their scratch tables."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Int32s, Int64s, Records, UInt32s

FRAGMENTS_AT_ONCE = 32  # their memory accesses are overlapped
OUTER_SEEDS = 4  # of a fragment: one at each end of each mate
MAX_SEED_PLACES = 2000  # a commoner seed is a repeat, and is skipped
MAX_HITS = 2 * MAX_SEED_PLACES  # for each mate
MAX_PAIRS = 2 * MAX_HITS
TRIAL_HIT = 2 * MAX_HITS  # the spare row after both mates' hits
REJECTED = 1 << 30  # as a penalty

SEED = np.dtype(
    [
        ("hash", np.int64),  # or NOT_A_SEED
        ("offset", np.int64),  # in the read
        ("first", np.int64),  # its range of the index's entries
        ("last", np.int64),
    ]
)
# One mate at one place.
HIT = np.dtype(
    [
        ("sequence", np.int64),
        ("reverse", np.int64),
        ("diagonal", np.int64),  # where the read would begin among the packed bases
        ("next", np.int64),  # the mate's hit before this on the same sequence, or -1
        ("penalty", np.int64),
        ("left", np.int64),  # the read's ends on the sequence, clipped bases included
        ("right", np.int64),
        ("aligned", np.int64),  # bases
        ("clips", np.int32),  # ends
        ("tails", np.int32),  # 1 if an end was read as poly(A)
    ]
)
# One fragment at one place: two facing hits, or one alone. See PLACEMENT.
PAIR = np.dtype(
    [
        ("sequence", np.int64),
        ("start", np.int64),
        ("span", np.int64),
        ("sense", np.int64),
        ("penalty", np.int64),
        ("rank", np.int64),  # the penalty, with one for hanging over the sequence's ends
        ("clips", np.int64),  # clipped ends and absent mates
        ("tails", np.int64),
    ]
)


class SeedIndex(NamedTuple):
    packed: Bytes
    bounds: Int64s  # [sequences, 2]: where each lies in `packed`
    owners: Int32s  # the sequence of each slot of `packed`
    entries: Int64s
    buckets: UInt32s  # the first entry with each value of `hash >> bucket_shift`
    bucket_shift: int
    place_mask: int
    transcripts: int  # later sequences are decoys


class PackedReads(NamedTuple):
    """All first mates, then all second mates."""

    packed: Bytes  # followed by the reverse complement of it all
    mirror: int  # base i's complement is at mirror - 1 - i
    mismatch_penalty: Int64s  # by quality
    qualities: Bytes
    offsets: Int64s  # [fragments * mates + 1]
    fragments: int
    mates: int


class Workspace(NamedTuple):
    reference: SeedIndex
    reads: PackedReads
    seeds: Records  # SEED: the outer seeds of FRAGMENTS_AT_ONCE, then all seeds of one read
    hits: Records  # HIT: MAX_HITS for each mate, then TRIAL_HIT
    hit_counts: Int64s  # [2]
    latest: Int32s  # [sequences, 2]: each mate's last hit there, or -1
    pairs: Records  # PAIR[MAX_PAIRS]


def new_workspace(index: SeedIndex, reads: PackedReads) -> Workspace:
    longest = int(np.diff(reads.offsets).max(initial=0))
    return Workspace(
        index,
        reads,
        seeds=np.empty(OUTER_SEEDS * FRAGMENTS_AT_ONCE + longest + 1, SEED),
        hits=np.empty(TRIAL_HIT + 1, HIT),
        hit_counts=np.zeros(2, np.int64),
        latest=np.full((len(index.bounds), 2), -1, np.int32),
        pairs=np.empty(MAX_PAIRS, PAIR),
    )
