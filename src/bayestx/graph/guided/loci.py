"""From a chunk of fragments to the graphs of its loci."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Floats, Int8s, Int64s
from bayestx.core.sorting import stable_order
from bayestx.formats.stored.graphs import Graph
from bayestx.graph.edges import components
from bayestx.graph.finish import NO_SEQUENCE, finish_graph
from bayestx.graph.guided import junctions as judge
from bayestx.graph.guided import locus_kernels as kernels
from bayestx.graph.guided.fragments import Fragments
from bayestx.graph.guided.guide import Known, guide_extents
from bayestx.graph.guided.islands import Coverage, fill_gaps, island_at, mate_gaps
from bayestx.graph.guided.line import MINUS, POSITION_BITS, POSITION_MASK
from bayestx.graph.guided.pairing import GC_SHARE, READ_STRAND, UNIQUE
from bayestx.graph.guided.valleys import cut_islands, find_valleys
from bayestx.graph.placements import Placements

MAX_MATE_LINK = 100_000  # a pair that spans more, with no junction to show for it, is a chimera
MIN_SPLICED_FRAGMENTS = 2
# Unspliced loci have no junction to vouch for them, so they must stand out from pre-mRNA, stray
# DNA, and the reads that a stranded library puts on the wrong strand.
MIN_UNSPLICED_FRAGMENTS = 8
MIN_UNSPLICED_LENGTH = 150
MIN_FOLD_OVER_INTRONS = 6.0
MAX_STRAND_LEAK = 0.05
MIN_KNOWN_INTRONS_SEEN = 0.5  # with fewer, the reads belong to another isoform


@dataclass
class Setting:
    reference: judge.Reference
    polarity: Int8s  # [samples]: +1 if read 1 is sense, -1 if antisense, 0 if unstranded
    motifs_known: bool

    @property
    def stranded(self) -> bool:
        return bool(self.polarity.all())


class PlacedGraph(NamedTuple):
    graph: Graph
    placements: Placements  # its short fragments, with which long reads have it built again


class Outline(NamedTuple):
    islands: Int64s  # [islands, 2]
    junctions: Int64s  # [junctions, 2], sorted
    strands: Int8s  # [junctions]
    known: list[Known]
    coverage: Coverage


def _supported_guide(
    guide: Sequence[Known], junctions: Int64s, coverage: Coverage, stranded: bool
) -> list[Known]:
    seen = set(map(tuple, junctions.tolist())) if guide else set()
    supported = []
    for known in guide:
        if stranded and known.strand < 0:
            known = known._replace(exons=known.exons + MINUS)
        if introns := known.introns:
            enough = sum(i in seen for i in introns) >= MIN_KNOWN_INTRONS_SEEN * len(introns)
        else:
            enough = coverage.overlapping(*known.exons.T)[0] >= MIN_UNSPLICED_FRAGMENTS
        if enough:
            supported.append(known)
    return supported


def _outline_of(fragments: Fragments, guide: Sequence[Known], setting: Setting) -> Outline:
    """Moves the fragments of a stranded library onto their strands' lines, in place."""
    offsets, blocks, evidence = fragments.offsets, fragments.blocks, fragments.evidence
    evidence[:, READ_STRAND] *= setting.polarity[fragments.sample]
    table, following = kernels.tally_junctions(offsets, blocks, evidence)
    strands = stated = judge.strands_without_library(table, setting.reference)
    junctions = table[:, :2].copy()
    if setting.stranded:
        strands = judge.strands_with_library(table, stated)
        kernels.separate_strands(offsets, blocks, evidence, following, strands)
        junctions[strands < 0] += MINUS
    coverage = Coverage(blocks)
    donors, acceptors = junctions.T
    depths = (
        coverage.overlapping(donors - 1, donors),
        coverage.overlapping(acceptors, acceptors + 1),
    )
    kept = judge.credible(table, stated, np.maximum(*depths), setting.motifs_known)
    kept &= np.minimum(*depths) > 0
    known = _supported_guide(guide, junctions, coverage, setting.stranded)
    rows = np.column_stack((junctions, strands))[kept]
    islands = coverage.islands()
    if known:
        introns = [(*intron, k.strand) for k in known for intron in k.introns]
        rows = np.concatenate((np.array(introns, np.int64).reshape(-1, 3), rows))
        islands = Coverage(np.concatenate([islands, *(k.exons for k in known)])).islands()
    rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
    rows = rows[np.diff(rows[:, :2], axis=0, prepend=-1).any(axis=1)]
    return Outline(islands, rows[:, :2], rows[:, 2].astype(np.int8), known, coverage)


