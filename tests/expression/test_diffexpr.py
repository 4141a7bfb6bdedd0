"""diffexpr and evaluate diffexpr, through the command line."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from simulated_counts import simulate, write_columns, write_experiment

from bayestx.cli.main import main
from bayestx.expression.design import build_design
from bayestx.formats.stored.quant_folder import read_quantification, write_quantification
from bayestx.formats.tables.delimited import read_table
from bayestx.formats.tables.sheet import Sample


def command(folder, *options):
    paths = ["--samples", folder / "samples.csv", "--quant", folder / "quant", "-o", folder / "out"]
    return main(["diffexpr", *map(str, [*paths, *options])])


def results(folder, level="transcripts"):
    """Each column of numbers, in the order of the simulation."""
    table = read_table(folder / "out" / f"{level}.tsv")
    order = np.argsort([int(row[0][1:]) for row in table.rows])
    names = [name for name in table.header if name not in ("transcript", "gene")]
    return {name: table.numbers(name)[order] for name in names}


def analyse(folder, data, *options, genes=False, **writing):
    write_experiment(folder, data, **writing)
    assert command(folder, *options, *(["--tx2gene", folder / "tx2gene.tsv"] * genes)) == 0
    return results(folder)


def true_and_false_calls(found, log2fc):
    called, right = found["qvalue"] <= 0.05, found["log2fc"] * log2fc > 0
    return (called & right).sum(), (called & ~right).sum()


def rewrite(folder, change):
    write_quantification(folder, change(read_quantification(folder)))


@pytest.fixture
def small(tmp_path):
    write_experiment(tmp_path, simulate(1, 300, pairing=0.1), draws=5, ambiguity=0.5)
    return tmp_path


@pytest.mark.parametrize(
    ("options", "least_power"),
    [
        ({}, 0.5),
        ({"replicates": (2, 2)}, 0.35),
        ({"changed": 0.3, "upward": 1.0}, 0.65),
        ({"outliers": 0.02, "replicates": (8, 8)}, 0.7),
    ],
)
def test_the_false_discovery_rate_is_held(tmp_path, options, least_power):
    data = simulate(11, **options)
    found = analyse(tmp_path, data, draws=10, ambiguity=1.0)
    true, false = true_and_false_calls(found, data.log2fc)
    assert false <= 0.08 * (true + false)
    assert true >= least_power * np.count_nonzero(data.log2fc)
    covered = (found["log2fc_low"] <= data.log2fc) & (data.log2fc <= found["log2fc_high"])
    assert 0.93 < covered[found["qvalue"] >= 0].mean() < 0.98


def test_no_change_gives_no_calls_at_any_level(tmp_path):
    analyse(tmp_path, simulate(2, changed=0, outliers=0.01), genes=True, ambiguity=3.0)
    for level in ("transcripts", "genes", "usage"):
        assert (results(tmp_path, level)["qvalue"] <= 0.05).sum() <= 1


def test_one_odd_sample_is_no_change(tmp_path):
    data = simulate(12, 900, replicates=(2, 2), changed=0, pairing=0.1)
    data.counts[:100, :3] = 0
    data.counts[100:800, 1] = 0
    assert (analyse(tmp_path, data, "--covariates", "donor")["qvalue"] <= 0.05).sum() < 10


def test_pairing_gains_power(tmp_path):
    data = simulate(3, 1500, pairing=1.0)
    unpaired, _ = true_and_false_calls(analyse(tmp_path, data), data.log2fc)
    assert command(tmp_path, "--covariates", "donor") == 0
    paired, false = true_and_false_calls(results(tmp_path), data.log2fc)
    assert paired > 3 * unpaired + 50 and false < 0.1 * paired


def test_a_contrast_picks_its_conditions_and_direction(tmp_path):
    data = simulate(4, 900, replicates=(3, 3, 3))
    forward = analyse(tmp_path, data)
    assert true_and_false_calls(forward, data.log2fc)[0] > 60
    assert command(tmp_path, "--contrast", "A", "B") == 0
    backward = results(tmp_path)
    assert np.nanmax(np.abs(forward["log2fc"] + backward["log2fc"])) < 0.05
    assert np.nanmax(np.abs(forward["pplr"] + backward["pplr"] - 1)) < 0.05
    assert command(tmp_path, "--contrast", "C", "A") == 0
    assert true_and_false_calls(results(tmp_path), data.log2fc)[0] < 25


def test_a_threshold_calls_only_larger_changes(tmp_path):
    data = simulate(5, changed=0.3)
    called = analyse(tmp_path, data, "--min-fold-change", 3)["qvalue"] <= 0.05
    assert called.sum() > 100
    assert (np.abs(data.log2fc[called]) > np.log2(3)).mean() > 0.9


def planted(counts):
    """No change, apart from the first transcripts, which get these counts."""
    data = simulate(6, 900, changed=0.1)
    depth = data.counts[data.log2fc == 0].sum(axis=0)
    data.counts[: len(counts)] = np.round(np.repeat(counts, 3, axis=1) * depth / depth.mean())
    return data


def test_the_levels_tell_a_switch_from_a_change_of_the_whole_gene(tmp_path):
    switch, whole = [(900, 100), (100, 900), (0, 0)], [(300, 1200), (200, 800), (100, 400)]
    transcripts = analyse(tmp_path, planted(switch + whole), genes=True)
    genes, usage = results(tmp_path, "genes"), results(tmp_path, "usage")
    assert (transcripts["qvalue"][[0, 1, 3, 4, 5]] < 0.01).all()
    assert np.isnan(transcripts["qvalue"][2]) and transcripts["mean_A"][2] == 0
    assert genes["qvalue"][0] > 0.2 and genes["qvalue"][1] < 0.01
    assert (usage["qvalue"][:2] < 0.01).all() and (usage["qvalue"][3:6] > 0.2).all()
    assert usage["mean_A"][:2] == pytest.approx([0.9, 0.1], abs=0.01)
    assert usage["log2fc"][0] == pytest.approx(-np.log2(81), abs=0.2)


def test_a_switch_to_a_longer_isoform_is_no_change_of_the_gene(tmp_path):
    write_experiment(tmp_path, planted([(1000, 0), (0, 4000), (0, 0)]))
    longer = np.where(np.arange(900) == 1, 4000.0, 1000.0)
    for folder in (tmp_path / "quant").iterdir():
        rewrite(folder, lambda q: dataclasses.replace(q, effective_lengths=longer))
    assert command(tmp_path, "--tx2gene", tmp_path / "tx2gene.tsv") == 0
    assert abs(results(tmp_path, "genes")["log2fc"][0]) < 0.2


def test_a_trace_that_follows_a_major_isoform_is_not_called(tmp_path):
    data = planted([(5000, 50_000), (10, 100), (0, 0), (900, 900), (10, 100)])
    qvalue = analyse(tmp_path, data, genes=True)["qvalue"]
    assert qvalue[0] < 0.01 and qvalue[4] < 0.01 and qvalue[1] > 0.2


def test_wide_draws_widen_the_interval(tmp_path):
    write_experiment(tmp_path, planted([(200, 600), (200, 600)]))
    noise = np.outer(np.resize([-190, 190], 20), np.arange(900) == 1)
    for folder in (tmp_path / "quant").iterdir():
        rewrite(folder, lambda q: dataclasses.replace(q, draws=(q.draws + noise).clip(0)))
    assert command(tmp_path) == 0
    found = results(tmp_path)
    width = found["log2fc_high"] - found["log2fc_low"]
    assert width[1] > 2 * width[0] and found["qvalue"][0] < 0.01 < found["qvalue"][1]


def test_bitseq_ranks_the_changes_first(tmp_path):
    data = simulate(7, 900)
    found = analyse(tmp_path, data, "--model", "bitseq", genes=True, ambiguity=1.0)
    top = np.argsort(-np.abs(found["pplr"] - 0.5))[:60]
    assert ((found["pplr"][top] - 0.5) * data.log2fc[top] > 0).mean() > 0.9
    for level in ("genes", "usage"):
        table = results(tmp_path, level)
        tested = table["qvalue"] >= 0
        ratio = np.log2((table["mean_B"] + 0.01) / (table["mean_A"] + 0.01))
        assert np.corrcoef(ratio[tested], table["log2fc"][tested])[0, 1] > 0.8


@pytest.mark.parametrize("model", ["default", "bitseq"])
def test_threads_do_not_change_a_byte(tmp_path, model):
    write_experiment(tmp_path, simulate(8, 1200), ambiguity=1.0)
    outputs = []
    for threads in (1, 3):
        assert command(tmp_path, "--model", model, "--threads", threads) == 0
        outputs.append({path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()})
    assert outputs[0] == outputs[1]


def test_the_order_of_a_folders_transcripts_does_not_matter(small):
    assert command(small) == 0
    before = (small / "out" / "transcripts.tsv").read_bytes()

    def backward(q):
        return type(q)(q.names[::-1], *(a[..., ::-1] for a in list(vars(q).values())[1:]))

    rewrite(small / "quant" / "B2", backward)
    assert command(small) == 0
    assert (small / "out" / "transcripts.tsv").read_bytes() == before


def test_names_stay_as_typed(small):
    genes = ["007", "1e5", "no", "MARCH1 <b>", "gène"] * 60
    names = [f"t{at}" for at in range(300)]
    write_columns(small / "tx2gene.tsv", {"transcript": names, "gene": genes})
    assert command(small, "--tx2gene", small / "tx2gene.tsv") == 0
    lines = (small / "out" / "genes.tsv").read_text(encoding="utf-8").splitlines()
    assert {line.split("\t")[0] for line in lines[1:]} == set(genes)


@pytest.mark.parametrize("model", ["default", "bitseq"])
@pytest.mark.parametrize("transcripts", [1, 4])
def test_a_handful_of_transcripts_warns_and_invents_nothing(tmp_path, capsys, transcripts, model):
    data = simulate(9, transcripts, changed=0)
    found = analyse(tmp_path, data, "--model", model, genes=True)
    assert not (found["qvalue"] <= 0.05).any()
    assert "too few" in capsys.readouterr().err


def test_without_draws_the_default_warns_and_bitseq_refuses(tmp_path, capsys):
    analyse(tmp_path, simulate(1, 300), draws=0)
    assert "without posterior draws" in capsys.readouterr().err
    assert command(tmp_path, "--model", "bitseq") == 1
    assert "has no posterior draws" in capsys.readouterr().err


def refusal(folder, capsys, *options):
    code = command(folder, *options, "--quiet")
    (line,) = capsys.readouterr().err.splitlines()
    assert not (folder / "out").exists()
    return code, line


@pytest.mark.parametrize(
    ("sheet", "options", "code", "message"),
    [
        ("A1,A,1 B1,B,2", "", 1, "one sample each"),
        ("A1,A,1 B1,B,2 A2,C,1 A3,C,1", "", 1, "one sample each"),
        ("A1,A,1 A2,A,2", "", 1, "only one condition"),
        ("A1,A,1 A2,,1 B1,B,2", "", 1, "'A2' has no condition"),
        ("A1,A,x A2,A,x B1,B,y B2,B,y", "--covariates batch", 1, "'batch' is confounded"),
        ("A1,A,p A2,A,q B1,B,r B2,B,s", "--covariates batch", 1, "'batch' is confounded"),
        ("A1,A,.5 A2,A,.5 B1,B,.7 B2,B,.7", "--covariates batch", 1, "'batch' is confounded"),
        ("A1,A,x A2,A,y B1,B,x", "--covariates batch", 1, "use up all 3 samples"),
        ("A1,A,3.5 A2,A,NA B1,B,2 B2,B,4", "--covariates batch", 1, "'A2' has no value"),
        ("A1,A,x A2,A,y B1,B,x B2,B,y", "--covariates bach", 2, "no covariate 'bach'"),
        ("A1,A,x A2,A,y B1,B,x B2,B,y", "--covariates batch --model bitseq", 2, "no covariates"),
        ("A1,A,x A2,A,y B1,B,x B2,B,y", "--contrast b A", 2, "no condition 'b'"),
        ("A1,A,x A2,A,y B1,B,x B2,B,y", "--contrast A A", 2, "two different"),
        ("A1,A,x A2,A,y B1,B,x B9,B,y", "", 1, "'B9' has no folder"),
    ],
)
def test_a_design_that_cannot_answer_is_refused(small, capsys, sheet, options, code, message):
    (small / "samples.csv").write_text("\n".join(["sample,condition,batch", *sheet.split()]))
    found, line = refusal(small, capsys, *options.split())
    assert found == code and message in line


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: {"names": ["other", *q.names[1:]]}, "different transcripts: 2 are in only one"),
        (lambda q: {"lengths": q.lengths + 1}, "'t0' has 1201 bases in one and 1200"),
        (lambda q: {"counts": q.counts * 0}, "no assigned fragment"),
    ],
)
def test_folders_that_do_not_belong_together_are_refused(small, capsys, change, message):
    rewrite(small / "quant" / "B2", lambda q: dataclasses.replace(q, **change(q)))
    code, line = refusal(small, capsys)
    assert code == 1 and message in line and "B2" in line


def test_a_copy_is_no_replicate(small, capsys):
    shutil.copytree(small / "quant" / "B1", small / "quant" / "B2", dirs_exist_ok=True)
    assert "not replicates" in refusal(small, capsys)[1]


def test_a_gene_table_of_other_transcripts_is_refused(small, capsys):
    (small / "tx2gene.tsv").write_text("x1\tg1\nx2\tg1\n")
    assert "lacks 300 of the 300" in refusal(small, capsys, "--tx2gene", small / "tx2gene.tsv")[1]


def test_covariates_are_labels_or_measurements():
    columns = {"donor": "112233", "age": ["31", "58", "44", "40", "27", "65"], "site": "xxxxyy"}
    samples = [
        Sample(f"s{at}", condition="AB"[at % 2], covariates={k: v[at] for k, v in columns.items()})
        for at in range(6)
    ]
    design = build_design(samples, None, list(columns))
    assert design.covariates == {"donor": "categorical", "age": "numeric", "site": "categorical"}
    assert design.residual_freedom == 1  # the donors imply the sites


def evaluate(folder, rows):
    truth = {"transcript": "abcde", "log2fc": [1, -1, 0, 2, 0], "A1": [50, 900, 300, 100, 30]}
    write_columns(folder / "truth.tsv", truth)
    (folder / "calls.tsv").write_text("\n".join(["transcript,log2fc,qvalue", *rows.split()]))
    paths = [folder / "calls.tsv", "--truth", folder / "truth.tsv", "-o", folder / "scores"]
    return main(["evaluate", "diffexpr", *map(str, paths)])


def test_evaluate_counts_a_wrong_sign_as_false(tmp_path):
    assert evaluate(tmp_path, "a,2,0.001 b,1,0.01 c,1,0.04 d,1,0.3 e,NA,NA") == 0
    metrics = json.loads((tmp_path / "scores" / "metrics.json").read_text())
    assert metrics["average_precision"] == pytest.approx((1 + 2 / 4) / 3)
    assert metrics["roc_area"] == pytest.approx(0.5 * 1 / 3 + 0.5 * 2 / 3)
    assert (metrics["calls"], metrics["true_calls"]) == (3, 1)
    assert metrics["by_expression"]["low"]["true_calls"] == 1
    rates = read_table(tmp_path / "scores" / "fdr.tsv").numbers("observed_fdr")
    assert rates[[0, 2, 4]] == pytest.approx([0, 1 / 2, 2 / 3], abs=1e-5)
    for plot in ("roc", "precision_recall", "fdr"):
        assert (tmp_path / "scores" / f"{plot}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,0.1 a,1,0.1", "twice"),
        ("a,1,7", "from 0 to 1"),
        ("z,1,0", "'z'"),
        ("", "no transcripts"),
    ],
)
def test_evaluate_refuses_a_bad_table(tmp_path, capsys, rows, message):
    assert evaluate(tmp_path, rows) == 1
    assert message in capsys.readouterr().err
