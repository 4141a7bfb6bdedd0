"""The .graphs file: splicing graphs with their fragment classes, from either front end."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Bytes, Float32s, Float64s, Floats, Int8s, Int32s, Int64s, Ints
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import (
    NO_LONG_CLASSES,
    PARTS,
    GraphArrays,
    LongClasses,
    unsound_part,
)
from bayestx.formats.stored.graph_evidence import (
    EndEvidence,
    JunctionEvidence,
    neutral_ends,
    neutral_junctions,
)
from bayestx.formats.stored.records import Record, RecordReader

KIND = "graphs"
VERSION = 2
STRAND_SIGNS = {"+": 1, "-": -1, ".": 0}
MAX_FRAGMENT_LENGTH = 1000  # above any short-read library's; longer pairs count as noise

ARRAY_TYPES = {
    "starts": (np.dtype(np.int64), 1),
    "lengths": (np.dtype(np.int64), 1),
    "sequence": (np.dtype(np.uint8), 1),
    "edges": (np.dtype(np.int32), 2),
    "edge_strands": (np.dtype(np.int8), 1),
    "steps": (np.dtype(np.float32), 2),
    "gc": (np.dtype(np.float32), 1),
    "classes": (np.dtype(np.int32), 2),
    "counts": (np.dtype(np.float32), 2),
    "intronic": (np.dtype(np.float32), 1),
}
PATH_TYPES = (np.dtype(np.int64), np.dtype(np.int32), 1, 1)
JUNCTION_FIELDS, END_FIELDS = len(JunctionEvidence._fields), len(EndEvidence._fields)
STORED_NAMES = {"intronic": "strays"}  # as version 1 wrote it
OPTIONAL_ARRAYS = ("junction_evidence", "end_evidence")  # new in version 2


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
    junction_evidence: Float32s | None = None  # [fields of JunctionEvidence, edges]
    end_evidence: Float32s | None = None  # [fields of EndEvidence, segments, 2]

    @property
    def guided(self) -> bool:
        return bool(self.chrom)

    def fragments(self) -> Float64s:
        """[samples], long reads included."""
        short = self.counts.sum(axis=0, dtype=float)
        return short + self.long_reads.counts.sum(axis=0, dtype=float) if self.long_reads else short

    def arrays(self) -> GraphArrays:
        junctions, ends = self.junction_evidence, self.end_evidence
        return GraphArrays(
            self.starts,
            self.lengths,
            self.sequence,
            self.edges,
            self.edge_strands,
            self.steps,
            self.gc,
            self.reads,
            self.classes,
            self.counts,
            self.intronic,
            self.known,
            self.long_reads or NO_LONG_CLASSES,
            neutral_junctions(len(self.edges)) if junctions is None else junctions,
            neutral_ends(len(self.lengths)) if ends is None else ends,
            STRAND_SIGNS[self.strand],
            self.guided,
        )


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


def paths_from_record(record: Record, name: str) -> Paths:
    """Only their types are checked."""
    offsets, steps = record.arrays[f"{name}_offsets"], record.arrays[f"{name}_segments"]
    require((offsets.dtype, steps.dtype, offsets.ndim, steps.ndim) == PATH_TYPES, name)
    return Paths(offsets, steps)


def _long_classes_from_record(record: Record) -> LongClasses:
    arrays = [record.arrays[f"long_{key}"] for key in LongClasses._fields[1:]]
    models: Any = NO_LONG_CLASSES[1:]
    for found, model in zip(arrays, models, strict=True):
        require(found.dtype == model.dtype and found.ndim == model.ndim, "long reads")
    return LongClasses(paths_from_record(record, "long"), *arrays)


def graph_from_record(record: Record, samples: int) -> Graph:
    """Raises ValueError, KeyError or TypeError unless kernels can safely index with the result."""
    facts, stored = record.facts, record.arrays
    arrays: dict[str, Any] = {}
    for key, (kind, dimensions) in ARRAY_TYPES.items():
        array = arrays[key] = stored[STORED_NAMES.get(key, key)]
        if array.dtype != kind or array.ndim != dimensions:
            raise ValueError(key)
    shapes = (JUNCTION_FIELDS, len(arrays["edges"])), (END_FIELDS, len(arrays["lengths"]), 2)
    for key, shape in zip(OPTIONAL_ARRAYS, shapes, strict=True):
        if (table := stored.get(key)) is not None:
            require(table.dtype == np.float32 and table.shape == shape, "evidence")
            arrays[key] = table
    graph = Graph(
        str(facts["name"]),
        str(facts["chrom"]),
        str(facts["strand"]),
        reads=paths_from_record(record, "reads"),
        known=paths_from_record(record, "known"),
        known_names=list(map(str, facts["known_names"])),
        known_genes=list(map(str, facts.get("known_genes", ()))),
        long_reads=_long_classes_from_record(record) if "long_counts" in stored else None,
        **arrays,
    )
    require(graph.strand in STRAND_SIGNS, "segments")
    if fault := unsound_part(graph.arrays(), samples, graph.long_reads is not None):
        raise ValueError(PARTS[fault])
    known = len(graph.known_names)
    require(known == graph.known.size and len(graph.known_genes) in (0, known), "sizes")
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
