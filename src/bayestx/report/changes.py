"""The differential-expression part of the report: MA and volcano plots, and the table's rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from bayestx.core.arrays import Bools, Float64s
from bayestx.formats.tables.delimited import Table
from bayestx.report.run_folder import CALL_QVALUE, RunFolder
from bayestx.report.svg import Chart, colour

MOST_ROWS = 50_000  # a few megabytes a level, so that the file can still be mailed
NAMED_POINTS = 300  # the surest calls, which show their name on hover
LEAST_QVALUE = 1e-30  # smaller ones would flatten the rest of a volcano
UNCHANGED, DOWN, UP = "#b4bac2", colour(0), colour(1)
TITLES = {"genes": "Genes", "transcripts": "Transcripts", "usage": "Isoform usage"}
HEADINGS = {
    "log2fc": "log2 fold change",
    "log2fc_low": "95% low",
    "log2fc_high": "95% high",
    "pplr": "P(up)",
    "qvalue": "q-value",
}


@dataclass(frozen=True)
class Changes:
    """One level. `table` is for the page's script: headings, and rows of text and numbers."""

    level: str
    title: str
    tested: int
    up: int
    down: int
    ma: Markup | None
    volcano: Markup | None
    table: dict[str, Any]


def describe_changes(run: RunFolder) -> list[Changes]:
    return [_describe(run, level, table) for level, table in run.results.items()]


def _describe(run: RunFolder, level: str, table: Table) -> Changes:
    qvalue = table.numbers("qvalue")
    rows = np.argsort(qvalue, kind="stable")[: np.count_nonzero(~np.isnan(qvalue))]
    names = [name for name in ("transcript", "gene") if name in table.header]
    means = [name for name in table.header if name.startswith("mean_")]
    texts = [np.array(table.column(name), object)[rows] for name in names]
    numbers = {name: table.numbers(name)[rows] for name in [*means, *HEADINGS]}
    change, called = numbers["log2fc"], numbers["qvalue"] <= CALL_QVALUE

    plots: list[Markup | None] = [None, None]
    if len(rows):
        usage = level == "usage"
        mean = np.mean(
            [numbers[f"mean_{run.comparison[c]}"] for c in ("test", "reference")], axis=0
        )
        effect = "log2 odds ratio" if usage else "log2 fold change"
        amount = "mean share of the gene" if usage else "mean fragments"
        height = -np.log10(np.maximum(numbers["qvalue"], LEAST_QVALUE))
        both_ways = np.append(change, -change)
        ma = Chart(amount, np.append(mean, 0), effect, both_ways, log_x=not usage)
        volcano = Chart(effect, both_ways, "−log10 q-value", np.append(height, [0, 2]))
        hover = [" · ".join(row) for row in zip(*(t[:NAMED_POINTS] for t in texts), strict=True)]
        plots = [
            _scatter(ma, mean, change, change, called, hover),
            _scatter(volcano, change, height, change, called, hover),
        ]
    headings = [*(name.capitalize() for name in names), *(f"mean {m[5:]}" for m in means)]
    headings += HEADINGS.values()
    if level == "usage":
        headings[headings.index(HEADINGS["log2fc"])] = "log2 odds ratio"
    columns = [text[:MOST_ROWS].tolist() for text in texts]
    columns += [_rounded(values[:MOST_ROWS]) for values in numbers.values()]
    data = {"headings": headings, "names": len(names), "rows": list(zip(*columns, strict=True))}
    up, down = (int((called & side).sum()) for side in (change > 0, change <= 0))
    return Changes(level, TITLES[level], len(rows), up, down, plots[0], plots[1], data)


def _rounded(values: Float64s) -> list[float | None]:
    return [float(f"{value:.4g}") if value == value else None for value in values.tolist()]


def _scatter(
    chart: Chart, x: Float64s, y: Float64s, change: Float64s, called: Bools, hover: list[str]
) -> Markup:
    for rows, shade in (
        (~called, UNCHANGED),
        (called & (change > 0), UP),
        (called & (change <= 0), DOWN),
    ):
        chart.cloud(x[rows], y[rows], shade)
    for at in np.flatnonzero(called[:NAMED_POINTS]):
        chart.point(x[at], y[at], UP if change[at] > 0 else DOWN, 2.6, hover[at])
    return chart.render()
