"""The .graphs file: splicing graphs with their fragment classes, from either front end."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Floats, Int8s, Int32s, Int64s, Ints
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_evidence import (
    EndEvidence,
    JunctionEvidence,
    neutral_ends,
    neutral_junctions,
)
from bayestx.formats.stored.records import Record, RecordReader

KIND = "graphs"
VERSION = 2
NO_PATH = -1
STRAND_SIGNS = {"+": 1, "-": -1, ".": 0}
MAX_FRAGMENT_LENGTH = 1000  # above any short-read library's; longer pairs count as noise
LARGEST = 1e39  # beyond any finite float32

ARRAY_TYPES = {
    "starts": (np.int64, 1),
    "lengths": (np.int64, 1),
    "sequence": (np.uint8, 1),
    "edges": (np.int32, 2),
    "edge_strands": (np.int8, 1),
    "steps": (np.float32, 2),
    "gc": (np.float32, 1),
    "classes": (np.int32, 2),
    "counts": (np.float32, 2),
    "intronic": (np.float32, 1),
}
STORED_NAMES = {"intronic": "strays"}  # as version 1 wrote it
OPTIONAL_ARRAYS = ("junction_evidence", "end_evidence")  # new in version 2


class LongClasses(NamedTuple):
    """A graph's long reads. A class is those with one path, strand and kind of ends."""

    paths: Paths  # [classes]
    censored: Int8s  # [classes, 2]: 1 if an artefact may have made the left, the right end
    strands: Int8s  # [classes]: +1, -1, or 0 if unknown
    counts: Float32s  # [classes, samples]
    sites: Float32s  # [segments, 2]: evidence (nats) of a pile of ends at the left, the right edge
    breaks: Float32s  # [2]: 5' and 3' truncations a base, which `enumerate` learns; zero before


@dataclass
class Graph:
    """An acyclic graph of segments, numbered so that every edge ascends.

    A class is (left path, right path, span), with the paths indexing `reads`. Where a fragment's
    whole route is known, the left path is that route and the right is NO_PATH. Otherwise its length
    on a transcript is `span` plus the distance from the start of the left path's first segment to
    the start of the right path's last.
    """

    name: str
    chrom: str  # empty for a de novo graph
    strand: str  # "+" or "-" if every transcript runs with or against the segment order, else "."
    starts: Int64s  # [segments] on the chromosome, or on the segments laid end to end
    lengths: Int64s  # [segments]
    sequence: Bytes  # the segments' bases end to end, or empty
    edges: Int32s  # [edges, 2], sorted
    edge_strands: Int8s  # [edges] +1, -1, or 0 when either strand may use the edge
    steps: Float32s  # [segments, 2] evidence (nats) that a transcript ends at the left, right edge
    gc: Float32s  # [segments] mean GC share of the fragments that start there, or -1 if unknown
    reads: Paths
    classes: Int32s  # [classes, 3]
    counts: Float32s  # [classes, samples]
    intronic: Float32s  # [samples] fragments in the graph's introns that fall on no segment
    known: Paths  # the guide's transcripts
    known_names: list[str] = field(default_factory=list)
    known_genes: list[str] = field(default_factory=list)  # their genes' names, if the guide has any
    long_reads: LongClasses | None = None  # if any lie on it; the classes above may then be none
    # [samples, 2, MAX_FRAGMENT_LENGTH + 1]; summed into the file's trailer, not stored by graph
    length_counts: Int32s | None = None
    junction_evidence: Float32s | None = None  # [fields, edges]; read it through `junctions`
    end_evidence: Float32s | None = None  # [fields, segments, 2]; read it through `ends`

    @property
    def junctions(self) -> JunctionEvidence:
        table = self.junction_evidence
        return JunctionEvidence(*(neutral_junctions(len(self.edges)) if table is None else table))

    @property
    def ends(self) -> EndEvidence:
        table = self.end_evidence
        return EndEvidence(*(neutral_ends(len(self.lengths)) if table is None else table))

    @property
    def guided(self) -> bool:
        return bool(self.chrom)


def paths_to_arrays(name: str, paths: Paths) -> dict[str, Ints]:
    return {f"{name}_offsets": paths.offsets, f"{name}_segments": paths.segments}


