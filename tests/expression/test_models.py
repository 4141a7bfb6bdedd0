"""The statistics behind diffexpr, against plain numerical references."""

import numpy as np
import pytest
from scipy import special, stats
from simulated_counts import simulate

from bayestx.expression import bitseq, empirical_bayes, glm
from bayestx.expression.design import build_design
from bayestx.expression.levels import Level
from bayestx.expression.lowess import lowess
from bayestx.expression.mixtures import learn_weights
from bayestx.expression.normalisation import size_factors
from bayestx.expression.variation import with_replicates_ambiguity
from bayestx.formats.tables.sheet import Sample


def design_of(conditions):
    return build_design([Sample(f"s{at}", condition=c) for at, c in enumerate(conditions)])


def exact_likelihood(counts, totals, phi, effects):
    """Three against three, with the intercept and the latent levels integrated on grids."""
    levels = np.linspace(-14, 10, 1201)
    points, weights = np.polynomial.hermite_e.hermegauss(80)
    latent = levels[:, None] + np.sqrt(phi) * points
    each = [
        stats.binom.pmf(y, n, special.expit(latent)) if n else stats.poisson.pmf(y, np.exp(latent))
        for y, n in zip(counts, totals, strict=True)
    ]
    first, second = np.prod((np.array(each) @ weights).reshape(2, 3, -1), axis=1)
    return np.array([first @ np.interp(levels + e, levels, second, 0, 0) for e in effects])


@pytest.mark.parametrize(
    ("counts", "totals"),
    [
        ([40, 55, 32, 90, 71, 120], None),
        ([3, 1, 4, 12, 9, 7], None),
        ([9, 14, 6, 1, 0, 2], None),
        ([20, 31, 18, 52, 40, 61], [100, 120, 90, 110, 95, 105]),
        ([48, 57, 39, 40, 33, 52], [50, 60, 40, 60, 45, 70]),
    ],
)
@pytest.mark.parametrize("phi", [0.01, 0.15])
def test_the_effects_likelihood_matches_numerical_integration(counts, totals, phi):
    level = Level(
        np.array([counts], float),
        np.zeros((1, 6)),
        np.ones(1),
        totals and np.array([totals], float),
    )
    fits = empirical_bayes.fit(level, design_of("AAABBB"), np.full((1, 6), phi))
    effects = np.linspace(-6, 6, 601)
    curve, null = np.zeros((1, len(effects))), np.zeros(1)
    glm.effect_likelihood(fits, np.ones((1, 1)), effects[None], curve, null)
    exact = exact_likelihood(counts, totals or [0] * 6, phi, effects)
    assert np.abs(curve[0].cumsum() / curve.sum() - exact.cumsum() / exact.sum()).max() < 0.05
    bayes_factor = np.log(exact.sum() / exact[300])
    assert np.log(curve.sum() / null[0]) == pytest.approx(bayes_factor, abs=0.3, rel=0.04)


def test_the_evidence_for_a_dispersion_matches_numerical_integration():
    counts, grid = [40, 75, 22, 90, 41, 120], np.array([0.005, 0.03, 0.15, 0.4])
    level = Level(np.array([counts], float), np.zeros((1, 6)), np.ones(1))
    evidence = empirical_bayes.fit(level, design_of("AAABBB"), np.outer(grid, np.ones(6))).evidence[
        0
    ]
    effects = np.linspace(-4, 4, 201)
    exact = np.log([exact_likelihood(counts, [0] * 6, phi, effects).sum() for phi in grid])
    assert evidence - evidence[2] == pytest.approx(exact - exact[2], abs=0.25)


@pytest.mark.parametrize("with_totals", [False, True])
def test_extreme_counts_give_finite_and_ordered_estimates(with_totals):
    rng = np.random.default_rng(3)
    counts = rng.choice([0, 0, 1e-3, 1, 30, 1e4, 3e8], (400, 5))
    totals = counts + rng.choice([0, 1, 50, 1e7], counts.shape) if with_totals else None
    level = Level(counts, rng.normal(0, 1, counts.shape), rng.choice([1, 1, 300.0], 400), totals)
    design = design_of("AABBB")
    found = empirical_bayes.estimate(level.select(level.testable(design)), design, 0.0, 1)
    assert all(np.isfinite(column).all() for column in vars(found).values())
    assert (found.low < found.high).all()
    assert ((0 <= found.qvalue) & (found.qvalue <= 1)).all()