def _components(islands: Int64s, junctions: Int64s, before: Int64s, after: Int64s) -> Int64s:
    left = np.concatenate((junctions[:, 0] - 1, before))
    right = np.concatenate((junctions[:, 1], after))
    return components(len(islands), island_at(islands, left), island_at(islands, right))


def _link_islands(outline: Outline, fragments: Fragments) -> tuple[Int64s, Int64s]:
    """The islands with their gaps filled and their valleys cut, and the component of each."""
    junctions, (pairs, before, after) = outline.junctions, mate_gaps(fragments)
    islands = fill_gaps(outline.islands, junctions, before, after)
    linking = (after - before <= MAX_MATE_LINK) & (fragments.evidence[pairs, UNIQUE] > 0)
    before, after = before[linking], after[linking]
    component = _components(islands, junctions, before, after)
    valleys = find_valleys(
        islands, component, junctions, guide_extents(outline.known), outline.coverage
    )
    if not len(valleys):
        return islands, component
    islands = cut_islands(islands, valleys)
    linking = valleys.searchsorted(before) == valleys.searchsorted(after)
    return islands, _components(islands, junctions, before[linking], after[linking])


def _choose_components(
    outline: Outline, islands: Int64s, component: Int64s, counts: Floats
) -> tuple[Bools, Int64s]:
    """Which components become graphs, and the spliced one in whose intron each other lies, or -1.

    A component is named by its first island, and `counts` has its fragments.
    """
    n = len(islands)
    length = np.bincount(component, islands[:, 1] - islands[:, 0], n)
    last = np.zeros(n, np.int64)
    last[component] = np.arange(n)
    spliced = np.zeros(n, bool)
    spliced[component[island_at(islands, outline.junctions[:, 1])]] = True
    spliced &= counts >= MIN_SPLICED_FRAGMENTS
    host = np.full(n, -1)
    for first in sorted(np.flatnonzero(spliced), key=counts.__getitem__):
        host[first : last[first]] = first
    host[spliced] = -1
    hosted = host >= 0
    intron_length = np.maximum(islands[last, 1] - islands[:, 0] - length, 1)
    # Capped, so that a real gene in an intron does not count as that intron's background.
    strays = np.bincount(host[hosted], np.minimum(counts[hosted], MIN_UNSPLICED_FRAGMENTS), n)
    background = np.where(hosted, (strays / intron_length)[host], 0)
    opposite = outline.coverage.overlapping(islands[:, 0] ^ MINUS, islands[:, 1] ^ MINUS)
    same = outline.coverage.overlapping(*islands.T)
    stands_out = (counts >= MIN_UNSPLICED_FRAGMENTS) & (length >= MIN_UNSPLICED_LENGTH)
    stands_out &= counts >= MIN_FOLD_OVER_INTRONS * background * length
    stands_out &= np.bincount(component, same - MAX_STRAND_LEAK * opposite, n) > 0
    return spliced | stands_out, host


def _segments_and_edges(
    islands: Int64s, junctions: Int64s, strands: Int8s
) -> tuple[Int64s, Int64s, Int8s]:
    starts = np.union1d(islands[:, 0], junctions[:, 1])
    ends = np.union1d(islands[:, 1], junctions[:, 0])
    inner = np.setdiff1d(junctions, islands)
    starts, ends = np.union1d(starts, inner), np.union1d(ends, inner)
    touching = np.flatnonzero(ends[:-1] == starts[1:])
    sources = np.concatenate((ends.searchsorted(junctions[:, 0]), touching))
    targets = np.concatenate((starts.searchsorted(junctions[:, 1]), touching + 1))
    strands = np.concatenate((strands, np.zeros(len(touching), np.int8)))
    return np.column_stack((starts, ends)), np.column_stack((sources, targets)), strands


