"""Which assembled transcripts are known ones, whether they come as coordinates or sequences."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from bayestx.annotation.comparison.class_codes import Relation, classify
from bayestx.core.arrays import Bools, Floats, Int64s, Ints
from bayestx.core.errors import DataError
from bayestx.evaluation.chain_matching import KnownTranscripts, identity_of
from bayestx.formats.alignments.reference_names import check_shared_names
from bayestx.formats.sequences.assemblies import Assembly
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.annotation import Transcript


@dataclass(frozen=True)
class Matching:
    """The first two run over the assembled transcripts; -1 stands for no known one."""

    relations: list[Relation]
    partners: Int64s  # the one it is credited with; none is credited twice
    distinct: Bools  # over the known: of any that cannot be told apart, the most wanted


def _match_chains(
    assembled: Sequence[Transcript],
    ranking: Int64s,
    known: Sequence[Transcript],
    wanted: Ints | Floats,
) -> Matching:
    best: dict[Hashable, int] = {}
    for number in np.argsort(-wanted, kind="stable").tolist():
        best.setdefault(identity_of(known[number]), number)
    distinct = np.zeros(len(known), bool)
    distinct[list(best.values())] = True
    free = distinct & (wanted > 0)
    index = KnownTranscripts(known)
    partners = np.full(len(assembled), -1)
    for number in ranking:
        matches = [match for match in index.matches(assembled[number]) if free[match]]
        if matches:
            partners[number] = max(matches, key=wanted.__getitem__)
            free[partners[number]] = False
    return Matching(classify(assembled, known), partners, distinct)


def _match_sequences(
    assembled: Sequences, known: Sequences, wanted: Ints | Floats, threads: int
) -> Matching:
    from bayestx.annotation.comparison.sequence_matching import find_overlaps

    overlaps = find_overlaps(assembled, known, threads)
    partners = np.full(len(assembled), -1)
    free = wanted > 0
    whole = overlaps.codes == "="
    for query, target in zip(overlaps.queries[whole], overlaps.targets[whole], strict=True):
        if partners[query] < 0 and free[target]:
            partners[query] = target
            free[target] = False
    return Matching(overlaps.nearest(len(assembled)), partners, np.ones(len(known), bool))


def match(assembled: Assembly, known: Assembly, wanted: Ints | Floats, threads: int) -> Matching:
    """Only known transcripts with `wanted` above 0 earn credit."""
    ours, theirs = assembled.members, known.members
    if isinstance(ours, list) and isinstance(theirs, list):
        if ours and theirs:
            chromosomes = [dict.fromkeys(t.chrom for t in each) for each in (ours, theirs)]
            check_shared_names(assembled.path, chromosomes[0], known.path, chromosomes[1])
        return _match_chains(ours, assembled.ranking(), theirs, wanted)
    if isinstance(ours, Sequences) and isinstance(theirs, Sequences):
        return _match_sequences(ours, theirs, wanted, threads)
    if not assembled.names or not known.names:  # an empty file is of either kind
        nothing = np.full(len(assembled.names), -1)
        return Matching([Relation("u", -1)] * len(nothing), nothing, np.ones(len(wanted), bool))
    raise DataError(
        f"one of {assembled.path} and {known.path} is FASTA and the other is not; "
        "compare GTF with GTF, or FASTA with FASTA"
    )


def judged_by_rank(assembly: Assembly) -> Int64s:
    """The spliced transcripts, or all the sequences, best first."""
    ranking = assembly.ranking()
    return ranking[is_spliced_or_sequence(assembly)[ranking]]


def is_spliced_or_sequence(assembly: Assembly) -> Bools:
    if isinstance(assembly.members, Sequences):
        return np.ones(len(assembly.names), bool)
    return np.array([len(t.exons) > 1 for t in assembly.members], bool)
