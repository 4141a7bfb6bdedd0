"""The report's part on what changed: for each test, MA and volcano plots and a table's rows."""

from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from bayestx.core.arrays import Float64s
from bayestx.report.comparisons import Comparison, Tested
from bayestx.report.run_folder import RunFolder
from bayestx.report.svg import Chart, colour
from bayestx.report.tables import TableData, table_data

MOST_ROWS = 50_000  # a few megabytes a table
ROWS_IN_ALL = 150_000  # so that the file opens at once and can be mailed, with any number of tests
NAMED_POINTS = 300  # the surest calls, which show their name on hover
LEAST_QVALUE = 1e-30  # smaller ones would flatten the rest of a volcano
UNCHANGED = "#b4bac2"
DOWN = colour(0)
UP = colour(1)


@dataclass(frozen=True)
class Wording:
    title: str
    features: str
    calls: str
    amount: str
    effect: str


WORDING = {
    "genes": Wording("Genes", "genes", "genes changed", "mean fragments", "log2 fold change"),
    "transcripts": Wording(
        "Transcripts", "transcripts", "transcripts changed", "mean fragments", "log2 fold change"
    ),
    "usage": Wording(
        "Isoform usage", "isoforms", "shifts in usage", "mean share of the gene", "log2 odds ratio"
    ),
    "events": Wording(
        "Splicing events", "events", "splicing events changed", "mean inclusion", "difference"
    ),
}


@dataclass(frozen=True)
class Changes:
    """One level of one comparison. `up` and `down` are None for a test with no direction."""

    level: str
    words: Wording
    file: str
    tested: int
    called: int
    up: int | None
    down: int | None
    plots: list[Markup]
    table: TableData


def describe_changes(run: RunFolder) -> list[list[Changes]]:
    """By comparison, then by level."""
    sizes = [len(tested) for each in run.comparisons for tested in each.levels.values()]
    most_rows = _fair_share(sizes)
    name_of_gene = {run.gene_of(t): name for t, name in run.labels.gene_name.items()}
    return [
        [_describe(comparison, level, name_of_gene, most_rows) for level in comparison.levels]
        for comparison in run.comparisons
    ]


def _fair_share(sizes: list[int]) -> int:
    """The most rows of one table. Small tables leave what they do not need to the large ones."""
    left = ROWS_IN_ALL
    for at, size in enumerate(sorted(sizes)):
        share = left // (len(sizes) - at)
        if size > share:
            return min(share, MOST_ROWS)
        left -= size
    return MOST_ROWS


def _describe(
    comparison: Comparison, level: str, name_of_gene: dict[str, str], most_rows: int
) -> Changes:
    tested = comparison.levels[level]
    words = WORDING[level]
    texts = _text_columns(tested, name_of_gene)
    up = down = None
    plots = []
    if tested.change is not None:
        up = int((tested.called & (tested.change > 0)).sum())
        down = int(tested.called.sum()) - up
        if len(tested):
            rows = zip(*(cells[:NAMED_POINTS] for cells in texts.values()), strict=True)
            hover = [" · ".join(filter(None, row)) for row in rows]
            plots = _plots(comparison, level, tested.change, hover)
    table = table_data(texts, _number_columns(tested, words), most_rows)
    called = int(tested.called.sum())
    return Changes(level, words, tested.file, len(tested), called, up, down, plots, table)


def _text_columns(tested: Tested, name_of_gene: dict[str, str]) -> dict[str, list[str]]:
    own = tested.texts.get("gene_name", [""] * len(tested))
    names = [
        name_of_gene.get(gene, "") if name in ("", "NA") else name
        for gene, name in zip(tested.genes, own, strict=True)
    ]
    columns = {"Name": names} if any(names) else {}
    for name in ("gene", "transcript", "event"):
        if name in tested.texts:
            columns[name.capitalize()] = tested.texts[name]
    if "type" in tested.texts:
        columns["Type"] = [kind.replace("_", " ") for kind in tested.texts["type"]]
    return columns


def _levels_by_condition(tested: Tested) -> dict[str, Float64s]:
    return {n: v for n, v in tested.numbers.items() if n.startswith(("mean_", "inclusion_"))}


def _number_columns(tested: Tested, words: Wording) -> dict[str, Float64s]:
    """An interval stands beside P(up) only where both come from one posterior."""
    numbers = tested.numbers
    headings = {"confidence": "confidence"}
    headings |= {name: name.replace("_", " ", 1) for name in _levels_by_condition(tested)}
    headings |= {"log2fc": words.effect, "difference": words.effect, "log2fc_range": "log2 range"}
    if "log2fc_shrunk_low" in numbers:
        headings |= {"log2fc_shrunk": "shrunk", "log2fc_shrunk_low": "95% low"}
        headings |= {"log2fc_shrunk_high": "95% high", "pplr": "P(up)"}
    else:
        for effect in ("log2fc", "difference"):
            headings |= {f"{effect}_low": "95% low", f"{effect}_high": "95% high"}
    headings["qvalue"] = "q-value"
    return {
        heading: numbers[name]
        for name, heading in headings.items()
        if name in numbers and (name == "qvalue" or not np.isnan(numbers[name]).all())
    }


def _plots(comparison: Comparison, level: str, change: Float64s, hover: list[str]) -> list[Markup]:
    tested = comparison.levels[level]
    words = WORDING[level]
    height = -np.log10(np.maximum(tested.numbers["qvalue"], LEAST_QVALUE))
    both_ways = np.append(change, -change)
    volcano = Chart(words.effect, both_ways, "−log10 q-value", np.append(height, [0, 2]))
    charts = [(volcano, change, height)]
    if by_condition := _levels_by_condition(tested):
        pair = (comparison.test, comparison.reference)
        compared = [v for name, v in by_condition.items() if name.partition("_")[2] in pair]
        mean = np.nan_to_num(np.mean(compared or list(by_condition.values()), axis=0))
        log_x = level in ("genes", "transcripts")
        ma = Chart(words.amount, np.append(mean, 0), words.effect, both_ways, log_x)
        charts.insert(0, (ma, mean, change))
    called = tested.called
    for chart, x, y in charts:
        chart.cloud(x[~called], y[~called], UNCHANGED)
        for rows, shade in ((called & (change > 0), UP), (called & (change <= 0), DOWN)):
            chart.cloud(x[rows], y[rows], shade)
        for at in np.flatnonzero(called[:NAMED_POINTS]):
            chart.point(x[at], y[at], UP if change[at] > 0 else DOWN, 2.6, hover[at])
    return [chart.render() for chart, _, _ in charts]
