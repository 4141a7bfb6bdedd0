"""Kernels that compare exon structures. One transcript's `exons` are int64[exons, 2], ascending."""

from typing import NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.jit import jit

CODES = "=ckmnjeosxiypru"
(
    MATCH, CONTAINED, CONTAINS, RETAINS_ALL, RETAINS_SOME, JUNCTION, PRE_MRNA, OVERLAP,
    ANTISENSE_INTRON, ANTISENSE, IN_INTRON, AROUND, RUN_ON, REPEAT, UNKNOWN,
) = range(len(CODES))  # fmt: skip
START, END = range(2)

SINGLE_EXON_SHARE = 0.8  # of one, that the other must cover to match it or to contain it
PRE_MRNA_BASES = 10
RUN_ON_BASES = 2000
# An unspliced gene counts as part of a locus from this length, which leaves out small RNAs.
SHORTEST_JOINED = 300


class Structures(NamedTuple):
    """Transcripts on chromosomes laid end to end, far apart."""

    exons: Int64s  # [all exons, 2]
    offsets: Int64s  # [transcripts + 1]
    strands: Int64s  # 1, -1, or 0 if unknown


class Shared(NamedTuple):
    """What a query has in common with a known transcript."""

    bases: int
    splice_sites: int
    introns: int
    retained: int  # introns of the known one that lie inside an exon of the query


@jit(internal=True, allocates=False)
def _length(exons: Int64s) -> int:
    length = 0
    for i in range(len(exons)):
        length += exons[i, END] - exons[i, START]
    return length


@jit(internal=True, allocates=False)
def _shared(query: Int64s, known: Int64s) -> Shared:
    bases = 0
    splice_sites = 0
    introns = 0
    retained = 0
    q, k = 0, 0
    while q < len(query) and k < len(known):
        overlap = min(query[q, END], known[k, END]) - max(query[q, START], known[k, START])
        if overlap > 0:
            bases += overlap
            splice_sites += q > 0 and k > 0 and query[q, START] == known[k, START]
            if k + 1 < len(known):
                retained += known[k + 1, START] < query[q, END]
                if q + 1 < len(query) and query[q, END] == known[k, END]:
                    splice_sites += 1
                    introns += query[q + 1, START] == known[k + 1, START]
        if query[q, END] < known[k, END]:
            q += 1
        else:
            k += 1
    return Shared(bases, splice_sites, introns, retained)


@jit(internal=True, allocates=False)
def _bases_in_introns(exons: Int64s, other: Int64s, shared_bases: int) -> int:
    """Of `exons`, those that lie in introns of `other`."""
    within = 0
    for i in range(len(exons)):
        within += max(0, min(exons[i, END], other[-1, END]) - max(exons[i, START], other[0, START]))
    return within - shared_bases


@jit(internal=True, allocates=False)
def _fits_inside(inner: Int64s, outer: Int64s, shared: Shared) -> bool:
    """Whether `inner`'s introns are a run of `outer`'s, and its ends reach into no other."""
    if len(inner) == 1:
        return shared.bases == _length(inner)
    return shared.introns == len(inner) - 1 and not _bases_in_introns(inner, outer, shared.bases)


@jit(internal=True, allocates=False)
def _lies_in_intron(inner: Int64s, outer: Int64s) -> bool:
    for i in range(len(outer) - 1):
        if outer[i, END] <= inner[0, START] and inner[-1, END] <= outer[i + 1, START]:
            return True
    return False


@jit(internal=True, allocates=False)
def _same_strand_code(query: Int64s, known: Int64s, shared: Shared) -> int:
    """For two transcripts that share bases."""
    if len(query) == 1 and len(known) == 1:
        covers_query = shared.bases >= SINGLE_EXON_SHARE * _length(query)
        covers_known = shared.bases >= SINGLE_EXON_SHARE * _length(known)
        if covers_query:
            return MATCH if covers_known else CONTAINED
        return CONTAINS if covers_known else OVERLAP
    if shared.introns == len(query) - 1 == len(known) - 1:
        return MATCH
    if _fits_inside(query, known, shared):
        return CONTAINED
    if _fits_inside(known, query, shared):
        return CONTAINS
    if shared.retained:
        return RETAINS_ALL if shared.retained + shared.introns == len(known) - 1 else RETAINS_SOME
    if shared.splice_sites:
        return JUNCTION
    if len(query) == 1 and _bases_in_introns(query, known, shared.bases) >= PRE_MRNA_BASES:
        return PRE_MRNA
    return OVERLAP


