"""The tests that a run's folder holds: diffexpr's levels and splicing events, by comparison."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Bools, Float64s
from bayestx.core.errors import DataError
from bayestx.formats.outputs import SUMMARY_NAME
from bayestx.formats.tables.delimited import read_table

CALL_QVALUE = 0.05
LEVELS = ("genes", "transcripts", "usage", "events")
TEXT_COLUMNS = ("gene_name", "gene", "transcript", "event", "type", "chrom")
NUMBER_COLUMNS = ("confidence", "start", "end", "pplr", "qvalue")
NUMBER_PREFIXES = ("mean_", "inclusion_", "log2fc", "difference")


@dataclass(frozen=True)
class Tested:
    """One table's tested features, surest first. `file` is its path in the run's folder."""

    file: str
    texts: dict[str, list[str]]
    numbers: dict[str, Float64s]

    def __len__(self) -> int:
        return len(self.numbers["qvalue"])

    @property
    def called(self) -> Bools:
        return self.numbers["qvalue"] <= CALL_QVALUE

    @property
    def change(self) -> Float64s | None:
        """None for a test of any difference, which has no direction."""
        return self.numbers.get("log2fc", self.numbers.get("difference"))

    @property
    def genes(self) -> list[str]:
        return self.texts["gene" if "gene" in self.texts else "transcript"]

    def rows_of(self, transcripts: Iterable[str]) -> dict[str, int]:
        """The rows of those that were tested."""
        wanted = set(transcripts)
        return {name: row for row, name in enumerate(self.texts["transcript"]) if name in wanted}


@dataclass(frozen=True)
class Comparison:
    """`test` and `reference` are None where a term of a design was tested."""

    title: str
    test: str | None
    reference: str | None
    levels: dict[str, Tested]


def read_comparisons(
    folder: Path, diffexpr: dict[str, Any], events: dict[str, Any]
) -> list[Comparison]:
    """`diffexpr` and `events` are those stages' summaries, or empty."""
    if "levels" not in diffexpr and (folder / "diffexpr" / "transcripts.tsv").exists():
        raise DataError(
            f"{folder / 'diffexpr' / SUMMARY_NAME} is missing or damaged; run diffexpr again"
        )
    found: dict[str, Comparison] = {}
    for stage, summary in (("diffexpr", diffexpr), ("events", events)):
        for facts in _listed(summary):
            test = facts.get("test")
            reference = facts.get("reference")
            title = f"{test} compared with {reference}" if test and reference else facts["title"]
            levels = found.setdefault(title, Comparison(title, test, reference, {})).levels
            for level in LEVELS:
                if level in facts["tables"]:
                    levels[level] = _read_tested(folder, f"{stage}/{facts['tables'][level]}")
    return list(found.values())


def _listed(summary: dict[str, Any]) -> list[dict[str, Any]]:
    if "comparisons" in summary:
        return list(summary["comparisons"])
    if "levels" in summary:  # the first release made one comparison
        return [summary | {"tables": {level: f"{level}.tsv" for level in summary["levels"]}}]
    return []


def _read_tested(folder: Path, file: str) -> Tested:
    table = read_table(folder / file, ["qvalue"])
    qvalue = table.numbers("qvalue")
    rows = np.argsort(qvalue, kind="stable")[: np.count_nonzero(~np.isnan(qvalue))]
    texts = {}
    for name in TEXT_COLUMNS:
        if name in table.header:
            cells = table.column(name)
            # Interned, since every comparison repeats the same names.
            texts[name] = [sys.intern(cells[row]) for row in rows.tolist()]
    numbers = {
        name: table.numbers(name)[rows]
        for name in table.header
        if name in NUMBER_COLUMNS or name.startswith(NUMBER_PREFIXES)
    }
    return Tested(file, texts, numbers)
