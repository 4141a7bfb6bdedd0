"""From a graph's posterior to the transcripts that are reported."""

from dataclasses import dataclass, field

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.posterior import Posterior, Problem
from bayestx.core.arrays import Bytes, Float64s, Int8s, Int32s, offsets_of
from bayestx.core.sequence import reverse_complement
from bayestx.formats.stored.candidates import PRE_MRNA
from bayestx.formats.stored.graphs import Graph

STRANDS = {1: "+", -1: "-", 0: "."}
# Transcripts are of one gene if they share a junction or this much of the shorter one; less, and
# they are neighbours whose ends overlap.
SAME_GENE_OVERLAP = 0.5


@dataclass
class Call:
    """A reported transcript. `gene` numbers the genes of its graph from 0."""

    gene: int
    chrom: str
    strand: str
    exons: list[list[int]]  # empty if de novo
    length: int
    sequence: Bytes
    known_as: str
    confidence: float
    effective_length: float
    counts: Float64s  # [samples]
    interval: Float64s  # [2]
    by_phenotype: Float64s = field(default_factory=lambda: np.empty(0))


def _exons(graph: Graph, path: Int32s) -> list[list[int]]:
    exons: list[list[int]] = []
    for start, length in zip(
        graph.starts[path].tolist(), graph.lengths[path].tolist(), strict=True
    ):
        if exons and exons[-1][1] == start:
            exons[-1][1] += length
        else:
            exons.append([start, start + length])
    return exons


def _genes(problem: Problem, chosen: list[int], signs: Int8s) -> list[int]:
    graph = problem.locus.graph
    held = np.zeros((len(chosen), len(graph.lengths)))
    for row, candidate in enumerate(chosen):
        held[row, problem.paths.row(candidate)] = 1
    shared = (held * graph.lengths) @ held.T
    related = shared >= SAME_GENE_OVERLAP * np.minimum.outer(shared.diagonal(), shared.diagonal())
    sources, targets = graph.edges[problem.locus.is_junction].T
    bridged = held[:, sources] * held[:, targets]
    related |= bridged @ bridged.T > 0
    related &= np.outer(signs[chosen], signs[chosen]) >= 0
    label = np.arange(len(chosen))
    while ((lowest := np.where(related, label, len(chosen)).min(axis=1)) < label).any():
        label = lowest
    return list(np.unique(label, return_inverse=True)[1].tolist())


def make_calls(
    problem: Problem, posterior: Posterior, min_confidence: float, min_count: float
) -> list[Call]:
    """The candidates that pass both bars, by gene and then by falling confidence and count."""
    graph, confidence, totals = (
        problem.locus.graph,
        posterior.confidence,
        posterior.counts.sum(axis=1),
    )
    chosen = [
        candidate
        for candidate in (confidence >= min_confidence).nonzero()[0].tolist()
        if candidate != PRE_MRNA and confidence[candidate] > 0 and totals[candidate] >= min_count
    ]
    if not chosen:
        return []
    chosen.sort(key=lambda candidate: (-round(float(confidence[candidate]), 2), -totals[candidate]))
    signs, known = problem.locus.signs(problem.paths), match_known(problem.locus, problem.paths)
    borders = offsets_of(graph.lengths).tolist()
    genes = _genes(problem, chosen, signs) if chosen[1:] else [0]
    calls = []
    for candidate, gene in zip(chosen, genes, strict=True):
        path, sequence = problem.paths.row(candidate), graph.sequence
        if len(sequence):
            sequence = np.concatenate(
                [sequence[borders[s] : borders[s + 1]] for s in path.tolist()]
            )
        call = Call(
            gene,
            graph.chrom,
            STRANDS[signs[candidate]],
            _exons(graph, path) if graph.guided else [],
            int(graph.lengths[path].sum()),
            reverse_complement(sequence) if signs[candidate] < 0 else sequence,
            graph.known_names[known[candidate]] if known[candidate] >= 0 else "",
            float(confidence[candidate]),
            max(float(posterior.effective_lengths[candidate]), 1.0),
            posterior.counts[candidate].copy(),
            posterior.interval[candidate].copy(),
        )
        if posterior.by_phenotype is not None:
            call.by_phenotype = posterior.by_phenotype[candidate].copy()
        calls.append(call)
    return sorted(calls, key=lambda call: call.gene)
