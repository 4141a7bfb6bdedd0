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
from bayestx.assembly.confidence.scene import Scene, feature_type, scene_of
from bayestx.assembly.confidence.sequence_features import (
    FORKS,
    FRAME,
    Spelling,
    describe_forks,
    describe_frames,
)
from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.likelihood import path_signs
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.posterior import Chains
from bayestx.core.arrays import Float32s, Records, as_int
from bayestx.core.jit import jit
from bayestx.core.linear import total_of
from bayestx.core.ragged import Paths, take_paths
from bayestx.formats.stored.graph_arrays import GraphArrays
from bayestx.formats.stored.graph_evidence import end_fields, junction_fields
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


GUIDED_WIDTH, DE_NOVO_WIDTH, LONG_WIDTH = (len(feature_names(name)) for name in OWN_FEATURES)


@jit(internal=True)
def _describe_locus(
    graph: GraphArrays, locus: Locus, chains: Chains, scene: Scene, leaders: Paths, rows: Records
) -> None:
    contrasts = chains.mix.contrasts
    steps = 0
    for evidence in graph.steps.flat:
        steps += evidence != 0
    known = match_known(locus.topology, locus.known, leaders)
    for chain in range(len(rows)):
        row = rows[chain]
        row.is_known = known[chain] >= 0
        row.has_guide = len(locus.known.segments) > 0
        row.unexplained = math.log1p(100 * scene.summary[0])
        row.misfit = math.log(0.01 + scene.summary[1])
        row.steps = math.log1p(steps / (1 + math.sqrt(total_of(locus.pooled)) / 10))
        row.contrasts = math.log1p(len(contrasts.deviations) * contrasts.freedom)


@jit(internal=True)
def _spelling_of(graph: GraphArrays) -> Spelling:
    borders = np.zeros(len(graph.lengths) + 1, np.int64)
    for segment, length in enumerate(graph.lengths):
        borders[segment + 1] = borders[segment] + length
    return Spelling(graph.sequence, borders)


@jit(internal=True, allocates=False)
def _append(table: Float32s, column: int, values: Float32s) -> int:
    """Fill the `table` from this column on with the chains' `values`. Returns the next column."""
    width = len(values) // max(len(table), 1)
    for chain in range(len(table)):
        for at in range(width):
            table[chain, column + at] = values[chain * width + at]
    return column + width


@jit(internal=True)
def _describe_chains(
    stored: GraphArrays, locus: Locus, paths: Paths, chains: Chains, scene: Scene
) -> Float32s:
    graph, mix, moments = locus.topology, chains.mix, chains.moments
    size = len(moments.leaders)
    leaders = take_paths(paths, moments.leaders)
    evidence = junction_fields(stored.junction_evidence), end_fields(stored.end_evidence)
    spelling = _spelling_of(stored)
    width = LONG_WIDTH if locus.has_long_reads else GUIDED_WIDTH if locus.guided else DE_NOVO_WIDTH
    table = np.empty((size, width), np.float32)

    rows = np.zeros(size, COMMON)
    describe_posterior(graph, mix, leaders, moments, locus.pooled, rows)
    frames, signs = describe_frames(graph, spelling, leaders, path_signs(graph, leaders), rows)
    describe_genes(graph, leaders, moments, signs, frames, rows)
    describe_paths(graph, scene, leaders, moments.abundance, evidence[1].uncovered, rows)
    _describe_locus(stored, locus, chains, scene, leaders, rows)
    column = _append(table, as_int(0), rows.view(np.float32))
    if locus.guided:
        junctions = np.zeros(size, JUNCTIONS)
        describe_junctions(graph, scene, leaders, evidence[0], junctions)
        column = _append(table, column, junctions.view(np.float32))
    else:
        forks = np.zeros(size, FORKS)
        describe_forks(spelling, locus.degrees, leaders, signs, forks)
        column = _append(table, column, forks.view(np.float32))
    if locus.has_long_reads:
        long = np.zeros(size, LONG_READS)
        describe_long_reads(graph, mix, paths, moments.leaders, locus.pooled, long)
        column = _append(table, column, long.view(np.float32))
    ends = np.zeros(2 * size, END)
    describe_ends(graph, scene, leaders, moments.abundance, signs, evidence, ends)
    _append(table, column, ends.view(np.float32))
    return table


@jit(internal=True, apart=True)
def feature_table(graph: GraphArrays, locus: Locus, paths: Paths, chains: Chains) -> Float32s:
    """[chains, feature_names]"""
    return _describe_chains(graph, locus, paths, chains, scene_of(locus, chains, paths))
