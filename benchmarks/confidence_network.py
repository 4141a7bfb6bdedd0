"""Fitting the confidence's network to labelled chains."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayestx.assembly.confidence.network import Network

UNITS = 24
MEMBERS = 8  # networks fitted from different starts, which differ most where no data went
STEPS = 2500
BATCH = 512
RATE = 0.01
DECAY = 7e-4  # of each weight, beside the mean loss over this many chains; fewer need more
USUAL_CHAINS = 150_000
DROPOUT = 0.1  # of the features, so that no one of them is trusted alone
DEAD_UNIT = 1e-12  # its pull on the log odds; that of a live one is about 1
RANGE_PERCENTILES = (0.05, 99.95)


class Examples(NamedTuple):
    table: np.ndarray  # [chains, features]
    labels: np.ndarray
    weights: np.ndarray
    # The chance that a real chain is labelled right: under one where an annotation may lack it.
    completeness: np.ndarray


def chance_of_being_real(prior, labels, completeness):
    """A chain labelled wrong may be real and unannotated (Elkan and Noto 2008)."""
    return np.where(labels, 1, prior * (1 - completeness) / (1 - prior * completeness + 1e-7))


def _gradients(parameters, x, labels, completeness, decay):
    hidden, hidden_bias, output, linear, bias = parameters
    units = np.maximum(x @ hidden + hidden_bias, 0)
    real = expit(units @ output + x @ linear + bias)
    target = chance_of_being_real(real, labels, completeness)
    error = ((real - target) / len(x)).astype(np.float32)
    back = error[:, None] * output * (units > 0)
    return [
        x.T @ back + decay * hidden,
        back.sum(axis=0),
        error @ units + decay * output,
        error @ x + decay * linear,
        error.sum(keepdims=True),
    ]


def _fit_member(x, examples, seed):
    """Adam (Kingma and Ba 2015), on batches drawn by weight."""
    rng = np.random.default_rng(seed)
    width = x.shape[1]
    decay = DECAY * max(USUAL_CHAINS / len(x), 1)
    parameters = [
        rng.normal(0, width**-0.5, (width, UNITS)),
        np.zeros(UNITS),
        rng.normal(0, 0.1, UNITS),
        np.zeros(width),
        np.full(1, -2.0),
    ]
    parameters = [values.astype(np.float32) for values in parameters]
    moments = [np.zeros((2, *values.shape), np.float32) for values in parameters]
    draws = rng.choice(len(x), (STEPS, BATCH), p=examples.weights / examples.weights.sum())
    masks = (rng.random((16 * BATCH, width)) > DROPOUT) / np.float32(1 - DROPOUT)
    for step, rows in enumerate(draws, 1):
        batch = x[rows] * masks[rng.integers(15 * BATCH) :][:BATCH]
        gradients = _gradients(
            parameters, batch, examples.labels[rows], examples.completeness[rows], decay
        )
        rate = RATE * (1 - step / STEPS) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        for values, (mean, square), gradient in zip(parameters, moments, gradients, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            values -= rate * mean / (np.sqrt(square) + 1e-7)
    return parameters


def fit_network(examples, members=MEMBERS):
    """One wide network, whose log odds are the mean of its members'."""
    low, high = np.percentile(examples.table[::7], RANGE_PERCENTILES, axis=0).astype(np.float32)
    x = examples.table.clip(low, high)
    centre = x.mean(axis=0, dtype=float).astype(np.float32)
    # A rare feature is not blown up to the size of a common one.
    spread = np.maximum(x.std(axis=0), (high - low) / 10) + np.float32(1e-4)
    x -= centre
    x /= spread
    fits = [_fit_member(x, examples, seed) for seed in range(members)]
    hidden, hidden_bias, output, linear, bias = zip(*fits, strict=True)
    hidden = np.hstack(hidden) / spread[:, None]
    linear = np.mean(linear, axis=0) / spread
    hidden_bias = np.hstack(hidden_bias) - centre @ hidden
    bias = np.mean(bias, axis=0) - centre @ linear
    output = np.hstack(output) / members
    return without_dead_units(Network(low, high, hidden, hidden_bias, output, linear, bias))


def without_dead_units(network):
    """Decay shrinks an unused unit's weights to subnormal numbers, on which CPUs are slow."""
    alive = np.abs(network.output) * np.abs(network.hidden).sum(axis=0) > DEAD_UNIT
    hidden = np.ascontiguousarray(network.hidden[:, alive])
    bias, output = network.hidden_bias[alive], network.output[alive]
    return network._replace(hidden=hidden, hidden_bias=bias, output=output)