def test_mixture_weights_follow_expression():
    rng = np.random.default_rng(1)
    expression = rng.random(6000)
    second = rng.random(6000) < 0.1 + 0.6 * expression
    likelihood = stats.norm.pdf(rng.normal(3 * second)[:, None], [0, 3])
    weights = learn_weights(likelihood, np.ones(2), expression)
    assert np.abs(weights[:, 1] - (0.1 + 0.6 * expression)).mean() < 0.03


def test_size_factors_ignore_changes_to_one_side():
    data = simulate(2, changed=0.35, upward=1.0)
    level = np.log(data.counts[(data.log2fc == 0) & (data.counts.min(axis=1) > 20)]).mean(axis=0)
    arguments = (data.counts, np.zeros_like(data.counts), np.ones(3000), design_of(data.conditions))
    assert size_factors(*arguments).logs == pytest.approx(level - level.mean(), abs=0.03)


def test_a_qvalue_is_the_mean_error_of_all_that_are_as_sure():
    found = empirical_bayes.qvalues(np.array([0.4, 0.0, 0.1, 0.1]))
    assert found == pytest.approx([0.15, 0.0, 0.2 / 3, 0.2 / 3])


def test_lowess_follows_a_curve_past_an_outlier():
    x = np.linspace(0, 3, 100)
    y = np.sin(x) + np.random.default_rng(0).normal(0, 0.02, 100)
    y[40] += 30
    assert lowess(x, y, 0.2) == pytest.approx(np.sin(x), abs=0.04)


def test_bitseq_matches_the_papers_equation():
    rng = np.random.default_rng(5)
    logs = rng.normal([[2], [2.2], [2.9], [2.5], [3.1]], 0.2, (5, 2000))[:, :, None]
    alpha, beta, prior_mean = 3.0, 0.2, (logs[:2].mean() + logs[2:].mean()) / 2
    means = []
    for y in np.tile(logs[:2, :, 0], 50), np.tile(logs[2:, :, 0], 50):
        total, weight = 2 * prior_mean + y.sum(axis=0), 2 + len(y)
        rate = beta + (2 * prior_mean**2 + (y**2).sum(axis=0) - total**2 / weight) / 2
        precision = rng.gamma(alpha + len(y) / 2, 1 / rate)
        means.append(rng.normal(total / weight, (precision * weight) ** -0.5))
    ratio = means[1] - means[0]
    found = bitseq.compare(logs, design_of("AABBB"), np.array([alpha]), np.array([beta]), 0, rng)
    assert found[:3, 0] == pytest.approx(
        [ratio.mean(), *np.quantile(ratio, (0.025, 0.975))], abs=0.05
    )
    assert found[3, 0] == pytest.approx((ratio > 0).mean(), abs=0.005)


def test_bitseq_recovers_hyperparameters_that_vary_with_expression():
    rng = np.random.default_rng(6)
    expression = rng.uniform(0, 5, 12_000)
    beta = np.exp(-expression / 2)
    squares = rng.chisquare(4, (2, 12_000)) / rng.gamma(3.0, 1 / beta, (2, 12_000))
    found_alpha, found_beta = bitseq.hyperparameters(expression, squares, np.array([4, 4]), rng)
    assert np.median(found_alpha) == pytest.approx(3.0, rel=0.3)
    assert np.abs(np.log(found_beta / found_alpha / (beta / 3.0))).mean() < 0.1


def test_a_very_shallow_sample_gets_its_true_size_factor():
    data = simulate(3, changed=0)
    design, ones = design_of(data.conditions), np.ones(3000)
    before = size_factors(data.counts, np.zeros_like(data.counts), ones, design).logs
    data.counts[:, 0] = np.random.default_rng(0).binomial(data.counts[:, 0].astype(int), 0.005)
    after = size_factors(data.counts, np.zeros_like(data.counts), ones, design).logs
    assert (after - before)[0] - (after - before)[1] == pytest.approx(np.log(0.005), abs=0.15)


@pytest.mark.parametrize(("shown", "kept"), [(0.2, 0.2), (1.0, 1.0), (3.0, 1.0)])
def test_only_the_ambiguity_that_replicates_show_is_kept(shown, kept):
    rng = np.random.default_rng(1)
    counts = rng.normal(2000, np.sqrt(2000 * shown * 40), (3000, 6)).clip(1)
    level = Level(counts, np.zeros(counts.shape), np.full(len(counts), 40.0))
    found = with_replicates_ambiguity(level, design_of("AAABBB"))
    assert (found.inflation - 1) / 39 == pytest.approx(kept, abs=0.03)
