"""From a chunk of fragments to the graphs of its loci."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Floats, Int8s, Int64s, sum_by
from bayestx.core.sorting import stable_order
from bayestx.formats.stored.graph_evidence import neutral_ends, neutral_junctions
from bayestx.formats.stored.graphs import Graph
from bayestx.graph.edges import components
from bayestx.graph.finish import NO_SEQUENCE, finish_graph
from bayestx.graph.guided import junctions as judge
from bayestx.graph.guided.evidence import add_evidence
from bayestx.graph.guided.fragments import Fragments
from bayestx.graph.guided.guide import Known, gene_names_of, guide_extents
from bayestx.graph.guided.islands import Coverage, fill_gaps, island_at, mate_gaps
from bayestx.graph.guided.junctions import Junctions
from bayestx.graph.guided.line import MINUS, POSITION_BITS, POSITION_MASK
from bayestx.graph.guided.pairing import GC_SHARE, READ_STRAND, TAG_STRAND, UNIQUE
from bayestx.graph.guided.splice_sites import Reference, SpliceModel
from bayestx.graph.guided.strands import separate_strands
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
    """What is known of the samples before their loci are read."""

    reference: Reference
    polarity: Int8s  # [samples]: +1 if read 1 is sense, -1 if antisense, 0 if unstranded
    tag_signs: Int8s  # [samples]: -1 where the aligner's strand tags are reversed
    paired: Bools  # [samples]
    oriented: bool  # false if the two strands can be told apart, but not named
    motifs_known: bool  # whether a junction without a strand has a non-canonical motif
    splice_model: SpliceModel | None

    @property
    def stranded(self) -> bool:
        return bool(self.polarity.any())


class PlacedGraph(NamedTuple):
    graph: Graph
    placements: Placements  # its short fragments, with which long reads have it built again


class Outline(NamedTuple):
    """Where a chunk's reads lie and splice."""

    islands: Int64s  # [islands, 2]
    junctions: Junctions  # sorted
    known: list[Known]
    coverage: Coverage
    covered: Int64s  # [2, n]: the starts and ends of the stretches that reads cover


class Component(NamedTuple):
    """What becomes one graph."""

    segments: Int64s  # [segments, 2]
    edges: Int64s  # [edges, 2]
    edge_strands: Int8s
    junction_evidence: Float32s  # [junctions, fields], in order of position
    placements: Placements
    fragment_evidence: Int8s  # [fragments, EVIDENCE_COLUMNS]
    known: list[Known]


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


def _guide_junctions(known: Sequence[Known], seen: Junctions, setting: Setting) -> Junctions:
    """The guide's introns, with the evidence of any reads that cross them."""
    strand_of = {intron: k.strand for k in known for intron in k.introns if intron[0] < intron[1]}
    introns = np.array(list(strand_of), np.int64).reshape(-1, 2)
    unread = judge.unread_junctions(introns, np.array(list(strand_of.values()), np.int8))
    if setting.reference.genome:
        judge.add_sequence_evidence(unread, setting.reference.flanks(introns), setting.splice_model)
    read = [row for row, (a, b) in enumerate(seen.introns.tolist()) if (a, b) in strand_of]
    return judge.merge_junctions(seen.take(np.array(read, np.int64)), unread)


def _outline_of(fragments: Fragments, guide: Sequence[Known], setting: Setting) -> Outline:
    """Moves the fragments of a stranded library onto their strands' lines, in place."""
    reference = setting.reference
    fragments.evidence[:, READ_STRAND] *= setting.polarity[fragments.sample]
    fragments.evidence[:, TAG_STRAND] *= setting.tag_signs[fragments.sample]
    table, following, flanks = judge.junctions_on_motifs(fragments, reference)
    stated = judge.stated_strands(table, flanks, reference)
    strands = judge.strands_with_library(table, stated) if setting.stranded else stated
    seen = judge.read_junctions(table, strands)
    if flanks is not None:
        judge.add_sequence_evidence(seen, flanks, setting.splice_model)
    if setting.stranded:
        separate_strands(fragments, following, strands)
        seen.introns[strands < 0] += MINUS
    coverage = Coverage(fragments.blocks)
    starts, ends = seen.introns.T
    depths = coverage.overlapping(starts - 1, starts), coverage.overlapping(ends, ends + 1)
    kept = judge.credible(table, (stated == 0) & setting.motifs_known, np.maximum(*depths))
    junctions = [seen.take(kept & (np.minimum(*depths) > 0))]
    islands = covered = coverage.islands()
    known = _supported_guide(guide, seen.introns, coverage, setting.stranded)
    if known:
        junctions.append(_guide_junctions(known, seen, setting))
        islands = Coverage(np.concatenate([islands, *(k.exons for k in known)])).islands()
    return Outline(islands, judge.merge_junctions(*junctions), known, coverage, covered.T.copy())


def _components(islands: Int64s, junctions: Int64s, before: Int64s, after: Int64s) -> Int64s:
    left = np.concatenate((junctions[:, 0] - 1, before))
    right = np.concatenate((junctions[:, 1], after))
    return components(len(islands), island_at(islands, left), island_at(islands, right))


def _link_islands(outline: Outline, fragments: Fragments) -> tuple[Int64s, Int64s]:
    """The islands with their gaps filled and their valleys cut, and the component of each."""
    junctions = outline.junctions.introns
    pairs, before, after = mate_gaps(fragments)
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
    spliced[component[island_at(islands, outline.junctions.introns[:, 1])]] = True
    spliced &= counts >= MIN_SPLICED_FRAGMENTS
    host = np.full(n, -1)
    for first in sorted(np.flatnonzero(spliced), key=counts.__getitem__):
        host[first : last[first]] = first
    host[spliced] = -1
    hosted = host >= 0
    intron_length = np.maximum(islands[last, 1] - islands[:, 0] - length, 1)
    # Capped, so that a real gene in an intron does not count as that intron's background.
    intronic = np.bincount(host[hosted], np.minimum(counts[hosted], MIN_UNSPLICED_FRAGMENTS), n)
    background = np.where(hosted, (intronic / intron_length)[host], 0)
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


