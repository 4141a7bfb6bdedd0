"""From a chunk's long reads, and the graphs of its short reads, to the graphs of both."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float32s, Int8s, Int64s, offsets_of
from bayestx.core.ragged import gather_rows
from bayestx.formats.stored.graph_arrays import LongClasses
from bayestx.formats.stored.graph_evidence import neutral_junctions
from bayestx.formats.stored.graphs import STRAND_SIGNS, Graph
from bayestx.graph.edges import components
from bayestx.graph.finish import NO_SEQUENCE, finish_graph
from bayestx.graph.guided.guide import Known, gene_names_of
from bayestx.graph.guided.islands import Coverage, island_at
from bayestx.graph.guided.junctions import (
    Junctions,
    add_sequence_evidence,
    merge_junctions,
    unread_junctions,
)
from bayestx.graph.guided.line import MINUS, POSITION_BITS, POSITION_MASK
from bayestx.graph.guided.splice_sites import Reference
from bayestx.graph.long_reads.classes import collapse_reads
from bayestx.graph.long_reads.ends import Ends, internally_primed, settle_ends
from bayestx.graph.long_reads.introns import depth_of, depths_at, introns_of
from bayestx.graph.long_reads.reads import LongReads
from bayestx.graph.placements import Placements

STRANDS = {sign: strand for strand, sign in STRAND_SIGNS.items()}
MIN_UNSPLICED_READS = 3  # with an end that internal priming does not explain
MIN_KNOWN_INTRONS_SEEN = 0.5  # with fewer, the reads belong to another isoform
NO_INTERVALS = np.empty((0, 2), np.int64)


class ShortLocus(NamedTuple):
    """A graph of short reads alone, with what is needed to build it again."""

    graph: Graph
    placements: Placements
    exons: Int64s  # [n, 2] on the line: its runs of touching segments
    junctions: Junctions


class Locus(NamedTuple):
    """All that goes into one graph."""

    segments: Int64s  # [n, 2]
    edges: Int64s  # [n, 2]
    edge_strands: Int8s
    reads: Int64s  # which of the line's long reads
    short: list[ShortLocus]
    known: list[Known]


def short_locus(graph: Graph, placements: Placements, origin: int) -> ShortLocus:
    """`origin` is where its sequence begins on the line."""
    starts = graph.starts + origin
    ends = starts + graph.lengths
    introns = np.column_stack((ends[graph.edges[:, 0]], starts[graph.edges[:, 1]]))
    spliced = introns[:, 0] < introns[:, 1]
    exons = Coverage(np.column_stack((starts, ends))).islands()
    junctions = Junctions(introns, graph.edge_strands, graph.arrays().junction_evidence).take(
        spliced
    )
    return ShortLocus(graph, placements, exons, junctions)


def _islands(intervals: Int64s) -> Int64s:
    """The unions of overlapping intervals. Those that only touch stay apart."""
    starts = np.sort(intervals[:, 0])
    ends = np.sort(intervals[:, 1])
    breaks = np.flatnonzero(starts[1:] >= ends[:-1])
    return np.column_stack((starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]))


def orient(reads: LongReads, short: Sequence[ShortLocus]) -> LongReads:
    """Give a read of unknown strand that of the greater number of blocks under its middle."""
    unknown = np.flatnonzero(reads.strand == 0)
    if not len(unknown):
        return reads
    middles = reads.blocks[(reads.offsets[unknown] + reads.offsets[unknown + 1]) // 2].sum(1) // 2
    votes = np.zeros(len(unknown), np.int64)
    for sign in (1, -1):
        own = reads.take(np.flatnonzero(reads.strand == sign))
        introns = introns_of(own, NO_INTERVALS)
        exons = [each.exons for each in short if STRAND_SIGNS[each.graph.strand] == sign]
        starts, ends = np.concatenate([np.column_stack(own.extents), *exons]).T
        votes += sign * depths_at(
            depth_of((starts, ends), introns.distinct, introns.reads), middles
        )
    strand = reads.strand.copy()
    strand[unknown] = np.sign(votes)
    return reads._replace(strand=strand)


def _supported_guide(guide: Sequence[Known], reads: LongReads) -> list[Known]:
    if not guide:
        return []
    seen = set(map(tuple, introns_of(reads, NO_INTERVALS).distinct.tolist()))
    unspliced = Coverage(reads.blocks[reads.offsets[:-1][np.diff(reads.offsets) == 1]])
    supported = []
    for known in guide:
        if own := known.introns:
            enough = sum(intron in seen for intron in own) >= MIN_KNOWN_INTRONS_SEEN * len(own)
        else:
            enough = unspliced.overlapping(*known.exons.T)[0] >= MIN_UNSPLICED_READS
        if enough:
            supported.append(known)
    return supported


def _all_introns(
    reads: LongReads, short: Sequence[ShortLocus], known: Sequence[Known]
) -> tuple[Int64s, Int8s]:
    """The distinct introns, sorted, and their strands."""
    introns = [NO_INTERVALS, *(each.junctions.introns for each in short)]
    votes = [reads.by_crossing(reads.strand)]
    votes += [each.junctions.strands for each in short]
    for each in known:
        introns.append(each.exons.ravel()[1:-1].reshape(-1, 2))
        votes.append(np.full(len(each.exons) - 1, each.strand, np.int8))
    distinct, *numbers = introns_of(reads, np.concatenate(introns))
    strands = np.sign(np.bincount(np.concatenate(numbers), np.concatenate(votes), len(distinct)))
    return distinct, strands.astype(np.int8)


def _segments_and_edges(
    islands: Int64s, introns: Int64s, strands: Int8s, sites: Int64s
) -> tuple[Int64s, Int64s, Int8s]:
    inner = np.setdiff1d(np.append(introns, sites), islands)
    starts = np.union1d(islands[:, 0], inner)
    ends = np.union1d(islands[:, 1], inner)
    touching = np.flatnonzero(np.isin(ends, inner))
    sources = np.concatenate((ends.searchsorted(introns[:, 0]), touching))
    targets = np.concatenate((starts.searchsorted(introns[:, 1]), touching + 1))
    strands = np.concatenate((strands, np.zeros(len(touching), np.int8)))
    return np.column_stack((starts, ends)), np.column_stack((sources, targets)), strands


def _by_label(labels: Int64s, wanted: Int64s) -> Iterator[Int64s]:
    """For each wanted label, where it occurs."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    for first, past in zip(
        ordered.searchsorted(wanted), ordered.searchsorted(wanted, "right"), strict=True
    ):
        yield order[first:past]


