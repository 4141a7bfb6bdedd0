"""Estimates and posterior draws for all targets, a block of components at a time."""

import logging
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Floats
from bayestx.core.jit import jit
from bayestx.core.progress import progress
from bayestx.core.seeds import random_stream
from bayestx.core.threads import ordered_map
from bayestx.quantification.inference.gibbs import (
    FOR_DRAWS,
    FOR_ESTIMATES,
    Posterior,
    sample_block,
    with_whole_counts,
)
from bayestx.quantification.inference.problem import Block
from bayestx.quantification.inference.variational import Fit, optimise

log = logging.getLogger("bayestx")

BLOCKS_AHEAD = 64  # for each thread; their results are small, and their times uneven


@dataclass(frozen=True)
class Estimates:
    """By target. R-hat and effective sample size are NaN where no chain ran."""

    counts: Float64s
    draws: Floats  # float32[draws, targets], of the rates
    rhat: Float64s
    ess: Float64s
    convergence: dict[str, Any]


@jit
def _allocate(block: Block, rates: Float64s) -> Float64s:
    """[draws, transcripts]: the expected share of all the fragments, under each row of rates."""
    counts = np.zeros(rates.shape)
    for draw in range(len(rates)):
        rate, count = rates[draw], counts[draw]
        for c in range(len(block.fragments)):
            total = block.background[c]
            for i in range(block.offsets[c], block.offsets[c + 1]):
                total += block.weights[i] * rate[block.members[i]]
            pull = block.fragments[c] / total
            for i in range(block.offsets[c], block.offsets[c + 1]):
                count[block.members[i]] += pull * block.weights[i] * rate[block.members[i]]
    return counts


def _with_counting_noise(expected: Float64s, rates: Floats, random: np.random.Generator) -> Floats:
    """Draws of rates, given allocations. An isoform that is off keeps its trace from the prior."""
    return np.where(expected < 1, rates, random.standard_gamma(expected + 1e-9))


def infer(
    name: str,
    blocks: list[Block],
    targets: int,
    *,
    method: str,
    prior: float,
    vb_prior: float,
    draws: int,
    seed: int,
    threads: int,
) -> Estimates:
    def solve(block: Block, workers: int = 1) -> tuple[Block, Fit, Posterior | None]:
        fit = optimise(block, vb_prior, np.ones(len(block.targets)))
        is_thinned = bool((block.counts != block.fragments).any())
        random = np.random.default_rng(random_stream(seed, "counting", int(block.targets[0])))
        posterior = None
        if method == "gibbs" or draws:
            effort = FOR_DRAWS if method == "vb" else FOR_ESTIMATES
            whole = with_whole_counts(block, random.random())
            posterior = sample_block(whole, prior, fit.counts, draws, effort, seed, workers)
        if is_thinned:
            fit = fit._replace(counts=_allocate(block, fit.rates[None])[0])
        if is_thinned and posterior:
            expected = _allocate(block, posterior.draws.astype(np.float64))
            posterior = posterior._replace(
                means=_allocate(block, posterior.means[None])[0],
                draws=_with_counting_noise(expected, posterior.draws, random),
            )
        return block, fit, posterior

    counts, rhat, ess = np.zeros(targets), np.full(targets, np.nan), np.full(targets, np.nan)
    # A target that no fragment fits keeps these draws from its prior.
    random = np.random.default_rng(random_stream(seed, "prior"))
    rates = random.standard_gamma(prior, (draws, targets), np.float32)
    unconverged = unfitted = iterations = 0
    # A block that would keep one thread busy long after the others spreads its chains instead.
    fair_share = sum(len(block.members) for block in blocks) / (2 * threads)
    giants = sum(len(block.members) > fair_share for block in blocks)
    solved = chain(
        ordered_map(partial(solve, workers=threads), blocks[:giants], 1),
        ordered_map(solve, blocks[giants:], threads, ahead=BLOCKS_AHEAD),
    )
    for block, fit, posterior in progress(solved, "blocks of transcripts", len(blocks)):
        counts[block.targets] = fit.counts
        unfitted += int(np.diff(block.transcript_offsets)[~fit.converged].sum())
        iterations = max(iterations, int(fit.iterations.max()))
        if posterior:
            rates[:, block.targets] = posterior.draws
            rhat[block.targets], ess[block.targets] = posterior.rhat, posterior.ess
            unconverged += int(np.sum(~posterior.converged))
            if method == "gibbs":
                counts[block.targets] = posterior.means

    sizes = np.concatenate([np.diff(block.transcript_offsets) for block in blocks])
    facts: dict[str, Any] = {
        "components": len(sizes),
        "largest_component": int(sizes.max()),
        "vb_iterations": iterations,
        "vb_unconverged": unfitted,
    }
    if unfitted:
        log.warning("%s: the fit of %d transcripts was capped before it converged", name, unfitted)
    if method == "gibbs" or draws:
        facts["max_rhat"] = round(float(np.nanmax(rhat)), 3)
        facts["min_ess"] = round(float(np.nanmin(ess)), 1)
        facts["unconverged"] = unconverged
    if unconverged:
        log.info(
            "%s: sampling was capped before %d transcripts converged; see rhat and ess in "
            "posterior.tsv",
            name,
            unconverged,
        )
    return Estimates(counts, rates, rhat, ess, facts)
