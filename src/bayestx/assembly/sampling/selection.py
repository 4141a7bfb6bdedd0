"""The default report: the chains that are best to act on, and why each is there.

A cut on confidence alone drops a whole gene whose rivals are each doubtful, and its reads are then
never quantified. So the likeliest explanation of any reads left over is reported too.
"""

from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.chains import match_known
from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.posterior import Chains
from bayestx.assembly.model.prior import LocusModel
from bayestx.assembly.model.topology import Topology, edge_between
from bayestx.core.arrays import Bools, Float64s, Int8s, Int32s
from bayestx.core.jit import jit
from bayestx.core.linear import total_of
from bayestx.core.ragged import Paths
from bayestx.core.sorting import largest_first
from bayestx.formats.stored.candidates import PRE_MRNA

REASONS = ("", "confidence", "best_of_locus", "covers_intron")
UNREPORTED, CONFIDENT, BEST_OF_LOCUS, COVERS_INTRON = range(4)

# A chain raises the expected F1 if its confidence is over half of that, which is about 0.5 from
# single reads, 0.6 from pairs and 0.7 with long reads.
WORTH_FROM_SINGLE, WORTH_FROM_PAIRS, WORTH_FROM_LONG = 0.25, 0.3, 0.35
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


@jit(internal=True)
def _choose(
    graph: Topology, chains: Chains, paths: Paths, confidence: Float64s, needs: Needs
) -> Int8s:
    mix = chains.mix
    in_column = chains.model.fragments
    fragments = _mrna_fragments(mix, chains.mean_abundance, in_column)
    unexplained = fragments.copy()
    unclaimed = in_column.copy()  # with those that the posterior leaves to noise
    unreported = graph.is_junction.copy()
    reasons = np.zeros(len(mix.cost), np.int8)
    for chain in largest_first(confidence, -np.inf):
        candidate = chains.moments.leaders[chain]
        path = paths.segments[paths.offsets[candidate] : paths.offsets[candidate + 1]]
        is_spliced = _junctions_among(graph, path, graph.is_junction, False) > 0
        enough = needs.spliced_fragments if is_spliced else needs.unspliced_fragments
        new = _fragments_on(mix, candidate, unexplained)
        if needs.second_read[candidate]:
            is_novel = _junctions_among(graph, path, unreported, False) > 0
            if (
                _fragments_on(mix, candidate, unclaimed if is_novel else in_column)
                < FEWEST_NEW_READS
            ):
                continue
        if confidence[chain] >= needs.worth_reporting:
            reasons[candidate] = CONFIDENT
        elif new >= max(enough, NEW_SHARE * _fragments_on(mix, candidate, fragments)):
            reasons[candidate] = BEST_OF_LOCUS
        elif confidence[chain] >= needs.confidence:
            lacking = _junctions_among(graph, path, needs.introns, False)
            reasons[candidate] = COVERS_INTRON * (lacking > 0)
        if reasons[candidate]:
            _junctions_among(graph, path, needs.introns, True)
            _junctions_among(graph, path, unreported, True)
            for column in range(mix.ranges[candidate, 0], mix.ranges[candidate, 1]):
                unexplained[column] *= mix.evidence[candidate, column] == 0
                unclaimed[column] *= mix.evidence[candidate, column] == 0
    return reasons


@jit(internal=True)
def _pooling(locus: Locus) -> float:
    """Stray fragments add up over samples, so the locus's deepest sample must have enough alone.

    This is the fragments of all over those of the deepest.
    """
    in_samples = np.zeros(locus.counts.shape[1])
    deepest = 0.0
    for row in range(len(locus.counts)):
        for sample in range(len(in_samples)):
            in_samples[sample] += locus.counts[row, sample]
            deepest = max(deepest, in_samples[sample])
    return total_of(in_samples) / deepest if deepest else 1.0


@jit(internal=True)
def _needs(locus: Locus, model: LocusModel, paths: Paths) -> Needs:
    graph = locus.topology
    pooling = _pooling(locus)
    covered = np.zeros(len(graph.edges), np.bool_)
    for edge in range(len(covered)):
        depth = max(model.depth[graph.edges[edge, 0]], model.depth[graph.edges[edge, 1]])
        enough = max(pooling * INTRON_FRAGMENTS, INTRON_SHARE * (depth * graph.mean_length))
        covered[edge] = graph.is_junction[edge] and locus.edge_flow[edge] >= enough
    second_read = np.zeros(len(paths.offsets) - 1, np.bool_)
    worth = WORTH_FROM_SINGLE if graph.unseen[0] + graph.unseen[1] > 0.5 else WORTH_FROM_PAIRS
    if locus.has_long_reads:
        worth = WORTH_FROM_LONG
        for path, known in enumerate(match_known(graph, locus.known, paths)):
            second_read[path] = known < 0
    return Needs(
        covered,
        second_read,
        pooling * SPLICED_FRAGMENTS,
        pooling * UNSPLICED_FRAGMENTS,
        LEAST_CONFIDENCE if locus.guided else DE_NOVO_CONFIDENCE,
        worth,
    )


@jit(internal=True)
def choose_chains(locus: Locus, chains: Chains, paths: Paths, confidence: Float64s) -> Int8s:
    """[candidates]: each one's place in REASONS, given the `confidence` of each chain."""
    needs = _needs(locus, chains.model, paths)
    return _choose(locus.topology, chains, paths, confidence, needs)
