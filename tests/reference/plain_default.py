"""The default assembly model, slowly, in the symbols of docs/methods/assembly.md."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from bayestx.assembly.model import prior, single_reads


def cell_log_likelihood(count, rate, expected, shape, kept):
    """One cell's classes, with the multiplier integrated on a grid, and up to a constant."""
    logs = np.linspace(-25, 8, 40_001)
    multiplier = np.exp(logs)
    poisson = (count * np.log(rate)).sum() + count.sum() * logs - multiplier * expected
    return logsumexp(kept * poisson + stats.gamma.logpdf(multiplier, shape, scale=1 / shape) + logs)


def single_read_starts(length, read_length, unseen_5p, unseen_3p, strand):
    """The share of the usual number of reads that start at each base of a transcript."""
    room = np.arange(length - read_length + 1)
    reach = single_reads.LONG_FRAGMENT - read_length
    loss = single_reads.MOST_THINNED * np.maximum(1 - room / reach, 0)
    starts = 1 - unseen_5p * loss - unseen_3p * loss[::-1]
    return starts if strand == "+" else starts[::-1]


def whole_path_cost(path, lengths, flow):
    """Of a path from a source to a sink. `flow` has the fragments on each edge."""
    cost = prior.TRANSCRIPT_COST
    shortfalls = np.zeros(2)
    for edge in itertools.pairwise(path):
        for side in range(2):
            rivals = [count + 0.5 for other, count in flow.items() if other[side] == edge[side]]
            cost -= prior.CHOICE_WEIGHT / 2 * np.log((flow[edge] + 0.5) / sum(rivals))
            shortfalls[side] += 1 - (flow[edge] + 0.5) / max(rivals)
    further_events = np.clip(shortfalls.max() - 1, 0, prior.MOST_FURTHER_EVENTS)
    shortness = max(np.log(prior.SHORT_TRANSCRIPT / lengths[path].sum()), 0)
    return cost + prior.FURTHER_EVENT_COST * further_events + prior.SHORT_COST * shortness**2