@jit(internal=True, allocates=False)
def _code(
    query: Int64s, known: Int64s, query_strand: int, known_strand: int, shared: Shared
) -> int:
    is_opposite = query_strand * known_strand < 0
    if shared.bases:
        if is_opposite:
            return ANTISENSE_INTRON if shared.introns else ANTISENSE
        return _same_strand_code(query, known, shared)
    if _lies_in_intron(query, known):
        return IN_INTRON
    if _lies_in_intron(known, query):
        return AROUND
    gap = query[0, START] - known[-1, END] if known_strand > 0 else known[0, START] - query[-1, END]
    return RUN_ON if known_strand and not is_opposite and 0 <= gap <= RUN_ON_BASES else UNKNOWN


@jit(internal=True, allocates=False)
def _distance(query: Int64s, known: Int64s, code: int, shared: Shared) -> tuple[int, float, float]:
    """Least for the nearest. Among k, m, n and j, the splice sites decide and not the code."""
    rank = CONTAINS if CONTAINS <= code <= JUNCTION else code
    splice_sites = 2 * (len(query) + len(known) - 2) - shared.splice_sites
    bases = _length(query) + _length(known) - shared.bases
    return rank, -shared.splice_sites / max(splice_sites, 1), -shared.bases / bases


@jit(internal=True, allocates=False)
def _takes_part_of(known: Int64s, code: int, shared: Shared) -> bool:
    """Whether the query surely holds some of this gene, and does not merely overlap it."""
    if code > OVERLAP:
        return False
    if len(known) > 1:
        return shared.introns > 0
    return shared.bases >= max(SHORTEST_JOINED, SINGLE_EXON_SHARE * _length(known))


@jit
def nearest_known(
    queries: Structures, known: Structures, order: Int64s, reach: Int64s, genes: Int64s
) -> tuple[Int64s, Int64s, Int64s]:
    """Each query's code and nearest known transcript, and int64[pairs, 2] of a query and a
    transcript of each gene that it holds part of.

    `order` sorts the known by start, `reach` is the furthest end so far in that order, and
    `genes` numbers their genes.
    """
    codes = np.empty(len(queries.strands), np.int64)
    nearest = np.empty(len(queries.strands), np.int64)
    joined = [(0, 0)][:0]
    last_query = np.full(len(genes), -1)  # to be joined to each gene
    for q in range(len(codes)):
        query = queries.exons[queries.offsets[q] : queries.offsets[q + 1]]
        codes[q] = UNKNOWN
        nearest[q] = -1
        least = (UNKNOWN, -1.0, -1.0)
        joined_before = len(joined)
        first = np.searchsorted(reach, query[0, START] - RUN_ON_BASES)
        for k in order[first:]:
            other = known.exons[known.offsets[k] : known.offsets[k + 1]]
            if other[0, START] > query[-1, END] + RUN_ON_BASES:
                break
            if other[-1, END] < query[0, START] - RUN_ON_BASES:
                continue
            shared = _shared(query, other)
            code = _code(query, other, queries.strands[q], known.strands[k], shared)
            distance = _distance(query, other, code, shared)
            if code != UNKNOWN and distance < least:
                least = distance
                codes[q] = code
                nearest[q] = k
            if last_query[genes[k]] != q and _takes_part_of(other, code, shared):
                last_query[genes[k]] = q
                joined.append((q, k))
        if codes[q] == MATCH:  # a known transcript is of one gene, whatever it overlaps
            del joined[joined_before:]
            joined.append((q, nearest[q]))
    pairs = np.empty((len(joined), 2), np.int64)
    for i, (q, k) in enumerate(joined):
        pairs[i, 0] = q
        pairs[i, 1] = k
    return codes, nearest, pairs
