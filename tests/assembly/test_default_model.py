"""The likelihood, the Laplace fit and the walk over sets, each against a plain reference."""

import itertools
from dataclasses import replace

import numpy as np
import plain_default
import pytest
from default_model import fitted_score, locus_for, mixture_for, moments_of, presence_of
from scipy.special import logsumexp

from bayestx.assembly.enumeration.library_fit import (
    fragment_length_distribution,
    learn_library,
    unseen_shares,
)
from bayestx.assembly.enumeration.search import find_candidates
from bayestx.assembly.model.library import LibraryModel
from bayestx.assembly.model.locus import evidence_of
from bayestx.assembly.model.noise import CLASS_DISPERSION
from bayestx.assembly.model.posterior import Problem
from bayestx.core.arrays import offsets_of
from bayestx.core.ragged import paths_from
from bayestx.core.seeds import random_stream
from bayestx.core.special import quick_log
from bayestx.formats.stored.graph_arrays import NO_PATH
from bayestx.formats.stored.graphs import MAX_FRAGMENT_LENGTH
from bayestx.graph.finish import finish_graph
from bayestx.graph.placements import Placements

LENGTH_DENSITY = np.exp(-0.5 * ((np.arange(MAX_FRAGMENT_LENGTH + 1) - 200) / 30) ** 2) + 1e-9
LIBRARY = LibraryModel(LENGTH_DENSITY / LENGTH_DENSITY.sum(), 0.0, 0.0, 0.0, 0.02, 0.005)
TWO_CASSETTES = (500, 90, 600, 70, 500)
ISOFORMS = ([0, 1, 2, 3, 4], [0, 2, 4], [0, 1, 2, 4], [0, 2, 3, 4])


def graph_of(lengths, isoforms, counts, seed=1, slope=0.0):
    """Exons of these lengths, 1,000 bases apart, and pairs of 50-base reads from each isoform.

    `counts` is [isoforms], or [samples, isoforms].
    """
    rng = np.random.default_rng(seed)
    starts = offsets_of(np.add(lengths, 1000))[:-1]
    segments, mates = np.column_stack((starts, starts + lengths)), []
    counts = np.atleast_2d(counts)
    for isoform, count in zip(list(isoforms) * len(counts), counts.ravel(), strict=True):
        places = np.concatenate([np.arange(*segments[s]) for s in isoform])
        for size in rng.normal(200, 30, count).astype(int):
            room = len(places) - size + 1
            odds = np.exp(slope * np.arange(room) / len(places))
            at = rng.choice(room, p=odds / odds.sum())
            for read in places[at : at + 50], places[at + size - 50 : at + size]:
                runs = np.split(read, np.flatnonzero(np.diff(read) > 1) + 1)
                mates.append([(run[0], run[-1] + 1) for run in runs])
    size, blocks = len(mates) // 2, np.array([block for mate in mates for block in mate])
    owners = np.arange(len(counts), dtype=np.int32).repeat(counts.sum(axis=1))
    placed = Placements(offsets_of(list(map(len, mates))), blocks, owners, np.ones(size, "f4"))
    edges = sorted({pair for isoform in isoforms for pair in itertools.pairwise(isoform)})
    graph = finish_graph("g", segments, edges, placed, samples=len(counts), strand="+", chrom="c")
    exon_of = segments[:, 0].searchsorted(graph.starts, "right") - 1
    return graph, exon_of


def problem_for(counts, seed=1):
    graph, exon_of = graph_of(TWO_CASSETTES, ISOFORMS, counts, seed)
    paths = paths_from([[], *(np.flatnonzero(np.isin(exon_of, exons)) for exons in ISOFORMS)])
    return Problem(graph, LIBRARY, paths, np.array([1]), np.zeros(1, int), random_stream(seed))


def score(mix, members, start=0.1):
    members, level = np.array(members), np.full(len(members), start)
    return fitted_score(mix, members, level), level


def test_quick_log_matches_the_library():
    values = np.exp(np.random.default_rng(1).uniform(-80, 80, 2000))
    assert np.allclose([quick_log(x) for x in values], np.log(values), rtol=0, atol=1e-10)


