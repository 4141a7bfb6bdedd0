"""The terms of a design: a formula's, and the sheet's columns read as labels or measurements."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.errors import DataError, UsageError
from bayestx.formats.tables.delimited import column_key
from bayestx.formats.tables.sheet import Sample

CONDITION = "condition"
# Whole numbers that repeat this much label batches or patients; an age or a score repeats less.
MOST_DISTINCT_LABELS = 2 / 3
NO_NUMBER = ("na", "n/a", "nan", "<na>", "null", "#n/a", "#value!", "#div/0!", "#ref!", "#num!")
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
THOUSANDS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
WITH_UNIT = re.compile(r"([+-]?\d+[.,]\d+|[+-]?\d+) ?([^\d\s.,]+)")
# The only calls that a formula may hold. Formulaic would run others as Python, so it only parses.
READINGS = {"C": "categorical", "factor": "categorical", "numeric": "numeric"}
CALL = re.compile(r"(C|factor|numeric)\(`?([^`()]+)`?\)")

Term = tuple[str, ...]  # one variable, or those that interact


@dataclass(frozen=True)
class Variable:
    """A column of the sheet. `codes` is float64[samples, width]: its values, or a column a label.

    `level_of` gives each sample's place in `levels`. For a measurement, these are its two halves.
    """

    name: str
    kind: str
    levels: list[str]
    level_of: Int64s
    codes: Float64s

    @property
    def typical(self) -> Float64s:
        """The code that stands for it when a comparison does not name it."""
        if self.kind == "numeric":
            return self.codes.mean(axis=0)
        return np.full(len(self.levels), 1 / len(self.levels))

    def label(self, level: int) -> str:
        if self.name == CONDITION and self.kind == "categorical":
            return self.levels[level]
        return f"{self.name}{'' if self.kind == 'numeric' else '='}{self.levels[level]}"


def read_terms(
    samples: Sequence[Sample], formula: str | None, covariates: Sequence[str]
) -> tuple[list[Term], dict[str, Variable]]:
    """The terms of `formula`, or else the condition and the covariates, and their variables."""
    readings: dict[str, str] = {}
    if formula is None:
        names = [CONDITION, *(find_column(samples, name, "--covariates") for name in covariates)]
        terms: list[Term] = [(name,) for name in names]
    else:
        terms = []
        for factors in _parse(formula):
            names = [find_column(samples, name, "--design") for name, _ in factors]
            readings |= {name: kind for name, (_, kind) in zip(names, factors, strict=True) if kind}
            terms.append(tuple(dict.fromkeys(names)))
    used = dict.fromkeys(name for term in terms for name in term)
    variables = {name: _read_variable(samples, name, readings.get(name)) for name in used}
    return list(dict.fromkeys(terms)), variables


def _parse(formula: str) -> list[list[tuple[str, str]]]:
    """For each term, its factors' names and how they are to be read, if the formula says."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    example = "write the sheet's columns joined by +, * and :, as in '~ donor + dose * strain'"
    try:
        parsed = Formula(re.sub(r"\bas\.(?=\w+\()", "", formula))  # R's as.factor(x)
    except (FormulaicError, SyntaxError, ValueError, KeyError, RecursionError):
        parsed = None
    if not isinstance(parsed, SimpleFormula):
        raise UsageError(
            f"--design: cannot read {formula!r}; {example}, with nothing left of the ~, no random "
            "effects, and backticks round a name that holds a space"
        )
    terms = []
    for term in parsed:
        factors = []
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                factors.append((factor.expr, ""))
            elif call := CALL.fullmatch(factor.expr):
                factors.append((call[2], READINGS[call[1]]))
            elif factor.expr != "1":
                raise UsageError(
                    f"--design: {factor.expr!r} is not a column, factor(column) or "
                    "numeric(column); add the computed values to the sheet as a column"
                )
        if factors:
            terms.append(factors)
    if not terms:
        raise UsageError(f"--design: {formula!r} has no term; {example}")
    return terms


