"""Moves between sets of candidates, and the greedy climb that uses them.

A move is four candidates or NONE: the first two leave the set and the last two join it.
"""

import numpy as np

from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture, Scratch, first_guess, fit_set
from bayestx.core.arrays import Array
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

NONE = -1
MIN_LIKENESS = 0.25  # shared bases over all bases; less alike, and one cannot stand for the other
MIN_GAIN = 0.1  # nats; above the error of a fit, so that a climb cannot cycle
SLOTS_PER_PATH = 16  # nearly every look-up fails, and does so soonest in a sparse table
HOPELESS = 7.0  # nats below the present set: a chance of one in a thousand


@jit(inline=True, internal=True, allocates=False)
def item_key(item: int) -> int:
    """A random-looking number. Sums of these identify sets, and can be added and subtracted."""
    key = (item + 1) * 0x2545F4914F6CDD1D
    key = (key ^ (key >> 29)) * 0x3F58476D1CE4E5B9
    return key ^ (key >> 32)


@jit(inline=True, internal=True, allocates=False)
def key_slot(keys: Array, key: int) -> int:
    """Where a key is or would go in a table that has zero for empty and a power-of-two size."""
    slot = (key >> 16) & (len(keys) - 1)
    while keys[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & (len(keys) - 1)
    return slot


@jit(inline=True, internal=True, allocates=False)
def _put(moves: Array, count: int, a: int, b: int, c: int, d: int) -> int:
    if count == len(moves):
        return count
    moves[count, 0], moves[count, 1], moves[count, 2], moves[count, 3] = a, b, c, d
    return count + 1


@jit
def list_moves(paths: Paths, lengths: Array, anchors: Array, rivals: int, limit: int) -> Array:
    """Up to `limit` moves: every addition, and the exchanges that take `anchors` out.

    Each candidate is swapped with its `rivals` most alike anchors. Two anchors are exchanged for
    any two candidates that use the same segments between them, or for one of those two.
    """
    offsets, segments, size = paths.offsets, paths.segments, len(paths.offsets) - 1
    moves, count = np.empty((limit, 4), np.int64), 0
    slots = 64
    while slots < SLOTS_PER_PATH * size:
        slots *= 2
    table, owner = np.zeros(slots, np.int64), np.empty(slots, np.int64)
    keys, bases = np.zeros(size, np.int64), np.zeros(size, np.int64)
    for path in range(1, size):
        for step in range(offsets[path], offsets[path + 1]):
            keys[path] += item_key(segments[step])
            bases[path] += lengths[segments[step]]
        slot = key_slot(table, keys[path])
        table[slot], owner[slot] = keys[path], path
        count = _put(moves, count, NONE, NONE, path, NONE)
    held = np.zeros((len(lengths), len(anchors)), np.int64)
    for i in range(len(anchors)):
        for step in range(offsets[anchors[i]], offsets[anchors[i] + 1]):
            held[segments[step], i] = lengths[segments[step]]
    likeness, shared = np.zeros(len(anchors)), np.zeros(len(anchors), np.int64)
    for path in range(1, size):
        for step in range(offsets[path], offsets[path + 1]):
            segment = np.uint64(segments[step])
            for i in range(len(anchors)):
                shared[i] += held[segment, i]
        for i in range(len(anchors)):
            either = bases[path] + bases[anchors[i]] - shared[i]
            likeness[i], shared[i] = shared[i] / either * (anchors[i] != path), 0
        for _ in range(rivals):
            nearest = NONE
            for i in range(len(anchors)):
                if likeness[i] > (MIN_LIKENESS if nearest == NONE else likeness[nearest]):
                    nearest = i
            if nearest != NONE:
                count = _put(moves, count, anchors[nearest], NONE, path, NONE)
                likeness[nearest] = 0.0
    for i in range(len(anchors)):
        for path in range(1, size):
            a = anchors[i]
            slot = key_slot(table, keys[a] - keys[path])
            if table[slot] != 0 and owner[slot] > path:
                count = _put(moves, count, a, NONE, path, owner[slot])
            for j in range(i if path != a else 0):
                b = anchors[j]
                rest = keys[a] + keys[b] - keys[path]
                slot = key_slot(table, rest)
                if path != b and (rest == 0 or table[slot] != 0):
                    count = _put(moves, count, a, b, path, NONE)
                    if rest != 0 and owner[slot] > path:
                        count = _put(moves, count, a, b, path, owner[slot])
    return moves[:count]


@jit(inline=True, internal=True, allocates=False)
def direction(moves: Array, move: int, present: Array) -> int:
    """0 if the move applies as written, 2 if it applies in reverse, else NONE."""
    forward = backward = True
    for place in range(4):
        if moves[move, place] != NONE:
            fits = present[moves[move, place]] == (place < 2)
            forward, backward = forward and fits, backward and not fits
    return 0 if forward else 2 if backward else NONE


@jit(internal=True, allocates=False)
def propose(
    mix: Mixture, mean: Array, move: Array, leaving: int, sets: Array, levels: Array, size: int
) -> int:
    """Write to row 1 of `sets` and `levels` what the move makes of row 0. Returns its size."""
    kept, freed = 0, 0.0
    for i in range(size):
        if sets[0, i] == move[leaving] or sets[0, i] == move[leaving + 1]:
            freed += levels[0, i]
        else:
            sets[1, kept], levels[1, kept] = sets[0, i], levels[0, i]
            kept += 1
    left = size - kept
    for place in range(2 - leaving, 4 - leaving):
        if move[place] != NONE:
            sets[1, kept] = move[place]
            levels[1, kept] = freed / left if left else first_guess(mix, mean, move[place])
            kept += 1
    return kept


@jit(internal=True, allocates=False)
def adopt(
    mix: Mixture, work: Scratch, mean: Array, present: Array, sets: Array, levels: Array, size: int
) -> float:
    """Make row 1 the present set, keep its fitted `mean`, and return its score."""
    for candidate in range(len(present)):
        present[candidate] = False
    for i in range(size):
        sets[0, i], levels[0, i] = sets[1, i], levels[1, i]
        present[sets[0, i]] = True
    score = fit_set(mix, work, sets[0], levels[0], size, -np.inf)
    for column in range(len(mean)):
        mean[column] = work.mean[column]
    return score


@jit
def climb(
    mix: Mixture, work: Scratch, moves: Array, sets: Array, levels: Array, size: int, mean: Array
) -> tuple[int, int, Array]:
    """Score every move from the set in row 1, then make those that help, best first.

    Leaves the result in row 0 and its fit in `mean`. Returns its size, the moves made, and each
    candidate's merit: the most that bringing it in would have gained.
    """
    present = np.zeros(len(mix.cost), np.bool_)
    gains, merit = np.full(len(moves), -np.inf), np.full(len(mix.cost), -np.inf)
    score, made = adopt(mix, work, mean, present, sets, levels, size), 0
    for turn in range(2 * len(moves)):
        move = turn
        if turn >= len(moves):
            move = 0
            for other in range(len(moves)):
                if gains[other] > gains[move]:
                    move = other
            if gains[move] < MIN_GAIN:
                break
            gains[move] = -np.inf
        leaving = direction(moves, move, present)
        if leaving == NONE:
            continue
        proposed = propose(mix, mean, moves[move], leaving, sets, levels, size)
        if proposed > MAX_MEMBERS:
            continue
        hopeless = score - HOPELESS if turn < len(moves) else score
        gain = fit_set(mix, work, sets[1], levels[1], proposed, hopeless) - score
        if turn < len(moves):
            gains[move] = gain
            for place in range(2 - leaving, 4 - leaving):
                if moves[move, place] != NONE:
                    merit[moves[move, place]] = max(merit[moves[move, place]], gain)
        elif gain >= MIN_GAIN:
            size, made = proposed, made + 1
            score = adopt(mix, work, mean, present, sets, levels, size)
    return size, made, merit