def _find_loci(
    reads: LongReads, ends: Ends, short: Sequence[ShortLocus], known: Sequence[Known]
) -> Iterator[Locus]:
    """The connected pieces that hold long reads and could be a gene."""
    introns, strands = _all_introns(reads, short, known)
    others = [each.exons for each in short] + [each.exons for each in known]
    islands = _islands(np.concatenate([reads.blocks, *others]))
    gaps = np.concatenate([introns, *(each.exons.ravel()[1:-1].reshape(-1, 2) for each in short)])
    before, after = island_at(islands, gaps[:, 0] - 1), island_at(islands, gaps[:, 1])
    component = components(len(islands), before, after)

    def homes(positions: Int64s | list[int]) -> Int64s:
        return component[island_at(islands, np.array(positions, np.int64))]

    read_home = homes(reads.extents[0])
    short_home = homes([each.exons[0, 0] for each in short])
    known_home = homes([each.exons[0, 0] for each in known])
    credible = np.bincount(read_home, ~ends.censored.any(1), len(islands)) >= MIN_UNSPLICED_READS
    credible[component[before]] = credible[short_home] = credible[known_home] = True
    wanted = np.intersect1d(np.flatnonzero(credible), read_home)

    sites = np.concatenate(ends.sites)
    sites = sites[(sites > islands[0, 0]) & (sites < islands[island_at(islands, sites), 1])]
    segments, edges, strands = _segments_and_edges(islands, introns, strands, sites)
    segment_home = homes(segments[:, 0])
    labels = segment_home, segment_home[edges[:, 0]], read_home, short_home, known_home
    for own, links, rows, graphs, names in zip(
        *(_by_label(x, wanted) for x in labels), strict=True
    ):
        yield Locus(
            segments[own],
            own.searchsorted(edges[links]),
            strands[links],
            rows,
            [short[i] for i in graphs],
            [known[i] for i in names],
        )


def _joined_placements(short: Sequence[ShortLocus]) -> Placements:
    """The loci's short fragments, with both strands on one line."""
    sizes = [np.empty(0, np.int64)]
    blocks = [NO_INTERVALS]
    for each in short:
        offsets = each.placements.offsets
        sizes.append(np.diff(offsets))
        blocks.append(each.placements.blocks[offsets[0] : offsets[-1]] & ~MINUS)
    offsets = offsets_of(np.concatenate(sizes))
    if not short:
        return Placements(offsets, NO_INTERVALS, np.empty(0, np.int32), np.empty(0, np.float32))
    columns = zip(*(each.placements[2:] for each in short), strict=True)
    return Placements(offsets, np.concatenate(blocks), *map(np.concatenate, columns))


