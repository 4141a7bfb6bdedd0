"""Bayesembler's own candidates: every path from a source to a sink (Maretty et al. 2014).

While there are more than the limit, the edges with least coverage are removed.
"""

import numpy as np

from bayestx.assembly.model.library import LibraryModel
from bayestx.assembly.model.locus import Locus, locus_of
from bayestx.core.arrays import Bools
from bayestx.core.ragged import paths_from
from bayestx.formats.stored.candidates import Candidates
from bayestx.formats.stored.graphs import Graph


def _paths_over(locus: Locus, kept: Bools, most: int) -> list[tuple[int, ...]] | None:
    """The paths over the `kept` edges that keep to one strand, or None if there are too many."""
    graph = locus.topology
    onward: list[list[tuple[int, int]]] = [[] for _ in graph.lengths]
    for (source, target), sign in zip(
        graph.edges[kept].tolist(), graph.edge_signs[kept].tolist(), strict=True
    ):
        onward[source].append((target, sign))
    entered = set(graph.edges[kept, 1].tolist())
    # A segment that pruning has cut off is no transcript, unless it is all that there is.
    sources = [s for s in range(len(onward)) if onward[s] and s not in entered]
    waiting = [([s], 0) for s in sources[::-1] or [int(locus.segment_flow.argmax())]]
    paths: list[tuple[int, ...]] = []
    while waiting:
        path, strand = waiting.pop()
        steps = [(to, sign or strand) for to, sign in onward[path[-1]] if sign * strand >= 0]
        waiting += [([*path, to], sign) for to, sign in steps[::-1]]
        if not steps:
            paths.append(tuple(path))
        if len(paths) > most:
            return None
    return paths


def find_candidates(graph: Graph, library: LibraryModel, most: int) -> Candidates:
    locus = locus_of(graph.arrays(), library.arrays)
    floors = np.append(np.unique(locus.edge_flow), np.inf)
    paths = _paths_over(locus, locus.edge_flow >= floors[0], most)
    pruned = paths is None
    for floor in floors[1:]:
        if paths is not None:
            break
        paths = _paths_over(locus, locus.edge_flow >= floor, most)
    assert paths
    known = [tuple(graph.known.row(row).tolist()) for row in range(graph.known.size)]
    paths = list(dict.fromkeys(paths + known))[:most]
    # Samplers start from the first, so it is the path under most fragments.
    paths.sort(key=lambda path: -locus.segment_flow[list(path)].sum())
    return Candidates(graph, paths_from([(), *paths]), np.array([1]), pruned)
