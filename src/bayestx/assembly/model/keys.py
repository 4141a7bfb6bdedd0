"""Keys that identify sets, such as a path's segments or a set's members, and tables of them."""

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths


@jit(inline=True, internal=True, allocates=False)
def item_key(item: int) -> int:
    """A random-looking number. Sums of these identify sets, and can be added and subtracted."""
    key = (item + 1) * 0x2545F4914F6CDD1D
    key = (key ^ (key >> 29)) * 0x3F58476D1CE4E5B9
    return key ^ (key >> 32)


@jit(internal=True)
def new_key_table(least_slots: int) -> Int64s:
    """Zero marks an empty slot."""
    slots = 64
    while slots < least_slots:
        slots *= 2
    return np.zeros(slots, np.int64)


@jit(inline=True, internal=True, allocates=False)
def key_slot(table: Int64s, key: int) -> int:
    """Where a key is, or would go."""
    slot = (key >> 16) & (len(table) - 1)
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@jit(internal=True)
def path_keys(paths: Paths) -> Int64s:
    keys = np.zeros(len(paths.offsets) - 1, np.int64)
    for path in range(len(keys)):
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            keys[path] += item_key(paths.segments[step])
    return keys


@jit(internal=True)
def find_keys(keys: Int64s, among: Int64s) -> Int64s:
    """Where each of `keys` stands in `among`, or -1."""
    table = new_key_table(2 * len(among) + 1)
    owner = np.full(len(table), -1, np.int64)
    for at in range(len(among)):
        if among[at]:
            slot = key_slot(table, among[at])
            table[slot] = among[at]
            owner[slot] = at
    places = np.empty(len(keys), np.int64)
    for at in range(len(keys)):
        places[at] = owner[key_slot(table, keys[at])]
    return places