def _strand_of(component: Component, setting: Setting) -> str:
    if not (setting.stranded and component.fragment_evidence[:, READ_STRAND].any()):
        return "."
    return "-" if component.segments[0, 0] & MINUS else "+"


def _finish(component: Component, covered: Int64s, setting: Setting) -> Graph:
    segments = component.segments
    first, end = int(segments[0, 0]), int(segments[-1, 1])
    chrom = setting.reference.names[(first & ~MINUS) >> POSITION_BITS]
    strand = _strand_of(component, setting)
    sequence = NO_SEQUENCE
    if setting.reference.genome:
        pieces = Coverage(segments & ~MINUS).islands().tolist()
        sequence = np.concatenate([setting.reference.fetch(*piece) for piece in pieces])
    graph = finish_graph(
        f"{chrom}:{(first & POSITION_MASK) + 1}-{end & POSITION_MASK}{strand}",
        segments,
        component.edges,
        component.placements,
        samples=len(setting.polarity),
        strand=strand if setting.oriented else ".",
        sequence=sequence,
        chrom=chrom,
        edge_strands=component.edge_strands * np.int8(setting.oriented),
        known=[(k.name, k.exons) for k in component.known],
    )
    graph.known_genes = gene_names_of(component.known)
    tables = neutral_junctions(len(graph.edges)), neutral_ends(len(graph.starts))
    add_evidence(
        (graph.starts, graph.lengths, graph.edges),
        component.placements,
        component.fragment_evidence,
        component.junction_evidence,
        covered,
        tables,
    )
    graph.junction_evidence, graph.end_evidence = tables
    graph.starts &= POSITION_MASK
    return graph


def _components_of(
    outline: Outline, labels: Int64s, wanted: Int64s, fragments: Fragments, setting: Setting
) -> Iterator[Component]:
    """The `wanted` components, given the `labels` of the outline's islands."""

    def label_at(positions: Int64s) -> Int64s:
        return labels[island_at(outline.islands, positions)]

    introns, strands, evidence = outline.junctions
    segments, edges, strands = _segments_and_edges(outline.islands, introns, strands)
    segment_labels = label_at(segments[:, 0])
    segment_order, segment_groups = _grouped(segment_labels, wanted)
    edge_order, edge_groups = _grouped(segment_labels[edges[:, 0]], wanted)
    junction_order, junction_groups = _grouped(label_at(introns[:, 1]), wanted)
    order, fragment_groups = _grouped(label_at(fragments.starts), wanted)
    segments = segments[segment_order]
    edges = np.argsort(segment_order)[edges[edge_order]]
    strands = strands[edge_order]
    evidence = np.ascontiguousarray(evidence.T[junction_order])
    fragments = fragments.take(order)
    gc = fragments.evidence[:, GC_SHARE].copy()
    # A lone mate has only a read's length, and repeats pair their reads by chance.
    measured = (fragments.offsets[1::2] < fragments.offsets[2::2]) | ~setting.paired[
        fragments.sample
    ]
    measured &= fragments.evidence[:, UNIQUE] > 0
    known_in: dict[int, list[Known]] = {}
    known_labels = label_at(guide_extents(outline.known)[:, 0]).tolist()
    for known, label in zip(outline.known, known_labels, strict=True):
        known_in.setdefault(label, []).append(known)

    for index, label in enumerate(wanted.tolist()):
        own = fragment_groups[index]
        placements = Placements(
            fragments.offsets[2 * own.start : 2 * own.stop + 1],
            fragments.blocks,
            fragments.sample[own],
            fragments.weight[own],
            gc[own],
            measured[own],
        )
        yield Component(
            segments[segment_groups[index]],
            edges[edge_groups[index]] - segment_groups[index].start,
            strands[edge_groups[index]],
            evidence[junction_groups[index]],
            placements,
            fragments.evidence[own],
            known_in.get(label, []),
        )


def graphs_of(fragments: Fragments, guide: Sequence[Known], setting: Setting) -> list[PlacedGraph]:
    """The chunk's graphs in order of position. Changes `fragments`."""
    if not fragments.size:
        return []
    outline = _outline_of(fragments, guide, setting)
    islands, labels = _link_islands(outline, fragments)
    outline = outline._replace(islands=islands)
    home = labels[island_at(islands, fragments.starts)]
    counts = sum_by(home, fragments.weight, len(islands))
    chosen, host = _choose_components(outline, islands, labels, counts)
    wanted = np.flatnonzero(chosen)
    wanted = wanted[np.argsort(islands[wanted, 0] & ~MINUS, kind="stable")]

    in_intron = np.flatnonzero(~chosen[home] & (host[home] >= 0))
    intronic = np.zeros((len(islands), len(setting.polarity)), np.float32)
    np.add.at(
        intronic, (host[home[in_intron]], fragments.sample[in_intron]), fragments.weight[in_intron]
    )

    graphs = []
    found = _components_of(outline, labels, wanted, fragments, setting)
    for component, label in zip(found, wanted, strict=True):
        graph = _finish(component, outline.covered, setting)
        graph.intronic = intronic[label]
        graphs.append(PlacedGraph(graph, component.placements))
    return graphs