def find_column(samples: Sequence[Sample], name: str, option: str) -> str:
    """The sheet's name for a column. `name` may differ in case, spaces and punctuation."""
    columns = [CONDITION, *dict.fromkeys(key for sample in samples for key in sample.covariates)]
    alike = [column for column in columns if column_key(column) == column_key(name)]
    if name in columns or len(alike) == 1:
        return name if name in columns else alike[0]
    known = ", ".join(map(repr, columns[1:])) or "none"
    raise UsageError(f"{option}: the sheet has no covariate {name!r}; it has {known}")


def _read_variable(samples: Sequence[Sample], name: str, kind: str | None) -> Variable:
    if name == CONDITION:
        cells = [sample.condition or "" for sample in samples]
        kind = kind or "categorical"
        if "" in cells:
            blank = samples[cells.index("")].name
            raise DataError(f"sample {blank!r} has no condition; give it one in the sheet")
        if len(set(cells)) == 1:
            raise DataError("the sheet has only one condition; differential expression needs two")
    else:
        cells = [sample.covariates.get(name, "") for sample in samples]
    numbers = _numbers(cells)
    kind = kind or _guess_kind(cells, numbers)
    for sample, cell, number in zip(samples, cells, numbers, strict=True):
        if not cell or cell == "#N/A" or (kind == "numeric" and cell.lower() in NO_NUMBER):
            raise DataError(
                f"sample {sample.name!r} has no value for covariate {name!r} (its cell is "
                f"{cell!r}); fill it in or drop the covariate"
            )
        if kind == "numeric" and math.isnan(number):
            raise DataError(
                f"sample {sample.name!r} has {cell!r} for covariate {name!r}, which is otherwise "
                f"numbers; write a plain number such as 1234.5, or for labels give --design with "
                f"factor({name})"
            )
    if len(set(numbers if kind == "numeric" else cells)) == 1:
        raise DataError(f"covariate {name!r} is the same in every sample; drop it")
    if kind == "numeric":
        values = np.array(numbers)
        halves = [f"<={values.mean():.4g}", f">{values.mean():.4g}"]
        return Variable(name, kind, halves, (values > values.mean()).astype(int), values[:, None])
    levels = list(dict.fromkeys(cells))
    level_of = np.array([levels.index(cell) for cell in cells])
    return Variable(name, kind, levels, level_of, np.eye(len(levels))[level_of])


def _numbers(cells: list[str]) -> list[float]:
    """Each cell's value, or NaN. A comma is decimal unless every one could mark thousands."""
    with_comma = [cell for cell in cells if DECIMAL_COMMA.fullmatch(cell)]
    decimal_comma = not all(map(THOUSANDS_COMMA.fullmatch, with_comma))
    numbers = []
    for cell in cells:
        text = cell.replace(",", ".") if decimal_comma and cell in with_comma else cell
        try:
            number = math.nan if "_" in text else float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            number = math.nan
        numbers.append(number if math.isfinite(number) else math.nan)
    return numbers


def _guess_kind(cells: list[str], numbers: list[float]) -> str:
    """A column that is meant as numbers is numeric even if some cells are not, to name those."""
    plain = [cell for cell, number in zip(cells, numbers, strict=True) if not math.isnan(number)]
    if plain and any(cell.lower() in NO_NUMBER for cell in cells):
        return "numeric"
    repeated = len(set(cells)) <= MOST_DISTINCT_LABELS * len(cells)
    if len(plain) == len(cells):
        return "categorical" if repeated and all(map(str.isdecimal, cells)) else "numeric"
    if repeated:
        fractions = 2 * len(plain) > len(cells) and not all(map(str.isdecimal, plain))
        return "numeric" if fractions else "categorical"
    # As labels, nearly every sample would have its own.
    dressed = sum(bool(WITH_UNIT.fullmatch(c) or THOUSANDS_COMMA.fullmatch(c)) for c in cells)
    return "numeric" if 2 * (len(plain) + dressed) > len(cells) else "categorical"
