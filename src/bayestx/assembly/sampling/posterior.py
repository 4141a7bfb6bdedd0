"""What every model of `sample` is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

from bayestx.assembly.model.evidence import Locus
from bayestx.core.arrays import Array
from bayestx.core.ragged import Paths


@dataclass
class Problem:
    locus: Locus
    paths: Paths  # the candidates; the first is the pre-mRNA, which is never reported
    best: Array  # the set that enumerate found best: a place to start
    phenotypes: Array  # int64[samples]: each sample's condition, numbered from 0
    random: Array  # this graph's own stream


@dataclass
class Posterior:
    """One row a candidate."""

    confidence: Array  # [candidates]
    counts: Array  # [candidates, samples]: expected fragments
    interval: Array  # [candidates, 2]: 95% for the fragments of all samples together
    effective_lengths: Array  # [candidates]
    by_phenotype: Array | None = None  # [candidates, phenotypes]: confidence in each
    converged: bool = True


@dataclass(frozen=True)
class Model:
    infer: Callable[[Problem], Posterior]
    min_count: float = 0.0  # fragments that a reported transcript must have
    per_phenotype: bool = False
