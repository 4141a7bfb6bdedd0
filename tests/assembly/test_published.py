import itertools

import numpy as np
import plain_published
import pytest
from alignment_files import record, write_sam

from bayestx.assembly.published import bayesembler, spike_slab
from bayestx.assembly.published.convergence import RunLength
from bayestx.assembly.published.mixture import fragment_table, greedy_cover, responsibilities
from bayestx.assembly.published.modules import Modules
from bayestx.assembly.sampling.stage import problem_of
from bayestx.cli.main import main
from bayestx.core.seeds import random_stream
from bayestx.formats.stored.candidates import CandidateReader
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.delimited import read_table


@pytest.mark.parametrize("seed", range(6))
def test_bayesembler_matches_the_exact_posterior(seed):
    rng = np.random.default_rng(seed)
    likelihood = rng.uniform(0.2, 1, (5, 6)) * (rng.random((5, 6)) < 0.7)
    likelihood[4] = likelihood[3] if seed % 2 else likelihood[4]
    likelihood[0, likelihood.sum(axis=0) == 0] = 1
    counts = rng.permutation([1, 1, 1, 2, 3, 10])
    share = len(greedy_cover(likelihood > 0, counts)) / 5
    confidence, mean = plain_published.bayesembler(likelihood, counts, share)
    draws = bayesembler.sample_amounts(
        likelihood, counts, np.eye(5), random_stream(seed), RunLength(0, 20_000)
    )
    np.testing.assert_allclose(draws.expressed.mean(axis=0), confidence, atol=0.015)
    np.testing.assert_allclose(draws.amounts.mean(axis=0), mean, atol=0.2)


