"""What SparseIso and IntAPT share: from modules' counts to draws of candidates' fragments."""

import numpy as np

from bayestx.assembly.model.posterior import Problem
from bayestx.assembly.published.convergence import Draws
from bayestx.assembly.published.mixture import (
    FragmentTable,
    fit_amounts,
    fragment_table,
    responsibilities,
)
from bayestx.assembly.published.modules import Modules
from bayestx.assembly.published.spike_slab import LinearModel, sample_levels
from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.linear import product

# The slab's scale, as a share of the locus's level: that of one isoform of two. The spike then
# hides what is below a few percent of the locus.
SLAB_SCALE = 0.5
VARIANCE_FLOOR = 1.0  # a module that the first fit leaves empty may still hold a fragment of noise
SHORTEST = 1e-3  # a candidate with less effective length could yield no fragment


class Regression:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.table: FragmentTable = fragment_table(problem)
        self._modules = Modules(problem, self.table)
        # The pre-mRNA has no module, so it is never eligible.
        self.eligible = self.table.eligible & (self._modules.lengths.sum(axis=1) >= SHORTEST)

    def sample(self, allowed: Int64s, counts: Float64s, share: float | None) -> Draws | None:
        """Fragments [draws, samples, allowed] given counts[classes, samples]; None without any."""
        likelihood = self.table.likelihood[allowed]
        held = self._modules.lengths[allowed].any(axis=0)
        lengths = self._modules.lengths[allowed][:, held]
        shares = responsibilities(likelihood, np.ones(len(allowed)))
        observed = self._modules.count(allowed, shares, counts)[:, held]
        if observed.sum() < 1:
            return None

        effective = lengths.sum(axis=1)
        depth = observed.sum(axis=1) / observed.sum() * len(observed)
        fit = fit_amounts(likelihood, counts.mean(axis=1))
        unit = SLAB_SCALE * fit.sum() / np.average(effective, weights=fit)
        expected = product(fit / effective, lengths)
        variance = VARIANCE_FLOOR + expected + self._problem.library.dispersion * expected**2
        model = LinearModel(
            design=lengths * unit / np.sqrt(variance),
            expression=observed / np.sqrt(variance),
            noise=np.maximum(depth, 1),
            share=share,
        )
        start = np.outer(depth, fit / effective / unit)
        draws = sample_levels(model, start, self.table.groups[allowed], self._problem.random)
        draws.amounts[:] *= unit * effective
        return draws
