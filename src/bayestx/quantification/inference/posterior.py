"""Estimates and posterior draws for all targets, a block of components at a time."""

import logging
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Floats
from bayestx.core.progress import progress
from bayestx.core.seeds import random_stream
from bayestx.core.threads import ordered_map
from bayestx.quantification.inference.gibbs import FOR_DRAWS, FOR_ESTIMATES, Posterior, sample_block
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


def infer(
    name: str,
    blocks: list[Block],
    targets: int,
    *,
    method: str,
    prior: float,
    draws: int,
    seed: int,
    threads: int,
) -> Estimates:
    def solve(block: Block, workers: int = 1) -> tuple[Block, Fit, Posterior | None]:
        fit = optimise(block, prior, np.ones(len(block.targets)))
        if method == "vb" and not draws:
            return block, fit, None
        effort = FOR_DRAWS if method == "vb" else FOR_ESTIMATES
        return block, fit, sample_block(block, prior, fit.counts, draws, effort, seed, workers)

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
