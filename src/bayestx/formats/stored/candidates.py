"""The .candidates file: each graph with its candidate transcripts, and the library's model."""

from dataclasses import asdict, astuple, dataclass, fields
from itertools import pairwise
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Float64s, Int64s, Ints
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import are_paths
from bayestx.formats.stored.graphs import (
    MAX_FRAGMENT_LENGTH,
    Graph,
    GraphReader,
    graph_to_record,
    paths_from_record,
    paths_to_arrays,
    require,
    within,
)
from bayestx.formats.stored.records import Record

KIND = "candidates"
VERSION = 2
PRE_MRNA = 0


@dataclass(frozen=True)
class LibraryParameters:
    """What `enumerate` learned of the library."""

    fragment_lengths: Float64s  # [MAX_FRAGMENT_LENGTH + 1], summing to one
    slope: float  # log of the coverage at the 3' end over that at the 5' end
    gc_slope: float  # log coverage is a parabola in the GC share, about one half
    gc_curvature: float
    dispersion: float  # the variance of log coverage that is left between typical segments
    noise: float  # the usual ratio of pre-mRNA to mRNA
    # The shares of fragments of which a single read leaves the 5' part unseen, and the 3' part.
    unseen_5p: float = 0.0
    unseen_3p: float = 0.0


@dataclass
class Candidates:
    """Path PRE_MRNA is empty: it stands for the unspliced locus. The others follow edges."""

    graph: Graph
    paths: Paths
    best: Int64s  # the candidates, pre-mRNA apart, that best explained the fragments
    capped: bool = False  # whether the search for them met a limit on its work


def library_to_record(library: LibraryParameters, graphs: int, length_counts: Ints) -> Record:
    facts = asdict(library)
    arrays = {"fragment_lengths": facts.pop("fragment_lengths"), "length_counts": length_counts}
    return Record({"graphs": graphs, **facts}, arrays)


def library_from_record(record: Record) -> LibraryParameters:
    names = (field.name for field in fields(LibraryParameters)[1:])
    rates = {name: float(record.facts[name]) for name in names if name in record.facts}
    return LibraryParameters(record.arrays["fragment_lengths"], **rates)


def candidates_to_record(candidates: Candidates) -> Record:
    record = graph_to_record(candidates.graph)
    record.arrays |= {**paths_to_arrays("paths", candidates.paths), "best": candidates.best}
    record.facts["capped"] = candidates.capped
    return record


class CandidateReader(GraphReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path, KIND, VERSION, "enumerate")
        try:
            self.library = library_from_record(self.trailer)
            lengths = self.library.fragment_lengths
            require(lengths.shape == (MAX_FRAGMENT_LENGTH + 1,) and lengths.dtype == float, "shape")
            require(within(lengths, 0, 2) and np.isclose(lengths.sum(), 1), "lengths")
            slope, gc_slope, gc_curvature, dispersion, noise, *unseen = astuple(self.library)[1:]
            require(within(np.abs([slope, gc_slope, gc_curvature]), 0, 100), "bias")
            require(within(np.array([dispersion, noise]), 1e-9, 1), "rates")
            require(within(np.array([*unseen, sum(unseen)]), 0, 1.001), "shares")
        except (KeyError, TypeError, ValueError):
            self.__exit__()
            raise self.damaged("its library model is incomplete") from None

    def candidates(self, record: Record) -> Candidates:
        graph = self.graph(record)
        try:
            paths = paths_from_record(record, "paths")
            require(are_paths(*paths, len(graph.lengths), 1), "paths")
            best = record.arrays["best"]
            require(best.dtype == np.int64 and best.ndim == 1, "best set")
            require(all(a < b for a, b in pairwise([0, *best.tolist(), paths.size])), "best set")
        except (KeyError, ValueError) as error:
            raise self.damaged(f"graph {graph.name} has bad {error}") from None
        return Candidates(graph, paths, best, bool(record.facts.get("capped")))
