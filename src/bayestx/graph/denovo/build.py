"""The de novo front end, step by step."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Int32s, Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.core.pages import GrowingArray
from bayestx.core.sorting import stable_order
from bayestx.core.threads import ordered_map
from bayestx.core.workers import batches_on_workers
from bayestx.formats.fragments import rereadable
from bayestx.formats.stored.graphs import Graph
from bayestx.formats.stored.kmers import KmerFile
from bayestx.formats.tables.sheet import Sample
from bayestx.graph.bundles import Bundle, bundle_of
from bayestx.graph.denovo import placing
from bayestx.graph.denovo.clusters import find_links
from bayestx.graph.denovo.contigs.rounds import grow_contigs
from bayestx.graph.denovo.graph_set import build_graph_set
from bayestx.graph.denovo.kmer_index import index_contigs
from bayestx.graph.denovo.normalisation import normalise
from bayestx.graph.denovo.reads import Batch, ReadSource
from bayestx.graph.finish import finish_graph
from bayestx.graph.placements import Placements
from bayestx.kmers.strand import strandedness_of

log = logging.getLogger("bayestx")

NOTHING_LEFT = -4
REASONS = {
    NOTHING_LEFT: "nothing_left_after_trimming",
    placing.UNALIGNED: "in_no_contig",
    placing.ANTISENSE: "wrong_strand",
    placing.DISCARDED: "in_a_faint_branch_or_tiny_contig",
}
MIN_GRAPH_FRAGMENTS = 5  # with fewer, under one path in a hundred is a whole transcript
BLOCKS_PER_FRAGMENT = 4  # a first guess


def denovo_graphs(
    samples: Sequence[Sample],
    kmers_path: Path,
    *,
    threads: int,
    tally: dict[str, Any],
) -> Iterator[Bundle]:
    """Assemble all samples together, deepest gene first. `tally` is filled before the first."""
    with KmerFile(kmers_path) as file:  # a wrong file is refused before any pipe is drained
        counted = {name: kind for name, kind, _ in file.samples}
    samples = [sample.with_defaults(counted.get(sample.name, "auto")) for sample in samples]
    with rereadable(samples) as readable:
        source = ReadSource(readable, strandedness_of(readable, threads), threads)
        reads = normalise(source, kmers_path)
        log.info("growing contigs from %s fragments", f"{len(reads.weights):,}")
        contigs, positions, barred = grow_contigs(reads, source.stranded, threads)
        if barred:
            log.warning(
                "%s reads in very deep repeats were kept from seeding contigs", f"{barred:,}"
            )
        read_lengths = np.diff(reads.offsets).astype(np.int32)
        del reads
        links = find_links(contigs, positions, read_lengths)
        del positions, read_lengths
        indexed = index_contigs(contigs, threads)
        graphs, contig_map = build_graph_set(
            contigs, indexed, links, source.stranded, threads, tally
        )
        tally["capped"]["seeds"] = barred
        target = placing.Target(indexed, contig_map, source.stranded)
        rows, first_rows = _place_all(source, target, tally)
    del contigs, indexed, target
    order = stable_order(rows[:, 0])
    borders = offsets_of(np.bincount(rows[:, 0], minlength=len(graphs.graph_offsets) - 1))
    first_edges = graphs.edges[:, 0].searchsorted(graphs.graph_offsets)

    def finish(graph: int) -> Graph:
        first, last = graphs.graph_offsets[graph : graph + 2]
        cuts = graphs.segment_offsets[first : last + 1]
        own = order[borders[graph] : borders[graph + 1]]
        sample = (first_rows.searchsorted(own, "right") - 1).astype(np.int32)
        return finish_graph(
            f"g{graph + 1}",
            np.column_stack((cuts[:-1], cuts[1:])) - cuts[0],
            graphs.edges[first_edges[graph] : first_edges[graph + 1]] - first,
            _placements(rows[own, 1:], sample, contig_map.line, cuts[0]),
            samples=len(samples),
            strand="+" if source.stranded else ".",
            sequence=graphs.sequence[cuts[0] : cuts[-1]],
        )

    def bundle(chosen: Sequence[int]) -> Bundle:
        return bundle_of(map(finish, chosen), len(samples))

    sizes = np.diff(borders)
    kept = np.flatnonzero(sizes >= MIN_GRAPH_FRAGMENTS)
    yield from batches_on_workers(bundle, kept.tolist(), sizes[kept].tolist(), threads)


def _place_all(
    source: ReadSource, target: placing.Target, tally: dict[str, Any]
) -> tuple[Int32s, Int64s]:
    """The rows of `placing.place_fragments` that have a graph, and where each sample's begin."""

    def place(batch: Batch) -> tuple[Batch, Int32s, Int64s]:
        reads = source.clean(batch)
        rows = placing.place_fragments(reads, target)
        rows[np.diff(reads.offsets[::2]) == 0, 0] = NOTHING_LEFT
        outcomes = np.bincount(-np.minimum(rows[:, 0], 0), minlength=len(REASONS) + 1)
        return batch, rows[rows[:, 0] >= 0], outcomes

    outcomes = np.zeros((len(source.samples), len(REASONS) + 1), np.int64)
    paired = [False] * len(outcomes)
    placed = GrowingArray(np.int32)
    for batch, rows, counts in ordered_map(place, source.batches("placed"), source.threads):
        placed.extend(rows.ravel())
        outcomes[batch.sample] += counts
        paired[batch.sample] |= batch.fragments.second is not None
    rows = placed.finished().reshape(-1, 5)
    first_rows = offsets_of(outcomes[:, 0])
    too_few = np.bincount(rows[:, 0]) < MIN_GRAPH_FRAGMENTS
    for sample in range(len(outcomes)):
        lost = too_few[rows[first_rows[sample] : first_rows[sample + 1], 0]].sum()
        outcomes[sample, [0, -placing.DISCARDED]] += (-lost, lost)
    tally["samples"] = [
        {
            "name": sample.name,
            "strandedness": kind,
            "paired": is_paired,
            "clipped": clips.tolist(),
            "fragments": sum(row),
            "used": row[0],
            "dropped": {reason: row[-code] for code, reason in REASONS.items()},
        }
        for sample, kind, is_paired, clips, row in zip(
            source.samples,
            source.strandedness,
            paired,
            source.clips,
            outcomes.tolist(),
            strict=True,
        )
    ]
    return rows, first_rows


