"""Moves between sets of candidates: which there are, and what one makes of the present set.

A move is four candidates or NONE: the first two leave the set and the last two join it.
"""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.fit import Mixture, Workspace, first_guess, fit_set
from bayestx.assembly.model.keys import item_key, key_slot, new_key_table, path_keys
from bayestx.core.arrays import Bools, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths

NONE = -1
FORWARD, BACKWARD = 0, 2  # where in a move the two that leave are
MIN_LIKENESS = 0.25  # shared bases over all bases; less alike, and one cannot stand for the other
SLOTS_PER_PATH = 16  # nearly every look-up fails, and does so soonest in a sparse table
WIDEST_GAP = 3  # segments that lie between the two parts of a path
NEGLIGIBLE_LOSS = 7.0  # nats below the present set: a chance of one in a thousand


class SetState(NamedTuple):
    """The present set and a proposed one. Each fills the start of its two arrays."""

    members: Int64s
    abundance: Float64s
    proposed: Int64s
    proposed_abundance: Float64s
    is_member: Bools  # [candidates]
    mean: Float64s  # [columns], under the present set


@jit(internal=True)
def start_from(mix: Mixture, transcripts: Int64s, abundance: Float64s, most: int) -> SetState:
    """A state that proposes any pre-mRNA and then the `transcripts`, at these abundances.

    Its sets can have `most` members, and a move two more.
    """
    state = SetState(
        np.zeros(most + 2, np.int64),
        np.empty(most + 2),
        np.zeros(most + 2, np.int64),
        np.empty(most + 2),
        np.zeros(len(mix.cost), np.bool_),
        np.empty(len(mix.base)),
    )
    for at in range(len(abundance)):
        state.proposed_abundance[at] = abundance[at]
    for at in range(len(transcripts)):
        state.proposed[len(abundance) - len(transcripts) + at] = transcripts[at]
    return state


@jit(inline=True, internal=True, allocates=False)
def _put(moves: Int64s, count: int, a: int, b: int, c: int, d: int) -> int:
    if count == len(moves):
        return count
    moves[count, 0] = a
    moves[count, 1] = b
    moves[count, 2] = c
    moves[count, 3] = d
    return count + 1


@jit(internal=True)
def _add_swaps(
    moves: Int64s, count: int, paths: Paths, lengths: Int64s, anchors: Int64s, rivals: int
) -> int:
    """Each candidate in place of each of its `rivals` most alike anchors."""
    offsets, segments = paths
    held = np.zeros((len(lengths), len(anchors)), np.int64)
    anchor_lengths = np.zeros(len(anchors), np.int64)
    for i in range(len(anchors)):
        for step in range(offsets[anchors[i]], offsets[anchors[i] + 1]):
            held[segments[step], i] = lengths[segments[step]]
            anchor_lengths[i] += lengths[segments[step]]
    likeness = np.zeros(len(anchors))
    shared = np.zeros(len(anchors), np.int64)
    for path in range(1, len(offsets) - 1):
        length = 0
        for step in range(offsets[path], offsets[path + 1]):
            segment = np.uint64(segments[step])
            length += lengths[segment]
            for i in range(len(anchors)):
                shared[i] += held[segment, i]
        for i in range(len(anchors)):
            either = length + anchor_lengths[i] - shared[i]
            likeness[i] = shared[i] / either * (anchors[i] != path)
            shared[i] = 0
        for _ in range(rivals):
            nearest = NONE
            for i in range(len(anchors)):
                if likeness[i] > (MIN_LIKENESS if nearest == NONE else likeness[nearest]):
                    nearest = i
            if nearest != NONE:
                count = _put(moves, count, anchors[nearest], NONE, path, NONE)
                likeness[nearest] = 0.0
    return count


class PathIndex(NamedTuple):
    """Finds a candidate by its key, which is the sum of its segments' keys."""

    keys: Int64s  # [candidates]
    table: Int64s
    owner: Int64s  # of each slot of the table, or NONE


@jit(internal=True)
def _index_paths(paths: Paths) -> PathIndex:
    keys = path_keys(paths)
    table = new_key_table(SLOTS_PER_PATH * len(keys))
    owner = np.full(len(table), NONE, np.int64)
    for path in range(1, len(keys)):
        slot = key_slot(table, keys[path])
        table[slot] = keys[path]
        owner[slot] = path
    return PathIndex(keys, table, owner)


