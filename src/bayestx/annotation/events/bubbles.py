"""Events without a genome: where two of a gene's sequences part, and meet again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from bayestx.annotation.events.event import Event, distinct
from bayestx.core.arrays import Bytes, Int64s, offsets_of
from bayestx.core.jit import jit
from bayestx.formats.sequences.fasta import Sequences

K = 25  # long enough to be unique within a gene


@jit
def _kmers(bases: Bytes) -> Int64s:
    kmers = np.empty(max(len(bases) - K + 1, 0), np.int64)
    kmer = 0
    for at in range(len(bases)):
        kmer = (kmer << 2 | bases[at] & 3) & (4**K - 1)
        if at >= K - 1:
            kmers[at - K + 1] = kmer
    return kmers


def _unitig_paths(isoforms: Sequence[Bytes]) -> list[tuple[list[int], list[int]]]:
    """Each isoform's unitigs in its gene's de Bruijn graph, and where on it each begins."""
    kmers = [_kmers(bases) for bases in isoforms]
    offsets = offsets_of([len(own) for own in kmers])
    nodes = np.unique(np.concatenate(kmers), return_inverse=True)[1]
    visits = np.bincount(nodes)
    before = np.roll(nodes, 1)
    before[offsets[:-1]] = -1
    _, step, taken = np.unique(
        (before + 1) * len(visits) + nodes, return_inverse=True, return_counts=True
    )
    begins = (before < 0) | (taken[step] != visits[nodes]) | (taken[step] != visits[before])
    paths = []
    for first, past in pairwise(offsets.tolist()):
        starts = np.flatnonzero(begins[first:past])
        paths.append((nodes[first + starts].tolist(), starts.tolist()))
    return paths


def _bubbles(gene: str, names: Sequence[str], isoforms: Sequence[Bytes]) -> Iterator[Event]:
    paths = _unitig_paths(isoforms)
    places = [{unitig: at for at, unitig in enumerate(unitigs)} for unitigs, _ in paths]
    found: dict[frozenset[tuple[int, ...]], list[tuple[int, int, int]]] = {}
    for one, other in combinations(range(len(paths)), 2):
        shared = [(at, places[other][u]) for u, at in places[one].items() if u in places[other]]
        for (a, b), (c, d) in pairwise(shared):
            if a < c and b < d and (c - a > 1 or d - b > 1):
                routes = tuple(paths[one][0][a : c + 1]), tuple(paths[other][0][b : d + 1])
                found.setdefault(frozenset(routes), [(one, a, c), (other, b, d)])

    def takers(isoform: int, first: int, last: int) -> tuple[str, ...]:
        route = paths[isoform][0][first : last + 1]
        return tuple(
            name
            for name, (unitigs, _), place in zip(names, paths, places, strict=True)
            if route[0] in place and unitigs[place[route[0]] :][: len(route)] == route
        )

    for sides in found.values():
        long, short = sorted(sides, key=lambda s: paths[s[0]][1][s[1]] - paths[s[0]][1][s[2]])
        isoform, first, last = long
        start, end = sorted((paths[isoform][1][first + 1] + K - 1, paths[isoform][1][last]))
        yield Event(gene, "bubble", names[isoform], "+", start, end, takers(*long), takers(*short))


def events_among_sequences(sequences: Sequences, genes: Sequence[str]) -> list[Event]:
    rows_of = defaultdict(list)
    for row, gene in enumerate(genes):
        if len(sequences[row]) >= K:
            rows_of[gene].append(row)
    events = []
    for gene, rows in rows_of.items():
        if len(rows) > 1:
            names = [sequences.names[row] for row in rows]
            events += distinct(_bubbles(gene, names, [np.array(sequences[row]) for row in rows]))
    return events
