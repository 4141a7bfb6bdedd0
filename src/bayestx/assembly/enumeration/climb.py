"""The greedy climb to the set that explains a graph best."""

import numpy as np

from bayestx.assembly.enumeration.forecast import forecast_gains
from bayestx.assembly.model.fit import Mixture, Workspace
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
from bayestx.core.sorting import largest_first

MIN_GAIN = 0.1  # nats; above the error of a fit, so that a climb cannot cycle
DOUBTFUL_LOSS = 2.5  # nats; a forecast errs by about this much
FITS, FITS_PER_MEMBER = 20, 6  # of the best forecasts, in one round


@jit(internal=True, allocates=False)
def _try_move(
    mix: Mixture, work: Workspace, state: SetState, size: int, move: Int64s, cutoff: float
) -> tuple[float, int]:
    """The score and size of what the move makes of the present set; no score if it cannot apply."""
    leaving = direction(move, state.is_member)
    if leaving == NONE:
        return -np.inf, size
    proposed = propose(mix, state, size, move, leaving)
    if proposed > len(state.members) - 2:
        return -np.inf, size
    return score_proposal(mix, work, state, proposed, cutoff, np.inf), proposed


@jit(internal=True)
def climb(
    mix: Mixture, work: Workspace, moves: Int64s, state: SetState, size: int
) -> tuple[int, int, Float64s]:
    """Fit the most promising moves from the proposed set, then make those that help, best first.

    Leaves the result as the present set. Returns its size, the moves made, and each candidate's
    merit: the most that bringing it in would have gained.
    """
    score = adopt(mix, work, state, size)
    gains = forecast_gains(mix, work, state, size, moves)
    doubt = 1 + len(mix.contrasts.deviations)  # the forecast leaves those out
    promising = largest_first(gains, -DOUBTFUL_LOSS * doubt)[
        : (FITS + FITS_PER_MEMBER * size) * doubt
    ]
    fitted = np.empty(len(promising))
    for at in range(len(promising)):
        move = promising[at]
        reached, _ = _try_move(mix, work, state, size, moves[move], score - NEGLIGIBLE_LOSS)
        gains[move] = fitted[at] = reached - score
    merit = np.full(len(mix.cost), -np.inf)
    for move in range(len(moves)):
        for candidate in moves[move]:
            if candidate != NONE and not state.is_member[candidate]:
                merit[candidate] = max(merit[candidate], gains[move])
    made = 0
    for at in largest_first(fitted, MIN_GAIN):
        reached, proposed = _try_move(mix, work, state, size, moves[promising[at]], score)
        if reached - score >= MIN_GAIN:
            size = proposed
            score = adopt(mix, work, state, size)
            made += 1
    return size, made, merit
