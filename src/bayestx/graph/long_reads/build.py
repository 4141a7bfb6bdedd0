"""The long-read front end: the files are read in step, and cut where no read or graph crosses."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Int64s
from bayestx.core.threads import ordered_map
from bayestx.formats.alignments.reader import AlignmentFile
from bayestx.formats.stored.graph_evidence import JunctionEvidence
from bayestx.formats.stored.graphs import STRAND_SIGNS, Graph
from bayestx.graph.bundles import Bundle, bundle_of
from bayestx.graph.guided.build import Inputs, guided_graphs
from bayestx.graph.guided.fragments import last_gap
from bayestx.graph.guided.guide import Known, guide_extents
from bayestx.graph.guided.islands import Coverage, island_at
from bayestx.graph.guided.line import END_OF_GENOME, POSITION_BITS
from bayestx.graph.guided.loci import PlacedGraph
from bayestx.graph.guided.references import renumbered_batches
from bayestx.graph.long_reads.junctions import Vouched, correct_junctions
from bayestx.graph.long_reads.library import LongLibrary, describe_library
from bayestx.graph.long_reads.loci import ShortLocus, graphs_of_line, orient, short_locus
from bayestx.graph.long_reads.reads import LongReads, LongReadStream, join_reads

log = logging.getLogger("bayestx")

BATCH_BYTES = 1 << 22
CHUNK_READS = 20_000  # of both kinds; enough to hide Python's overhead
LOSSES = ("doubtful_junction", "chimeric")


class Chunk(NamedTuple):
    reads: list[LongReads]
    short: list[ShortLocus]
    known: Sequence[Known]


def _extents(reads: Sequence[LongReads], short: Sequence[ShortLocus]) -> Int64s:
    """[n, 2]"""
    of_graphs = np.array([(x.exons[0, 0], x.exons[-1, 1]) for x in short], np.int64).reshape(-1, 2)
    return np.concatenate([of_graphs, *(np.column_stack(part.extents) for part in reads)])


def _chunks(
    streams: Sequence[LongReadStream], graphs: Iterator[list[ShortLocus]], known: Sequence[Known]
) -> Iterator[Chunk]:
    spans = guide_extents(known)
    reads: list[LongReads] = []
    short: list[ShortLocus] = []
    start = graphs_complete = fresh = kept = 0
    while start < END_OF_GENOME:
        behind = min(streams, key=lambda stream: stream.complete)
        if behind.complete < graphs_complete:
            if part := behind.advance():
                reads.append(part)
                fresh += part.size
        elif (loci := next(graphs, None)) is None:
            graphs_complete = END_OF_GENOME
        elif loci:
            short += loci
            fresh += sum(len(each.placements.sample) for each in loci)
            graphs_complete = int(loci[-1].exons[0, 0])
        cut = min(graphs_complete, *(stream.complete for stream in streams))
        if cut < END_OF_GENOME:
            if fresh < max(CHUNK_READS, kept // 2):
                continue
            unbroken = spans[slice(*spans[:, 0].searchsorted((start, cut)))]
            starts, ends = np.concatenate((unbroken, _extents(reads, short))).T
            cut = max(last_gap(starts, ends, cut), start)
        before = [part.take(np.flatnonzero(part.extents[0] < cut)) for part in reads]
        yield Chunk(
            [part for part in before if part.size],
            [each for each in short if each.exons[0, 0] < cut],
            known[slice(*spans[:, 0].searchsorted((start, cut)))],
        )
        reads = [part.take(np.flatnonzero(part.extents[0] >= cut)) for part in reads]
        reads = [part for part in reads if part.size]
        short = [each for each in short if each.exons[0, 0] >= cut]
        start = cut
        fresh = 0
        kept = sum(part.size for part in reads)


def _vouched(chunk: Chunk) -> Vouched:
    """A graph's introns count as the short reads' unless the guide has them too."""
    of_guide = {intron: known.strand for known in chunk.known for intron in known.introns}
    rows = [[*intron, strand, False, 0] for intron, strand in of_guide.items()]
    for each in chunk.short:
        introns, strands, evidence = each.junctions
        counts = JunctionEvidence(*evidence).reads.astype(np.int64)
        own = np.column_stack((introns, strands, counts)).tolist()
        rows += [[a, b, strand, (a, b) not in of_guide, reads] for a, b, strand, reads in own]
    table = np.array(rows, np.int64).reshape(-1, 5)
    return Vouched(table[:, :2], table[:, 2].astype(np.int8), table[:, 3] > 0, table[:, 4])


def _in_unstranded_loci(chunk: Chunk, reads: LongReads) -> Callable[[Int64s], Bools]:
    """Tells the positions that overlaps link to a graph whose short reads have no strand."""
    extents = np.concatenate((_extents([reads], chunk.short), guide_extents(chunk.known)))
    stretches = Coverage(extents).islands()
    starts = [each.exons[0, 0] for each in chunk.short if each.graph.strand == "."]
    unstranded = np.zeros(len(stretches), bool)
    unstranded[island_at(stretches, np.array(starts, np.int64))] = True
    return lambda positions: unstranded[island_at(stretches, positions)]


def _graphs_of(chunk: Chunk, inputs: Inputs) -> tuple[list[Graph], Int64s]:
    """The graphs in order, and the reads lost [samples, LOSSES]."""
    samples = len(inputs.samples)
    if not chunk.reads:
        return [each.graph for each in chunk.short], np.zeros((samples, len(LOSSES)), np.int64)
    joined = join_reads(chunk.reads)
    reads, *losses = correct_junctions(joined, _vouched(chunk), inputs.reference)
    reads = orient(reads, chunk.short)
    unstranded = _in_unstranded_loci(chunk, joined)
    read_lines = reads.strand * ~unstranded(reads.extents[0])
    short_lines = np.array([STRAND_SIGNS[each.graph.strand] for each in chunk.short], int)
    short_lines *= ~unstranded(_extents([], chunk.short)[:, 0])
    known_lines = np.array([each.strand for each in chunk.known], int)
    known_lines *= ~unstranded(guide_extents(chunk.known)[:, 0])
    graphs = []
    for sign in (1, -1, 0):
        graphs += graphs_of_line(
            reads.take(np.flatnonzero(read_lines == sign)),
            list(compress(chunk.short, short_lines == sign)),
            list(compress(chunk.known, known_lines == sign)),
            sign,
            inputs.reference,
            samples,
        )
    numbers = {chrom: inputs.reference.names.index(chrom) for chrom in {g.chrom for g in graphs}}
    graphs.sort(key=lambda graph: (numbers[graph.chrom], graph.starts[0]))
    return graphs, np.column_stack([np.bincount(lost, minlength=samples) for lost in losses])


def _account(
    tally: dict[str, Any],
    inputs: Inputs,
    libraries: Iterable[tuple[LongReadStream, LongLibrary]],
    lost: Int64s,
) -> None:
    """Add the long reads to what `tally` says of each sample's short ones, if it has any."""
    tally.setdefault("samples", [{"name": sample.name} for sample in inputs.samples])
    for stream, library in libraries:
        facts = tally["samples"][stream.sample]
        if not inputs.files[stream.sample]:
            facts["strandedness"] = library.strandedness
        own = facts.setdefault("long_reads", {"records": 0, "libraries": []})
        own["records"] += stream.records
        # As text, which shards do not add up.
        own["libraries"].append({key: str(value) for key, value in library._asdict().items()})
        dropped = facts.setdefault("dropped", {})
        for fate, count in stream.dropped.items():
            dropped[fate] = dropped.get(fate, 0) + count
        used = stream.records - sum(stream.dropped.values())
        for key, count in (("reads", stream.records), ("used", used), ("fragments", used)):
            facts[key] = facts.get(key, 0) + count
    for facts, own in zip(tally["samples"], lost.tolist(), strict=True):
        if "long_reads" in facts:
            facts["dropped"] |= dict(zip(LOSSES, own, strict=True))
            facts["used"] -= sum(own)
            facts["fragments"] -= sum(own)