def test_bayesembler_mixes_at_depth():
    """AB + ab and Ab + aB explain two distant choices alike. The published chain keeps to one."""
    likelihood = np.array([[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 0]], float)
    draws = bayesembler.sample_amounts(
        likelihood, np.full(4, 10**5), np.eye(4), random_stream(1), RunLength(-1, 10**5)
    )
    first_chain = draws.expressed[: len(draws.expressed) // 2]
    np.testing.assert_allclose(first_chain.mean(axis=0), 0.5, atol=0.1)


def test_bayesembler_shares_belief_between_twins_at_depth():
    likelihood = np.array([[2, 0, 1], [2, 0, 1], [0, 2, 1], [1, 1, 0.2]])
    draws = bayesembler.sample_amounts(
        likelihood, np.array([6, 2, 4]) * 10**6, np.eye(4), random_stream(1), RunLength(0.01, 10**5)
    )
    # Either twin alone weighs 1. Both weigh the odds 1/3, times 2!, times the 3/4 that they divide.
    np.testing.assert_allclose(draws.expressed.mean(axis=0), [0.6, 0.6, 1, 0], atol=0.04)


@pytest.mark.parametrize(("samples", "share"), [(1, None), (2, 0.3)])
def test_spike_and_slab_matches_importance_sampling(samples, share):
    design = np.array([[1, 1, 0, 1, 1], [1, 0, 1, 1, 1], [1, 1, 0, 0, 1]], float)
    expression = np.array([[1.3, 0.9, 0.4, 1.1, 1.2], [0.8, 0.5, 0.1, 0.4, 0.9]])[:samples]
    model = spike_slab.LinearModel(design, expression, np.full(samples, 0.05), share)
    confidence, mean = plain_published.spike_and_slab(*model)
    start = np.ones((samples, 3))
    draws = spike_slab.sample_levels(
        model, start, np.eye(3), random_stream(1), RunLength(0, 20_000)
    )
    np.testing.assert_allclose(draws.expressed.mean(axis=0), confidence, atol=0.025)
    np.testing.assert_allclose(draws.amounts.mean(axis=0), mean, atol=0.02)


def run(*arguments):
    assert main([*map(str, arguments), "--quiet"]) == 0


def assemble(folder, model, *inputs):
    run("buildgraph", *inputs, "-o", folder / "graphs")
    search = "bayesembler" if model == "bayesembler" else "default"
    run("enumerate", folder / "graphs", "--search", search, "-o", folder / "candidates")
    run("sample", folder / "candidates", "--model", model, "-o", folder / model)
    return read_table(folder / model / "transcripts.tsv")


@pytest.mark.parametrize("model", ["bayesembler", "sparseiso", "intapt"])
def test_models_find_the_simulated_transcripts(experiment, tmp_path, model):
    table = assemble(tmp_path, model, "--samples", experiment / "alignments.csv")
    found, true = (
        {(t.chrom, tuple(t.introns)) for t in read_annotation(path) if t.introns}
        for path in (tmp_path / model / "transcripts.gtf", experiment / "annotation.gtf")
    )
    assert len(found & true) >= max(30, 0.4 * len(found))
    counts = table.numbers("expected_count")
    assert 0.65 * 60_000 < counts.sum() < 1.1 * 60_000  # SparseIso: 0.69 to 0.74, by the seed
    inside = (table.numbers("count_low") <= counts) & (counts <= table.numbers("count_high"))
    assert inside.mean() > 0.9


def reads_along(exons, step):
    """Single 40-base reads that tile a transcript."""
    positions = np.concatenate([np.arange(*exon) for exon in exons])
    for first in range(0, len(positions) - 39, step):
        read = positions[first : first + 40]
        blocks = np.split(read, np.flatnonzero(np.diff(read) > 1) + 1)
        cigar = "".join(f"{len(a)}M{b[0] - a[-1] - 1}N" for a, b in itertools.pairwise(blocks))
        yield int(read[0]), f"{cigar}{len(blocks[-1])}M"


def test_intapt_marks_phenotypes_and_drops_one_off_junctions(tmp_path):
    first, last = (1000, 1400), (4000, 4400)
    common, only_b, one_off = (
        [first, *inner, last] for inner in ([], [(2000, 2300)], [(3000, 3300)])
    )
    sheet = ["sample,bam,condition"]
    for name in "A1", "A2", "A3", "B1", "B2", "B3":
        isoforms = [common] + [only_b] * (name[0] == "B") + [one_off] * (name == "A1")
        reads = sorted(read for exons in isoforms for read in reads_along(exons, 2))
        records = [
            record(f"r{i}", 0, "chr1", start, cigar, "*", "*", "XS:A:+")
            for i, (start, cigar) in enumerate(reads)
        ]
        write_sam(tmp_path / name, records)
        sheet.append(f"{name},{name},{name[0]}")
    (tmp_path / "sheet.csv").write_text("\n".join(sheet))
    table = assemble(tmp_path, "intapt", "--samples", tmp_path / "sheet.csv")
    exons = {t.name: t.exons for t in read_annotation(tmp_path / "intapt" / "transcripts.gtf")}
    inner = [list(exons[name][1:-1]) for name in table.column("transcript")]
    assert sorted(zip(inner, table.column("specific_to"), strict=True)) == [
        ([], "NA"),
        ([(2000, 2300)], "B"),
    ]
    specific = inner.index([(2000, 2300)])
    assert table.numbers("count:A2")[specific] == 0
    assert table.numbers("count:B2")[specific] == pytest.approx(531, rel=0.1)


def test_modules_hold_each_candidates_effective_length_and_each_fragment(experiment, tmp_path):
    assemble(tmp_path, "default", "--bam", experiment / "A1.bam")
    with CandidateReader(tmp_path / "candidates") as reader:
        for stored in reader:
            problem = problem_of(reader, stored, 1)
            table, candidates = fragment_table(problem), np.arange(1, problem.paths.size)
            modules, chances = Modules(problem, table), reader.library.fragment_lengths
            for k in candidates:
                length = problem.graph.lengths[problem.paths.row(k)].sum()
                places = (length - np.arange(len(chances)) + 1).clip(0) @ chances
                assert modules.lengths[k].sum() == pytest.approx(places, rel=0.002, abs=0.1)
            shares = responsibilities(table.likelihood[1:], np.ones(len(candidates)))
            counted = modules.count(candidates, shares, table.counts).sum()
            assert counted == pytest.approx((shares @ table.counts).sum(), rel=0.01)
