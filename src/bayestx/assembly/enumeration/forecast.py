"""What each move would gain, foreseen from the present set's fit, so that few need a fit of theirs.

In the columns that the present transcripts explain, the log likelihood is taken as quadratic, and
the members that stay are profiled out. In the novel columns it is far from quadratic, but there a
newcomer is alone, so its gain is tabulated over a few abundances.
"""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.fit import HALF_LOG_TWO_PI, MIN_PRECISION, Mixture, Workspace
from bayestx.assembly.model.moves import NONE, SetState, direction
from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import solve_lower
from bayestx.core.special import quick_log
from bayestx.formats.stored.candidates import PRE_MRNA

LOWEST_LEVEL = 0.3  # of a path's floor; the tabulated abundances rise from it by LEVEL_STEP
LEVEL_STEP = 3.0
LEVELS = 6
LEAST_CURVATURE = 1e-6  # at a path's floor; the cells' columns can make the estimate negative


class Outlook(NamedTuple):
    """Vectors over the members are whitened by the present fit's Cholesky factor."""

    slope: Float64s  # [candidates]: of the log likelihood, in the explained columns
    curvature: Float64s  # [candidates]: what is left once the members have given way
    coupling: Float64s  # [candidates, members]; for a member, its own unit vector
    novel_gain: Float64s  # [candidates, LEVELS]
    refund: Float64s  # [candidates]: what a member's prior and Occam factor give back if it leaves
    column_curvature: Float32s  # [columns]: zero in the novel ones


@jit(inline=True, fast=True, internal=True, allocates=False)
def _dot(one: Float64s, other: Float64s) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@jit(inline=True, fast=True, internal=True, allocates=False)
def _along(mix: Mixture, path: int, other: int, values: Float32s) -> float:
    """The sum of `values` [columns] times a path's evidence, where `other` has any."""
    low = max(mix.ranges[path, 0], mix.ranges[other, 0])
    high = min(mix.ranges[path, 1], mix.ranges[other, 1])
    total = np.float32(0.0)
    for column in range(np.uint64(low), np.uint64(high)):
        total += values[column] * mix.evidence[np.uint64(path), column]
    return float(total)


@jit(fast=True, internal=True)
def _novel_columns(mix: Mixture, state: SetState, size: int) -> Int64s:
    """Classes that are mostly left to noise and pre-mRNA, and cells that no transcript has."""
    signal = np.zeros(len(mix.base))
    for i in range(size):
        member = state.members[i]
        if member != PRE_MRNA:
            for column in range(mix.ranges[member, 0], mix.ranges[member, 1]):
                signal[column] += state.abundance[i] * mix.evidence[member, column]
    novel = np.empty(len(signal), np.int64)
    count = 0
    for column in range(len(signal)):
        novel[count] = column
        count += signal[column] <= 0.5 * state.mean[column] * (mix.weight[column] > 0)
    return novel[:count]


@jit(inline=True, fast=True, internal=True, allocates=False)
def _tabulate(mix: Mixture, mean: Float64s, novel: Int64s, path: int, gains: Float64s) -> None:
    for column in novel:
        if mix.evidence[path, column] > 0:
            rise = LOWEST_LEVEL * mix.floor[path] * mix.evidence[path, column] / mean[column]
            for level in range(LEVELS):
                gains[level] += mix.weight[column] * quick_log(1 + rise * LEVEL_STEP**level)


@jit(internal=True, allocates=False)
def _refund(mix: Mixture, member: int, abundance: float, variance: float) -> float:
    share = abundance / (abundance + mix.floor[member])
    # The last two terms undo the prior's own part in the quadratic.
    prior = -math.log(share) + (1 - share) + 0.5 * (1 - share * share)
    occam = HALF_LOG_TWO_PI + 0.5 * math.log(variance)
    return float(mix.cost[member] + mix.steepness[member] * prior - occam)


@jit(fast=True, internal=True)
def _outlook(mix: Mixture, work: Workspace, state: SetState, size: int) -> Outlook:
    paths = len(mix.cost)
    slope = np.empty(len(mix.base), np.float32)
    scaled = np.empty(len(slope), np.float32)
    view = Outlook(
        np.zeros(paths),
        np.zeros(paths),
        np.zeros((paths, size)),
        np.zeros((paths, LEVELS)),
        np.zeros(paths),
        np.empty(len(slope), np.float32),
    )
    for column in range(len(slope)):
        slope[column] = work.slope[column]
        view.column_curvature[column] = work.curvature[column]
    novel = _novel_columns(mix, state, size)
    for column in novel:
        slope[column] = view.column_curvature[column] = 0.0
    for i in range(size):
        member = state.members[i]
        view.coupling[member, i] = 1.0
        variance = solve_lower(work.factor, view.coupling[member], size)
        view.refund[member] = _refund(mix, member, state.abundance[i], variance)
    for path in range(1, paths):
        if state.is_member[path]:
            continue
        for column in range(np.uint64(mix.ranges[path, 0]), np.uint64(mix.ranges[path, 1])):
            scaled[column] = view.column_curvature[column] * mix.evidence[np.uint64(path), column]
        for i in range(size):
            view.coupling[path, i] = state.abundance[i] * _along(
                mix, state.members[i], path, scaled
            )
        absorbed = solve_lower(work.factor, view.coupling[path], size)
        view.slope[path] = _along(mix, path, path, slope)
        view.curvature[path] = max(_along(mix, path, path, scaled) - absorbed, 0.0)
        _tabulate(mix, state.mean, novel, path, view.novel_gain[path])
    return view


