"""Threading fragments, joining mates and finding steps, on graphs small enough to read."""

import numpy as np

from bayestx.core.arrays import offsets_of
from bayestx.formats.stored.graph_arrays import NO_PATH
from bayestx.formats.stored.graphs import graph_from_record, graph_to_record
from bayestx.graph.finish import finish_graph
from bayestx.graph.placements import Placements

CASSETTE = np.array([[0, 200], [300, 360], [500, 700], [900, 1100]])
CASSETTE_EDGES = np.array([[0, 1], [0, 2], [1, 2], [2, 3]])


def placements(fragments):
    mates = [mate for fragment in fragments for mate in fragment]
    blocks = np.array([block for mate in mates for block in mate], np.int64).reshape(-1, 2)
    size = len(fragments)
    offsets = offsets_of([len(mate) for mate in mates])
    return Placements(offsets, blocks, np.zeros(size, np.int32), np.ones(size, np.float32))


def classes_of(fragments):
    graph = finish_graph("g", CASSETTE, CASSETTE_EDGES, placements(fragments), samples=1, chrom="c")
    graph = graph_from_record(graph_to_record(graph), 1)
    return {
        (tuple(graph.reads.row(a)), () if b == NO_PATH else tuple(graph.reads.row(b))): count
        for (a, b, _), (count,) in zip(graph.classes, graph.counts, strict=True)
    }


def test_mates_with_one_route_between_them_are_joined():
    fragments = [([(310, 360)], [(900, 950)]), ([(320, 360), (500, 510)], [(690, 700), (900, 940)])]
    assert classes_of(fragments) == {((1, 2, 3), ()): 2}


def test_mates_with_two_routes_stay_apart():
    assert classes_of([([(100, 150)], [(520, 570)])]) == {((0,), (2,)): 1}


def test_a_short_overhang_into_an_intron_is_ignored():
    assert classes_of([([(497, 550)], []), ([(650, 704)], [])]) == {((2,), ()): 2}


def test_a_start_inside_an_exon_is_cut_at_its_base():
    rng = np.random.default_rng(1)
    starts = np.concatenate((rng.integers(0, 1800, 300), rng.integers(900, 1800, 900)))
    fragments = [([(s, s + 50)], [(s + 150, s + 200)]) for s in starts]
    graph = finish_graph("g", [[0, 2000]], [], placements(fragments), samples=1, chrom="c")
    assert abs(graph.starts[graph.steps[:, 0].argmax()] - 900) < 10
    assert graph.counts.sum() == len(fragments)
    assert graph.length_counts[0, 0].argmax() == 200
