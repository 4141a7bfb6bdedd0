"""Tables of counts: featureCounts', htseq-count's, STAR's, or features by samples from anywhere."""

import logging
import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.errors import DataError
from bayestx.formats.streams import text_lines
from bayestx.formats.tables.delimited import (
    HEADER_SEARCH_LINES,
    column_key,
    guess_layout,
    split_rows,
)
from bayestx.formats.tables.sheet import Sample

log = logging.getLogger("bayestx")

STAR_TALLIES = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
STAR_COLUMNS = ("unstranded", "read 1 sense", "read 1 antisense")
HTSEQ_TALLY = re.compile(
    r"__\w+|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique"
)
STRANDED_SHARE = 0.8  # of the two strands' counts; an unstranded library has about half on each
# What aligners and counters append to a sample's name.
SUFFIX = re.compile(
    r"(?<=.)[._-]?(Aligned\.[\w.]*|ReadsPerGene[\w.]*)$|[._-](bam|sam|cram|gz|txt|tsv|csv|tab|out"
    r"|sorted|sort|markdup|dedup|counts?|htseq|featurecounts)$",
    re.IGNORECASE,
)
GENE_HEADING = re.compile(r"(ensembl|ens)?gene(s|id|name)?|(gene)?symbol")
NAME_HEADING = re.compile(r"(external)?gene(name|symbol)|(hgnc|mgi)?symbol")
THOUSANDS = re.compile(r"[1-9]\d{0,2}([, \xa0\u202f']\d{3})+")
DOTTED_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+|\d{1,3}")
TOTAL_ROWS = ("total", "totals", "sum", "grandtotal")


class CountTable(NamedTuple):
    features: list[str]
    counts: Float64s  # [features, samples]
    are_genes: bool
    gene_names: list[str] | None


class _File(NamedTuple):
    """`headings` name the cells after each row's first, which is its feature."""

    path: Path
    headings: list[str]
    rows: list[tuple[int, list[str]]]
    are_genes: bool


def _number(cell: str) -> float:
    plain = re.sub(r"\D", "", cell) if THOUSANDS.fullmatch(cell) else cell.replace(",", ".")
    try:
        return np.nan if "_" in plain else float(plain)
    except ValueError:
        return np.nan


def _column(file: _File, at: int) -> Float64s:
    cells = [cells[at + 1] if at + 1 < len(cells) else "" for _, cells in file.rows]
    dotted = next((row for row, cell in enumerate(cells) if "." in cell), None)
    if dotted is not None and all(map(DOTTED_THOUSANDS.fullmatch, cells)):
        raise DataError(
            f"{file.path}, line {file.rows[dotted][0]}: the point in {cells[dotted]!r} may part "
            "thousands or decimals; save the counts without grouping their digits"
        )
    values = np.array([float(cell) if cell.isdecimal() else _number(cell) for cell in cells])
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        row = int(bad.argmax())
        raise DataError(
            f"{file.path}, line {file.rows[row][0]}: the count of {file.headings[at]!r} is "
            f"{cells[row]!r}; give raw counts, with 0 for none"
        )
    return values


def _star_file(path: Path, rows: list[tuple[int, list[str]]]) -> _File:
    """With just the column that suits the library's strandedness."""
    rows = [row for row in rows if row[1][0] not in STAR_TALLIES]
    whole = _File(path, list(STAR_COLUMNS), rows, True)
    sense, antisense = (_column(whole, at).sum() for at in (1, 2))
    share = (sense + 1) / (sense + antisense + 2)
    chosen = 1 if share > STRANDED_SHARE else 2 if share < 1 - STRANDED_SHARE else 0
    log.info(
        "%s: using STAR's column for %s (%.0f%% of reads are sense)",
        *(path, STAR_COLUMNS[chosen], 100 * share),
    )
    return _File(path, [path.name], [(n, [c[0], c[chosen + 1]]) for n, c in rows], True)