def test_evidence_matches_counting_by_hand():
    problem = problem_for((200, 100, 50, 50))
    locus, graph = problem.locus, problem.graph
    evidence = evidence_of(locus, problem.paths)
    assert (locus.topology.classes[:, 1] != NO_PATH).any()
    for row in range(1, problem.paths.size):
        path = problem.paths.row(row).tolist()
        place = dict(zip(path, offsets_of(graph.lengths[path]), strict=False))
        total = graph.lengths[path].sum()
        for segment in path:
            bases = np.arange(place[segment], place[segment] + graph.lengths[segment])
            fits = sum(LIBRARY.fragment_lengths[: total - base + 1].sum() for base in bases)
            assert evidence.exposure[row, segment] == pytest.approx(fits, rel=1e-4)
        for column, (left, right, span) in enumerate(locus.topology.classes):
            reads = [graph.reads.row(r).tolist() for r in (left, right) if r != NO_PATH]
            expected = float(all(str(read)[1:-1] + "," in str(path)[1:-1] + "," for read in reads))
            if expected and right != NO_PATH:
                expected = LIBRARY.density[place[reads[1][-1]] - place[reads[0][0]] + span]
            assert evidence.likelihood[row, column] == pytest.approx(expected, rel=1e-5)


def test_the_columns_integrate_a_gamma_multiplier_out_of_poisson_counts():
    problem = problem_for((300, 100, 50, 0))
    locus = locus_for(problem.graph, replace(LIBRARY, dispersion=0.3))
    mix = mixture_for(locus, problem.paths)
    graph = locus.topology
    for cell in np.unique(graph.cell_of):
        rows = np.flatnonzero(graph.cell_of == cell)
        count, classes = locus.pooled[rows], locus.class_columns[rows]
        head = graph.first_class.searchsorted(rows[0], "right") - 1
        column = cell + head + graph.first_class[head + 1]
        kept = 1 / (1 + CLASS_DISPERSION * 0.3 * count.sum())
        shape = -mix.weight[column] - kept * count.sum()
        ours, plain = [], []
        for abundance in [0.01, 0.2, 0.1, 0.03, 0.001], [0.001, 0.05, 0.4, 0.01, 0.2]:
            mean = mix.base + np.array(abundance) @ mix.evidence
            ours.append((mix.weight * np.log(mean))[[column, *classes]].sum())
            expected = mean[column] - shape / kept
            plain.append(
                plain_default.cell_log_likelihood(count, mean[classes], expected, shape, kept)
            )
        assert np.diff(ours) == pytest.approx(np.diff(plain), abs=1e-3)


def test_the_prior_matches_its_plain_twin():
    problem = problem_for((600, 100, 150, 0))
    locus, paths = problem.locus, problem.paths
    flow = dict(zip(map(tuple, problem.graph.edges.tolist()), locus.edge_flow, strict=True))
    plain = [
        plain_default.whole_path_cost(paths.row(row), problem.graph.lengths, flow)
        for row in range(1, 5)
    ]
    assert mixture_for(locus, paths).cost[1:] == pytest.approx(plain)


@pytest.mark.parametrize(("running_on", "low", "high"), [(30, 0, 0.6), (2800, 3.2, 5.8)])
def test_an_end_is_nearly_free_only_where_nearly_all_coverage_stops(running_on, low, high):
    reads = np.r_[np.linspace(1000, 2800, 1800), np.linspace(0, 2800, running_on)].astype(int)
    blocks = np.column_stack((np.sort(reads), np.sort(reads) + 200))
    size = len(blocks)
    placed = Placements(
        offsets_of([1, 0] * size), blocks, np.zeros(size, "i4"), np.ones(size, "f4")
    )
    graph = finish_graph("g", [(0, 3000)], [], placed, samples=1, strand="+", chrom="c")
    whole = np.arange(len(graph.starts))
    paths = paths_from([[], whole, whole[graph.starts >= 990]])
    cost = mixture_for(locus_for(graph, LIBRARY), paths).cost
    assert low < cost[2] - cost[1] < high


def test_minor_events_are_put_on_the_main_isoform_one_at_a_time():
    graph, exon_of = graph_of(TWO_CASSETTES, ISOFORMS, (3000, 0, 300, 300))
    found = find_candidates(graph, replace(LIBRARY, dispersion=0.2), 100)
    assert chains_of(found, exon_of, found.best) == {(0, 1, 2, 3, 4), (0, 1, 2, 4), (0, 2, 3, 4)}


