"""Every feature of a graph's chains, by name."""

import math

import numpy as np

from bayestx.assembly.confidence.chain_features import (
    GENE,
    POSTERIOR,
    describe_genes,
    describe_posterior,
)
from bayestx.assembly.confidence.end_features import END, describe_ends
from bayestx.assembly.confidence.long_features import LONG_READS, describe_long_reads
from bayestx.assembly.confidence.path_features import (
    JUNCTIONS,
    PATH,
    describe_junctions,
    describe_paths,
)
from bayestx.assembly.confidence.scene import Scene, as_columns, feature_type, scene_of
from bayestx.assembly.confidence.sequence_features import (
    FORKS,
    FRAME,
    Spelling,
    describe_forks,
    describe_frames,
)
from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.posterior import Chains, Problem
from bayestx.core.arrays import Float32s, Records, offsets_of
from bayestx.formats.stored.graphs import Graph

# No feature measures the library: with few real ones to fit, that would tell which it was.
LOCUS = feature_type("is_known", "has_guide", "unexplained", "misfit", "steps", "contrasts")
OWN_FEATURES = {"guided": [JUNCTIONS], "de_novo": [FORKS], "long": [JUNCTIONS, LONG_READS]}


def network_name(graph: Graph) -> str:
    return "long" if graph.long_reads else "guided" if graph.guided else "de_novo"


def feature_names(network: str) -> list[str]:
    groups = POSTERIOR, GENE, PATH, FRAME, LOCUS, *OWN_FEATURES[network]
    names = [name for group in groups for name in group.names or ()]
    return names + [f"{end}_{name}" for end in ("5p", "3p") for name in END.names or ()]


def _describe_locus(problem: Problem, chains: Chains, scene: Scene) -> Records:
    locus = problem.locus
    graph = locus.graph
    unexplained, misfit = scene.summary.tolist()
    contrasts = chains.mix.contrasts
    steps = np.count_nonzero(graph.steps) / (1 + locus.pooled.sum() ** 0.5 / 10)
    rows = np.empty(len(chains.moments.leaders), LOCUS)
    as_columns(rows)[:] = (  # in the order of LOCUS
        0,
        graph.known.size > 0,
        math.log1p(100 * unexplained),
        math.log(0.01 + misfit),
        math.log1p(steps),
        math.log1p(len(contrasts.deviations) * contrasts.freedom),
    )
    if graph.known.size:
        rows["is_known"] = match_known(locus, problem.paths)[chains.moments.leaders] >= 0
    return rows


def feature_table(problem: Problem, chains: Chains) -> Float32s:
    """[chains, feature_names]"""
    locus, moments = problem.locus, chains.moments
    graph, topology = locus.graph, locus.topology
    leaders = problem.paths.take(moments.leaders)
    scene = scene_of(chains, problem.paths)
    evidence = graph.junctions, graph.ends
    spelling = Spelling(graph.sequence, offsets_of(graph.lengths))
    posterior, gene, path, frame, *own = (
        np.zeros(leaders.size, group)
        for group in (POSTERIOR, GENE, PATH, FRAME, *OWN_FEATURES[network_name(graph)])
    )
    ends = np.zeros((leaders.size, 2), END)

    depth = chains.model.depth_under(chains.mix, moments.leaders)
    describe_posterior(topology, chains.mix, leaders, moments, depth, locus.pooled, posterior)
    frames, signs = describe_frames(topology, spelling, leaders, locus.signs(leaders), frame)
    describe_genes(topology, leaders, moments, signs, frames, gene)
    uncovered = evidence[1].uncovered[:, 0].copy()
    describe_paths(topology, scene, leaders, moments.abundance, uncovered, path)
    describe_ends(topology, scene, leaders, moments.abundance, signs, evidence, ends)
    if graph.long_reads:
        describe_long_reads(
            topology, chains.mix, problem.paths, moments.leaders, locus.pooled, own[1]
        )
    if graph.guided:
        describe_junctions(topology, scene, leaders, evidence[0], own[0])
    else:
        describe_forks(spelling, locus.degrees, leaders, signs, own[0])
    groups = posterior, gene, path, frame, _describe_locus(problem, chains, scene), *own, ends
    return np.concatenate([as_columns(rows) for rows in groups], axis=1)
