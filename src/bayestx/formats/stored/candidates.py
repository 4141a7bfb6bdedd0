"""The .candidates file: each graph with its candidate transcripts, and the library's model."""

from dataclasses import asdict, astuple, dataclass, fields
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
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
VERSION = 1
PRE_MRNA = 0
GC_RANGE = (0.25, 0.8)
# Priming makes single bases' counts vary most, and that averages out over a segment. Of the
# dispersion of a segment of this length, the given share is such; the rest holds at any length.
TYPICAL_SEGMENT, CLUMPED_SHARE = 150, 0.6
CLUMPED_BASES = CLUMPED_SHARE * TYPICAL_SEGMENT  # over a segment's length, it gives that part


@jit
def gc_offset(gc: Array) -> Array:
    """From one half, within the range where a parabola holds. Unknown counts as the usual."""
    total, known = 0.0, 0
    for share in gc:
        if share >= 0:
            total, known = total + share, known + 1
    offsets = np.full(len(gc), total / known if known else 0.5)
    for at in range(len(gc)):
        share = float(gc[at]) if gc[at] >= 0 else offsets[at]
        offsets[at] = min(max(share, GC_RANGE[0]), GC_RANGE[1]) - 0.5
    return offsets


@dataclass(frozen=True)
class LibraryModel:
    """How the library turns a transcript into fragments."""

    fragment_lengths: Array  # float64[MAX_FRAGMENT_LENGTH + 1], summing to one
    slope: float  # log of the coverage at the 3' end over that at the 5' end
    gc_slope: float  # log coverage is a parabola in the GC share, about one half
    gc_curvature: float
    dispersion: float  # the variance of log coverage that is left between typical segments
    noise: float  # the usual ratio of pre-mRNA to mRNA

    def gc_bias(self, gc: Array) -> Array:
        offset = gc_offset(gc)
        return np.exp(offset * (self.gc_slope + offset * self.gc_curvature))

    @cached_property
    def peak(self) -> float:
        return float(self.fragment_lengths.max())

    @cached_property
    def density(self) -> Array:
        return self.fragment_lengths / self.peak

    @cached_property
    def room(self) -> Array:
        """The effective length of a transcript of each length."""
        return self.fragment_lengths.cumsum().cumsum()

    @cached_property
    def mean_length(self) -> float:
        return float(self.fragment_lengths @ np.arange(len(self.fragment_lengths)))


@dataclass
class Candidates:
    """Path PRE_MRNA is empty: it stands for the unspliced locus. The others follow edges."""

    graph: Graph
    paths: Paths
    best: Array  # int64: the candidates, pre-mRNA apart, that best explained the fragments
    capped: bool = False  # whether the search for them met a limit on its work


def library_to_record(library: LibraryModel, graphs: int, length_counts: Array) -> Record:
    facts = asdict(library)
    arrays = {"fragment_lengths": facts.pop("fragment_lengths"), "length_counts": length_counts}
    return Record({"graphs": graphs, **facts}, arrays)


def library_from_record(record: Record) -> LibraryModel:
    rates = (float(record.facts[field.name]) for field in fields(LibraryModel)[1:])
    return LibraryModel(record.arrays["fragment_lengths"], *rates)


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
            slope, gc_slope, gc_curvature, *rates = astuple(self.library)[1:]
            require(within(np.abs([slope, gc_slope, gc_curvature]), 0, 100), "bias")
            require(within(np.array(rates), 1e-9, 1), "rates")
        except (KeyError, TypeError, ValueError):
            self.__exit__()
            raise self.damaged("its library model is incomplete") from None

    def candidates(self, record: Record) -> Candidates:
        graph = self.graph(record)
        try:
            paths = paths_from_record(record, "paths", len(graph.lengths), empty=1)
            best = record.arrays["best"]
            require(best.dtype == np.int64 and best.ndim == 1, "best set")
            require(all(a < b for a, b in pairwise([0, *best.tolist(), paths.size])), "best set")
        except (KeyError, ValueError) as error:
            raise self.damaged(f"graph {graph.name} has bad {error}") from None
        return Candidates(graph, paths, best, bool(record.facts.get("capped")))
