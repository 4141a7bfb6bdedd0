"""From a sample sheet and a question to one design matrix for each comparison.

Every comparison is a difference of predicted log expression, in which the variables that it does
not name are held at their `typical` code. So no result depends on how the labels are coded.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.errors import DataError, UsageError
from bayestx.core.linear import least_squares, product
from bayestx.expression.variables import CONDITION, Term, Variable, find_column, read_terms
from bayestx.formats.tables.sheet import Sample

# A column of which the others leave less than this share repeats them, but for rounding.
RANK_TOLERANCE = 1e-7
LONGEST_NAME = 100  # of a comparison, which goes into file names

Pairs = Sequence[str] | Sequence[Sequence[str]]


@dataclass(frozen=True)
class Question:
    """The options of `diffexpr` that say what to compare. `contrast` is (B, A), or several such."""

    design: str | None = None
    contrast: Pairs | None = None
    all_pairs: bool = False
    test: Sequence[str] = ()
    covariates: Sequence[str] = ()

    @property
    def is_asked(self) -> bool:
        return any(vars(self).values())

    @property
    def pairs(self) -> list[Sequence[str]]:
        given = list(self.contrast or ())
        pairs = [given] if given and isinstance(given[0], str) else given
        if any(isinstance(pair, str) or len(pair) != 2 for pair in pairs):
            raise UsageError("--contrast needs two different conditions: B A, for B over A")
        return pairs  # type: ignore[return-value]


@dataclass(frozen=True)
class Design:
    """One comparison. `matrix` is float64[samples, terms], and its last `tested` terms are tested.

    `kind` is `contrast` (two groups), `effect` (one coefficient) or `any` (several at once).
    `conditions` names the groups of samples that the comparison's variables form, and `group` gives
    each sample's. `sides` lists the groups that are compared, a contrast's reference first.
    `nuisance` spans the terms of the other variables. The tested coefficient divided by `unit` is
    the effect of one unit of a measurement.
    """

    name: str
    title: str
    kind: str
    samples: list[str]
    conditions: list[str]
    group: Int64s
    sides: list[int]
    covariates: dict[str, str]
    matrix: Float64s
    nuisance: Float64s
    tested: int = 1
    unit: float = 1.0

    @property
    def reference(self) -> int:
        return self.sides[0]

    @property
    def test(self) -> int:
        return self.sides[-1]

    @property
    def residual_freedom(self) -> int:
        return int(self.matrix.shape[0] - self.matrix.shape[1])

    @property
    def compared(self) -> Bools:
        return np.isin(self.group, self.sides)

    def condition_means(self, values: Float64s) -> Float64s:
        """[features, samples] to [features, conditions]."""
        columns = [values[:, self.group == c].mean(axis=1) for c in range(len(self.conditions))]
        return np.column_stack(columns)


Cell = tuple[int, ...]  # a level of each of a comparison's variables
Setting = dict[str, Float64s]  # a code for each of them


class _Comparison(NamedTuple):
    """Each of `differences` is a signed sum of predictions. `cells` is empty to compare all."""

    name: str
    title: str
    variables: Term
    differences: list[list[tuple[int, Setting]]]
    cells: tuple[Cell, ...] = ()
    unit: float = 1.0


def build_design(
    samples: Sequence[Sample], contrast: Sequence[str] | None = None, covariates: Sequence[str] = ()
) -> Design:
    """`contrast` is (B, A) for B over A. The default is the second condition over the first."""
    return build_designs(samples, Question(contrast=contrast, covariates=covariates))[0]


def build_designs(samples: Sequence[Sample], question: Question) -> list[Design]:
    """The contrasts, then all pairs, then the terms. One that cannot be answered is an error."""
    if question.design is not None and question.covariates:
        raise UsageError("--covariates and --design do not go together; add them to the formula")
    terms, variables = read_terms(samples, question.design, question.covariates)
    model = _Model(samples, terms, variables)
    comparisons = [model.contrast(*map(model.find_cell, pair)) for pair in question.pairs]
    if question.all_pairs:
        comparisons += model.all_pairs()
    tests = [question.test] if isinstance(question.test, str) else question.test
    comparisons += [model.term(model.find_term(text)) for text in tests]
    distinct = {each.title: each for each in comparisons or [model.default()]}
    designs: list[Design] = []
    for comparison in distinct.values():
        design = model.design(comparison)
        # Some file systems ignore case.
        while design.name.lower() in (other.name.lower() for other in designs):
            design = replace(design, name=f"{design.name}_{len(designs) + 1}")
        designs.append(design)
    return designs


def designs_if_possible(samples: Sequence[Sample], question: Question) -> list[Design]:
    """None where the sheet allows no test and none was asked for."""
    sizes = Counter(sample.condition for sample in samples)
    unreplicated = None not in sizes and max(sizes.values()) == 1
    if not question.is_asked and (len(sizes) == 1 or unreplicated):
        return []
    return build_designs(samples, question)


@dataclass(frozen=True)
class _Model:
    samples: Sequence[Sample]
    terms: list[Term]
    variables: dict[str, Variable]

    def default(self) -> _Comparison:
        """The last interaction or else, as in DESeq2 and edgeR, the condition or the last term."""
        term = self.terms[-1]
        if len(term) == 1 and CONDITION in self.variables:
            term = (CONDITION,)
        if len(term) == 1 and self.variables[term[0]].kind == "categorical":
            return self.contrast({term[0]: 1}, {term[0]: 0})
        return self.term(term)

    def all_pairs(self) -> list[_Comparison]:
        """Of the conditions or, without them, of the groups that the last term forms."""
        term = (CONDITION,) if CONDITION in self.variables else self.terms[-1]
        if any(self.variables[name].kind == "numeric" for name in term):
            raise UsageError(f"--all-pairs needs groups, and {':'.join(term)!r} is a measurement")
        cells = [dict(zip(term, cell, strict=True)) for cell in sorted(set(self._cells(term)))]
        pairs = [self.contrast(b, a) for a, b in itertools.combinations(cells, 2)]
        return [*pairs, self.term(term)] if len(term) == 1 and len(cells) > 2 else pairs

    def find_term(self, text: str) -> Term:
        names = [text] if text in self.variables else text.replace("`", "").split(":")
        term = tuple(dict.fromkeys(find_column(self.samples, n.strip(), "--test") for n in names))
        if not any(set(term) <= set(known) for known in self.terms):
            known = ", ".join(":".join(each) for each in self.terms)
            raise UsageError(f"--test: the design has no term {text!r}; it has {known}")
        return term

    def find_cell(self, text: str) -> dict[str, int]:
        """The levels that `B`, or `strain=B,diet=fat`, names."""
        labelled = {n: v for n, v in self.variables.items() if v.kind == "categorical"}
        owners = [name for name, variable in labelled.items() if text in variable.levels]
        if CONDITION in owners or (len(owners) == 1 and CONDITION not in labelled):
            name = CONDITION if CONDITION in owners else owners[0]
            return {name: labelled[name].levels.index(text)}
        if "=" not in text:
            if CONDITION not in labelled:
                raise UsageError(f"--contrast: say which column holds {text!r}, as COLUMN={text}")
            known = ", ".join(map(repr, labelled[CONDITION].levels))
            raise UsageError(f"--contrast: the sheet has no condition {text!r}; it has {known}")
        cell = {}
        for part in re.split(r",(?=[^,]*=)", text):
            column, _, level = (each.strip() for each in part.partition("="))
            name = find_column(self.samples, column, "--contrast")
            if name not in labelled:
                raise UsageError(
                    f"--contrast: {name!r} is not among the design's columns of labels; add it to "
                    "--design, or for a measurement give it to --test"
                )
            if level not in labelled[name].levels:
                known = ", ".join(map(repr, labelled[name].levels))
                raise UsageError(f"--contrast: {name!r} has no value {level!r}; it has {known}")
            cell[name] = labelled[name].levels.index(level)
        return cell

    def contrast(self, test: Mapping[str, int], reference: Mapping[str, int]) -> _Comparison:
        if test == reference or set(test) != set(reference):
            raise UsageError(
                "--contrast needs two different conditions, or values of the same columns: B A, "
                "for B over A"
            )
        term = tuple(test)
        cells = tuple(tuple(side[name] for name in term) for side in (reference, test))
        first, second = (self._label(term, cell) for cell in cells)
        settings = [
            {name: np.eye(len(self.variables[name].levels))[side[name]] for name in term}
            for side in (reference, test)
        ]
        difference = [(-1, settings[0]), (1, settings[1])]
        title = f"{second!r} over {first!r}"
        return _Comparison(f"{second}_vs_{first}", title, term, [difference], cells)

    def term(self, term: Term) -> _Comparison:
        """Each level less the first; for an interaction, the differences of such differences."""
        variables = [self.variables[name] for name in term]
        if len(term) == 1 and variables[0].kind == "categorical" and len(variables[0].levels) == 2:
            return self.contrast({term[0]: 1}, {term[0]: 0})
        steps, unit = [], 1.0
        for variable in variables:
            if variable.kind == "numeric":
                # Two standard deviations make a slope as large as a contrast, as the priors expect.
                spread = float(variable.codes.std())
                steps.append([(variable.typical - spread, variable.typical + spread)])
                unit *= 2 * spread
            else:
                first, *others = np.eye(len(variable.levels))
                steps.append([(first, other) for other in others])
        differences = [
            [
                (
                    (-1) ** ends.count(0),
                    {name: step[end] for name, step, end in zip(term, chosen, ends, strict=True)},
                )
                for ends in itertools.product((0, 1), repeat=len(term))
            ]
            for chosen in itertools.product(*steps)
        ]
        text = ":".join(term)
        if len(differences) > 1:
            return _Comparison(f"any_{text}", f"any effect of {text}", term, differences, (), unit)
        steps_taken = (
            f"one unit of {v.name}" if v.kind == "numeric" else f"{v.label(1)} over {v.label(0)}"
            for v in variables
        )
        title = f"the effect of {text} ({', by '.join(steps_taken)})"
        return _Comparison(text, title, term, differences, (), unit)

    def design(self, comparison: _Comparison) -> Design:
        cell_of = self._cells(comparison.variables)
        cells = list(dict.fromkeys(cell_of))
        for cell in comparison.cells:
            if cell not in cells:
                label = self._label(comparison.variables, cell)
                raise UsageError(f"--contrast: no sample of the sheet has {label}")
        if comparison.cells and sum(cell in comparison.cells for cell in cell_of) == 2:
            first, second = (self._label(comparison.variables, c) for c in comparison.cells)
            raise DataError(
                f"conditions {second!r} and {first!r} have one sample each, so a change cannot be "
                "told from biological variation; add replicates"
            )
        null, tested = self._split(self.terms, comparison)
        covariates = {n: v.kind for n, v in self.variables.items() if n not in comparison.variables}
        if tested.shape[1] < self._freedom_alone(comparison) or not tested.shape[1]:
            raise self._confounded(comparison)
        matrix = np.hstack([null, tested])
        if matrix.shape[0] == matrix.shape[1]:
            raise DataError(
                f"the design's terms ({', '.join(map(':'.join, self.terms))}) use up all "
                f"{len(matrix)} samples, leaving none to measure variation; drop a covariate or "
                "add replicates"
            )
        others = [term for term in self.terms if covariates.keys() >= set(term)]
        kind = "any" if len(comparison.differences) > 1 else "effect"
        return Design(
            name=re.sub(r"[^A-Za-z0-9_.+-]|^[.-]", "_", comparison.name)[:LONGEST_NAME],
            title=comparison.title,
            kind="contrast" if comparison.cells else kind,
            samples=[sample.name for sample in self.samples],
            conditions=[self._label(comparison.variables, cell) for cell in cells],
            group=np.array([cells.index(cell) for cell in cell_of]),
            sides=[cells.index(cell) for cell in comparison.cells or cells],
            covariates=covariates,
            matrix=matrix,
            nuisance=_basis(self._rows(others)),
            tested=tested.shape[1],
            unit=comparison.unit,
        )

    def _cells(self, term: Term) -> list[Cell]:
        return list(zip(*(self.variables[name].level_of.tolist() for name in term), strict=True))

    def _label(self, term: Term, cell: Cell) -> str:
        return ",".join(self.variables[n].label(at) for n, at in zip(term, cell, strict=True))

    def _rows(self, terms: Sequence[Term], setting: Setting | None = None) -> Float64s:
        """The intercept and every term's columns: a row for each sample, or one for `setting`."""
        codes = {
            name: v.codes if setting is None else setting.get(name, v.typical)[None]
            for name, v in self.variables.items()
        }
        ones = np.ones((len(self.samples) if setting is None else 1, 1))
        scaled = {name: c / np.abs(self.variables[name].codes).max() for name, c in codes.items()}
        return np.hstack([ones, *(reduce(_interact, [scaled[n] for n in term]) for term in terms)])

    def _split(self, terms: Sequence[Term], comparison: _Comparison) -> tuple[Float64s, Float64s]:
        """A basis of the model in which the differences are zero, and a column for each of them.

        A difference that the samples cannot show gets no column.
        """
        rows = self._rows(terms)
        weights = np.vstack(
            [
                sum(sign * self._rows(terms, setting) for sign, setting in difference)
                for difference in comparison.differences
            ]
        )
        columns = product(rows, least_squares(weights.T, np.eye(weights.shape[1])).T)
        null = _basis(rows - product(columns, weights))
        kept: list[int] = []
        for at in range(columns.shape[1]):
            wider = np.hstack([null, columns[:, [*kept, at]] / (np.abs(columns[:, at]).max() or 1)])
            if _basis(wider).shape[1] == wider.shape[1]:
                kept.append(at)
        tested = columns[:, kept]
        return null, tested - product(null, product(null.T, tested)) / len(null)

    def _own_terms(self, comparison: _Comparison) -> list[Term]:
        own = (tuple(name for name in term if name in comparison.variables) for term in self.terms)
        return list(dict.fromkeys(filter(None, own)))

    def _freedom_alone(self, comparison: _Comparison) -> int:
        return int(self._split(self._own_terms(comparison), comparison)[1].shape[1])

    def _confounded(self, comparison: _Comparison) -> DataError:
        terms = self._own_terms(comparison)
        alone = self._freedom_alone(comparison)
        for term in self.terms:
            terms.append(term)
            if self._split(terms, comparison)[1].shape[1] < alone:
                return DataError(
                    f"covariate {':'.join(term)!r} is confounded with {comparison.title}, so "
                    "their effects cannot be told apart; drop it, or add samples that have both "
                    "conditions at one value"
                )
        return DataError(
            f"the samples cannot show {comparison.title}, as a combination of values has no "
            "sample; add such samples, or test the groups that there are with --contrast"
        )


def _interact(left: Float64s, right: Float64s) -> Float64s:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _basis(columns: Float64s) -> Float64s:
    """Orthogonal columns, each with a mean square of 1, that span `columns` of about that size."""
    samples = len(columns)
    basis = np.empty((samples, 0))
    for column in columns.T:
        for _ in range(2):
            column = column - product(basis, product(basis.T, column)) / samples
        length = math.sqrt(np.square(column).mean())
        if length > RANK_TOLERANCE:
            basis = np.column_stack([basis, column / length])
    return basis
