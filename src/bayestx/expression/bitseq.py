"""Stage 2 of BitSeq (Glaus et al. 2012): a log-normal model fitted to each draw, then averaged."""

import numpy as np
from scipy.special import gammaln, ndtr
from scipy.stats import false_discovery_control

from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.seeds import random_stream
from bayestx.core.threads import ordered_map
from bayestx.expression.design import Design
from bayestx.expression.experiment import Experiment
from bayestx.expression.levels import Level
from bayestx.expression.lowess import lowess
from bayestx.expression.results import INTERVAL, Estimates

PRIOR_PRECISION = 2.0  # the paper's λ0
GROUPS = 200
GROUP_SIZE_RANGE = (150, 300)  # fewer features leave α free; more only cost time
SMOOTHING = 0.2  # the paper's lowess f
# The uniform prior on α and β must end somewhere: when a group's variances all agree, the
# likelihood never falls as both grow.
LARGEST_HYPERPARAMETER = 5000.0
BURN_IN, KEPT = 300, 300
PROPOSAL_SHRINK, PROPOSAL_GROW = 0.97, 1.05  # balance at an acceptance rate near 0.4
FEWEST_SAMPLES = 500  # of the condition means; each draw is reused until there are this many
CHUNK = 250


class LogDraws:
    """The pseudo-data of one level: the log expression, or log odds, in each draw."""

    def __init__(self, experiment: Experiment, name: str, level: Level, tested: Int64s) -> None:
        count, genes = min(experiment.draw_counts), experiment.genes
        self._counts = [draws[:count] for draws in experiment.draws]
        self._offsets, self._tested = level.offsets, tested
        if name == "transcripts":  # per base, so that the groups of like expression are BitSeq's
            lengths = np.log(experiment.effective_lengths).mean(axis=1, keepdims=True)
            self._offsets = level.offsets + lengths
        self._totals: list[Float32s] = []
        if genes and name != "transcripts":
            sums = [genes.sum(draws).astype(np.float32) for draws in self._counts]
            self._gene = genes.index
            self._counts, self._totals = (sums, []) if name == "genes" else (self._counts, sums)

    def __len__(self) -> int:
        return len(self._tested)

    def __getitem__(self, rows: slice) -> Float64s:
        """[samples, draws, features]. The 1 added to each count is stage 1's Dirichlet prior."""
        features = self._tested[rows]
        counts = np.array([draws[:, features] for draws in self._counts], float)
        logs = np.log1p(counts) - self._offsets[features].T[:, None, :]
        if self._totals:
            totals = np.array([draws[:, self._gene[features]] for draws in self._totals])
            logs -= np.log1p(np.maximum(totals - counts, 0))
        return logs


def estimate(
    draws: LogDraws, design: Design, threshold: float, seed: int, threads: int
) -> Estimates:
    chunks = [slice(at, at + CHUNK) for at in range(0, len(draws), CHUNK)]

    def survey(rows: slice) -> tuple[Float64s, Float64s]:
        logs = draws[rows]
        expression, _, squares = sufficient_statistics(logs, design.group)
        features = np.arange(logs.shape[2])
        return expression, squares[:, features % logs.shape[1], features]

    surveyed = list(ordered_map(survey, chunks, threads))
    expression, squares = (np.concatenate(part, axis=-1) for part in zip(*surveyed, strict=True))
    replicates = np.bincount(design.group)
    alpha, beta = hyperparameters(expression, squares, replicates, _generator(seed, "prior"))

    def infer(rows: slice) -> Float64s:
        generator = _generator(seed, rows.start)
        return compare(draws[rows], design, alpha[rows], beta[rows], threshold, generator)

    effect, low, high, pplr, tail = np.concatenate(list(ordered_map(infer, chunks, threads)), 1)
    qvalue = false_discovery_control(tail.clip(0, 1))
    return Estimates(effect, low, high, effect, pplr, qvalue, low, high)


def _generator(seed: int, identity: str | int) -> np.random.Generator:
    return np.random.default_rng(random_stream(seed, "bitseq", identity))


def sufficient_statistics(logs: Float64s, group: Int64s) -> tuple[Float64s, Float64s, Float64s]:
    """μ0[features], and for each [condition, draw, feature] μ's posterior mean and 2(b - β)."""
    conditions = [logs[group == c] for c in range(group.max() + 1)]
    prior_mean = np.mean([values.mean(axis=(0, 1)) for values in conditions], axis=0)
    means, squares = [], []
    for values in conditions:
        deviations, weight = values - prior_mean, PRIOR_PRECISION + len(values)
        shift = deviations.sum(axis=0) / weight
        means.append(prior_mean + shift)
        squares.append((deviations**2).sum(axis=0) - weight * shift**2)
    return prior_mean, np.array(means), np.array(squares)


