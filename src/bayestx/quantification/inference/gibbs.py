"""Several chains for each component, lengthened until they agree or the work is spent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Bools, Float32s, Float64s, Floats, UInt64s, offsets_of
from bayestx.core.seeds import random_stream
from bayestx.core.threads import ordered_map
from bayestx.quantification.inference.gibbs_kernels import Chain, run_chain
from bayestx.quantification.inference.problem import Block

CHAINS = 4
BATCHES = 5  # for each chain; their means give the effective sample size
GROWTH = 3  # of the thinning, when a component has not converged


@dataclass(frozen=True)
class Effort:
    kept: int  # draws of each chain that the diagnostics see
    min_ess: float
    max_rhat: float
    max_thinning: int
    max_work: float  # class members visited in a component's last round
    collapsed_steps: int
    dispersed: bool  # start far from the variational fit, so that R-hat can doubt it


FOR_DRAWS = Effort(50, 50, 1.1, 9, 3e7, 0, False)
FOR_ESTIMATES = Effort(250, 400, 1.05, 27, 5e8, 8, True)


class Posterior(NamedTuple):
    """Each has a last axis of transcripts."""

    means: Float64s  # of the fragments allocated
    draws: Floats  # of the rates
    rhat: Float64s
    ess: Float64s
    converged: Bools


def diagnose(chains: Float32s) -> tuple[Float64s, Float64s]:
    """Split R-hat and the effective sample size of each column of chains[chains, draws, n]."""
    count, length, n = chains.shape
    # A Poisson count's root has variance 1/4. Adding that to each draw keeps a transcript that
    # is off, but for a rare visit to one fragment, from looking like a chain that is stuck.
    roots, floor = np.sqrt(chains), 0.25
    variance = roots.var(axis=(0, 1)) + floor
    halves = roots[:, : length // 2 * 2].reshape(2 * count, -1, n)
    within = halves.var(axis=1, ddof=1).mean(axis=0) + floor
    rhat = np.sqrt(1 + halves.mean(axis=1).var(axis=0, ddof=1) / within)
    size = length // BATCHES
    batch_means = roots[:, : size * BATCHES].reshape(count * BATCHES, size, n).mean(axis=1)
    inflation = (size * batch_means.var(axis=0, ddof=1) + floor) / variance
    return rhat, count * length / np.maximum(inflation, 1)


def with_whole_counts(block: Block, lot: float) -> Block:
    """For the sampler. Every run of the counts sums to within one of the truth."""
    return block._replace(counts=np.diff((block.counts.cumsum() + lot).astype(np.int64), prepend=0))


def new_chains(
    block: Block, prior: float, start: Float64s, streams: Sequence[UInt64s], effort: Effort
) -> list[Chain]:
    """One for each stream of random numbers, from the counts in `start`.

    `block` must be the one that they will run on, with its whole counts.
    """
    n, classes = len(block.targets), len(block.counts)
    is_counted = (block.counts > 0).repeat(np.diff(block.offsets))
    by_transcript = np.lexsort((~is_counted, block.members))
    offsets = offsets_of(np.bincount(block.members, minlength=n))
    columns = (
        offsets,
        offsets[:-1] + np.bincount(block.members[is_counted], minlength=n),
        np.repeat(np.arange(classes, dtype=np.uint32), np.diff(block.offsets))[by_transcript],
        block.weights[by_transcript],
    )
    chains = []
    for random in streams:
        rates = start + prior
        if effort.dispersed:
            rates = (rates + 1) * np.random.default_rng(random).lognormal(0, 1, n)
        chains.append(
            Chain(
                prior,
                effort.collapsed_steps,
                random,
                rates,
                *columns,
                allocated=np.empty(n),
                by_entry=np.empty(len(block.members), np.int64),
                totals=np.zeros(classes),
                pulls=np.zeros(classes),
                changes=np.zeros(classes),
                touched=np.empty(classes + 1, np.uint32),
                proposal=np.empty((3, classes + 1)),
            )
        )
    return chains


def sample_block(
    block: Block,
    prior: float,
    start: Float64s,
    draws: int,
    effort: Effort,
    seed: int,
    threads: int = 1,
) -> Posterior:
    n = len(block.targets)
    streams = [random_stream(seed, "chain", int(block.targets[0]), c) for c in range(CHAINS)]
    chains = new_chains(block, prior, start, streams, effort)
    length = max(effort.kept, -(-draws // CHAINS))
    kept, means = np.empty((CHAINS, length, n), np.float32), np.zeros((CHAINS, n))
    work = np.diff(block.offsets[block.class_offsets]) * CHAINS * effort.kept
    most = np.minimum(effort.max_work // work, effort.max_thinning)
    thinning = np.ones(len(work), np.int64)
    burn_in = effort.kept // 4

    def advance(number: int) -> None:
        run_chain(block, chains[number], thinning, burn_in, kept[number], means[number])

    while thinning.any():
        numbers = range(CHAINS)
        list(ordered_map(advance, numbers, threads) if threads > 1 else map(advance, numbers))
        rhat, ess = diagnose(kept)
        converged = (rhat <= effort.max_rhat) & (ess >= effort.min_ess)
        done = np.logical_and.reduceat(converged, block.transcript_offsets[:-1])
        thinning *= GROWTH * (~done & (thinning * GROWTH <= most))
        burn_in = 0  # the round before serves as one
    chosen = np.arange(1, draws + 1) * (CHAINS * length) // max(draws, 1) - 1
    return Posterior(means.mean(axis=0), kept.reshape(-1, n)[chosen], rhat, ess, converged)
