"""The truth table of a simulation: each transcript's gene, change and fragments in each sample."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayestx.core.arrays import Bools, Float64s
from bayestx.core.errors import DataError
from bayestx.formats.tables.delimited import Table, column_key, read_table, write_table

FIXED_COLUMNS = ("transcript", "gene", "log2fc", "exclusive")


@dataclass(frozen=True)
class Truth:
    transcripts: list[str]
    genes: list[str]
    log2fc: Float64s  # the second condition over the first
    exclusive: Bools  # absent from the condition where it is lower
    counts: dict[str, Float64s]

    def total(self, samples: Sequence[str] | None = None) -> Float64s:
        """Each transcript's fragments in these samples, or in all."""
        for name in samples or ():
            if name not in self.counts:
                known = ", ".join(self.counts)
                raise DataError(f"the truth table has no sample {name!r}; choose from {known}")
        return np.sum([self.counts[name] for name in dict.fromkeys(samples or self.counts)], axis=0)


def _finite(table: Table, name: str, least: float) -> Float64s:
    values = table.numbers(name)
    for at in np.flatnonzero(~(np.isfinite(values) & (values >= least))):
        raise DataError(
            f"{table.path}, line {table.lines[at]}: {name} is {table.column(name)[at]!r}; "
            f"write a finite number{', at least 0' if least == 0 else ''}"
        )
    return values


def read_truth(path: Path) -> Truth:
    """Any column beyond `FIXED_COLUMNS` is a sample. `transcript` and one sample suffice."""
    table = read_table(path, ["transcript"])
    names = table.column("transcript")
    samples = [name for name in table.header if name and column_key(name) not in FIXED_COLUMNS]
    if not names or not samples:
        raise DataError(
            f"{path} holds no counts; give it transcripts, and a column for each sample"
        )
    uses = Counter(names)
    for name, line in zip(names, table.lines, strict=True):
        if not name or uses[name] > 1:
            raise DataError(f"{path}, line {line}: {name!r} is no unique name; give each row one")
    log2fc, exclusive = (
        _finite(table, name, -np.inf) if name in table else np.zeros(len(names))
        for name in FIXED_COLUMNS[2:]
    )
    genes = table.column("gene") if "gene" in table else names
    counts = {sample: _finite(table, sample, 0) for sample in samples}
    return Truth(names, genes, log2fc, exclusive != 0, counts)


def write_truth(path: Path, truth: Truth) -> None:
    fixed = (truth.transcripts, truth.genes, truth.log2fc, truth.exclusive.astype(int))
    write_table(
        path, {**dict(zip(FIXED_COLUMNS, fixed, strict=True)), **truth.counts}, {"log2fc": ".3f"}
    )
