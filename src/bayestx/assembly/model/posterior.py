"""What every model of `sample` is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.library import LibraryModel
from bayestx.assembly.model.locus import Locus, locus_of
from bayestx.assembly.model.prior import LocusModel
from bayestx.core.arrays import Float64s, Int8s, Int64s, UInt64s
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graphs import Graph


@dataclass
class Problem:
    graph: Graph
    library: LibraryModel
    paths: Paths  # the candidates; the first is the pre-mRNA, which is never reported
    best: Int64s  # the set that enumerate found best: a place to start
    phenotypes: Int64s  # [samples]: each sample's condition, numbered from 0
    random: UInt64s  # this graph's own stream

    @cached_property
    def locus(self) -> Locus:
        return locus_of(self.graph.arrays(), self.library.arrays)


@dataclass
class Posterior:
    """One row a candidate."""

    confidence: Float64s  # [candidates]
    counts: Float64s  # [candidates, samples]: expected fragments
    interval: Float64s  # [candidates, 2]: 95% for the fragments of all samples together
    effective_lengths: Float64s  # [candidates]
    by_phenotype: Float64s | None = None  # [candidates, phenotypes]: confidence in each
    converged: bool = True
    reasons: Int8s | None = None  # [candidates]: places in REASONS, if the model chooses a set


@dataclass(frozen=True)
class Model:
    infer: Callable[[Problem], Posterior]
    min_count: float = 0.0  # fragments that a reported transcript must have
    per_phenotype: bool = False
    takes_long_reads: bool = False


class Moments(NamedTuple):
    """[chains] each. The last three suppose that the chain is expressed."""

    leaders: Int64s  # the candidate that shows it
    log_odds: Float64s
    probability: Float64s
    abundance: Float64s
    fragments: Float64s
    variance: Float64s  # of the fragments


class Chains(NamedTuple):
    """The default model's posterior, summed over the candidates that differ only in outer ends."""

    model: LocusModel
    mix: Mixture
    moments: Moments
    chain_of: Int64s  # [candidates]: a candidate that stands for its chain
    mean_abundance: Float64s  # [candidates], zeros included
    effective_lengths: Float64s  # [candidates]
    converged: bool
