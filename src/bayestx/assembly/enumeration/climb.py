"""The greedy climb to the set that explains a graph best."""

import numpy as np

from bayestx.assembly.model.fit import MAX_MEMBERS, Mixture, Workspace
from bayestx.assembly.model.moves import (
    NEGLIGIBLE_LOSS,
    NONE,
    SetState,
    adopt,
    direction,
    propose,
    score_proposal,
)
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.jit import jit

MIN_GAIN = 0.1  # nats; above the error of a fit, so that a climb cannot cycle


@jit(internal=True, allocates=False)
def _try_move(
    mix: Mixture, work: Workspace, state: SetState, size: int, move: Int64s, cutoff: float
) -> tuple[float, int]:
    """The score and size of what the move makes of the present set; no score if it cannot apply."""
    leaving = direction(move, state.is_member)
    if leaving == NONE:
        return -np.inf, size
    proposed = propose(mix, state, size, move, leaving)
    if proposed > MAX_MEMBERS:
        return -np.inf, size
    return score_proposal(mix, work, state, proposed, cutoff), proposed


@jit
def climb(
    mix: Mixture, work: Workspace, moves: Int64s, state: SetState, size: int
) -> tuple[int, int, Float64s]:
    """Score every move from the proposed set, then make those that help, best first.

    Leaves the result as the present set. Returns its size, the moves made, and each candidate's
    merit: the most that bringing it in would have gained.
    """
    score = adopt(mix, work, state, size)
    gains = np.full(len(moves), -np.inf)
    merit = np.full(len(mix.cost), -np.inf)
    for move in range(len(moves)):
        reached, _ = _try_move(mix, work, state, size, moves[move], score - NEGLIGIBLE_LOSS)
        gains[move] = reached - score
        for candidate in moves[move]:
            if candidate != NONE and not state.is_member[candidate]:
                merit[candidate] = max(merit[candidate], gains[move])
    made = 0
    for _ in range(len(moves)):
        best = 0
        for move in range(len(moves)):
            if gains[move] > gains[best]:
                best = move
        if gains[best] < MIN_GAIN:
            break
        gains[best] = -np.inf
        reached, proposed = _try_move(mix, work, state, size, moves[best], score)
        if reached - score >= MIN_GAIN:
            size = proposed
            score = adopt(mix, work, state, size)
            made += 1
    return size, made, merit
