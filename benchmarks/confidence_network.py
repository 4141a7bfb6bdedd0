"""Fitting the confidence map's network to labelled chains."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayestx.assembly.confidence.network import Network

UNITS = 12
DECAY = 15.0  # the precision of each weight's normal prior, on standardised features
ITERATIONS = 400
MEMBERS = 3  # networks fitted from different starts, which differ most where no simulation went
RANGE_PERCENTILES = (0.1, 99.9)


def fit_network(table, correct, units=UNITS, decay=DECAY, iterations=ITERATIONS, seed=1):
    low, high = np.percentile(table, RANGE_PERCENTILES, axis=0)
    table = table.clip(low, high)
    centre, spread = table.mean(axis=0), table.std(axis=0) + 1e-3
    x, width = (table - centre) / spread, table.shape[1]

    def unpack(flat):
        hidden, hidden_bias, output, linear, bias = np.split(
            flat, np.cumsum([width * units, units, units, width])
        )
        return hidden.reshape(width, units), hidden_bias, output, linear, bias

    def loss(flat):
        hidden, hidden_bias, output, linear, bias = unpack(flat)
        bent = np.tanh(x @ hidden + hidden_bias)
        odds = bent @ output + x @ linear + bias
        error = expit(odds) - correct
        back = error[:, None] * output * (1 - bent * bent)
        parts = (x.T @ back, back.sum(axis=0), error @ bent, error @ x, error.sum())
        value = (np.logaddexp(0, odds) - correct * odds).sum() + 0.5 * decay * flat[:-1] @ flat[:-1]
        return value, np.concatenate([np.ravel(p) for p in parts]) + decay * np.append(flat[:-1], 0)

    start = np.random.default_rng(seed).normal(0, 0.1, (width + 2) * units + width + 1)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": iterations}).x
    hidden, hidden_bias, output, linear, bias = unpack(best)
    hidden, linear = hidden / spread[:, None], linear / spread
    hidden_bias, bias = hidden_bias - centre @ hidden, bias - centre @ linear
    return Network(low, high, hidden, hidden_bias, output, linear, bias)


def averaged(networks):
    """One wider network whose log odds are the mean of theirs."""
    low, high, hidden, hidden_bias, output, linear, bias = zip(*networks, strict=True)
    units = np.hstack(hidden), np.hstack(hidden_bias), np.hstack(output) / len(networks)
    return Network(low[0], high[0], *units, np.mean(linear, axis=0), np.mean(bias, axis=0))


def fit_ensemble(table, correct, **options):
    return averaged([fit_network(table, correct, seed=s + 1, **options) for s in range(MEMBERS)])
