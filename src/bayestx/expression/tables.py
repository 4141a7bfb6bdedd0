"""The table of one level's results."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.expression.design import Design
from bayestx.expression.experiment import Experiment
from bayestx.expression.results import Estimates
from bayestx.formats.tables.delimited import write_table

log = logging.getLogger("bayestx")

CALL_QVALUE = 0.05  # for the counts in the summary; the tables hold every q-value
# Each column, and the field of `Estimates` that it shows.
STATISTICS = {
    "log2fc": "effect",
    "log2fc_low": "low",
    "log2fc_high": "high",
    "log2fc_shrunk": "shrunk",
    "pplr": "pplr",
    "qvalue": "qvalue",
    "log2fc_shrunk_low": "shrunk_low",
    "log2fc_shrunk_high": "shrunk_high",
}


def statistics_of(
    found: Estimates | None, tested: Int64s, features: int, design: Design
) -> dict[str, Float64s]:
    """The columns of STATISTICS, with NaN for the features that were not `tested`."""
    columns = {name: np.full(features, np.nan) for name in STATISTICS}
    if found:
        for name, field in STATISTICS.items():
            unit = math.log(2) * design.unit if name.startswith("log2fc") else 1.0
            columns[name][tested] = getattr(found, field) / unit
    if design.kind == "any":  # it has a size, but no direction
        return {"log2fc_range": columns["log2fc"], "qvalue": columns["qvalue"]}
    return columns


def _labels(experiment: Experiment, level: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns that come before the numbers, and those after."""
    genes = experiment.genes
    if level == "genes" and genes:
        return {"gene": genes.names}, ({"gene_name": genes.symbols} if genes.symbols else {})
    before = {"gene" if level == "genes" else "transcript": experiment.transcripts}
    if genes:
        before["gene"] = [genes.names[at] for at in genes.index]
    return before, dict(experiment.labels)


def write_sorted(path: Path, columns: Mapping[str, Any], size: Float64s) -> None:
    """Surest first, then by `size`, and untested features last."""
    order = np.lexsort((-np.abs(size), columns["qvalue"]))
    formats = {name: ".4f" for name in columns if name.startswith(("log2fc", "confidence"))}
    arrays = {
        name: values if isinstance(values, np.ndarray) else np.array(values, object)
        for name, values in columns.items()
    }
    write_table(path, {name: values[order] for name, values in arrays.items()}, formats)


def write_level(
    path: Path,
    experiment: Experiment,
    means: Float64s,
    statistics: dict[str, Float64s],
    design: Design,
) -> None:
    before, after = _labels(experiment, path.stem)
    averages = {f"mean_{name}": means[:, c] for c, name in enumerate(design.conditions)}
    write_sorted(path, before | averages | statistics | after, next(iter(statistics.values())))


def tally(name: str, statistics: dict[str, Float64s]) -> dict[str, int]:
    qvalue = statistics["qvalue"]
    called = qvalue <= CALL_QVALUE
    untested = int(np.isnan(qvalue).sum())
    calls = {"different": int(called.sum())}
    if "log2fc" in statistics:
        up = statistics["log2fc"] > 0
        calls = {"up": int((called & up).sum()), "down": int((called & ~up).sum())}
    told = " and ".join(f"{count} {kind}" for kind, count in calls.items())
    log.info("%s: %d tested, %s at q <= %s", name, len(qvalue) - untested, told, CALL_QVALUE)
    return {"tested": len(qvalue) - untested, "untested": untested} | calls
