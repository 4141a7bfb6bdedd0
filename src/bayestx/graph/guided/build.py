"""The guided front end: sorted genome alignments in, graphs out."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bayestx.core.arrays import Floats, sum_by
from bayestx.core.errors import DataError
from bayestx.core.threads import Prefetch, ordered_map, thread_pool
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.formats.alignments.reference_names import check_same_genome
from bayestx.formats.sequences.fasta import Genome
from bayestx.formats.stored.shards import Shard
from bayestx.formats.tables.sheet import Sample, check_files
from bayestx.graph.guided import pairing
from bayestx.graph.guided.fragments import (
    NEGLIGIBLE_SHARE,
    Chunk,
    FragmentStream,
    chunks,
    read_in_step,
)
from bayestx.graph.guided.guide import Known, guide_extents, place_guide
from bayestx.graph.guided.library import (
    ENOUGH_EXAMPLES,
    UNORIENTED,
    FirstReads,
    Protocol,
    learn_protocol,
    read_first,
)
from bayestx.graph.guided.loci import PlacedGraph, Setting, graphs_of
from bayestx.graph.guided.references import (
    merge_references,
    renumbered_batches,
    share_of_references,
)
from bayestx.graph.guided.splice_sites import Reference, learn_splice_model

log = logging.getLogger("bayestx")

POLARITY = {"fr": 1, "rf": -1, "none": 0}
# Fragments kept in each window of `pairing.WINDOW` bases: over 10,000-fold depth between the files.
PILE_UP_CAP = 2000
MIN_PILE_UP_CAP = 200
BATCH_BYTES_IN_ALL = 1 << 23
MIN_BATCH_BYTES = 1 << 20
CHUNKS_AHEAD = 8  # for each thread, so that the others go on while one has a deep locus
FEW_FILES = 3  # with more, threads take a file each, and chunks are too large to queue


Packed = TypeVar("Packed")


class Inputs(NamedTuple):
    """The open alignment files, and what is known beyond them."""

    samples: Sequence[Sample]
    files: list[list[AlignmentFile]]  # each sample's
    reference: Reference
    known: list[Known]
    share: range | None  # the sequences of this shard
    threads: int
    pool: Executor
    few: bool  # whether there are few enough files for all threads to share each


@contextmanager
def open_inputs(
    samples: Sequence[Sample],
    genome: Path | None,
    guide: Path | None,
    threads: int,
    shard: Shard | None,
) -> Iterator[Inputs]:
    for sample in samples:
        if not sample.bams:
            raise DataError(f"sample {sample.name!r} has no bam; give one for every sample")
        check_files(sample, sample.bams)
    with ExitStack() as stack:
        few = sum(len(sample.bams) for sample in samples) <= FEW_FILES
        pool = stack.enter_context(thread_pool(threads, helped=few))  # then mates are paired here
        opened = partial(AlignmentFile, genome=genome, threads=threads if few else 1, pool=pool)
        files = [[stack.enter_context(opened(bam)) for bam in sample.bams] for sample in samples]
        first = files[0][0]
        lengths = merge_references([file for own in files for file in own])
        reference = Reference(list(lengths), Genome(genome) if genome else None)
        if reference.genome and genome:
            check_same_genome(first.path, lengths, genome, reference.genome.lengths)
        known = place_guide(guide, first.path, lengths) if guide else []
        reference.introns = {intron: k.strand for k in known for intron in k.introns}
        share = share_of_references(list(lengths.values()), shard) if shard else None
        yield Inputs(samples, files, reference, known, share, threads, pool, few)


def _learn_protocols(inputs: Inputs) -> list[Protocol]:
    """A sample with no files has only long reads, and any other's protocol will do for it."""
    samples, files, reference = inputs[:3]
    having = [index for index, own in enumerate(files) if own]

    def read(index: int) -> FirstReads:
        return read_first(files[index][0], reference, ENOUGH_EXAMPLES * (index == having[0]))

    # Where the files are few, the threads already share each.
    firsts = map(read, having) if inputs.few else ordered_map(read, having, inputs.threads)
    found: dict[int, Protocol] = {}
    for index, first in zip(having, firsts, strict=True):
        own = files[index]
        found[index] = learn_protocol(own[0], reference, samples[index].strandedness, first)
        for file in own[1:]:
            file.intron_deletions = own[0].intron_deletions
    return [found.get(index, found[having[0]]) for index in range(len(samples))]


