"""Thinning pile-ups before mates are paired, so that the records held stay few at any depth.

If more than `cap` fragments of a file start in one window, about `cap` are kept and weigh more.
Both mates know that window and share a hash, so they are kept or dropped together.
"""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.jit import jit
from bayestx.core.seeds import GOLDEN_RATIO
from bayestx.graph.guided.pairing import (
    COLUMNS,
    CROWD,
    KEY,
    LEADS,
    MATE_START,
    MAX_MATE_DISTANCE,
    ORDINAL,
    START,
    WINDOW,
)

RECENT = 1 << (MAX_MATE_DISTANCE // WINDOW + 1).bit_length()  # windows that a mate can look back
NUMBER, FRAGMENTS, RECORDS = range(3)
LAST_ORDINAL, DROPPED = range(2)
LOT_BITS = 24
GOLDEN_STEP = round(GOLDEN_RATIO * 2**LOT_BITS)


class Census(NamedTuple):
    windows: (
        Int64s  # [RECENT, 3]: each one's NUMBER, and the FRAGMENTS and RECORDS that start in it
    )
    totals: Int64s  # [2]: the LAST_ORDINAL, and the fragments DROPPED


def new_census() -> Census:
    return Census(np.zeros((RECENT, 3), np.int64), np.zeros(2, np.int64))


@jit(allocates=False)
def thin(table: Int64s, fresh: int, census: Census, cap: int) -> int:
    """Count the records from `fresh` on, and move all that stay to the front; returns how many.

    Those of an unfinished window are judged again with the next batch, and only more strictly.
    """
    windows, totals = census
    low = fresh
    while 0 < low < len(table) and table[low - 1, START] // WINDOW == table[fresh, START] // WINDOW:
        low -= 1
    size = low
    while low < len(table):
        number = table[low, START] // WINDOW
        high = max(low, fresh)
        slot = number % RECENT
        if windows[slot, NUMBER] != number:
            windows[slot, NUMBER] = number
            windows[slot, FRAGMENTS] = windows[slot, RECORDS] = 0
        while high < len(table) and table[high, START] // WINDOW == number:
            windows[slot, FRAGMENTS] += table[high, LEADS]
            windows[slot, RECORDS] += 1
            if windows[slot, RECORDS] <= 2 * cap:  # about the records that will stay
                totals[LAST_ORDINAL] += 1
            table[high, ORDINAL] = totals[LAST_ORDINAL]
            if table[high, MATE_START] < 0:  # single reads may all have one name
                table[high, KEY] = windows[slot, FRAGMENTS] * GOLDEN_STEP
            high += 1
        for record in range(low, high):
            home = table[record, START if table[record, LEADS] else MATE_START] // WINDOW
            crowd = windows[home % RECENT, FRAGMENTS] * (windows[home % RECENT, NUMBER] == home)
            table[record, CROWD] = crowd
            if (table[record, KEY] & (1 << LOT_BITS) - 1) * crowd >= cap << LOT_BITS:
                totals[DROPPED] += table[record, LEADS]
                continue
            if size < record:
                for column in range(COLUMNS):
                    table[size, column] = table[record, column]
            size += 1
        low = high
    return size