def _placements(intervals: Int32s, sample: Int32s, line: Int32s, origin: int) -> Placements:
    offsets = np.zeros(2 * len(intervals) + 1, np.int64)
    blocks = np.empty((0, 2), np.int64)
    needed = BLOCKS_PER_FRAGMENT * len(intervals)
    while needed > len(blocks):
        blocks = np.empty((needed, 2), np.int64)
        needed = _spell_blocks(intervals, line, offsets, blocks)
    return Placements(offsets, blocks[:needed] - origin, sample, np.ones(len(sample), np.float32))


@jit(allocates=False)
def _spell_blocks(intervals: Int32s, line: Int32s, offsets: Int64s, blocks: Int64s) -> int:
    """Turn pairs of contig intervals [n, 4] into the offsets and blocks of `Placements`.

    Returns how many blocks there are, stored or not.
    """
    size = 0
    for i in range(len(intervals)):
        row = intervals[i]
        swapped = int(row[3] > row[2] and line[row[2]] < line[row[0]])
        for mate in range(2):
            column = 2 * (mate ^ swapped)
            start, end = row[column], row[column + 1]
            while start < end:
                past = start + 1
                while past < end and line[np.uint32(past)] - past == line[start] - start:
                    past += 1
                if size < len(blocks):
                    blocks[size, 0], blocks[size, 1] = line[start], line[past - 1] + 1
                size += 1
                start = past
            offsets[2 * i + mate + 1] = size
    return size
