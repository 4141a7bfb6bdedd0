"""Runs chains until the Monte Carlo error of every confidence is small."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array

BURN_IN = 40
FIRST_SWEEPS = 64  # of each chain; the run then doubles
BATCHES = 4  # of each chain, for batch means; chains that disagree inflate the error too
TOLERANCE = 0.04  # the standard error of a confidence

# Continues a chain by some sweeps: which candidates are expressed [sweeps, m], and their amounts.
Chain = Callable[[int], tuple[Array, Array]]


class Draws(NamedTuple):
    expressed: Array  # bool[draws, groups]: whether any of the group's candidates is
    amounts: Array  # [draws, ..., m]
    converged: bool


def confidence_error(expressed: Array) -> float:
    """The largest standard error, for draws that are laid chain after chain."""
    means = expressed.reshape(len(expressed) * BATCHES, -1, expressed.shape[-1]).mean(axis=1)
    return float(np.sqrt(means.var(axis=0, ddof=1).max() / len(means)))


def run_until_settled(
    chains: Sequence[Chain], groups: Array, most_sweeps: int, tolerance: float
) -> Draws:
    """`groups` [m, groups] marks with ones the candidates that are reported as one transcript."""
    for chain in chains:
        chain(BURN_IN)
    rounds = [[chain(FIRST_SWEEPS) for chain in chains]]
    while True:
        expressed = (
            np.concatenate([[part[0] for part in parts] for parts in rounds], axis=1) @ groups > 0
        )
        converged, sweeps = confidence_error(expressed) <= tolerance, expressed.shape[1]
        if converged or 2 * sweeps > most_sweeps:
            amounts = np.concatenate(
                [part[1] for parts in zip(*rounds, strict=True) for part in parts]
            )
            return Draws(np.concatenate(expressed), amounts, converged)
        rounds.append([chain(sweeps) for chain in chains])


def central_interval(draws: Array, counted: Array) -> Array:
    """[columns, 2]: the 95% interval of each column's `counted` draws; zero if it has none."""
    sizes, columns = counted.sum(axis=0), np.arange(draws.shape[1])
    ordered = np.sort(draws * counted, axis=0)
    low = np.minimum(len(draws) - sizes + sizes // 40, len(draws) - 1)
    return np.column_stack((ordered[low, columns], ordered[-1 - sizes // 40, columns]))
