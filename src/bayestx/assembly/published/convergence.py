"""Runs chains until the Monte Carlo error of every confidence is small."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float64s
from bayestx.core.linear import product

BURN_IN = 40
FIRST_SWEEPS = 64  # of each chain; the run then doubles
BATCHES = 4  # of each chain, for batch means; chains that disagree inflate the error too
TAIL = 40  # one draw in this many lies beyond each end of a 95% interval

# Continues a chain by some sweeps: states[sweeps, candidates], above zero where a candidate is
# expressed, and the amounts.
Chain = Callable[[int], tuple[Float64s, Float64s]]


class RunLength(NamedTuple):
    tolerance: float  # the standard error of a confidence at which the chains stop
    most_sweeps: int  # of each chain


RUN_LENGTH = RunLength(tolerance=0.04, most_sweeps=1024)


class Draws(NamedTuple):
    expressed: Bools  # [draws, groups]: whether any of the group's candidates is
    amounts: Float64s  # [draws, ..., candidates]
    converged: bool


def confidence_error(expressed: Bools) -> float:
    """The largest standard error, from expressed[chains, sweeps, groups]."""
    means = expressed.reshape(len(expressed) * BATCHES, -1, expressed.shape[-1]).mean(axis=1)
    return float(np.sqrt(means.var(axis=0, ddof=1).max() / len(means)))


def run_chains(chains: Sequence[Chain], groups: Float64s, run_length: RunLength) -> Draws:
    """`groups` [candidates, groups] has ones for candidates reported as one transcript."""
    for chain in chains:
        chain(BURN_IN)
    rounds = [[chain(FIRST_SWEEPS) for chain in chains]]
    while True:
        states = np.concatenate([[state for state, _ in parts] for parts in rounds], axis=1)
        expressed = product(states, groups) > 0
        sweeps = expressed.shape[1]
        converged = confidence_error(expressed) <= run_length.tolerance
        if converged or 2 * sweeps > run_length.most_sweeps:
            by_chain = zip(*rounds, strict=True)
            amounts = np.concatenate([amounts for parts in by_chain for _, amounts in parts])
            return Draws(np.concatenate(expressed), amounts, converged)
        rounds.append([chain(sweeps) for chain in chains])


def central_interval(draws: Float64s, counted: Bools) -> Float64s:
    """[columns, 2]: the 95% interval of each column's `counted` draws; zero if it has none."""
    sizes = counted.sum(axis=0)
    columns = np.arange(draws.shape[1])
    ordered = np.sort(draws * counted, axis=0)
    low = np.minimum(len(draws) - sizes + sizes // TAIL, len(draws) - 1)
    return np.column_stack((ordered[low, columns], ordered[-1 - sizes // TAIL, columns]))
