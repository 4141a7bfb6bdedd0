"""SparseIso (Shi 2017, chapter 2): spike-and-slab regression on one sample's modules."""

import numpy as np

from bayestx.assembly.model.posterior import Model, Posterior, Problem
from bayestx.assembly.published.mixture import pooled_posterior
from bayestx.assembly.published.regression import Regression


def infer(problem: Problem) -> Posterior:
    """With several samples, their fragments are pooled."""
    regression = Regression(problem)
    table = regression.table
    allowed = np.flatnonzero(regression.eligible)
    draws = regression.sample(allowed, table.counts.sum(axis=1, keepdims=True), share=None)
    if draws:
        draws = draws._replace(amounts=draws.amounts[:, 0])
    return pooled_posterior(table, allowed, draws)


MODEL = Model(infer)
