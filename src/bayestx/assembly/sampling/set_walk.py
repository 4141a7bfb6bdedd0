"""A random walk over sets of candidates, which scores each set that it meets once."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.fit import Mixture, Workspace, fill_mean
from bayestx.assembly.model.keys import item_key, key_slot, new_key_table
from bayestx.assembly.model.moves import (
    NEGLIGIBLE_LOSS,
    NONE,
    SetState,
    adopt,
    direction,
    propose,
    score_proposal,
)
from bayestx.core.arrays import Float64s, Int64s, UInt64s
from bayestx.core.jit import jit
from bayestx.core.random import uniform

MAX_SETS = 2048
MAX_SWEEPS = 60
# Stop once this many sweeps running have each added less than this share of the mass found.
QUIET_SWEEPS = 2
QUIET_SHARE = 0.05
# A bad move mostly stays bad, so it sits out some sweeps for each nat that it loses beyond these.
TOLERATED_LOSS = 3.0
REST_PER_NAT = 4.0
# Most sets start so far below the best that they need no fit. A fit seldom gains more nats than
# this, unless the set is smaller: then the others have yet to take over a member's fragments.
REACH = 12.0
WALK_TEMPERATURE = 1.3  # the walk only has to find the sets, and finds them sooner when flattened


class ScoredSets(NamedTuple):
    scores: Float64s  # [sets]: log posterior, up to a constant
    sizes: Int64s  # [sets]
    members: Int64s  # [sets, most members]
    abundance: Float64s  # [sets, most members]


@jit(inline=True, internal=True, allocates=False)
def _record(sets: ScoredSets, index: int, state: SetState, size: int, score: float) -> None:
    sets.scores[index] = score
    sets.sizes[index] = size
    for i in range(size):
        sets.members[index, i] = state.proposed[i]
        sets.abundance[index, i] = state.proposed_abundance[i]


@jit(inline=True, internal=True, allocates=False)
def _go_to(mix: Mixture, state: SetState, size: int, sets: ScoredSets, index: int) -> None:
    for i in range(size):
        state.is_member[state.members[i]] = False
    size = sets.sizes[index]
    for i in range(size):
        state.members[i] = sets.members[index, i]
        state.abundance[i] = sets.abundance[index, i]
        state.is_member[state.members[i]] = True
    fill_mean(mix, state.mean, state.members[:size], state.abundance[:size])


@jit(inline=True, internal=True, allocates=False)
def _change(move: Int64s, leaving: int) -> tuple[int, int]:
    """What the move adds to a set's key, and to its size."""
    key = size = 0
    for place in range(4):
        if move[place] != NONE:
            sign = -1 if place // 2 == leaving // 2 else 1
            key += sign * item_key(move[place])
            size += sign
    return key, size


@jit(internal=True)
def walk_sets(
    mix: Mixture, work: Workspace, moves: Int64s, state: SetState, size: int, random: UInt64s
) -> tuple[ScoredSets, bool]:
    """Walk from the proposed set by heat-bath steps.

    Returns the sets met, and whether the walk had stopped finding posterior mass.
    """
    width = min(len(mix.cost), len(state.members) - 2)
    sets = ScoredSets(
        np.empty(MAX_SETS),
        np.empty(MAX_SETS, np.int64),
        np.empty((MAX_SETS, width), np.int64),
        np.empty((MAX_SETS, width)),
    )
    keys = new_key_table(2 * MAX_SETS)
    index_at = np.empty(len(keys), np.int64)
    key = 1
    for i in range(size):
        key += item_key(state.proposed[i])
    top = score = adopt(mix, work, state, size)
    _record(sets, 0, state, size, score)
    index_at[key_slot(keys, key)] = 0
    keys[key_slot(keys, key)] = key
    count = 1
    mass = 0.0  # relative to the best set's, as is the next
    new_mass = 1.0
    quiet = 0
    rest_until = np.zeros((len(moves), 2))
    for sweep in range(MAX_SWEEPS):
        for move in range(len(moves)):
            leaving = direction(moves[move], state.is_member)
            if leaving == NONE or sweep < rest_until[move, leaving // 2]:
                continue
            added_key, growth = _change(moves[move], leaving)
            slot = key_slot(keys, key + added_key)
            if keys[slot] == 0:
                if size + growth > width or count == MAX_SETS:
                    continue
                propose(mix, state, size, moves[move], leaving)
                reach = REACH if growth >= 0 else np.inf
                reached = score_proposal(
                    mix, work, state, size + growth, top - NEGLIGIBLE_LOSS, reach
                )
                _record(sets, count, state, size + growth, reached)
                keys[slot] = key + added_key
                index_at[slot] = count
                count += 1
                if reached > top:
                    mass *= math.exp(top - reached)
                    new_mass *= math.exp(top - reached)
                    top = reached
                new_mass += math.exp(reached - top)
            loss = score - sets.scores[index_at[slot]]
            if moves[move, 2 - leaving] != NONE:  # a member that was needed may not be for long
                rest_until[move, leaving // 2] = sweep + REST_PER_NAT * (loss - TOLERATED_LOSS)
            if uniform(random) * (1 + math.exp(loss / WALK_TEMPERATURE)) < 1:
                _go_to(mix, state, size, sets, index_at[slot])
                size += growth
                key += added_key
                score = sets.scores[index_at[slot]]
        quiet = quiet + 1 if new_mass < QUIET_SHARE * mass else 0
        mass += new_mass
        new_mass = 0.0
        if quiet == QUIET_SWEEPS or count == MAX_SETS:
            break
    met = ScoredSets(
        sets.scores[:count], sets.sizes[:count], sets.members[:count], sets.abundance[:count]
    )
    return met, quiet == QUIET_SWEEPS
