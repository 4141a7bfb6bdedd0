"""From a graph's posterior to the transcripts that are reported."""

from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from bayestx.assembly.model.posterior import Posterior, Problem
from bayestx.assembly.sampling.relations import relate
from bayestx.assembly.sampling.selection import CONFIDENT, REASONS
from bayestx.core.arrays import Bytes, Float64s, Int8s
from bayestx.core.sequence import reverse_complement
from bayestx.formats.stored.candidates import PRE_MRNA
from bayestx.formats.stored.graphs import Graph

STRANDS = {1: "+", -1: "-", 0: "."}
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


def make_calls(problem: Problem, posterior: Posterior, reasons: Int8s) -> tuple[list[Call], float]:
    """The candidates that have a reason, by gene and then by falling confidence and count; and the
    fragments that some of them could have given."""
    graph = problem.graph
    chosen = reasons.nonzero()[0].tolist()
    if not chosen:
        return [], 0.0
    confidence = posterior.confidence.tolist()
    if len(chosen) > 1:
        totals = posterior.counts.sum(axis=1).tolist()
        chosen.sort(key=lambda candidate: (-round(confidence[candidate], 2), -totals[candidate]))
    rows = np.array(chosen)
    relations, explained = relate(graph.arrays(), problem.library.arrays, problem.paths, rows)
    starts, lengths = graph.starts.tolist(), graph.lengths.tolist()
    borders = list(accumulate(lengths, initial=0))
    calls = []
    for candidate, (gene, sign, known, likest) in zip(chosen, relations.tolist(), strict=True):
        path = problem.paths.row(candidate).tolist()
        call = Call(
            gene=gene,
            chrom=graph.chrom,
            strand=STRANDS[sign],
            exons=_exons(starts, lengths, path) if graph.guided else [],
            length=sum(map(lengths.__getitem__, path)),
            sequence=_sequence(graph, borders, path, sign),
            known_as=graph.known_names[known] if known >= 0 else "",
            confidence=confidence[candidate],
            effective_length=max(float(posterior.effective_lengths[candidate]), 1.0),
            counts=posterior.counts[candidate].copy(),
            interval=posterior.interval[candidate].copy(),
            reason=REASONS[reasons[candidate]],
            gene_name=graph.known_genes[likest] if graph.known_genes and likest >= 0 else "",
        )
        if posterior.by_phenotype is not None:
            call.by_phenotype = posterior.by_phenotype[candidate].copy()
        calls.append(call)
    return sorted(calls, key=lambda call: call.gene), explained