def hyperparameters(
    expression: Float64s, squares: Float64s, replicates: Int64s, generator: np.random.Generator
) -> tuple[Float64s, Float64s]:
    """α and β for each feature, from squares[conditions, features] of one pseudo-data vector."""
    order = np.argsort(expression, kind="stable")
    groups = np.array_split(order, np.clip(len(order) // GROUP_SIZE_RANGE[0], 1, GROUPS))
    size = min(len(groups[-1]), GROUP_SIZE_RANGE[1])
    members = np.array([g[np.linspace(0, len(g) - 1, size).astype(int)] for g in groups])
    centres = expression[members].mean(axis=1)
    shape, scale = (
        np.interp(expression, centres, lowess(centres, values, SMOOTHING))
        for values in sample_hyperparameters(squares[:, members], replicates, generator)
    )
    return np.exp(shape), np.exp(shape + scale)


def sample_hyperparameters(
    squares: Float64s, replicates: Int64s, generator: np.random.Generator
) -> Float64s:
    """Posterior means of log α and log β/α, as [2, groups], by Metropolis in every group at once.

    `squares` is [conditions, groups, features]. α and β move together, and their ratio does not.
    """
    half = replicates[:, None] / 2

    def log_posterior(state: Float64s) -> Float64s:
        alpha, beta = np.exp(state[0]), np.exp(state.sum(axis=0))
        each = gammaln(alpha + half) - gammaln(alpha) - half * np.log(beta)
        tails = (alpha + half) * np.log1p(squares / (2 * beta[:, None])).sum(axis=2)
        density = (squares.shape[2] * each - tails).sum(axis=0) + np.log(alpha * beta)
        return np.where(np.maximum(alpha, beta) < LARGEST_HYPERPARAMETER, density, -np.inf)

    variance = np.median(squares / replicates[:, None, None], axis=(0, 2)).clip(1e-6, 100)
    state = np.array([np.zeros(len(variance)), np.log(variance)])
    density, steps, total = log_posterior(state), np.full(state.shape, 0.3), np.zeros(state.shape)
    for iteration in range(BURN_IN + KEPT):
        for axis in range(2):
            proposal = state.copy()
            proposal[axis] += steps[axis] * generator.standard_normal(len(variance))
            proposal[1] = np.maximum(proposal[1], np.log(1e-9))  # draws that never vary
            proposed = log_posterior(proposal)
            accept = generator.exponential(size=len(variance)) > density - proposed
            state, density = np.where(accept, proposal, state), np.where(accept, proposed, density)
            if iteration < BURN_IN:
                steps[axis] *= np.where(accept, PROPOSAL_GROW, PROPOSAL_SHRINK)
                steps = np.minimum(steps, 2.0)
        total += state * (iteration >= BURN_IN)
    return total / KEPT


def compare(
    logs: Float64s,
    design: Design,
    alpha: Float64s,
    beta: Float64s,
    threshold: float,
    generator: np.random.Generator,
) -> Float64s:
    """[5, features]: the mean log ratio, its interval, the PPLR, and twice its smaller tail."""
    _, means, squares = sufficient_statistics(logs, design.group)
    size = (-(-FEWEST_SAMPLES // logs.shape[1]), *logs.shape[1:])
    variance = np.zeros(size)
    for c in (design.test, design.reference):
        replicates = (design.group == c).sum()
        precision = generator.standard_gamma(alpha + replicates / 2, size) / (beta + squares[c] / 2)
        variance += 1 / (precision * (PRIOR_PRECISION + replicates))
    change, sd = means[design.test] - means[design.reference], np.sqrt(variance)
    ratios = (change + sd * generator.standard_normal(size)).reshape(-1, len(alpha))
    # Given the precisions the ratio is normal, so its tail is taken exactly instead of counted.
    pplr = ndtr(change / sd).mean(axis=(0, 1))
    effect = change.mean(axis=0)
    if threshold:
        wrong = ndtr((threshold - change * np.sign(effect)) / sd).mean(axis=(0, 1))
    else:
        wrong = np.minimum(pplr, 1 - pplr)
    return np.array([effect, *np.quantile(ratios, INTERVAL, axis=0), pplr, (2 * wrong).clip(0, 1)])