def graph_to_record(graph: Graph) -> Record:
    facts = {key: getattr(graph, key) for key in ("name", "chrom", "strand", "known_names")}
    if graph.known_genes:
        facts["known_genes"] = graph.known_genes
    arrays = {STORED_NAMES.get(key, key): getattr(graph, key) for key in ARRAY_TYPES}
    arrays |= {key: a for key in OPTIONAL_ARRAYS if (a := getattr(graph, key)) is not None}
    arrays |= paths_to_arrays("reads", graph.reads) | paths_to_arrays("known", graph.known)
    if graph.long_reads:
        arrays |= paths_to_arrays("long", graph.long_reads.paths)
        arrays |= {f"long_{key}": getattr(graph.long_reads, key) for key in LongClasses._fields[1:]}
    return Record(facts, arrays)


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(what)


def within(values: Ints | Floats, low: float, high: float) -> bool:
    return values.size == 0 or bool(values.min() >= low and values.max() < high)


@jit(allocates=False)
def _are_paths(offsets: Int64s, steps: Int32s, segments: int, empty: int) -> bool:
    """Whether all the steps are in paths that ascend, of which just the first `empty` have none."""
    if len(offsets) <= empty or offsets[0] != 0 or offsets[-1] != len(steps):
        return False
    for path in range(len(offsets) - 1):
        first, past = offsets[path], offsets[path + 1]
        before = -1
        if not first <= past <= len(steps) or (first == past) != (path < empty):
            return False
        for at in range(first, past):
            if not before < steps[at] < segments:
                return False
            before = steps[at]
    return True


@jit(allocates=False)
def _are_segments(starts: Int64s, lengths: Int64s, steps: Float32s, gc: Float32s) -> bool:
    end = 0
    for at in range(len(starts)):
        if not (end <= starts[at] < 2**40 and 0 < lengths[at] < 2**31 and -1 <= gc[at] < 1.01):
            return False
        if not (0 <= steps[at, 0] < np.inf and 0 <= steps[at, 1] < np.inf):
            return False
        end = starts[at] + lengths[at]
    return True


@jit(allocates=False)
def _are_edges(edges: Int32s, strands: Int8s, segments: int) -> bool:
    before = -1
    for at in range(len(edges)):
        source, target = edges[at, 0], edges[at, 1]
        key = source * segments + target
        if not (0 <= source < target < segments and key > before and -1 <= strands[at] <= 1):
            return False
        before = key
    return True


@jit(allocates=False)
def _are_classes(classes: Int32s, reads: int) -> bool:
    for at in range(len(classes)):
        if not (0 <= classes[at, 0] < reads and NO_PATH <= classes[at, 1] < reads):
            return False
    return True


@jit(allocates=False)
def _are_within(values: Float32s | Int8s, low: float, high: float) -> bool:
    """`within`, for the many small arrays of a graph. They must be flat."""
    sound = True
    for value in values:
        sound &= low <= value < high
    return sound


def _are_counts(values: Float32s) -> bool:
    return _are_within(values.ravel(), 0.0, np.inf)


def paths_from_record(record: Record, name: str, segments: int, empty: int = 0) -> Paths:
    """The first `empty` paths must have no segments, and all others some."""
    offsets, steps = record.arrays[f"{name}_offsets"], record.arrays[f"{name}_segments"]
    require(offsets.dtype == np.int64 and steps.dtype == np.int32, name)
    require(offsets.ndim == steps.ndim == 1 and _are_paths(offsets, steps, segments, empty), name)
    return Paths(offsets, steps)


def _long_classes_from_record(record: Record, segments: int, samples: int) -> LongClasses:
    paths = paths_from_record(record, "long", segments)
    long = LongClasses(paths, *(record.arrays[f"long_{key}"] for key in LongClasses._fields[1:]))
    for values, kind, shape, low, high in (
        (long.censored, np.int8, (paths.size, 2), 0.0, 2.0),
        (long.strands, np.int8, (paths.size,), -1.0, 2.0),
        (long.counts, np.float32, (paths.size, samples), 0.0, np.inf),
        (long.sites, np.float32, (segments, 2), 0.0, np.inf),
        (long.breaks, np.float32, (2,), 0.0, 1.0),
    ):
        require(values.dtype == kind and values.shape == shape, "long reads")
        require(paths.size and _are_within(values.ravel(), low, high), "long reads")
    return long


def _check_evidence(table: Float32s | None, shape: tuple[int, ...]) -> None:
    if table is not None:
        require(table.dtype == np.float32 and table.shape == shape, "evidence")
        require(_are_within(table.ravel(), -LARGEST, LARGEST), "evidence")


