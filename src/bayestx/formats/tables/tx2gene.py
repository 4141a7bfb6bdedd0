"""Each transcript's gene: the one reader of --tx2gene, and the one rule for what it lacks."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.errors import DataError
from bayestx.formats.streams import text_lines
from bayestx.formats.tables.annotation import is_annotation, parse_annotation
from bayestx.formats.tables.delimited import (
    HEADER_SEARCH_LINES,
    PLACEHOLDERS,
    column_key,
    guess_layout,
    split_rows,
)
from bayestx.formats.tables.names import match_names, name_stem

log = logging.getLogger("bayestx")

TRANSCRIPT_HEADING = re.compile(
    r"(ensembl)?(transcript|tx|target|isoform)(stable)?(id|name)?(version)?"
)
GENE_ID_HEADING = re.compile(r"(ensembl|ens)?gene(stable)?(id)?(version)?")
GENE_NAME_HEADING = re.compile(r"(ensembl|ens|external)?gene(name|symbol)|(hgnc|mgi)?symbol")


@dataclass(frozen=True)
class GeneMap:
    """One entry for each transcript. `gene_names` and `confidence` are None if none has any.

    A missing gene name is empty, and a missing confidence NaN.
    """

    transcripts: Sequence[str]
    genes: list[str]
    gene_names: list[str] | None = None
    confidence: Float64s | None = None

    def columns(self) -> dict[str, Any]:
        """For `write_table`: a table that `read_gene_map` reads back."""
        columns: dict[str, Any] = {"transcript": self.transcripts, "gene": self.genes}
        if self.gene_names is not None:
            columns["gene_name"] = [name or "NA" for name in self.gene_names]
        if self.confidence is not None:
            columns["confidence"] = self.confidence
        return columns


class _Entry(NamedTuple):
    gene: str = ""
    gene_name: str = ""
    confidence: str = ""


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def read_gene_map(path: Path, transcripts: Sequence[str], source: Path | str) -> GeneMap:
    """The genes of `transcripts`, which come from `source`, by a table, a GTF or a GFF3.

    A file may cover more or fewer transcripts, but most of the shorter list must be in the other.
    """
    entries = _read_entries(path, transcripts)
    if not entries:
        raise DataError(f"{path} lists no transcripts; give a table of transcript and gene")
    rows = match_names(transcripts, list(entries))
    lacking = [name for name, row in zip(transcripts, rows, strict=True) if row < 0]
    if 2 * (len(transcripts) - len(lacking)) < min(len(transcripts), len(entries)):
        raise DataError(
            f"{path} lacks {len(lacking):,} of the {len(transcripts):,} transcripts in {source}, "
            f"such as {lacking[0]!r} (it has {next(iter(entries))!r}); give the table of the "
            "same annotation"
        )
    listed = list(entries.values())
    found = [listed[row] if row >= 0 else _Entry() for row in rows]
    names = ["" if entry.gene_name in PLACEHOLDERS else entry.gene_name for entry in found]
    return GeneMap(
        transcripts,
        genes_or_own(transcripts, [entry.gene for entry in found], path),
        names if any(names) else None,
        _confidence(path, [entry.confidence for entry in found]),
    )


def genes_or_own(transcripts: Sequence[str], genes: Sequence[str], source: Path) -> list[str]:
    """`genes`, in which a transcript that has none becomes a gene of its own."""
    without = [at for at, gene in enumerate(genes) if gene in PLACEHOLDERS]
    if without:
        written = sorted({genes[at] for at in without} - {""})
        log.warning(
            "%d transcripts, such as %r, have no gene in %s%s; each counts as a gene of its own",
            len(without),
            transcripts[without[0]],
            source,
            f" ({', '.join(map(repr, written))} is read as none)" if written else "",
        )
    filled = list(genes)
    for at in without:
        filled[at] = transcripts[at]
    return filled


def _confidence(path: Path, cells: list[str]) -> Float64s | None:
    if PLACEHOLDERS.issuperset(cells):
        return None
    try:
        return np.array(
            [np.nan if c in PLACEHOLDERS else float(c.replace(",", ".")) for c in cells]
        )
    except ValueError:
        log.warning("%s: the confidence column is left out, as it does not hold numbers", path)
        return None


def _read_entries(path: Path, transcripts: Sequence[str]) -> dict[str, _Entry]:
    lines = text_lines(path)
    head = list(islice(lines, HEADER_SEARCH_LINES))
    if is_annotation(head):
        return {
            t.name: _Entry(
                t.gene, t.attributes.get("gene_name", ""), t.attributes.get("confidence", "")
            )
            for t in parse_annotation(path, chain(head, lines))
        }
    start, delimiter = guess_layout(head)
    rows = [_Row(*row) for row in split_rows(path, chain(head[start:], lines), delimiter, start)]
    keys, rows = _take_headings(rows)
    if not rows:
        return {}
    width = max(len(row.cells) for row in rows)
    if width < 2:
        raise DataError(
            f"{path}, line {rows[0].line}: a transcript and its gene are needed, not "
            f"{rows[0].cells[0][:80]!r}; give a table of two columns"
        )
    transcript_at = _best_match(
        _headed(TRANSCRIPT_HEADING, keys) or range(width), rows, transcripts
    )
    names_at = _headed(GENE_NAME_HEADING, keys)
    gene_at = (_headed(GENE_ID_HEADING, keys) or names_at or _unheaded(rows, width, transcript_at))[
        0
    ]
    name_at = next((column for column in names_at if column != gene_at), None)
    confidence_at = keys.index("confidence") if "confidence" in keys else None

    entries: dict[str, _Entry] = {}
    for row in rows:
        transcript = row.cell(transcript_at)
        entry = _Entry(row.cell(gene_at), row.cell(name_at), row.cell(confidence_at))
        if transcript in PLACEHOLDERS and transcript not in transcripts:
            continue
        earlier = entries.setdefault(transcript, entry)
        if earlier.gene in PLACEHOLDERS:
            entries[transcript] = entry
        elif entry.gene != earlier.gene and entry.gene not in PLACEHOLDERS:
            raise DataError(
                f"{path}, line {row.line}: transcript {transcript!r} is in both "
                f"{earlier.gene!r} and {entry.gene!r}; give each one gene, and put transcripts "
                "first or head the columns 'transcript' and 'gene'"
            )
    return entries


def _headed(pattern: re.Pattern[str], keys: Sequence[str]) -> list[int]:
    return [column for column, key in enumerate(keys) if pattern.fullmatch(key)]


def _take_headings(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Each column's heading as a key, or none, and the rows of data."""
    for at, row in enumerate(rows[:HEADER_SEARCH_LINES]):
        keys = [column_key(cell) for cell in row.cells]
        has_gene = _headed(GENE_ID_HEADING, keys) or _headed(GENE_NAME_HEADING, keys)
        if has_gene and _headed(TRANSCRIPT_HEADING, keys):
            first = at if at < 2 else 0  # one row above is a title; more are a joined table
            data = [other for other in rows[first:] if other.cells != row.cells]
            if data and all(other.cell(len(keys)) for other in data):
                if not any(other.cell(len(keys) + 1) for other in data) and _numbered(data):
                    keys.insert(0, "")  # R's write.table gives its row names no heading
            return keys, data
    return [], rows


def _numbered(rows: Sequence[_Row]) -> bool:
    """Whether the first column is row names: numbers, or a copy of another column."""
    return all(row.cells[0].isdecimal() or row.cells[0] in row.cells[1:] for row in rows)


def _unheaded(rows: Sequence[_Row], width: int, transcript_at: int) -> list[int]:
    """The columns that may hold the genes, likeliest first."""
    columns = [column for column in range(width) if column != transcript_at]
    if transcript_at > 0 and len(columns) > 1 and _numbered(rows[1:]):
        return columns[1:]
    return columns


def _best_match(columns: Iterable[int], rows: Sequence[_Row], transcripts: Sequence[str]) -> int:
    """The first of the columns that holds most of the transcripts' names."""
    columns = list(columns)
    if len(columns) == 1:
        return columns[0]
    names = set(transcripts)
    stems = set(map(name_stem, names))

    def matches(column: int) -> tuple[int, int]:
        cells = {row.cell(column) for row in rows}
        return sum(name_stem(cell) in stems for cell in cells), len(cells & names)

    return max(columns, key=matches)
