"""The empirical null: unchanged features shift too, if a hidden factor follows the design.

The shift is taken as an inflation of every effect's biological variance, fitted together with the
prior of the effects, as in Gerard and Stephens (2020). Many small true changes look the same. But
they come with large ones, which no inflation explains, and that tells the two apart.
"""

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.expression import effects, glm

WIDEST = 8.0  # the most seen between groups of three like samples
TRIED = 12
FEATURES = 2000  # enough to choose among them
# Features that vary independently have no hidden factor, and show the first sharing by chance. Real
# replicates have the second or more, and only then is the widest null allowed.
SHARING = (0.1, 0.3)
# Nats a feature. Features that share factors are worth few independent ones, so a wider null that
# is this close to the likeliest cannot be ruled out.
TOLERANCE = 0.005
# Under this many times the likeliest inflation, hidden factors leave no feature looking changed.
MARGIN = 2.0
# From the first share of features that still do to the second, the small shifts pass to the design.
BROAD_CHANGE = (0.005, 0.015)


def inflated(fits: glm.Fits, inflation: float) -> glm.Fits:
    """With the biological part of each effect's variance multiplied by `inflation`."""
    biological = np.maximum(1 - fits.variance[:, :1] / fits.variance, 0)
    return fits.widened(1 + (inflation - 1) * biological)


def _fit_prior(fits: glm.Fits, dispersion: Float64s, tested: int) -> tuple[float, float]:
    """The log evidence for each feature, and the share of them that changed."""
    sizes = effects.component_sizes(fits, dispersion)
    by_component = effects.joint_likelihoods(fits, dispersion, tested, sizes)
    weights = effects.learn_prior(by_component, None)[0]
    weights /= weights.sum()
    return float(np.log((by_component * weights).sum(axis=1)).mean()), float(1 - weights[0])


def null_inflation(fits: glm.Fits, dispersion: Float64s, tested: int, sharing: float) -> float:
    """`dispersion` is its posterior, [features, dispersions]."""
    most = WIDEST ** np.interp(sharing, SHARING, (0, 1))
    if most == 1:
        return 1.0
    rows = slice(None, None, -(-len(dispersion) // FEATURES))
    fits = glm.Fits(*(values[rows] for values in fits))
    dispersion = dispersion[rows]
    tried = np.geomspace(1, most, TRIED)
    evidence = np.array([_fit_prior(inflated(fits, c), dispersion, tested)[0] for c in tried])
    generous = min(MARGIN * tried[evidence.argmax()], WIDEST)
    _, beyond_doubt = _fit_prior(inflated(fits, generous), dispersion, tested)
    belief = np.interp(beyond_doubt, BROAD_CHANGE, (1, 0))
    return float(tried[evidence >= evidence.max() - TOLERANCE].max() ** belief)