@jit(inline=True, fast=True, internal=True, allocates=False)
def _shared_curvature(mix: Mixture, view: Outlook, one: int, other: int) -> float:
    low = max(mix.ranges[one, 0], mix.ranges[other, 0])
    high = min(mix.ranges[one, 1], mix.ranges[other, 1])
    first, second = mix.evidence[one], mix.evidence[other]
    total = np.float32(0.0)
    for column in range(np.uint64(low), np.uint64(high)):
        total += view.column_curvature[column] * first[column] * second[column]
    most = math.sqrt(view.curvature[one] * view.curvature[other])
    return min(max(float(total) - _dot(view.coupling[one], view.coupling[other]), -most), most)


@jit(inline=True, fast=True, internal=True, allocates=False)
def _joining_gain(
    mix: Mixture, view: Outlook, path: int, slope: float, curvature: float, abundance: float
) -> float:
    """For a newcomer at this abundance, whose quadratic has this slope and curvature at zero."""
    share = abundance / (abundance + mix.floor[path])
    place = quick_log(abundance / (LOWEST_LEVEL * mix.floor[path])) / math.log(LEVEL_STEP)
    level = min(max(int(place), 0), LEVELS - 2)
    gains = view.novel_gain[path]
    gain = gains[level] + min(place - level, 1.0) * (gains[level + 1] - gains[level])
    precision = curvature * abundance * abundance + mix.steepness[path] * (1 - share * share)
    gain += abundance * (slope - 0.5 * curvature * abundance)
    gain += mix.steepness[path] * quick_log(share) - 0.5 * quick_log(max(precision, MIN_PRECISION))
    return float(gain + HALF_LOG_TWO_PI - mix.cost[path])


@jit(inline=True, fast=True, internal=True, allocates=False)
def _best_gain(mix: Mixture, view: Outlook, path: int, slope: float, curvature: float) -> float:
    lowest = LOWEST_LEVEL * mix.floor[path]
    peak = min(max(slope / curvature, lowest), lowest * LEVEL_STEP**LEVELS)
    best = _joining_gain(mix, view, path, slope, curvature, peak)
    if view.novel_gain[path, LEVELS - 1] <= 0:  # then the best is at the peak or a little above
        above = max(peak, lowest * LEVEL_STEP)
        return max(best, _joining_gain(mix, view, path, slope, curvature, above))
    for level in range(LEVELS):
        abundance = lowest * LEVEL_STEP**level
        best = max(best, _joining_gain(mix, view, path, slope, curvature, abundance))
    return best


@jit(inline=True, fast=True, internal=True, allocates=False)
def _forecast(mix: Mixture, view: Outlook, gone: Int64s, come: Int64s, shared: float) -> float:
    """The gain if the two candidates `gone` leave and the two `come` join. Any may be NONE.

    `shared` is the `_shared_curvature` of the latter.
    """
    one, other = come[0], come[1]
    slope = other_slope = curvature = other_curvature = 0.0
    if one != NONE:
        slope = view.slope[one]
        curvature = view.curvature[one] + LEAST_CURVATURE / mix.floor[one] ** 2
    if other != NONE:
        other_slope = view.slope[other]
        other_curvature = view.curvature[other] + LEAST_CURVATURE / mix.floor[other] ** 2
    gain = 0.0
    # Each member that leaves is held at zero: a penalty, the second made orthogonal to the first.
    earlier_variance = 1.0
    earlier_pull = earlier_other_pull = 0.0
    for place in range(2):
        if gone[place] == NONE:
            break
        unit = view.coupling[gone[place]]
        overlap = _dot(unit, view.coupling[gone[0]]) / earlier_variance if place else 0.0
        variance = max(_dot(unit, unit) - overlap * overlap * earlier_variance, 1e-12)
        pull = other_pull = 0.0
        if one != NONE:
            pull = _dot(unit, view.coupling[one]) - overlap * earlier_pull
        if other != NONE:
            other_pull = _dot(unit, view.coupling[other]) - overlap * earlier_other_pull
        gap = 1.0 - overlap
        gain += view.refund[gone[place]] - 0.5 * gap * gap / variance
        slope += gap * pull / variance
        other_slope += gap * other_pull / variance
        curvature += pull * pull / variance
        other_curvature += other_pull * other_pull / variance
        shared += pull * other_pull / variance
        earlier_variance, earlier_pull, earlier_other_pull = variance, pull, other_pull
    if one == NONE:
        return gain
    if other != NONE:
        rest = max(other_curvature - shared * shared / curvature, 1e-3 * other_curvature)
        abundance = (other_slope - shared * slope / curvature) / rest
        abundance = max(min(abundance, other_slope / other_curvature), mix.floor[other])
        gain += _joining_gain(mix, view, other, other_slope, other_curvature, abundance)
        slope -= shared * abundance
    return gain + _best_gain(mix, view, one, slope, curvature)


@jit(internal=True)
def forecast_gains(
    mix: Mixture, work: Workspace, state: SetState, size: int, moves: Int64s
) -> Float64s:
    """[moves], or minus infinity for one that cannot apply. `work` must hold the present fit."""
    view = _outlook(mix, work, state, size)
    gains = np.full(len(moves), -np.inf)
    one = other = NONE
    shared = 0.0
    for move in range(len(moves)):
        leaving = direction(moves[move], state.is_member)
        if leaving != NONE:
            gone, come = moves[move, leaving : leaving + 2], moves[move, 2 - leaving : 4 - leaving]
            if come[0] != one or come[1] != other:  # neighbouring moves often bring the same two
                one, other = come[0], come[1]
                shared = _shared_curvature(mix, view, one, other) if other != NONE else 0.0
            gains[move] = _forecast(mix, view, gone, come, shared)
    return gains
