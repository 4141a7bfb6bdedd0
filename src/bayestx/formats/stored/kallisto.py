"""kallisto's folder: abundance.tsv, with bootstraps in abundance.h5 or in bs_abundance_N.tsv."""

from pathlib import Path

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.errors import DataError
from bayestx.formats.tables.delimited import read_table

TABLE = "abundance.tsv"
COLUMNS = ("target_id", "length", "eff_length", "est_counts")
REMEDY = "run kallisto quant again"


def read_abundance(path: Path) -> tuple[list[str], Int64s, Float64s, Float64s]:
    """The names, lengths, effective lengths and counts."""
    table = read_table(path, COLUMNS)
    names = table.column("target_id")
    lengths, effective_lengths, counts = numbers = [table.numbers(name) for name in COLUMNS[1:]]
    if not names or not (np.isfinite(numbers).all() and np.min(numbers) >= 0):
        raise DataError(f"{path} is empty, or has a number that is negative or missing; {REMEDY}")
    if len(set(names)) < len(names):
        raise DataError(f"{path} lists a transcript twice; give each its own name")
    return names, lengths.astype(np.int64), np.maximum(effective_lengths, 1.0), counts


def read_bootstraps(folder: Path, transcripts: int) -> Float64s:
    """[bootstraps, transcripts]"""
    source = folder / "abundance.h5"
    if source.exists():
        import h5py

        try:
            with h5py.File(source, "r") as stored:
                rows = [row[:] for row in stored.get("bootstrap", {}).values()]
        except (OSError, KeyError, TypeError, AttributeError):
            raise DataError(f"{source} is damaged; {REMEDY}") from None
    else:
        source = folder
        rows = [read_abundance(path)[3] for path in sorted(folder.glob("bs_abundance_*.tsv"))]
    if any(len(row) != transcripts or not np.all(row >= 0) for row in rows):
        raise DataError(f"{source} has bootstraps that do not fit {TABLE}; {REMEDY}")
    return np.array(rows, np.float64).reshape(-1, transcripts)
