"""Each transcript's nearest known one and its class code, as gffcompare defines them.

The codes are those of Pertea and Pertea (2020); docs/annotate.md says what each means.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayestx.annotation.comparison import chain_kernels
from bayestx.annotation.comparison.chain_kernels import CODES, Structures
from bayestx.core.arrays import Int64s, offsets_of
from bayestx.formats.tables.annotation import MAX_COORDINATE
from bayestx.formats.tables.transcript import Interval, Transcript

CLASS_CODES = tuple(CODES)  # nearest first
SAME_GENE = frozenset("=ckmnjeo")  # these share exons on one strand
STRAND_SIGNS = {"+": 1, "-": -1, ".": 0}


class Relation(NamedTuple):
    code: str
    known: int  # its place among the known transcripts, or -1


def _structures(transcripts: Sequence[Transcript], chromosomes: dict[str, int]) -> Structures:
    counts = [len(t.exons) for t in transcripts]
    edges = chain.from_iterable(chain.from_iterable(t.exons for t in transcripts))
    exons = np.fromiter(edges, np.int64, 2 * sum(counts)).reshape(-1, 2)
    numbers = [chromosomes.setdefault(t.chrom, len(chromosomes)) for t in transcripts]
    exons += np.repeat(np.array(numbers, np.int64) * (2 * MAX_COORDINATE), counts)[:, None]
    strands = np.array([STRAND_SIGNS[t.strand] for t in transcripts], np.int64)
    return Structures(exons, offsets_of(counts), strands)


class Comparison:
    """Of `queries` with `known` transcripts on the same genome."""

    def __init__(self, queries: Sequence[Transcript], known: Sequence[Transcript]) -> None:
        self._queries = queries
        self._known = known
        chromosomes: dict[str, int] = {}
        theirs = _structures(known, chromosomes)
        order = np.argsort(theirs.exons[theirs.offsets[:-1], 0], kind="stable")
        reach = np.maximum.accumulate(theirs.exons[theirs.offsets[1:] - 1, 1][order])
        numbers: dict[str, int] = {}
        genes = np.array([numbers.setdefault(t.gene, len(numbers)) for t in known], np.int64)
        codes, nearest, self._joined = chain_kernels.nearest_known(
            _structures(queries, chromosomes), theirs, order, reach, genes
        )
        self.relations = [
            Relation(CODES[code], number)
            for code, number in zip(codes.tolist(), nearest.tolist(), strict=True)
        ]

    def spanned_genes(self) -> dict[str, list[str]]:
        """For each locus of the queries that joins known genes, those genes in order of position.

        Genes that lie mostly on top of one another, as read-through genes do, count as one.
        """
        spans: dict[str, Interval] = {}
        for t in self._known:
            start, end = spans.get(t.gene, (t.start, t.end))
            spans[t.gene] = min(start, t.start), max(end, t.end)
        touched: dict[str, set[str]] = defaultdict(set)
        joined: Int64s = self._joined
        for query, number in joined.tolist():
            touched[self._queries[query].gene].add(self._known[number].gene)
        spanned = {}
        for locus, genes in touched.items():
            apart: list[str] = []
            for gene in sorted(genes, key=lambda g: (spans[g][1] - spans[g][0], g)):
                if all(_are_apart(spans[gene], spans[other]) for other in apart):
                    apart.append(gene)
            if len(apart) > 1:
                spanned[locus] = sorted(apart, key=spans.__getitem__)
        return spanned


def _are_apart(one: Interval, other: Interval) -> bool:
    overlap = min(one[1], other[1]) - max(one[0], other[0])
    return 2 * overlap < min(one[1] - one[0], other[1] - other[0])


def classify(queries: Sequence[Transcript], known: Sequence[Transcript]) -> list[Relation]:
    """Never `r`, which needs the genome."""
    return Comparison(queries, known).relations
