"""From a sample sheet to a design matrix, refusing designs that cannot answer the question."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.errors import DataError, UsageError
from bayestx.formats.tables.sheet import Sample

# Whole numbers that repeat this much label batches or patients; an age or a score repeats less.
MOST_DISTINCT_LABELS = 2 / 3
# Beyond this, rounding decides the fit: one column all but repeats the others.
RANK_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Design:
    """`matrix` is float64[samples, terms], and its last term is `test` against `reference`.

    `group` gives each sample's index in `conditions`, as do `test` and `reference`.
    """

    samples: list[str]
    conditions: list[str]
    group: Int64s
    test: int
    reference: int
    covariates: dict[str, str]
    matrix: Float64s

    @property
    def residual_freedom(self) -> int:
        return int(self.matrix.shape[0] - self.matrix.shape[1])

    @property
    def compared(self) -> Bools:
        return (self.group == self.test) | (self.group == self.reference)

    def condition_means(self, values: Float64s) -> Float64s:
        """[features, samples] to [features, conditions]."""
        columns = [values[:, self.group == c].mean(axis=1) for c in range(len(self.conditions))]
        return np.column_stack(columns)


def build_design(
    samples: Sequence[Sample],
    contrast: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
) -> Design:
    """`contrast` is (B, A) for B over A. The default is the second condition over the first."""
    for sample in samples:
        if not sample.condition:
            raise DataError(f"sample {sample.name!r} has no condition; give it one in the sheet")
    labels = [str(sample.condition) for sample in samples]
    conditions = list(dict.fromkeys(labels))
    test, reference = _choose_contrast(conditions, contrast)
    group = np.array([conditions.index(label) for label in labels])
    if np.isin(group, (test, reference)).sum() == 2:
        raise DataError(
            f"conditions {conditions[test]!r} and {conditions[reference]!r} have one sample each, "
            "so a change cannot be told from biological variation; add replicates"
        )
    others = [c for c in range(len(conditions)) if c not in (test, reference)]
    matrix = np.column_stack([np.ones(len(samples)), *(group == c for c in [*others, test])])
    kinds = {}
    for name in dict.fromkeys(covariates):
        kinds[name], columns = _encode(_covariate_values(samples, name))
        matrix = _add_covariate(matrix, columns, name)
    if matrix.shape[0] == matrix.shape[1]:
        raise DataError(
            f"the conditions and covariates ({', '.join(kinds)}) use up all {len(samples)} "
            "samples, leaving none to measure variation; drop a covariate or add replicates"
        )
    names = [sample.name for sample in samples]
    return Design(names, conditions, group, test, reference, kinds, matrix)


def _choose_contrast(conditions: list[str], contrast: Sequence[str] | None) -> tuple[int, int]:
    if len(conditions) < 2:
        raise DataError("the sheet has only one condition; differential expression needs two")
    if contrast is None:
        return 1, 0
    if len(contrast) != 2 or contrast[0] == contrast[1]:
        raise UsageError("--contrast needs two different conditions: B A, for B over A")
    for name in contrast:
        if name not in conditions:
            known = ", ".join(map(repr, conditions))
            raise UsageError(f"--contrast: the sheet has no condition {name!r}; it has {known}")
    return conditions.index(contrast[0]), conditions.index(contrast[1])


def _covariate_values(samples: Sequence[Sample], name: str) -> list[str]:
    if not any(name in sample.covariates for sample in samples):
        known = ", ".join(map(repr, samples[0].covariates)) or "none"
        raise UsageError(f"--covariates: the sheet has no covariate {name!r}; it has {known}")
    values = [sample.covariates.get(name, "") for sample in samples]
    measured = any(_is_number(value) for value in values)
    for sample, value in zip(samples, values, strict=True):
        if not value or (measured and value.lower() in ("na", "n/a", "nan")):
            raise DataError(
                f"sample {sample.name!r} has no value for covariate {name!r}; "
                "fill it in or drop the covariate"
            )
    if len(set(values)) == 1:
        raise DataError(f"covariate {name!r} is the same in every sample; drop it")
    return values


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _encode(values: list[str]) -> tuple[str, list[Float64s]]:
    levels = list(dict.fromkeys(values))
    repeated = len(levels) <= MOST_DISTINCT_LABELS * len(values)
    if all(map(_is_number, values)) and not (repeated and all(map(str.isdecimal, values))):
        numbers = np.array([float(value) for value in values])
        return "numeric", [(numbers - numbers.mean()) / (numbers.std() or 1.0)]
    return "categorical", [np.array([value == level for value in values]) for level in levels[1:]]


def _add_covariate(matrix: Float64s, columns: list[Float64s], name: str) -> Float64s:
    """A column that the other terms imply (a patient's batch) is skipped, as it adds nothing."""
    for column in columns:
        wider = np.column_stack([matrix[:, :-1], column, matrix[:, -1]])
        if _independent(wider):
            matrix = wider
        elif _independent(wider[:, :-1]):
            raise DataError(
                f"covariate {name!r} is confounded with the conditions, so their effects cannot "
                "be told apart; drop it, or add samples that have both conditions at one value"
            )
    return matrix


def _independent(matrix: Float64s) -> bool:
    return bool(np.linalg.matrix_rank(matrix, tol=RANK_TOLERANCE) == matrix.shape[1])
