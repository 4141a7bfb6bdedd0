"""From a graph's posterior to the transcripts that are reported."""

from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.likelihood import ABSENT
from bayestx.assembly.model.posterior import Posterior, Problem
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.assembly.sampling.selection import CONFIDENT, REASONS
from bayestx.core.arrays import Bytes, Float64s, Int8s, Int64s
from bayestx.core.jit import jit
from bayestx.core.linear import product
from bayestx.core.ragged import Paths
from bayestx.core.sequence import reverse_complement
from bayestx.formats.stored.candidates import PRE_MRNA
from bayestx.formats.stored.graphs import Graph
from bayestx.graph.edges import components

STRANDS = {1: "+", -1: "-", 0: "."}
# Transcripts are of one gene if they share a junction or this much of the shorter one; less, and
# they are neighbours whose ends overlap.
SAME_GENE_OVERLAP = 0.5
MORE_LIKELY_THAN_NOT = 0.5  # the papers' rule, for the models that choose no set of their own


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
    reason: str = REASONS[CONFIDENT]
    gene_name: str = ""
    strand_confidence: float | None = None  # where the strand is from the sequence alone


def _exons(starts: list[int], lengths: list[int], path: list[int]) -> list[list[int]]:
    exons: list[list[int]] = []
    for segment in path:
        if exons and exons[-1][1] == starts[segment]:
            exons[-1][1] += lengths[segment]
        else:
            exons.append([starts[segment], starts[segment] + lengths[segment]])
    return exons


def _segments_held(paths: Paths, segments: int) -> Float64s:
    """[paths, segments]"""
    held = np.zeros((paths.size, segments))
    held[np.arange(paths.size).repeat(np.diff(paths.offsets)), paths.segments] = 1
    return held


@jit
def _related_pairs(graph: Topology, paths: Paths, signs: Int8s) -> Int64s:
    """[2, paths * paths]: the pairs of paths that are of one gene, among pairs of zeros."""
    offsets, segments = paths
    pairs = np.zeros((2, len(signs) * len(signs)), np.int64)
    lengths = np.zeros(len(signs), np.int64)
    successor = np.empty(len(graph.lengths), np.int64)
    for one in range(len(signs)):
        for segment in range(len(successor)):
            successor[segment] = ABSENT
        for step in range(offsets[one], offsets[one + 1]):
            lengths[one] += graph.lengths[segments[step]]
            successor[segments[step]] = segments[min(step + 1, offsets[one + 1] - 1)]
        for other in range(one):
            shared = 0
            bridged = False
            for step in range(offsets[other], offsets[other + 1]):
                here = segments[step]
                shared += graph.lengths[here] * (successor[here] != ABSENT)
                if step + 1 < offsets[other + 1] and successor[here] == segments[step + 1]:
                    edge = edge_between(graph, here, segments[step + 1])
                    bridged |= edge >= 0 and graph.is_junction[edge]
            overlaps = shared >= SAME_GENE_OVERLAP * min(lengths[one], lengths[other])
            if (bridged or overlaps) and signs[one] * signs[other] >= 0:
                pairs[0, one * len(signs) + other] = one
                pairs[1, one * len(signs) + other] = other
    return pairs


def _genes(problem: Problem, paths: Paths, signs: Int8s) -> list[int]:
    """Each path's gene, numbered in the order of their first paths."""
    if paths.size == 1:
        return [0]
    lowest = components(paths.size, *_related_pairs(problem.locus.topology, paths, signs)).tolist()
    firsts = sorted(set(lowest))
    return [firsts.index(first) for first in lowest]


def _gene_names(problem: Problem, paths: Paths, signs: Int8s) -> list[str]:
    """For each path, that of the guide's transcript which is most like it, if any overlaps it."""
    graph = problem.locus.graph
    if not graph.known_genes:
        return [""] * paths.size
    held, known = (_segments_held(each, len(graph.lengths)) for each in (paths, graph.known))
    shared = product(held * graph.lengths, known.T)
    shared *= np.outer(signs, problem.locus.signs(graph.known)) >= 0
    likeness = shared / np.add.outer(product(held, graph.lengths), product(known, graph.lengths))
    return [graph.known_genes[row.argmax()] if row.any() else "" for row in likeness]


def reasons_for(posterior: Posterior, min_confidence: float | None, min_count: float) -> Int8s:
    """[candidates]: each one's place in REASONS."""
    if min_confidence is None and posterior.reasons is not None:
        return posterior.reasons
    least = MORE_LIKELY_THAN_NOT if min_confidence is None else min_confidence
    passes = (posterior.confidence >= least) & (posterior.confidence > 0)
    passes &= posterior.counts.sum(axis=1) >= min_count
    passes[PRE_MRNA] = False
    return (CONFIDENT * passes).astype(np.int8)


def _sequence(graph: Graph, borders: list[int], path: list[int], sign: int) -> Bytes:
    if not len(graph.sequence):
        return graph.sequence
    bases = np.concatenate([graph.sequence[borders[s] : borders[s + 1]] for s in path])
    return reverse_complement(bases) if sign < 0 else bases


def make_calls(problem: Problem, posterior: Posterior, reasons: Int8s) -> list[Call]:
    """The candidates that have a reason, by gene and then by falling confidence and count."""
    graph = problem.locus.graph
    chosen = reasons.nonzero()[0].tolist()
    if not chosen:
        return []
    confidence, totals = posterior.confidence.tolist(), posterior.counts.sum(axis=1).tolist()
    chosen.sort(key=lambda candidate: (-round(confidence[candidate], 2), -totals[candidate]))
    paths = problem.paths.take(np.array(chosen))
    signs = problem.locus.signs(paths)
    known = match_known(problem.locus, problem.paths)
    starts, lengths = graph.starts.tolist(), graph.lengths.tolist()
    borders = list(accumulate(lengths, initial=0))
    genes = _genes(problem, paths, signs)
    gene_names = _gene_names(problem, paths, signs)
    calls = []
    for row, (candidate, sign) in enumerate(zip(chosen, signs.tolist(), strict=True)):
        path = paths.row(row).tolist()
        call = Call(
            gene=genes[row],
            chrom=graph.chrom,
            strand=STRANDS[sign],
            exons=_exons(starts, lengths, path) if graph.guided else [],
            length=sum(map(lengths.__getitem__, path)),
            sequence=_sequence(graph, borders, path, sign),
            known_as=graph.known_names[known[candidate]] if known[candidate] >= 0 else "",
            confidence=confidence[candidate],
            effective_length=max(float(posterior.effective_lengths[candidate]), 1.0),
            counts=posterior.counts[candidate].copy(),
            interval=posterior.interval[candidate].copy(),
            reason=REASONS[reasons[candidate]],
            gene_name=gene_names[row],
        )
        if posterior.by_phenotype is not None:
            call.by_phenotype = posterior.by_phenotype[candidate].copy()
        calls.append(call)
    return sorted(calls, key=lambda call: call.gene)