def _read_file(path: Path, sample_keys: set[str]) -> _File:
    lines = text_lines(path)
    head = list(islice(lines, HEADER_SEARCH_LINES))
    start, delimiter = guess_layout(head)
    rows = list(split_rows(path, chain(head[start:], lines), delimiter, start))
    if len(rows) < 2 or len(rows[-1][1]) < 2:
        raise DataError(f"{path} is no table of counts; give features in rows, samples in columns")
    first = rows[0][1]
    if first[0] == STAR_TALLIES[0] and all(len(cells) == 4 for _, cells in rows):
        return _star_file(path, rows)
    counted = [row for row in rows if not HTSEQ_TALLY.fullmatch(row[1][0])]
    counted = [row for row in counted if row[1][0] not in STAR_TALLIES]
    is_htseq = len(counted) < len(rows)
    named = any(sample_keys.intersection(_keys(cell)) for cell in first[1:] if not cell.isdecimal())
    all_named = len(first) > 2 and all(column_key(cell) in sample_keys for cell in first[1:])
    if first[-1].isdecimal() and not named and not all_named:
        if len(first) > 3 or (len(first) == 3 and first[1].isdecimal()):
            raise DataError(
                f"{path} has no header, or none with the sheet's samples; add a first row that "
                "names each column's sample (htseq-count --with-header)"
            )
        return _File(path, [*[""] * (len(first) - 2), path.name], counted, is_htseq)
    data = [row for row in counted[1:] if row[1] != first]
    if data and column_key(data[-1][1][0]) in TOTAL_ROWS:
        log.warning("%s: the last row, %r, is left out as a sum", path, data.pop()[1][0])
    if data and len(data[0][1]) == len(first) + 1:  # R gives its row names no heading
        first = ["", *first]
    for number, cells in data:
        if any(cells[len(first) :]):
            raise DataError(
                f"{path}, line {number}: {len(cells)} cells under {len(first)} headings; "
                "name every column"
            )
    are_genes = is_htseq or bool(GENE_HEADING.fullmatch(column_key(first[0])))
    return _File(path, first[1:], data, are_genes)


def _keys(heading: str) -> list[str]:
    """The names that a heading or a path may stand for, the most exact first."""
    *folders, name = re.split(r"[/\\]", heading)
    names = [heading, name]
    while (shorter := SUFFIX.sub("", names[-1])) != names[-1]:
        names.append(shorter)
    names += [re.sub(r"^X(?=\d)", "", names[-1]), *folders[-1:]]  # R's names, STAR's folders
    return [column_key(name) for name in names]


def _find_column(sample: Sample, files: Sequence[_File]) -> tuple[_File, int]:
    columns = [(file, at) for file in files for at in range(len(file.headings))]
    found = [(file, at) for file, at in columns if file.headings[at] == sample.name]
    wanted = [column_key(sample.name), *(column_key(bam.name) for bam in sample.bams)]
    ranks = []
    for file, at in columns:
        keys = _keys(file.headings[at])
        if len(files) > 1 and at == len(file.headings) - 1:
            keys += _keys(str(file.path))
        ranks.append(min((keys.index(key) for key in wanted if key in keys), default=np.inf))
    if not found and min(ranks, default=np.inf) < np.inf:
        found = [column for column, rank in zip(columns, ranks, strict=True) if rank == min(ranks)]
    if len(found) != 1:
        shown = ", ".join(repr(file.headings[at]) for file, at in (found or columns)[:12])
        raise DataError(
            f"{files[0].path}{' and the other files' if files[1:] else ''}: sample "
            f"{sample.name!r} has {len(found) or 'no'} columns among {shown}; head one column, or "
            "name one file, as the sheet names the sample"
        )
    return found[0]


def _features(file: _File) -> dict[str, int]:
    rows: dict[str, int] = {}
    for row, (number, cells) in enumerate(file.rows):
        if not cells[0] or rows.setdefault(cells[0], row) != row:
            raise DataError(
                f"{file.path}, line {number}: the feature {cells[0]!r} is empty or listed twice; "
                "give each row its own name"
            )
    return rows


def count_files(paths: Path | Sequence[Path]) -> list[Path]:
    """A folder stands for its files."""
    files = []
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        own = sorted(p for p in path.iterdir() if p.is_file()) if path.is_dir() else [path]
        if not own:
            raise DataError(f"{path} holds no file; give the tables of counts")
        files += own
    return files


def read_counts(paths: Sequence[Path], samples: Sequence[Sample]) -> CountTable:
    """The samples' columns, from one table or from a file each."""
    sample_keys = {column_key(sample.name) for sample in samples}
    files = [_read_file(path, sample_keys) for path in paths]
    found = [_find_column(sample, files) for sample in samples]
    first = found[0][0]
    rows = {id(file): _features(file) for file in files}
    features = list(rows[id(first)])
    columns = []
    for file, at in found:
        own = rows[id(file)]
        if odd := own.keys() ^ rows[id(first)].keys():
            raise DataError(
                f"{file.path} and {first.path} list different features, such as {min(odd)!r}; "
                "count every sample against the same annotation"
            )
        columns.append(_column(file, at)[[own[name] for name in features]])
    named = [
        at for at, name in enumerate(first.headings) if NAME_HEADING.fullmatch(column_key(name))
    ]
    names = [cells[named[0] + 1] for _, cells in first.rows] if named else None
    return CountTable(features, np.column_stack(columns), first.are_genes, names)
