"""The de novo front end."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Array, offsets_of
from bayestx.core.pages import GrowingArray
from bayestx.core.sorting import stable_order
from bayestx.core.threads import ordered_map
from bayestx.core.workers import batches_on_workers
from bayestx.formats.sequences.reads import rereadable
from bayestx.formats.stored.graphs import Graph
from bayestx.formats.stored.kmers import KmerFile
from bayestx.formats.tables.sheet import Sample
from bayestx.graph.bundles import Bundle, bundle_of
from bayestx.graph.denovo import alignment, gluing
from bayestx.graph.denovo.atlas import Atlas, build_atlas
from bayestx.graph.denovo.clusters import find_links, index_contigs
from bayestx.graph.denovo.contigs import Contigs, grow_contigs
from bayestx.graph.denovo.reads import Batch, ReadSource, thinned_pool
from bayestx.graph.denovo.words import WordIndex
from bayestx.graph.finish import finish_graph
from bayestx.graph.placements import Placements
from bayestx.kmers.strand import strandedness_of

log = logging.getLogger("bayestx")

NOTHING_LEFT = -4
REASONS = {
    NOTHING_LEFT: "nothing_left_after_trimming",
    alignment.UNALIGNED: "in_no_contig",
    alignment.ANTISENSE: "wrong_strand",
    alignment.DISCARDED: "in_a_faint_branch_or_tiny_contig",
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
    with KmerFile(kmers_path):  # refuse a wrong file before any pipe is drained
        pass
    with rereadable(samples) as readable:
        library = ReadSource(readable, strandedness_of(readable, threads), threads)
        pool = thinned_pool(library, kmers_path)
        log.info("growing contigs from %s fragments", f"{len(pool.weights):,}")
        contigs, places, barred = grow_contigs(pool, library.stranded, threads)
        if barred:
            log.warning(
                "%s reads in very deep repeats were kept from seeding contigs", f"{barred:,}"
            )
        read_lengths = np.diff(pool.offsets).astype(np.int32)
        del pool
        links = find_links(contigs, places, read_lengths)
        del places, read_lengths
        index = index_contigs(contigs, threads)
        atlas = build_atlas(contigs, index, links, library.stranded, threads, tally)
        tally["capped"]["seeds"] = barred
        rows, first_rows = _place_all(library, contigs, index, atlas, tally)
    del contigs, index
    order = stable_order(rows[:, 0])
    borders = offsets_of(np.bincount(rows[:, 0], minlength=len(atlas.graph_offsets) - 1))
    first_edges = atlas.edges[:, 0].searchsorted(atlas.graph_offsets)

    def finish(graph: int) -> Graph:
        first, last = atlas.graph_offsets[graph : graph + 2]
        cuts = atlas.segment_offsets[first : last + 1]
        own = order[borders[graph] : borders[graph + 1]]
        sample = (first_rows.searchsorted(own, "right") - 1).astype(np.int32)
        return finish_graph(
            f"g{graph + 1}",
            np.column_stack((cuts[:-1], cuts[1:])) - cuts[0],
            atlas.edges[first_edges[graph] : first_edges[graph + 1]] - first,
            _placements(rows[own, 1:], sample, atlas.line, cuts[0]),
            samples=len(samples),
            strand="+" if library.stranded else ".",
            sequence=atlas.sequence[cuts[0] : cuts[-1]],
        )

    def bundle(graphs: Sequence[int]) -> Bundle:
        return bundle_of(map(finish, graphs), len(samples))

    sizes = np.diff(borders)
    kept = np.flatnonzero(sizes >= MIN_GRAPH_FRAGMENTS)
    yield from batches_on_workers(bundle, kept.tolist(), sizes[kept].tolist(), threads)


def _place_all(
    library: ReadSource, contigs: Contigs, index: WordIndex, atlas: Atlas, tally: dict[str, Any]
) -> tuple[Array, Array]:
    """The rows of `alignment.place_fragments` that have a graph, and where each sample's begin."""
    target, layout = contigs.searchable(), (atlas.graph_of, atlas.joined, atlas.turned)

    def place(batch: Batch) -> tuple[Batch, Array, Array]:
        reads = library.clean(batch)
        rows = np.empty((batch.fragments.size, 5), np.int32)
        work = alignment.new_placing_work()
        alignment.place_fragments(reads, target, tuple(index), layout, library.stranded, work, rows)
        rows[np.diff(reads[1][::2]) == 0, 0] = NOTHING_LEFT
        outcomes = np.bincount(-np.minimum(rows[:, 0], 0), minlength=len(REASONS) + 1)
        return batch, rows[rows[:, 0] >= 0], outcomes

    outcomes = np.zeros((len(library.samples), len(REASONS) + 1), np.int64)
    paired, placed = [False] * len(outcomes), GrowingArray(np.int32)
    for batch, rows, counts in ordered_map(place, library.batches("placed"), library.threads):
        placed.extend(rows.ravel())
        outcomes[batch.sample] += counts
        paired[batch.sample] |= batch.fragments.second is not None
    rows = placed.finished().reshape(-1, 5)
    first_rows = offsets_of(outcomes[:, 0])
    too_few = np.bincount(rows[:, 0]) < MIN_GRAPH_FRAGMENTS
    for sample in range(len(outcomes)):
        lost = too_few[rows[first_rows[sample] : first_rows[sample + 1], 0]].sum()
        outcomes[sample, [0, -alignment.DISCARDED]] += (-lost, lost)
    tally["samples"] = [
        {
            "name": sample.name,
            "strandedness": kind,
            "paired": is_paired,
            "fragments": sum(row),
            "used": row[0],
            "dropped": {reason: row[-code] for code, reason in REASONS.items()},
        }
        for sample, kind, is_paired, row in zip(
            library.samples, library.kinds, paired, outcomes.tolist(), strict=True
        )
    ]
    return rows, first_rows


def _placements(intervals: Array, sample: Array, line: Array, base: int) -> Placements:
    offsets = np.zeros(2 * len(intervals) + 1, np.int64)
    blocks, needed = np.empty((0, 2), np.int64), BLOCKS_PER_FRAGMENT * len(intervals)
    while needed > len(blocks):
        blocks = np.empty((needed, 2), np.int64)
        needed = gluing.spell_blocks(intervals, line, base, offsets, blocks)
    return Placements(offsets, blocks[:needed], sample, np.ones(len(sample), np.float32))
