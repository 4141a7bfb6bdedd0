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
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.likelihood import path_signs
from bayestx.assembly.model.posterior import Chains, Moments, Problem
from bayestx.assembly.model.topology import Topology
from bayestx.core.arrays import Float32s, Float64s, Int8s, Records, offsets_of
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_evidence import EndEvidence, JunctionEvidence
from bayestx.formats.stored.graphs import Graph

# No feature measures the library: with few real ones to fit, that would tell which it was.
LOCUS = feature_type("is_known", "has_guide", "unexplained", "misfit", "steps", "contrasts")
COMMON = np.dtype(POSTERIOR.descr + GENE.descr + PATH.descr + FRAME.descr + LOCUS.descr)
OWN_FEATURES = {"guided": [JUNCTIONS], "de_novo": [FORKS], "long": [JUNCTIONS, LONG_READS]}


def network_name(graph: Graph) -> str:
    return "long" if graph.long_reads else "guided" if graph.guided else "de_novo"


def feature_names(network: str) -> list[str]:
    groups = COMMON, *OWN_FEATURES[network]
    names = [name for group in groups for name in group.names or ()]
    return names + [f"{end}_{name}" for end in ("5p", "3p") for name in END.names or ()]


def _describe_locus(problem: Problem, chains: Chains, scene: Scene, rows: Records) -> None:
    locus = problem.locus
    graph = locus.graph
    unexplained, misfit = scene.summary.tolist()
    contrasts = chains.mix.contrasts
    steps = np.count_nonzero(graph.steps) / (1 + locus.pooled.sum() ** 0.5 / 10)
    as_columns(rows)[:, -len(LOCUS.descr) :] = (  # in the order of LOCUS
        0,
        graph.known.size > 0,
        math.log1p(100 * unexplained),
        math.log(0.01 + misfit),
        math.log1p(steps),
        math.log1p(len(contrasts.deviations) * contrasts.freedom),
    )
    if graph.known.size:
        rows["is_known"] = match_known(locus, problem.paths)[chains.moments.leaders] >= 0


@jit
def _describe_chains(
    graph: Topology,
    mix: Mixture,
    scene: Scene,
    chains: tuple[Paths, Moments, Float64s],
    evidence: tuple[JunctionEvidence, EndEvidence],
    spelling: Spelling,
    pooled: Float64s,
    tables: tuple[Records, Records],
) -> Int8s:
    """Fill the `tables` of COMMON and END, given the chains' paths, moments and local depths.

    Returns their strands. It is one kernel since a call from Python costs more than a small graph.
    """
    leaders, moments, depth = chains
    rows, ends = tables
    describe_posterior(graph, mix, leaders, moments, depth, pooled, rows)
    frames, signs = describe_frames(graph, spelling, leaders, path_signs(graph, leaders), rows)
    describe_genes(graph, leaders, moments, signs, frames, rows)
    describe_paths(graph, scene, leaders, moments.abundance, evidence[1].uncovered, rows)
    describe_ends(graph, scene, leaders, moments.abundance, signs, evidence, ends)
    return signs


def feature_table(problem: Problem, chains: Chains) -> Float32s:
    """[chains, feature_names]"""
    locus, moments = problem.locus, chains.moments
    graph, topology = locus.graph, locus.topology
    leaders = problem.paths.take(moments.leaders)
    scene = scene_of(chains, problem.paths)
    evidence = graph.junctions, graph.ends
    spelling = Spelling(graph.sequence, offsets_of(graph.lengths))
    common = np.zeros(leaders.size, COMMON)
    own = [np.zeros(leaders.size, group) for group in OWN_FEATURES[network_name(graph)]]
    ends = np.zeros((leaders.size, 2), END)

    depth = chains.model.depth_under(chains.mix, moments.leaders)
    signs = _describe_chains(
        topology,
        chains.mix,
        scene,
        (leaders, moments, depth),
        evidence,
        spelling,
        locus.pooled,
        (common, ends),
    )
    _describe_locus(problem, chains, scene, common)
    if graph.long_reads:
        describe_long_reads(
            topology, chains.mix, problem.paths, moments.leaders, locus.pooled, own[1]
        )
    if graph.guided:
        describe_junctions(topology, scene, leaders, evidence[0], own[0])
    else:
        describe_forks(spelling, locus.degrees, leaders, signs, own[0])
    return np.concatenate([as_columns(rows) for rows in (common, *own, ends)], axis=1)