@pytest.mark.parametrize("pair", [(0, 1), (2, 3)])
def test_samples_phase_events_that_their_pool_cannot(pair):
    counts = np.zeros((4, 4), int)
    counts[:, pair] = [(900, 100), (700, 300), (300, 700), (100, 900)]
    graph, exon_of = graph_of(TWO_CASSETTES, ISOFORMS, counts)
    paths = paths_from([[], *(np.flatnonzero(np.isin(exon_of, exons)) for exons in ISOFORMS)])
    library = replace(LIBRARY, dispersion=0.2)
    problem = Problem(graph, library, paths, np.array([1]), np.zeros(4, int), random_stream(1))
    chains, found = moments_of(problem), np.zeros(5)
    found[chains.leaders] = chains.probability
    assert found[1:] == pytest.approx(1.0 * np.isin(range(4), pair), abs=0.15)


def test_a_transcript_of_one_condition_is_doubted_in_the_other():
    counts = [(900, 300, 0, 0), (800, 400, 0, 0), (1200, 0, 0, 0), (1100, 0, 0, 0)]
    graph, exon_of = graph_of(TWO_CASSETTES, ISOFORMS, counts)
    paths = paths_from([[], *(np.flatnonzero(np.isin(exon_of, exons)) for exons in ISOFORMS)])
    conditions = np.array([0, 0, 1, 1])
    problem = Problem(graph, LIBRARY, paths, np.array([1]), conditions, random_stream(1))
    found = presence_of(problem, np.array([1, 2]))
    assert found == pytest.approx(np.array([[1, 1], [1, 0]]), abs=0.3)


