"""The rows of the page's searchable tables, and the table of all transcripts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.report.run_folder import RunFolder

CATALOGUE_ROWS = 30_000  # more than a tissue expresses at a useful depth
CATALOGUE_TEXTS = {
    "class_code": "Class",
    "reference_transcript": "Nearest known",
    "nmd": "NMD",
    "reason": "Why reported",
}


class TableData(TypedDict):
    """For the page's script. A row has `texts` cells of text, and then numbers.

    `gene` is the column whose cells may have a picture.
    """

    headings: list[str]
    texts: int
    gene: int
    rows: list[tuple[Any, ...]]


def table_data(
    texts: Mapping[str, Sequence[str]], numbers: Mapping[str, Float64s], most_rows: int
) -> TableData:
    columns: list[Sequence[Any]] = [cells[:most_rows] for cells in texts.values()]
    columns += [list(map(_rounded, values[:most_rows].tolist())) for values in numbers.values()]
    return {
        "headings": [*texts, *numbers],
        "texts": len(texts),
        "gene": list(texts).index("Gene" if "Gene" in texts else "Transcript"),
        "rows": list(zip(*columns, strict=True)),
    }


def _rounded(value: float) -> float | None:
    """To four digits, or to a whole number if that has more."""
    if not math.isfinite(value):
        return None
    return round(value) if abs(value) >= 1000 or value.is_integer() else float(f"{value:.4g}")


def catalogue(run: RunFolder) -> TableData | None:
    """What is known of each transcript, the most expressed first."""
    rows = np.argsort(-run.amounts, kind="stable")[:CATALOGUE_ROWS]
    names = [run.names[row] for row in rows.tolist()]
    if not names:
        return None

    def cells(label: str) -> list[str]:
        known = getattr(run.labels, label)
        return [known.get(name, "") for name in names]

    texts = {"Name": cells("gene_name"), "Gene": cells("gene"), "Transcript": names}
    texts |= {heading: cells(label) for label, heading in CATALOGUE_TEXTS.items()}
    numbers = {
        heading: np.array([float(cell or "nan") for cell in cells(label)])
        for label, heading in (("confidence", "confidence"), ("protein_length", "amino acids"))
    }
    for condition in run.conditions:
        own = [s.counts[rows] / s.size_factor for s in run.samples if s.condition == condition]
        numbers[f"mean {condition or 'fragments'}"] = np.mean(own, axis=0)
    return table_data(
        {heading: column for heading, column in texts.items() if any(column)},
        {heading: values for heading, values in numbers.items() if not np.isnan(values).all()},
        CATALOGUE_ROWS,
    )
