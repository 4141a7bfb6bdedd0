"""Delimited tables as spreadsheets save them. Cells are text until a caller asks for numbers."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayestx.core.arrays import Float64s
from bayestx.core.errors import DataError
from bayestx.formats.streams import text_lines

DELIMITERS = "\t,;| "
HEADER_SEARCH_LINES = 100  # room for a title and notes above the header
MISSING_NUMBERS = {"NA": "nan"}
# What R, pandas, databases and spreadsheets write for no value. `na` and `nan` are fly genes.
PLACEHOLDERS = frozenset(
    ["", *"NA N/A n/a <NA> NaN NULL null None - -- --- . ? #N/A #NAME? #REF! #VALUE!".split()]
)
BLANK_OR_COMMENT = re.compile(r"((#|```)[^\t,;]*+)?[\s,;]*")
NEEDS_QUOTES = re.compile(r'^"|[\t\r\n]')
# Spreadsheets and web pages pad cells with more than ASCII's spaces.
PADDING = " \t\r\n\xa0\u200b\u202f\u3000\ufeff"


def column_key(name: str) -> str:
    """What is left of a column's name without its case, spaces and punctuation."""
    return re.sub(r"[\s_.#-]+", "", name).casefold()


@dataclass(frozen=True)
class Table:
    """`header` as typed, `rows` as wide as it, and each row's line number in `lines`."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]

    def _matches(self, name: str) -> list[int]:
        exact = [at for at, typed in enumerate(self.header) if typed == name]
        key = column_key(name)
        return exact or [at for at, typed in enumerate(self.header) if column_key(typed) == key]

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> list[str]:
        """A column's cells. Its name may differ from `name` in case, spaces and punctuation."""
        matches = self._matches(name)
        if len(matches) != 1:
            raise DataError(
                f"{self.path} has {len(matches) or 'no'} columns named {name!r} among "
                f"{', '.join(self.header[:20])}; give it exactly one"
            )
        return [row[matches[0]] for row in self.rows]

    def numbers(self, name: str) -> Float64s:
        """A column as float64, with NaN for `NA`."""
        values = np.empty(len(self.rows))
        for at, cell in enumerate(self.column(name)):
            try:
                values[at] = float(MISSING_NUMBERS.get(cell, cell))
            except ValueError:
                raise DataError(
                    f"{self.path}, line {self.lines[at]}: {name} is {cell!r}; "
                    "write a plain number such as 1234.5"
                ) from None
        return values


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, for finding a header; none if it cannot be split this way."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip(PADDING) for cell in cells]


def split_rows(
    path: Path, lines: Iterable[str], delimiter: str, skipped: int
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row that is neither blank nor a `#` comment."""
    # Padding after a closing quote is harmless, but the strict reader would refuse it.
    padded = re.compile(f'("[^"]*+")(?: +(?=[{delimiter.strip(" ")}\n]|$))?')
    trimmed = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = skipped + 1
    try:
        for row in reader:
            cells = [cell.strip(PADDING) for cell in row]
            if any(cells[1:]) or (cells and cells[0] and not cells[0].startswith(("#", "```"))):
                yield number, cells
            number = skipped + reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{path}, line {number}: {error}; close the cell's quotes, and double any inside it"
        ) from None


def guess_layout(head: Sequence[str]) -> tuple[int, str]:
    """Where a table of unknown columns begins, and its delimiter. A title has fewer cells."""
    used = [at for at, line in enumerate(head) if not BLANK_OR_COMMENT.fullmatch(line)]
    widths = {d: [sum(map(bool, split_line(head[at], d))) for at in used] for d in DELIMITERS}
    split = {d: sum(width > 1 for width in widths[d]) for d in DELIMITERS}
    delimiter = max(DELIMITERS[:-1], key=split.__getitem__)
    if 2 * split[delimiter] <= len(used) and split[" "] > split[delimiter]:
        delimiter = " "
    usual = sorted(widths[delimiter])[len(used) // 2] if used else 0
    least = min(usual, max(2, usual - 1))  # R leaves the heading of its row names empty
    wide = (at for at, width in zip(used, widths[delimiter], strict=True) if width >= least)
    return next(wide, 0), delimiter


def _find_header(path: Path, head: Sequence[str], required: Sequence[str]) -> tuple[int, str]:
    keys = {column_key(name) for name in required}
    start, guessed = guess_layout(head)
    for at, line in enumerate(head):
        # Spaces are tried only where the table seems to begin, or a title such as
        # "Sample sheet" would pass for a header.
        splits = {d: split_line(line, d) for d in DELIMITERS[:-1]}
        if guessed == " " and at == start:
            splits[" "] = split_line(line, " ")
        fitting = [d for d, cells in splits.items() if keys <= set(map(column_key, cells))]
        if fitting and (at >= start or sum(map(bool, splits[fitting[0]])) > 1):
            return at, max(fitting, key=lambda d: len(splits[d]))
    first = head[start].strip()[:80] if head else ""
    raise DataError(
        f"{path} has no header with {' and '.join(map(repr, required))} (it begins {first!r}); "
        "name the columns in its first row"
    )


def read_table(path: Path, required: Sequence[str] = ()) -> Table:
    """A CSV or TSV file. Its header is the first row that names all the `required` columns."""
    lines = text_lines(path)
    head = list(islice(lines, HEADER_SEARCH_LINES))
    start, delimiter = _find_header(path, head, required) if required else guess_layout(head)
    numbered = split_rows(path, chain(head[start:], lines), delimiter, start)
    _, header = next(numbered, (0, []))
    if not header:
        raise DataError(f"{path} is empty; give a table with a header row")
    table = Table(path, header, [], [])
    for number, cells in numbered:
        if len(cells) != len(header):
            if any(cells[len(header) :]):
                raise DataError(
                    f"{path}, line {number}: {len(cells)} cells under {len(header)} headings; "
                    f"name every column, and put quotes round a cell that holds {delimiter!r}"
                )
            cells = (cells + [""] * len(header))[: len(header)]
        if cells != header:  # tables joined with cat repeat it
            table.rows.append(cells)
            table.lines.append(number)
    return table


def _cell(value: Any, number_format: str) -> str:
    if isinstance(value, (float, np.floating)):
        return "NA" if value != value else format(value, number_format)
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if NEEDS_QUOTES.search(text) else text


def _cells(values: Sequence[Any] | NDArray[Any], number_format: str) -> list[str]:
    """`_cell` of each, but for a column of plain floats or plain text without a call for each."""
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    kinds = set(map(type, plain))
    if kinds == {float}:
        return ["NA" if value != value else format(value, number_format) for value in plain]
    if kinds == {int} or (kinds == {str} and not any(map(NEEDS_QUOTES.search, plain))):
        return list(map(str, plain))
    return [_cell(value, number_format) for value in plain]


def write_table(
    path: Path,
    columns: Mapping[str, Sequence[Any] | NDArray[Any]],
    formats: Mapping[str, str] | None = None,
    header: bool = True,
) -> None:
    """Write a TSV file. Floats take their column's entry in `formats`, or `.6g`; NaN is `NA`."""
    texts = [_cells(values, (formats or {}).get(name, ".6g")) for name, values in columns.items()]
    with open(path, "w", encoding="utf-8", newline="\n") as out:
        if header:
            out.write("\t".join(_cell(name, "") for name in columns) + "\n")
        out.writelines("\t".join(row) + "\n" for row in zip(*texts, strict=True))