def _grouped(labels: Int64s, wanted: Int64s) -> tuple[Int64s, list[slice]]:
    """An order that groups the labels, and where in it each wanted label lies."""
    order = stable_order(labels)
    ordered = labels[order]
    bounds = ordered.searchsorted(wanted).tolist(), ordered.searchsorted(wanted, "right").tolist()
    return order, list(map(slice, *bounds))


def _finish(
    segments: Int64s,
    edges: Int64s,
    strands: Int8s,
    placements: Placements,
    known: list[Known],
    setting: Setting,
) -> Graph:
    first, end = int(segments[0, 0]), int(segments[-1, 1])
    chrom = setting.reference.names[(first & ~MINUS) >> POSITION_BITS]
    strand = "." if not setting.stranded else "-" if first & MINUS else "+"
    sequence = NO_SEQUENCE
    if setting.reference.genome:
        pieces = Coverage(segments & ~MINUS).islands().tolist()
        sequence = np.concatenate([setting.reference.fetch(*piece) for piece in pieces])
    graph = finish_graph(
        f"{chrom}:{(first & POSITION_MASK) + 1}-{end & POSITION_MASK}{strand}",
        segments,
        edges,
        placements,
        samples=len(setting.polarity),
        strand=strand,
        sequence=sequence,
        chrom=chrom,
        edge_strands=strands,
        known=[(k.name, k.exons) for k in known],
    )
    graph.starts &= POSITION_MASK
    return graph


def graphs_of(fragments: Fragments, guide: Sequence[Known], setting: Setting) -> list[PlacedGraph]:
    """The chunk's graphs in order of position. Changes `fragments`."""
    if not fragments.size:
        return []
    outline = _outline_of(fragments, guide, setting)
    islands, component = _link_islands(outline, fragments)
    home = component[island_at(islands, fragments.blocks[fragments.offsets[:-1:2], 0])]
    counts = np.bincount(home, fragments.weight, len(islands))
    chosen, host = _choose_components(outline, islands, component, counts)
    wanted = np.flatnonzero(chosen)
    wanted = wanted[np.argsort(islands[wanted, 0] & ~MINUS, kind="stable")]

    samples = len(setting.polarity)
    stray = np.flatnonzero(~chosen[home] & (host[home] >= 0))
    strays = np.zeros((len(islands), samples), np.float32)
    np.add.at(strays, (host[home[stray]], fragments.sample[stray]), fragments.weight[stray])

    segments, edges, strands = _segments_and_edges(islands, outline.junctions, outline.strands)
    segment_home = component[island_at(islands, segments[:, 0])]
    segment_order, segment_groups = _grouped(segment_home, wanted)
    edge_order, edge_groups = _grouped(segment_home[edges[:, 0]], wanted)
    edges, strands = np.argsort(segment_order)[edges[edge_order]], strands[edge_order]
    order, groups = _grouped(home, wanted)
    fragments, segments = fragments.take(order), segments[segment_order]
    known_in: dict[int, list[Known]] = {}
    known_starts = np.array([known.exons[0, 0] for known in outline.known], np.int64)
    for known, first in zip(
        outline.known, component[island_at(islands, known_starts)], strict=True
    ):
        known_in.setdefault(first, []).append(known)

    graphs, gc = [], fragments.evidence[:, GC_SHARE].copy()
    for first, part, links, own in zip(wanted, segment_groups, edge_groups, groups, strict=True):
        offsets = fragments.offsets[2 * own.start : 2 * own.stop + 1]
        sample, weight = fragments.sample[own], fragments.weight[own]
        placed = Placements(offsets, fragments.blocks, sample, weight, gc[own])
        local = edges[links] - part.start
        graph = _finish(
            segments[part], local, strands[links], placed, known_in.get(int(first), []), setting
        )
        graph.strays = strays[first]
        graphs.append(PlacedGraph(graph, placed))
    return graphs
