"""Ways into the default model's inner kernels, which only other kernels can call."""

import numpy as np

from bayestx.assembly.model.fit import fit_set, new_workspace
from bayestx.assembly.model.likelihood import fill_evidence, no_rows
from bayestx.assembly.model.locus import locus_of
from bayestx.assembly.model.prior import mixture_of, model_of
from bayestx.assembly.sampling.chains import infer_chains
from bayestx.assembly.sampling.conditions import presence
from bayestx.core.jit import jit


def locus_for(graph, library):
    return locus_of(graph.arrays(), library.arrays)


@jit
def mixture_for(locus, paths):
    rows = fill_evidence(locus.topology, paths, locus.has_pre_mrna, no_rows())
    return mixture_of(locus, model_of(locus), paths, rows)


@jit
def fitted_score(mix, members, abundance):
    work = new_workspace(len(mix.base), len(members))
    return fit_set(mix, work, members, abundance, -np.inf, np.inf)


@jit
def _moments(locus, paths, best, random):
    return infer_chains(locus, paths, best, random).moments


def moments_of(problem):
    return _moments(problem.locus, problem.paths, problem.best, problem.random)


@jit
def _presence(locus, paths, best, random, conditions, judged):
    return presence(locus, infer_chains(locus, paths, best, random), conditions, judged)


def presence_of(problem, judged):
    start = problem.locus, problem.paths, problem.best, problem.random
    return _presence(*start, problem.phenotypes, judged)
