"""The default report: the chains that are best to act on, and why each is there.

A cut on confidence alone drops a whole gene whose rivals are each doubtful, and its reads are then
never quantified. So the likeliest explanation of any reads left over is reported too.
"""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.posterior import Chains
from bayestx.assembly.model.prior import LocusModel
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Bools, Float64s, Int8s, Int32s, Int64s
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.candidates import PRE_MRNA

REASONS = ("", "confidence", "best_of_locus", "covers_intron")
UNREPORTED, CONFIDENT, BEST_OF_LOCUS, COVERS_INTRON = range(4)

# A chain raises the expected F1 if its confidence is over half of that, which is about 0.5 from
# single reads, 0.6 from pairs and 0.7 with long reads.
WORTH_REPORTING = {"single": 0.25, "paired": 0.3, "long": 0.35}
# A locus is expressed with this many fragments of mRNA. Unspliced ones need more, as pre-mRNA and
# stray DNA give many such. Without a genome, a path with no fork counts as unspliced.
SPLICED_FRAGMENTS, UNSPLICED_FRAGMENTS = 20.0, 40.0
NEW_SHARE = 0.5  # of a chain's fragments; with fewer unexplained, it is another isoform
# An intron is well covered with this many fragments and this share of the depth around it.
INTRON_FRAGMENTS, INTRON_SHARE = 8.0, 0.05
LEAST_CONFIDENCE = 0.1  # for a further isoform; below this it is a guess among ten or more
DE_NOVO_CONFIDENCE = 0.2  # the same without a genome, where a fork may be an allele or a repeat
# One long read may be a chimera, or be misaligned throughout, and nothing in it would show that.
FEWEST_NEW_READS = 2.0  # for a chain that brings a junction or a locus into the report


class Needs(NamedTuple):
    """What a graph's report must hold, and what a doubtful chain must have to be in it."""

    introns: Bools  # [edges]: the well-covered ones that no reported chain has yet
    second_read: Bools  # [candidates]
    spliced_fragments: float
    unspliced_fragments: float
    confidence: float
    worth_reporting: float  # the confidence that needs no other reason


@jit(internal=True)
def _mrna_fragments(mix: Mixture, abundance: Float64s, in_column: Float64s) -> Float64s:
    """[columns]: the fragments that the posterior gives to transcripts, not noise or pre-mRNA."""
    signal = np.zeros(len(in_column))
    for path in range(1, len(abundance)):
        if abundance[path]:
            for column in range(mix.ranges[path, 0], mix.ranges[path, 1]):
                signal[column] += abundance[path] * mix.evidence[path, column]
    for column in range(len(signal)):
        rest = mix.base[column] + abundance[PRE_MRNA] * mix.evidence[PRE_MRNA, column]
        signal[column] *= in_column[column] / (signal[column] + rest)
    return signal


@jit(internal=True, allocates=False)
def _fragments_on(mix: Mixture, path: int, fragments: Float64s) -> float:
    total = 0.0
    for column in range(mix.ranges[path, 0], mix.ranges[path, 1]):
        total += fragments[column] * (mix.evidence[path, column] > 0)
    return total


@jit(internal=True, allocates=False)
def _junctions_among(graph: Topology, path: Int32s, edges: Bools, clear: bool) -> int:
    count = 0
    for step in range(1, len(path)):
        edge = edge_between(graph, path[step - 1], path[step])
        if edge >= 0 and edges[edge]:
            count += 1
            edges[edge] = not clear
    return count


@jit
def _choose(
    graph: Topology,
    mix: Mixture,
    paths: Paths,
    ranked: Int64s,
    confidence: Float64s,
    mrna: tuple[Float64s, Float64s],
    needs: Needs,
) -> Int8s:
    """`ranked` are candidates by falling confidence."""
    fragments = _mrna_fragments(mix, *mrna)
    unexplained = fragments.copy()
    unclaimed = mrna[1].copy()  # with those that the posterior leaves to noise
    unreported = graph.is_junction.copy()
    reasons = np.zeros(len(confidence), np.int8)
    for candidate in ranked:
        path = paths.segments[paths.offsets[candidate] : paths.offsets[candidate + 1]]
        is_spliced = _junctions_among(graph, path, graph.is_junction, False) > 0
        enough = needs.spliced_fragments if is_spliced else needs.unspliced_fragments
        new = _fragments_on(mix, candidate, unexplained)
        if needs.second_read[candidate]:
            is_novel = _junctions_among(graph, path, unreported, False) > 0
            if _fragments_on(mix, candidate, unclaimed if is_novel else mrna[1]) < FEWEST_NEW_READS:
                continue
        if confidence[candidate] >= needs.worth_reporting:
            reasons[candidate] = CONFIDENT
        elif new >= max(enough, NEW_SHARE * _fragments_on(mix, candidate, fragments)):
            reasons[candidate] = BEST_OF_LOCUS
        elif confidence[candidate] >= needs.confidence:
            lacking = _junctions_among(graph, path, needs.introns, False)
            reasons[candidate] = COVERS_INTRON * (lacking > 0)
        if reasons[candidate]:
            _junctions_among(graph, path, needs.introns, True)
            _junctions_among(graph, path, unreported, True)
            for column in range(mix.ranges[candidate, 0], mix.ranges[candidate, 1]):
                unexplained[column] *= mix.evidence[candidate, column] == 0
                unclaimed[column] *= mix.evidence[candidate, column] == 0
    return reasons


def _needs(model: LocusModel, paths: Paths) -> Needs:
    locus = model.locus
    graph = locus.graph
    # Stray fragments add up over samples, so the locus's deepest sample must have enough alone.
    pooling = 1.0
    if graph.counts.shape[1] > 1:
        in_samples = locus.counts.sum(axis=0, dtype=float)
        pooling = in_samples.sum() / in_samples.max()
    around = model.depth[graph.edges].max(axis=1) * locus.library.mean_length
    covered = locus.edge_flow >= np.maximum(pooling * INTRON_FRAGMENTS, INTRON_SHARE * around)
    is_single = sum(locus.topology.unseen) > 0.5
    return Needs(
        covered & locus.is_junction,
        match_known(locus, paths) < 0 if graph.long_reads else np.zeros(paths.size, bool),
        pooling * SPLICED_FRAGMENTS,
        pooling * UNSPLICED_FRAGMENTS,
        LEAST_CONFIDENCE if graph.guided else DE_NOVO_CONFIDENCE,
        WORTH_REPORTING["long" if graph.long_reads else "single" if is_single else "paired"],
    )


def choose_chains(chains: Chains, paths: Paths, confidence: Float64s) -> Int8s:
    """[candidates]: each one's place in REASONS."""
    model = chains.model
    leaders = chains.moments.leaders
    ranked = leaders[np.argsort(-confidence[leaders], kind="stable")]
    mrna = chains.mean_abundance, model.fragments
    needs = _needs(model, paths)
    return _choose(model.locus.topology, chains.mix, paths, ranked, confidence, mrna, needs)