def long_read_graphs(
    inputs: Inputs, long: Sequence[AlignmentFile], tally: dict[str, Any]
) -> Iterator[Bundle]:
    """Graphs in genome order, from the `long` files and the others. Once they are all out, `tally`
    accounts for every read."""
    reference = inputs.reference
    short_files = [[file for file in own if file not in long] for own in inputs.files]
    streams = []
    libraries = []
    for index, (sample, own) in enumerate(zip(inputs.samples, inputs.files, strict=True)):
        # Beside short reads, a stated strandedness is theirs.
        stated = "auto" if any(short_files) else sample.strandedness
        for file in (file for file in own if file in long):
            library = describe_library(file, reference, stated)
            batches = renumbered_batches(
                file, reference.names, BATCH_BYTES, inputs.share, packed=True
            )
            streams.append(LongReadStream(batches, index, library.polarity, library.error_rate))
            libraries.append(library)
    if not reference.genome:
        log.info("without --genome, splice motifs and internal priming cannot be checked")
    inputs = inputs._replace(files=short_files)
    origins = {name: number << POSITION_BITS for number, name in enumerate(reference.names)}

    def as_loci(placed: list[PlacedGraph]) -> list[ShortLocus]:
        return [short_locus(graph, own, origins[graph.chrom]) for graph, own in placed]

    def build(chunk: Chunk) -> tuple[Bundle, Int64s]:
        graphs, lost = _graphs_of(chunk, inputs)
        return bundle_of(graphs, len(inputs.samples)), lost

    short = guided_graphs(inputs, tally, as_loci) if any(short_files) else iter(())
    chunks = _chunks(streams, short, inputs.known)
    lost = np.zeros((len(inputs.samples), len(LOSSES)), np.int64)
    for bundle, own_lost in ordered_map(build, chunks, inputs.threads, pool=inputs.pool):
        lost += own_lost
        yield bundle
    _account(tally, inputs, zip(streams, libraries, strict=True), lost)
