"""Score differential-expression calls against the true changes."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.errors import DataError
from bayestx.evaluation.plots import draw_diagonal, figure
from bayestx.formats.outputs import METRICS_NAME, output_folder, write_summary
from bayestx.formats.tables.delimited import read_table, write_table
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.truth import Truth, read_truth

log = logging.getLogger("bayestx")

FINDABLE = 20  # true fragments, in all samples, that a change needs to count toward recall
CALL_QVALUE = 0.05
NOMINAL_RATES = (0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2)
STRATA = ("low", "medium", "high")  # thirds of the findable transcripts, by true fragments


@dataclass(frozen=True)
class Ranking:
    """The truth's transcripts, surest first. An untested one has a `qvalue` of infinity."""

    qvalue: Float64s
    strength: Float64s  # |log2fc|, which breaks ties
    right: Bools  # changed, in the direction that was reported
    changed: Bools
    fragments: Float64s

    def select(self, rows: Bools | Int64s) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def curve(self) -> dict[str, Float64s]:
        """One point for each threshold. Tied rows enter together, so their order cannot matter."""
        tied = (self.qvalue[1:] == self.qvalue[:-1]) & (self.strength[1:] == self.strength[:-1])
        ends = np.flatnonzero(np.append(~tied, True)[: len(self.qvalue)] & (self.qvalue < 1))
        findable = self.fragments >= FINDABLE

        def share(hits: Bools, among: Bools) -> Float64s:
            return np.cumsum(hits & among)[ends] / max(among.sum(), 1)

        return {
            "qvalue": self.qvalue[ends],
            "precision": np.cumsum(self.right)[ends] / (ends + 1),
            "recall": share(self.right, self.changed & findable),
            "false_positive_rate": share(~self.right, ~self.changed & findable),
        }

    def calls(self, nominal: float) -> dict[str, float]:
        right = self.right[self.qvalue <= nominal]
        observed = float((~right).mean()) if len(right) else 0.0
        return {"calls": len(right), "true_calls": int(right.sum()), "observed_fdr": observed}

    def metrics(self) -> dict[str, float | None]:
        curve = self.curve()
        findable = self.changed[self.fragments >= FINDABLE]
        recall = np.append(0, curve["recall"])
        rate = np.append(0, curve["false_positive_rate"])
        # Unranked transcripts are never found, so the curve runs level from its last point.
        area = np.trapezoid(recall, rate) + recall[-1] * (1 - rate[-1])
        precision = curve["precision"] @ np.diff(recall)
        return {
            "changed": int(findable.sum()),
            "average_precision": float(precision) if findable.any() else None,
            "roc_area": float(area) if 0 < findable.sum() < len(findable) else None,
            **self.calls(CALL_QVALUE),
        }


def evaluate_diffexpr(result: Path, truth: Path, output: Path) -> dict[str, Any]:
    """`result` has the columns transcript, log2fc and qvalue. A call of the wrong sign is false."""
    result, truth, output = Path(result), Path(truth), Path(output)
    ranking = _rank(result, read_truth(truth))
    findable = ranking.fragments[ranking.fragments >= FINDABLE]
    cuts = np.quantile(findable, (1 / 3, 2 / 3)) if len(findable) else np.full(2, FINDABLE)
    stratum = np.searchsorted(cuts, ranking.fragments)
    parts = {name: ranking.select(stratum == at) for at, name in enumerate(STRATA)}
    curves = {name: part.curve() for name, part in {"all": ranking, **parts}.items()}
    calls = [ranking.calls(nominal) for nominal in NOMINAL_RATES]
    rates = {"nominal_fdr": list(NOMINAL_RATES), **{k: [c[k] for c in calls] for k in calls[0]}}
    with output_folder(output, [result, truth]) as folder:
        stacked = {key: np.concatenate([c[key] for c in curves.values()]) for key in curves["all"]}
        labels = [name for name, curve in curves.items() for _ in curve["qvalue"]]
        write_table(folder / "curves.tsv", {"expression": labels, **stacked})
        write_table(folder / "fdr.tsv", rates)
        _plot(folder, curves, rates)
        facts = {
            **ranking.metrics(),
            "expression_cuts": cuts.tolist(),
            "by_expression": {name: part.metrics() for name, part in parts.items()},
        }
        log.info("%d of %d calls are true", facts["true_calls"], facts["calls"])
        return write_summary(folder / METRICS_NAME, "evaluate diffexpr", facts)


def _rank(path: Path, truth: Truth) -> Ranking:
    table = read_table(path, ["transcript", "log2fc", "qvalue"])
    names = table.column("transcript")
    qvalue = table.numbers("qvalue")
    log2fc = table.numbers("log2fc")
    seen: set[str] = set()
    for name, q, line in zip(names, qvalue, table.lines, strict=True):
        if name in seen:
            raise DataError(f"{path}, line {line}: {name!r} is listed twice; keep one row of it")
        if q < 0 or q > 1:
            raise DataError(f"{path}, line {line}: qvalue is {q}; write one from 0 to 1, or NA")
        seen.add(name)
    places = np.array(match_names(names, truth.transcripts), int)
    if not len(places):
        raise DataError(f"{path} lists no transcripts; give the transcripts.tsv of diffexpr")
    if (places < 0).any():
        raise DataError(
            f"{path}: the truth lacks {(places < 0).sum():,} of its transcripts, such as "
            f"{names[places.argmin()]!r}; quantify against the simulation's transcripts"
        )
    tested = ~np.isnan(qvalue) & ~np.isnan(log2fc)
    q = np.full(len(truth.transcripts), np.inf)
    q[places[tested]] = qvalue[tested]
    change = np.zeros(len(truth.transcripts))
    change[places[tested]] = log2fc[tested]
    right = np.sign(change) * truth.log2fc > 0
    ranking = Ranking(q, np.abs(change), right, truth.log2fc != 0, truth.total())
    return ranking.select(np.lexsort((-ranking.strength, q)))


def _plot(
    folder: Path, curves: dict[str, dict[str, Float64s]], rates: dict[str, list[float]]
) -> None:
    for name, title, x, y in (
        ("roc", "ROC, by expression", "false_positive_rate", "recall"),
        ("precision_recall", "Precision and recall, by expression", "recall", "precision"),
    ):
        with figure(folder / f"{name}.png", title, x.replace("_", " "), y) as axes:
            for label, curve in curves.items():
                axes.plot(curve[x], curve[y], label=label, linewidth=2 if label == "all" else 1)
            axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    with figure(folder / "fdr.png", "False discovery rate", "nominal", "observed") as axes:
        axes.plot(rates["nominal_fdr"], rates["observed_fdr"], marker="o")
        draw_diagonal(axes)
