"""Runs chains until the Monte Carlo error of every confidence is small."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Array

BURN_IN = 40
FIRST_SWEEPS = 64  # of each chain; the run then doubles
BATCHES = 4  # of each chain, for batch means; chains that disagree inflate the error too
TOLERANCE = 0.04  # the standard error of a confidence

# Continues a chain by some sweeps: whether each candidate is expressed [sweeps, m], and its amounts.
Chain = Callable[[int], tuple[Array, Array]]


class Draws(NamedTuple):
    expressed: Array  # bool[draws, m]
    amounts: Array  # [draws, ..., m]
    converged: bool


def confidence_error(expressed: Array) -> float:
    """The largest standard error, for draws that are laid chain after chain."""
    means = expressed.reshape(len(expressed) * BATCHES, -1, expressed.shape[-1]).mean(axis=1)
    return float(np.sqrt(means.var(axis=0, ddof=1).max() / len(means)))


def run_until_settled(chains: Sequence[Chain], most_sweeps: int, tolerance: float) -> Draws:
    for chain in chains:
        chain(BURN_IN)
    rounds = [[chain(FIRST_SWEEPS) for chain in chains]]
    while True:
        expressed = np.concatenate([[part[0] for part in parts] for parts in rounds], axis=1)
        converged, sweeps = confidence_error(expressed) <= tolerance, expressed.shape[1]
        if converged or 2 * sweeps > most_sweeps:
            amounts = np.concatenate(
                [part[1] for parts in zip(*rounds, strict=True) for part in parts]
            )
            return Draws(np.concatenate(expressed), amounts, converged)
        rounds.append([chain(sweeps) for chain in chains])