def graph_from_record(record: Record, samples: int) -> Graph:
    """Raises ValueError, KeyError or TypeError unless kernels can safely index with the result."""
    arrays: dict[str, Any] = {k: record.arrays[STORED_NAMES.get(k, k)] for k in ARRAY_TYPES}
    for key, (kind, dimensions) in ARRAY_TYPES.items():
        require(arrays[key].dtype == kind and arrays[key].ndim == dimensions, key)
    arrays |= {key: record.arrays.get(key) for key in OPTIONAL_ARRAYS}
    n = len(arrays["lengths"])
    facts = record.facts
    graph = Graph(
        str(facts["name"]),
        str(facts["chrom"]),
        str(facts["strand"]),
        reads=paths_from_record(record, "reads", n),
        known=paths_from_record(record, "known", n),
        known_names=[str(name) for name in facts["known_names"]],
        known_genes=[str(name) for name in facts.get("known_genes", ())],
        **arrays,
    )
    require(len(graph.starts) == len(graph.gc) == n > 0 and graph.steps.shape == (n, 2), "segments")
    require(_are_segments(graph.starts, graph.lengths, graph.steps, graph.gc), "segments")
    require(graph.strand in STRAND_SIGNS, "segments")
    if len(graph.sequence) or not graph.guided:
        require(len(graph.sequence) == graph.lengths.sum() and graph.sequence.max() < 5, "sequence")
    require(graph.edges.shape == (len(graph.edge_strands), 2), "edges")
    require(_are_edges(graph.edges, graph.edge_strands, n), "edges")
    require(graph.classes.shape[1] == 3, "classes")
    require(_are_classes(graph.classes, graph.reads.size), "classes")
    require(graph.counts.shape == (len(graph.classes), samples), "counts")
    require(_are_counts(graph.counts) and _are_counts(graph.intronic), "counts")
    require(len(graph.intronic) == samples and len(graph.known_names) == graph.known.size, "sizes")
    require(len(graph.known_genes) in (0, graph.known.size), "sizes")
    if "long_counts" in record.arrays:
        graph.long_reads = _long_classes_from_record(record, n, samples)
    _check_evidence(graph.junction_evidence, (len(JunctionEvidence._fields), len(graph.edges)))
    _check_evidence(graph.end_evidence, (len(EndEvidence._fields), n, 2))
    return graph


class GraphReader(RecordReader):
    """The header lists `samples` (name, condition). The trailer holds `length_counts`, and each
    sample's `strandedness`: rf, fr, none, stranded (in an unknown direction) or unknown, and
    whether it is `paired`.
    """

    def __init__(
        self, path: Path, kind: str = KIND, version: int = VERSION, made_by: str = "buildgraph"
    ) -> None:
        super().__init__(path, kind, version, made_by)
        try:
            self.samples = [str(sample["name"]) for sample in self.header["samples"]]
            conditions = [str(sample["condition"] or "all") for sample in self.header["samples"]]
            self.phenotypes = list(dict.fromkeys(conditions))
            self.phenotype_of = np.array([self.phenotypes.index(name) for name in conditions])
            # Known only once the graphs are built, and handed on to later files with the header.
            found = self.trailer.facts.get("strandedness", [])
            for sample, strandedness in zip(self.header["samples"], found, strict=False):
                sample["strandedness"] = strandedness
            self.strandedness = [
                str(s.get("strandedness", "unknown")) for s in self.header["samples"]
            ]
            paired = self.trailer.facts.get("paired", [True] * len(self.samples))
            self.paired = [bool(each) for each in paired]
            require(len(self.paired) == len(self.samples), "samples")
            self.guided = bool(self.header["guided"])
            self.has_sequence = bool(self.header["has_sequence"])
            self.has_guide = bool(self.header["has_guide"])
            if self.trailer.facts.get("has_long_reads"):
                self.header["has_long_reads"] = True
            self.has_long_reads = bool(self.header.get("has_long_reads"))
            self.graph_count = int(self.trailer.facts["graphs"])
            self.length_counts = self.trailer.arrays["length_counts"]
            shape = (len(self.samples), 2, MAX_FRAGMENT_LENGTH + 1)
            require(self.samples and self.length_counts.shape == shape, "shape")
            require(within(self.length_counts, 0, np.inf), "counts")
        except (KeyError, TypeError, ValueError):
            self.__exit__()
            raise self.damaged("its header or trailer is incomplete") from None

    def graph(self, record: Record) -> Graph:
        try:
            graph = graph_from_record(record, len(self.samples))
            require(graph.guided == self.guided, "kind")
            require(bool(len(graph.sequence)) == self.has_sequence, "sequence")
        except (KeyError, TypeError, ValueError) as error:
            raise self.damaged(f"graph {record.facts.get('name')} has bad {error}") from None
        return graph

    def graphs(self) -> Iterator[Graph]:
        return map(self.graph, self)