@pytest.mark.parametrize("counts", [(60, 15, 0, 0), (600, 200, 0, 0)])
def test_laplace_matches_numerical_integration(counts):
    problem = problem_for(counts)
    mix = mixture_for(problem.locus, problem.paths)
    laplace, mode = score(mix, [1, 2])
    steps = np.linspace(-3, 2, 251)
    levels = mode * np.exp(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2))
    density = np.log(mix.base + levels @ mix.evidence[1:3]) @ mix.weight
    density += np.log(levels / (levels + mix.floor[1:3])) @ mix.steepness[1:3]
    exact = logsumexp(density) + 2 * np.log(steps[1] - steps[0]) - mix.cost[1:3].sum()
    assert laplace == pytest.approx(exact, abs=0.15)
    assert score(mix, [1, 2], start=30.0)[0] == pytest.approx(laplace, abs=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_the_walk_matches_the_sum_over_every_set(seed):
    problem = problem_for((70, 60, 0, 0), seed)
    mix = mixture_for(problem.locus, problem.paths)
    held = np.array(list(itertools.product((0, 1), repeat=4)))
    scores = np.array([score(mix, [0, *np.flatnonzero(row) + 1])[0] for row in held])
    exact = np.exp(scores - logsumexp(scores)) @ held
    chains, found = moments_of(problem), np.zeros(5)
    found[chains.leaders] = chains.probability
    assert ((exact > 0.1) & (exact < 0.9)).any(), "the case should be ambiguous"
    assert found[1:] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("dispersion", [0.02, 0.4])
def test_counts_add_up_to_the_fragments_at_any_dispersion(dispersion):
    problem = problem_for((600, 200, 0, 0))
    problem.library = replace(LIBRARY, dispersion=dispersion)
    chains = moments_of(problem)
    assert chains.probability @ chains.fragments == pytest.approx(800, rel=0.03)


def test_a_million_fold_depth_leaves_the_abundance_in_proportion():
    graph, _ = graph_of([600], [[0]], [300])
    levels = []
    for factor in (1.0, 1e4):
        locus = locus_for(replace(graph, counts=factor * graph.counts), LIBRARY)
        mix = mixture_for(locus, paths_from([[], range(len(graph.lengths))]))
        levels.append(score(mix, [1], start=factor)[1][0] / factor)
    assert levels == pytest.approx([300 / 401] * 2, rel=0.1)


def test_a_deep_junction_is_never_left_to_noise():
    graph, exon_of = graph_of(TWO_CASSETTES, ISOFORMS, (400, 0, 400, 0))
    graph.counts *= 100
    found = find_candidates(graph, replace(LIBRARY, dispersion=0.5), 100)
    assert chains_of(found, exon_of, found.best) == {(0, 1, 2, 3, 4), (0, 1, 2, 4)}


def test_short_exons_that_prime_well_are_no_sign_of_another_isoform():
    graph, exon_of = graph_of((500, *[25] * 8, 500), [range(10)], [1500])
    heads = graph.reads.segments[graph.reads.offsets[graph.classes[:, 0]]]
    graph.counts[np.isin(exon_of[heads], range(1, 9))] *= 3
    library = replace(LIBRARY, dispersion=0.2)
    found = find_candidates(graph, library, 100)
    problem = Problem(graph, library, found.paths, found.best, np.zeros(1, int), random_stream(1))
    assert moments_of(problem).probability.sum() == pytest.approx(1, abs=0.2)


def chains_of(candidates, exon_of, rows):
    return {tuple(np.unique(exon_of[candidates.paths.row(row)])) for row in rows}


@pytest.mark.parametrize("seed", range(3))
def test_abundance_phases_events_that_no_pair_spans(seed):
    graph, exon_of = graph_of(TWO_CASSETTES, ISOFORMS, (0, 0, 3000, 800), seed)
    found = find_candidates(graph, LIBRARY, 100)
    assert chains_of(found, exon_of, found.best) == {(0, 1, 2, 4), (0, 2, 3, 4)}
    assert not found.capped


def test_a_300_exon_gene_with_countless_paths_keeps_to_the_limit():
    whole, skipping = list(range(300)), [exon for exon in range(300) if exon % 10 != 5]
    graph, exon_of = graph_of([120] * 300, (whole, skipping), (15_000, 4000))
    found = find_candidates(graph, LIBRARY, 30)
    assert found.paths.size <= 31
    assert chains_of(found, exon_of, found.best) == {tuple(whole), tuple(skipping)}
    assert find_candidates(graph, LIBRARY, 1).capped


def test_the_library_is_learned_from_single_path_graphs():
    exons = list(range(8))
    graphs = [graph_of([250] * 8, [exons], [400], seed, slope=0.8)[0] for seed in range(20)]
    library = learn_library(sum(graph.length_counts for graph in graphs), graphs)
    assert library.mean_length == pytest.approx(200, abs=6)
    assert library.slope == pytest.approx(0.8, abs=0.15)


def test_the_log_says_when_pre_mrna_is_assumed(caplog):
    caplog.set_level("INFO", "bayestx")
    graph, _ = graph_of([250] * 8, [list(range(8))], [400])
    learn_library(graph.length_counts, [])
    assert "pre-mRNA is not measurable, and taken as 0.50%" in caplog.text


def test_other_isoforms_are_not_taken_for_uneven_coverage():
    whole = list(range(10))
    halves = [whole[:5], whole[5:]] * 6
    graphs = [graph_of([250] * 10, (whole, h), (1500, 1500), n)[0] for n, h in enumerate(halves)]
    assert learn_library(sum(graph.length_counts for graph in graphs), graphs).dispersion < 0.03


@pytest.mark.parametrize("unseen", [(1.0, 0.0), (0.0, 1.0), (0.3, 0.2)])
@pytest.mark.parametrize("strand", "+-")
def test_single_reads_thin_out_where_their_fragments_would_not_fit(unseen, strand):
    graph, exon_of = graph_of((120, 90, 600, 70, 200), ISOFORMS, (3000, 1000, 0, 0))
    read_length = 75
    lengths = np.where(np.arange(MAX_FRAGMENT_LENGTH + 1) == read_length, 1.0, 0.0)
    library = replace(LIBRARY, fragment_lengths=lengths, unseen_5p=unseen[0], unseen_3p=unseen[1])
    # Only the cells that hold a fragment are told apart, so these are all of one segment.
    graph = replace(graph, strand=strand, classes=graph.classes[:0], counts=graph.counts[:0])
    path = np.flatnonzero(np.isin(exon_of, ISOFORMS[0]))
    found = evidence_of(locus_for(graph, library), paths_from([[], path])).exposure[1, path]
    heads = np.arange(len(path)).repeat(graph.lengths[path])
    starts = plain_default.single_read_starts(len(heads), read_length, *unseen, strand)
    assert found == pytest.approx(np.bincount(heads[: len(starts)], starts, len(path)), abs=1)
    assert found.sum() < len(starts) - 40


def test_each_sample_says_which_side_of_its_fragments_is_unseen():
    counts = np.zeros((4, 2, MAX_FRAGMENT_LENGTH + 1))
    counts[:, 0, 100] = 100, 200, 300, 400
    shares = unseen_shares(counts, ["rf", "fr", "none", "rf"], [False, False, False, True])
    assert shares == pytest.approx((0.25, 0.35))


def test_single_end_reads_keep_their_one_length():
    counts = np.zeros((1, 2, MAX_FRAGMENT_LENGTH + 1))
    counts[0, 0, 40] = 5000
    assert fragment_length_distribution(counts)[35:46].sum() > 0.98