def _long_classes(graph: Graph, reads: LongReads, ends: Ends, rows: Int64s) -> LongClasses:
    """The graph's segments are still on the line."""
    samples = graph.counts.shape[1]
    paths, examples, counts = collapse_reads(graph.starts, reads, rows, ends.censored, samples)
    sites = np.zeros((len(graph.starts), 2), np.float32)
    for side, borders in enumerate((graph.starts, graph.starts + graph.lengths)):
        if len(ends.sites[side]):
            at = ends.sites[side].searchsorted(borders).clip(max=len(ends.sites[side]) - 1)
            sites[:, side] = ends.evidence[side][at] * (ends.sites[side][at] == borders)
    return LongClasses(
        paths,
        ends.censored[examples].astype(np.int8),
        reads.strand[examples],
        counts.astype(np.float32),
        sites,
        breaks=np.zeros(2, np.float32),
    )


def _junction_evidence(graph: Graph, short: Sequence[ShortLocus], reference: Reference) -> Float32s:
    """That of the short reads where they cross, and else only the genome's."""
    sources, targets = graph.edges.T
    starts, ends = graph.starts, graph.starts + graph.lengths
    spliced = ends[sources] < starts[targets]
    introns = np.column_stack((ends[sources], starts[targets]))[spliced]
    unread = unread_junctions(introns, graph.edge_strands[spliced])
    if reference.genome:
        add_sequence_evidence(unread, reference.flanks(introns), None)
    evidence = neutral_junctions(len(graph.edges))
    junctions = merge_junctions(*(each.junctions for each in short), unread) if short else unread
    evidence[:, spliced] = junctions.evidence
    return evidence


def _finish(locus: Locus, strand: str, reference: Reference, samples: int) -> Graph:
    first = int(locus.segments[0, 0])
    end = int(locus.segments[-1, 1])
    chrom = reference.names[first >> POSITION_BITS]
    sequence = NO_SEQUENCE
    if reference.genome:
        pieces = Coverage(locus.segments).islands().tolist()
        sequence = np.concatenate([reference.fetch(*piece) for piece in pieces])
    graph = finish_graph(
        f"{chrom}:{(first & POSITION_MASK) + 1}-{end & POSITION_MASK}{strand}",
        locus.segments,
        locus.edges,
        _joined_placements(locus.short),
        samples=samples,
        strand=strand,
        sequence=sequence,
        chrom=chrom,
        edge_strands=locus.edge_strands,
        known=[(each.name, each.exons) for each in locus.known],
    )
    graph.junction_evidence = _junction_evidence(graph, locus.short, reference)
    graph.known_genes = gene_names_of(locus.known)
    for each in locus.short:
        graph.intronic += each.graph.intronic
    return graph


def _settled(reads: LongReads, short: Sequence[ShortLocus], reference: Reference) -> Ends:
    """Trim each strand's reads to its own sites, in place."""
    primed = internally_primed(reads, reference)
    censored = np.empty_like(primed)
    found = []
    for sign in np.unique(reads.strand):
        rows = np.flatnonzero(reads.strand == sign)
        own = reads.take(rows)
        others = (each.junctions.introns[each.junctions.strands != -sign] for each in short)
        ends = settle_ends(own, np.concatenate([NO_INTERVALS, *others]), primed[rows])
        if own is not reads:
            reads.blocks[gather_rows(reads.offsets, rows)[1]] = own.blocks
        censored[rows] = ends.censored
        found.append(ends)
    sites, evidence = [], []
    for side in range(2):
        positions = np.concatenate([ends.sites[side] for ends in found])
        order = np.argsort(positions, kind="stable")
        sites.append(positions[order])
        evidence.append(np.concatenate([ends.evidence[side] for ends in found])[order])
    return Ends((sites[0], sites[1]), (evidence[0], evidence[1]), censored)


def graphs_of_line(
    reads: LongReads,
    short: Sequence[ShortLocus],
    guide: Sequence[Known],
    sign: int,
    reference: Reference,
    samples: int,
) -> list[Graph]:
    """The graphs of one strand, or with `sign` 0 of both. Changes `reads`.

    A short-read graph that no long read touches is returned as it is.
    """
    if not reads.size:
        return [each.graph for each in short]
    ends = _settled(reads, short, reference)
    names = {name for each in short for name in each.graph.known_names}
    names |= {each.name for each in _supported_guide(guide, reads)}
    known = [each for each in guide if each.name in names]
    graphs = []
    rebuilt = set()
    for locus in _find_loci(reads, ends, short, known):
        graph = _finish(locus, STRANDS[sign], reference, samples)
        graph.long_reads = _long_classes(graph, reads, ends, locus.reads)
        graph.starts &= POSITION_MASK
        graphs.append(graph)
        rebuilt |= {id(each) for each in locus.short}
    return graphs + [each.graph for each in short if id(each) not in rebuilt]
