"""Lays a gene's isoforms on one line from their sequences alone, as exons lie on a genome."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from bayestx.formats.tables.annotation import Interval

SEED_LENGTH = 16  # shorter than nearly all exons, and too long to recur in a gene by chance


class _Match(NamedTuple):
    """Bases from `start` of the new isoform are those of these columns."""

    start: int
    columns: Sequence[int]


def exons_on_common_axis(sequences: Sequence[bytes]) -> list[tuple[Interval, ...]]:
    """Each sequence as ascending intervals, which two sequences share where their bases agree.

    Every base gets a column. Sequences are added in turn: a base takes the column of an earlier
    sequence's where it lies in an exact match that keeps the columns' order, and else a new one.
    """
    order: list[int] = []  # the columns, from left to right
    laid: list[tuple[bytes, list[int]]] = []
    for sequence in sequences:
        rank = {column: at for at, column in enumerate(order)}
        columns = _in_order(_exact_matches(sequence, laid), rank, len(sequence))
        order = _with_new_columns(order, rank, columns)
        laid.append((sequence, columns))
    rank = {column: at for at, column in enumerate(order)}
    return [_intervals([rank[column] for column in columns]) for _, columns in laid]


def _exact_matches(sequence: bytes, laid: Sequence[tuple[bytes, list[int]]]) -> list[_Match]:
    """From left to right, the longest match at each seed that no earlier match covers."""
    matches = []
    at = 0
    while at + SEED_LENGTH <= len(sequence):
        seed = sequence[at : at + SEED_LENGTH]
        best: Sequence[int] = ()
        for other, columns in laid:
            there = other.find(seed)
            while there >= 0:
                size = SEED_LENGTH
                most = min(len(sequence) - at, len(other) - there)
                while size < most and sequence[at + size] == other[there + size]:
                    size += 1
                if size > len(best):
                    best = columns[there : there + size]
                there = other.find(seed, there + size)
        if best:
            matches.append(_Match(at, best))
        at += len(best) or 1
    return matches


def _in_order(matches: Sequence[_Match], rank: dict[int, int], length: int) -> list[int]:
    """Each base's column, or -1: the longest ascending run of the matched bases, gaps allowed."""
    matched = [pair for match in matches for pair in enumerate(match.columns, match.start)]
    lowest_ends: list[int] = []  # of ascending runs of each length: the least last rank
    last_of_run: list[int] = []
    before = []
    for at, (_, column) in enumerate(matched):
        size = bisect_left(lowest_ends, rank[column])
        before.append(last_of_run[size - 1] if size else -1)
        lowest_ends[size : size + 1] = [rank[column]]
        last_of_run[size : size + 1] = [at]
    columns = [-1] * length
    at = last_of_run[-1] if matched else -1
    while at >= 0:
        base, column = matched[at]
        columns[base] = column
        at = before[at]
    return columns


def _with_new_columns(order: list[int], rank: dict[int, int], columns: list[int]) -> list[int]:
    """Give each unmatched base a column, in place, and return the order with these in it.

    They follow the matched base before them. Those that have none precede the first match.
    """
    first_match = next((rank[column] for column in columns if column >= 0), len(order))
    merged = order[:first_match]
    taken = first_match
    new_column = len(order)
    for base, column in enumerate(columns):
        if column >= 0:
            merged += order[taken : rank[column] + 1]
            taken = rank[column] + 1
        else:
            columns[base] = new_column
            merged.append(new_column)
            new_column += 1
    return merged + order[taken:]


def _intervals(positions: Sequence[int]) -> tuple[Interval, ...]:
    found: list[Interval] = []
    for position in positions:
        if found and found[-1][1] == position:
            found[-1] = (found[-1][0], position + 1)
        else:
            found.append((position, position + 1))
    return tuple(found)