@jit(internal=True, allocates=False)
def _add_partings(
    moves: Int64s, count: int, paths: Paths, index: PathIndex, anchors: Int64s
) -> int:
    """The two ends of an anchor at once, beside it or in its place.

    If reads run on from one gene into the next, neither gene alone improves on their fusion.
    """
    keys, table, owner = index
    for anchor in anchors:
        past = paths.offsets[anchor + 1]
        head_key = 0
        for step in range(paths.offsets[anchor], past - 1):
            head_key += item_key(paths.segments[step])
            head = owner[key_slot(table, head_key)]
            if head == NONE:
                continue
            tail_key = keys[anchor] - head_key
            for skipped in range(step + 1, min(step + 2 + WIDEST_GAP, past)):
                tail = owner[key_slot(table, tail_key)]
                if tail != NONE:
                    count = _put(moves, count, NONE, NONE, head, tail)
                    count = _put(moves, count, anchor, NONE, head, tail)
                tail_key -= item_key(paths.segments[skipped])
    return count


@jit(internal=True, allocates=False)
def _add_recombinations(moves: Int64s, count: int, index: PathIndex, anchors: Int64s) -> int:
    """One or two anchors for two candidates with the same segments between them, or for one.

    Of two, the earlier may also stay: the later one's two departures from it are then parted.
    """
    keys, table, owner = index
    for i in range(len(anchors)):
        anchor = anchors[i]
        for path in range(1, len(keys)):
            if path == anchor:
                continue
            for j in range(i):
                rest = keys[anchor] + keys[anchors[j]] - keys[path]
                slot = key_slot(table, rest)
                if path != anchors[j] and (rest == 0 or table[slot] != 0):
                    count = _put(moves, count, anchor, anchors[j], path, NONE)
                    if rest != 0 and owner[slot] > path:
                        count = _put(moves, count, anchor, NONE, path, owner[slot])
                        count = _put(moves, count, anchor, anchors[j], path, owner[slot])
    return count


@jit(internal=True, apart=True)
def list_moves(paths: Paths, lengths: Int64s, anchors: Int64s, rivals: int, limit: int) -> Int64s:
    """[moves, 4], `limit` at most: every addition, then the exchanges that take `anchors` out."""
    moves = np.empty((limit, 4), np.int64)
    count = 0
    for path in range(1, len(paths.offsets) - 1):
        count = _put(moves, count, NONE, NONE, path, NONE)
    count = _add_swaps(moves, count, paths, lengths, anchors, rivals)
    index = _index_paths(paths)
    count = _add_partings(moves, count, paths, index, anchors)
    count = _add_recombinations(moves, count, index, anchors)
    return moves[:count]


@jit(inline=True, internal=True, allocates=False)
def direction(move: Int64s, is_member: Bools) -> int:
    """FORWARD if the move applies as written, BACKWARD if it applies in reverse, else NONE."""
    forward = backward = True
    for place in range(4):
        if move[place] != NONE:
            fits = is_member[move[place]] == (place < 2)
            forward = forward and fits
            backward = backward and not fits
    return FORWARD if forward else BACKWARD if backward else NONE


@jit(internal=True, allocates=False)
def propose(mix: Mixture, state: SetState, size: int, move: Int64s, leaving: int) -> int:
    """Propose what the move makes of the present set of `size` members. Returns the new size."""
    kept = 0
    freed = 0.0
    for i in range(size):
        if state.members[i] == move[leaving] or state.members[i] == move[leaving + 1]:
            freed += state.abundance[i]
        else:
            state.proposed[kept] = state.members[i]
            state.proposed_abundance[kept] = state.abundance[i]
            kept += 1
    left = size - kept
    for place in range(2 - leaving, 4 - leaving):
        if move[place] != NONE:
            state.proposed[kept] = move[place]
            guess = freed / left if left else first_guess(mix, state.mean, move[place])
            state.proposed_abundance[kept] = guess
            kept += 1
    return kept


@jit(inline=True, internal=True, allocates=False)
def score_proposal(
    mix: Mixture, work: Workspace, state: SetState, size: int, cutoff: float, reach: float
) -> float:
    return fit_set(mix, work, state.proposed[:size], state.proposed_abundance[:size], cutoff, reach)


@jit(internal=True, allocates=False)
def adopt(mix: Mixture, work: Workspace, state: SetState, size: int) -> float:
    """Make the proposed set the present one, and return its score."""
    for candidate in range(len(state.is_member)):
        state.is_member[candidate] = False
    for i in range(size):
        state.members[i] = state.proposed[i]
        state.abundance[i] = state.proposed_abundance[i]
        state.is_member[state.members[i]] = True
    score = fit_set(mix, work, state.members[:size], state.abundance[:size], -np.inf, np.inf)
    for column in range(len(state.mean)):
        state.mean[column] = work.mean[column]
    return score
