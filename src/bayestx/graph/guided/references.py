"""One list of sequences for files whose headers differ, as those of men and women can."""

from collections.abc import Generator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from bayestx.core.errors import DataError
from bayestx.formats.alignments.reader import AlignmentFile, Alignments
from bayestx.formats.alignments.reference_names import check_same_genome, examples
from bayestx.formats.stored.shards import Shard


def merge_references(files: Sequence[AlignmentFile]) -> dict[str, int]:
    """Every sequence's length, in an order that agrees with each file's own."""
    lengths = dict(zip(files[0].references, files[0].lengths, strict=True))
    distinct = {(file.references, file.lengths): file for file in files}
    if len(distinct) == 1:
        return lengths
    order = TopologicalSorter(dict.fromkeys(lengths, ()))
    for file in distinct.values():
        own = dict(zip(file.references, file.lengths, strict=True))
        check_same_genome(files[0].path, lengths, file.path, own)
        lengths |= own
        order.add(file.references[0])
        for before, after in pairwise(file.references):
            order.add(after, before)
    try:
        return {name: lengths[name] for name in order.static_order()}
    except CycleError as error:
        raise DataError(
            f"{examples(str(file.path) for file in distinct.values())} list the sequences "
            f"{examples(error.args[1])} in different orders; align every sample to one genome index"
        ) from None


def share_of_references(lengths: Sequence[int], shard: Shard) -> range:
    """Consecutive sequences of about equal length in all. The last shard has the unplaced too."""
    ends = np.cumsum(lengths, dtype=float)
    owner = ((ends - np.divide(lengths, 2)) * shard[1] / max(ends[-1], 1)).astype(int) + 1
    owner = np.append(owner.clip(max=shard[1]), shard[1])
    return range(*owner.searchsorted((shard[0], shard[0] + 1)))


def renumbered_batches(
    file: AlignmentFile,
    names: Sequence[str],
    batch_bytes: int,
    share: range | None = None,
    sequences: bool = False,
    packed: bool = False,
) -> Generator[Alignments, None, None]:
    """The file's records, checked to be sorted, with sequences numbered as in `names`."""
    index = {name: at for at, name in enumerate(names)}
    numbers = np.array([*map(index.__getitem__, file.references), -1], np.int32)
    if share is not None:
        share = range(*np.append(numbers[:-1], len(names)).searchsorted((share.start, share.stop)))
    batches = file.batches(
        sequences,
        batch_bytes=batch_bytes,
        require_sorted=True,
        references=share,
        restore=False,
        packed=packed,
    )
    if file.references == tuple(names):
        yield from batches
        return
    for batch in batches:
        yield batch._replace(
            reference=numbers[batch.reference], mate_reference=numbers[batch.mate_reference]
        )