def _setting(protocols: Sequence[Protocol], reference: Reference) -> Setting:
    kinds = {protocol.strandedness for protocol in protocols}
    # A sample of unknown direction cannot be set beside one whose direction is known.
    oriented = kinds != {UNORIENTED}
    polarities = POLARITY | {UNORIENTED: 0 if oriented else 1}
    introns = np.concatenate([protocol.example_introns for protocol in protocols])
    sites = np.concatenate([protocol.example_sites for protocol in protocols])
    distinct = np.unique(introns, axis=0, return_index=True)[1]
    return Setting(
        reference,
        polarity=np.array([polarities[each.strandedness] for each in protocols], np.int8),
        tag_signs=np.array([each.tag_sign for each in protocols], np.int8),
        paired=np.array([each.paired for each in protocols]),
        oriented=oriented,
        motifs_known=all(each.motifs_known for each in protocols),
        splice_model=learn_splice_model(sites[distinct]),
    )


def guided_graphs(
    inputs: Inputs, tally: dict[str, Any], pack: Callable[[list[PlacedGraph]], Packed]
) -> Iterator[Packed]:
    """Graphs in genome order, as workers `pack` them. Once they are all out, `tally` accounts for
    every read. A sample may have no files here, if it has only long reads."""
    samples, files, reference, known, share, threads, pool, few = inputs
    with ExitStack() as stack:
        count = sum(map(len, files))
        protocols = _learn_protocols(inputs)
        setting = _setting(protocols, reference)

        size = max(BATCH_BYTES_IN_ALL // max(count, 2), MIN_BATCH_BYTES)
        cap = max(PILE_UP_CAP // count, MIN_PILE_UP_CAP)
        streams = [
            FragmentStream(renumbered_batches(file, reference.names, size, share), index, cap)
            for index, own in enumerate(files)
            for file in own
        ]
        spans = guide_extents(known)
        placed = np.zeros(len(samples))
        severed = 0

        def build(chunk: Chunk) -> tuple[Packed, Floats, int]:
            inside = known[slice(*spans[:, 0].searchsorted((chunk.start, chunk.end)))]
            fragments, lost = chunk.contents()
            weights = sum_by(fragments.sample, fragments.weight, len(samples))
            return pack(graphs_of(fragments, inside, setting)), weights, lost

        steps: Iterator[Any] = read_in_step(streams)
        if not few and threads > 1:
            spread = partial(ordered_map, threads=threads, ahead=count, pool=pool)
            steps = stack.enter_context(closing(Prefetch(read_in_step(streams, spread))))
        ahead = CHUNKS_AHEAD if few else 1
        for packed, weights, lost in ordered_map(build, chunks(steps, spans), threads, ahead, pool):
            placed += weights
            severed += lost
            yield packed

    tally["samples"] = []
    for index, (sample, protocol) in enumerate(zip(samples, protocols, strict=True)):
        fates = np.zeros(len(pairing.FATES), np.int64)
        fates += sum(stream.fates for stream in streams if stream.sample == index)
        tally["samples"].append(
            {
                "name": sample.name,
                "strandedness": protocol.strandedness,
                "paired": bool(protocol.paired),
                "reads": int(np.sum(fates)),
                "used": int(np.take(fates, pairing.USED)),
                "dropped": dict(zip(pairing.FATES[1:], np.ravel(fates)[1:].tolist(), strict=True)),
                "fragments": float(placed[index]),
            }
        )
    thinned = sum(stream.thinned for stream in streams)
    tally["capped"] = {
        "fragments_thinned_in_pile_ups": thinned,
        "fragments_cut_in_huge_loci": severed,
    }
    if thinned:
        log.info("%s fragments in pile-ups are represented by weights on the rest", f"{thinned:,}")
    if severed:
        level = logging.WARNING if severed > NEGLIGIBLE_SHARE * placed.sum() else logging.INFO
        log.log(level, "stretches too large to hold were cut, losing %s fragments", f"{severed:,}")
