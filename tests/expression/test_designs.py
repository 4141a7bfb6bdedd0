"""Formulas, several comparisons, hidden factors and odd samples, on tables of counts."""

import numpy as np
import pytest
from commands import call, refused, summary_of
from simulated_counts import simulate, write_columns

from bayestx.formats.tables.delimited import read_table

GENES = 1500


def noisy(logs, seed=1, spread=0.15):
    rng = np.random.default_rng(seed)
    level = rng.normal(5, 1.3, (len(logs), 1))
    return rng.poisson(np.exp(level + logs + rng.normal(0, spread, logs.shape)))


def inputs(folder, counts, **sheet):
    names = [f"s{at}" for at in range(counts.shape[1])]
    genes = {"gene": [f"g{at}" for at in range(len(counts))]}
    write_columns(
        folder / "counts.tsv", genes | dict(zip(names, counts.T.astype(int), strict=True))
    )
    write_columns(folder / "samples.tsv", {"sample": names, **sheet})
    return (
        "--samples",
        folder / "samples.tsv",
        "--counts",
        folder / "counts.tsv",
        "-o",
        folder / "out",
    )


def column(folder, name, comparison=""):
    table = read_table(folder / "out" / comparison / "genes.tsv")
    return table.numbers(name)[np.argsort([int(gene[1:]) for gene in table.column("gene")])]


def calls(folder, comparison=""):
    return column(folder, "qvalue", comparison) <= 0.05


def test_an_interaction_is_told_from_its_main_effects(tmp_path):
    strain, diet = np.repeat([0, 1], 6), np.tile(np.repeat([0, 1], 3), 2)
    logs = np.zeros((GENES, 12))
    logs[:100], logs[100:200], logs[200:300] = strain, -diet, strain * diet
    sheet = {"strain": np.array(["wt", "ko"])[strain], "diet": np.array(["lean", "fat"])[diet]}
    call("diffexpr", *inputs(tmp_path, noisy(logs), **sheet), "--design", "~ strain * diet")
    called = calls(tmp_path)
    assert called[200:300].sum() > 85 and called[:200].sum() < 5
    assert column(tmp_path, "log2fc")[200:300].mean() == pytest.approx(1 / np.log(2), abs=0.1)


def test_all_pairs_and_any_difference(tmp_path):
    logs = np.zeros((GENES, 9))
    logs[:100, 3:6], logs[100:200, 6:] = 1, -1
    call("diffexpr", *inputs(tmp_path, noisy(logs), condition="AAABBBCCC"), "--all-pairs")
    found = {
        each["name"]: calls(tmp_path, f"comparisons/{each['name']}" if at else "")
        for at, each in enumerate(summary_of(tmp_path / "out")["comparisons"])
    }
    sets = {name: (c[:100].mean() > 0.85, c[100:200].mean() > 0.85) for name, c in found.items()}
    assert sets == {
        "B_vs_A": (True, False),
        "C_vs_A": (False, True),
        "C_vs_B": (True, True),
        "any_condition": (True, True),
    }
    assert all(called[200:].sum() < 0.09 * called.sum() for called in found.values())


def test_run_tests_counts_and_reports_each_comparison(tmp_path):
    arguments = inputs(tmp_path, noisy(np.zeros((200, 6))), condition=["-dox", "+dox", "x"] * 2)
    call("run", *arguments, "--contrast", "+dox", "-dox", "--contrast", "x", "-dox")
    assert (tmp_path / "out/diffexpr/comparisons/x_vs_-dox/genes.tsv").exists()
    assert (tmp_path / "out/report.html").read_text().count("<button data-test=") == 2


def test_a_hidden_factor_that_follows_the_design_makes_few_calls(tmp_path, capsys):
    rng = np.random.default_rng(2)
    factor = np.array([-1.5, -1.2, 0.0, 0.3, 1.1, 1.3])
    counts = noisy(np.outer(rng.normal(0, 0.12, GENES), factor), spread=0.07)
    call("diffexpr", *inputs(tmp_path, counts, condition="AAABBB"))
    assert calls(tmp_path).sum() < 10
    assert "batch that follows the design" in capsys.readouterr().err


def test_broad_true_change_is_not_taken_for_a_hidden_factor(tmp_path):
    rng = np.random.default_rng(2)
    logs = np.outer(rng.normal(0, 0.08, GENES), [-1, 0, 1, 1, -1, 0])
    logs[:, 3:] += rng.laplace(0, 0.3, (GENES, 1))
    call("diffexpr", *inputs(tmp_path, noisy(logs, spread=0.07), condition="AAABBB"))
    assert calls(tmp_path).sum() > 500


def test_quiet_conditions_lend_no_certainty_to_noisy_ones(tmp_path, capsys):
    counts = noisy(np.zeros((GENES, 12)), spread=np.repeat([0.4, 0.03], 6))
    call("diffexpr", *inputs(tmp_path, counts, condition="AAABBBCCCDDD"))
    assert (
        calls(tmp_path).sum() < 5 and "each condition is given its own" in capsys.readouterr().err
    )


@pytest.mark.parametrize("fault", ["swapped", "failed", "an outlier"])
def test_an_odd_sample_is_named(tmp_path, capsys, fault):
    rng = np.random.default_rng(3)
    counts = simulate(1, GENES, (4, 4), changed=0.4, variation=0.1).counts
    if fault == "swapped":
        counts[:, [1, 5]] = counts[:, [5, 1]]
    elif fault == "failed":
        counts[:, 1] = rng.binomial(counts[:, 1].astype(int), 0.002)
    else:
        counts[:, 1] *= rng.lognormal(0, 0.5, GENES)
    call("diffexpr", *inputs(tmp_path, counts, condition="AAAABBBB"))
    assert any(
        "'s1'" in warning and fault in warning
        for warning in summary_of(tmp_path / "out")["warnings"]
    )


def test_the_fewest_samples_with_a_covariate_are_not_taken_for_swapped(tmp_path):
    counts = noisy(np.zeros((GENES, 4)))
    call("diffexpr", *inputs(tmp_path, counts, condition="AABB", day="xyxy"), "--covariates", "day")
    assert summary_of(tmp_path / "out")["warnings"] == []


def test_one_gene_among_few_does_not_make_a_sample_look_swapped(tmp_path):
    counts = noisy(np.zeros((GENES, 4)))
    counts = counts[np.argsort(-counts.sum(axis=1))[:12]]
    counts[0, 3] *= 100
    call("diffexpr", *inputs(tmp_path, counts, condition="AABB", day="xyxy"), "--covariates", "day")
    assert not any("swapped" in warning for warning in summary_of(tmp_path / "out")["warnings"])


def test_one_row_tells_one_story(tmp_path):
    counts = simulate(2, GENES).counts
    counts[:30, :3] = 0
    call("diffexpr", *inputs(tmp_path, counts, condition="AAABBB"))
    plain, shrunk, low, high = (
        np.nan_to_num(column(tmp_path, f"log2fc{name}"))
        for name in ("", "_shrunk", "_shrunk_low", "_shrunk_high")
    )
    assert (
        (np.abs(shrunk) <= np.abs(plain)).all() and (low <= shrunk).all() and (shrunk <= high).all()
    )
    assert (column(tmp_path, "pplr")[low > 0] > 0.97).all()


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--design", "~ condition + __import__('os').getcwd()"], 2, "--design"),
        (["--design", "~ condition + batch"], 2, "batch"),
        (["--design", "~ condition", "--test", "age"], 2, "no term"),
        (["--covariates", "age"], 1, "'NA'"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(tmp_path, capsys, options, code, words):
    sheet = {"condition": "AAABBB", "age": [31, 45, "NA", 52, 38, 60]}
    arguments = inputs(tmp_path, noisy(np.zeros((60, 6))), **sheet)
    assert words in refused(capsys, code, "diffexpr", *arguments, *options)


def test_an_all_or_nothing_feature_is_not_given_the_ratio_of_its_geometric_means(tmp_path):
    counts = noisy(np.zeros((GENES, 12)))
    counts[0] = [0, 0, 400, 400, 400, 400, 0, 0, 0, 0, 800, 800]
    call("diffexpr", *inputs(tmp_path, counts, condition="A" * 6 + "B" * 6))
    assert -2 < column(tmp_path, "log2fc")[0] <= 0  # that is -2.9, and the means are equal
