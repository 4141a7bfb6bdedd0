import gzip
import json
import os
import re
import shutil
import signal
import tarfile
import threading

import numpy as np
import pytest
from faults import KILLED, contents, signalled
from folders import STORED

from bayestx.cli.main import main
from bayestx.formats.outputs import folder_lock
from bayestx.formats.sequences.fasta import read_fasta
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.delimited import read_table

KNOWN = "--samples samples.csv --transcripts transcripts.fa"
NAMES = ["A1", "A2", "B1", "B2"]


@pytest.fixture
def run(small_experiment, tmp_path, monkeypatch, capsys):
    """Runs in a copy of the experiment; returns the steps done, or with `code` the error."""
    shutil.copytree(small_experiment, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(["run", "-o", "out", "--draws", "5", *line.split()]) == code
        log = capsys.readouterr().err
        return log if code else re.findall(r"step \d+ of \d+: (.*)", log)

    return call


@pytest.fixture(scope="module")
def guided_run(small_experiment, tmp_path_factory):
    out = tmp_path_factory.mktemp("guided") / "out"
    inputs = (
        "--samples",
        small_experiment / "alignments.csv",
        "--genome",
        small_experiment / "genome.fa",
    )
    assert main(["run", *map(str, inputs), "--draws", "5", "-o", str(out)]) == 0
    return out


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    "line", ["--samples samples.csv", "--samples alignments.csv --genome genome.fa"]
)
def test_an_assembly_is_quantified_compared_and_reported(run, tmp_path, line):
    run(line)
    out = tmp_path / "out"
    assembled = read_table(out / "assembly" / "transcripts.tsv").column("transcript")
    for name in NAMES:
        table = read_table(out / "quant" / name / "quant.sf")
        assert table.column("Name") == assembled
        assert 700 < table.numbers("NumReads").sum() <= 1000
    assert set(read_table(out / "diffexpr" / "transcripts.tsv").column("transcript")) == {
        *assembled
    }
    assert (out / "assembly" / "transcripts.gtf").exists() == ("--genome" in line)
    assert "B2" in (out / "report.html").read_text()
    (out / "assembly" / "reads.graphs").unlink()
    assert run(line) == []
    assert run(f"{line} --min-confidence 0.6")[:2] == ["sample", "annotate"]
    run(KNOWN)
    assert not (out / "assembly").exists()


def test_a_run_gives_what_the_commands_give(run, tmp_path):
    run(f"{KNOWN} --tx2gene tx2gene.tsv --threads 2")
    common = "--samples samples.csv --tx2gene tx2gene.tsv --threads 1 --quiet"
    assert main(f"quantify {common} --transcripts transcripts.fa --draws 5 -o q".split()) == 0
    assert main(f"diffexpr {common} --quant q -o d".split()) == 0
    assert contents(tmp_path / "out" / "quant") == contents(tmp_path / "q")
    assert contents(tmp_path / "out" / "diffexpr") == contents(tmp_path / "d")


def test_only_what_changed_is_redone(run, tmp_path):
    run(KNOWN)
    os.utime("A1_1.fq.gz")
    assert run(f"{KNOWN} --threads 1") == []
    assert run(f"{KNOWN} --contrast A B") == ["diffexpr", "events", "report"]
    for mate in tmp_path.glob("A2_?.fq.gz"):
        lines = gzip.decompress(mate.read_bytes()).splitlines(keepends=True)
        mate.write_bytes(gzip.compress(b"".join(lines[:3000])))
    assert run(f"{KNOWN} --contrast A B") == ["quantify A2", "diffexpr", "events", "report"]
    (tmp_path / "out" / "quant" / "B1" / "quant.sf").write_text("damaged")
    assert run(f"{KNOWN} --contrast A B") == ["quantify B1"]

    (tmp_path / "out" / "quant" / "notes.txt").write_text("mine")
    rows = (tmp_path / "samples.csv").read_text().splitlines(keepends=True)
    (tmp_path / "samples.csv").write_text("".join(r for r in rows if r[:2] not in ("A2", "B2")))
    assert run(KNOWN) == ["design table", "events", "report"]
    assert sorted(os.listdir("out/quant")) == ["A1", "B1", "notes.txt"]
    assert not os.path.exists("out/diffexpr")


def test_a_run_that_is_killed_again_and_again_ends_with_the_same_bytes(run, tmp_path):
    run("--samples samples.csv -o clean")
    arguments = "run --samples samples.csv --draws 5 --quiet -o".split() + [str(tmp_path / "out")]
    finished = []
    for moment in range(15, 300, 11):
        code = signalled(lambda: main(arguments), tmp_path / "out", signal.SIGKILL, moment)
        if code != KILLED:
            break
        record = tmp_path / "out" / "run.json"
        finished.append(len(json.loads(record.read_text())["steps"]) if record.exists() else 0)
        assert (
            contents(tmp_path / "out", hidden=False).keys() <= contents(tmp_path / "clean").keys()
        )
    assert code == 0 and len(set(finished)) > 3 and finished == sorted(finished)
    assert contents(tmp_path / "out") == contents(tmp_path / "clean")


def test_config_gives_defaults_and_the_record_holds_them(run, tmp_path):
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf" / "c.yaml").write_text(
        "samples: ../samples.csv\ntranscripts: ../transcripts.fa\n"
        "seed: 7\ndraws: 9\ncontrast: [no, 001]\nMin_Fold_Change: 1.5\n"
    )
    edit(tmp_path / "samples.csv", ",A\n", ",001\n")
    edit(tmp_path / "samples.csv", ",B\n", ",no\n")
    run("--config conf/c.yaml --seed 1")
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    quantified, compared = (record["steps"][n]["parameters"] for n in ("quantify A1", "diffexpr"))
    assert (quantified["seed"], quantified["draws"], quantified["method"]) == (1, 5, "vb")
    assert (compared["contrast"], compared["min_fold_change"]) == (["no", "001"], 1.5)
    assert record["finished"] and record["versions"]["numpy"] == np.__version__


def test_pipes_and_awkward_names(run, tmp_path):
    for name in ("A1_1.fq.gz", "transcripts.fa"):
        data = (tmp_path / name).read_bytes()
        os.unlink(name)
        os.mkfifo(name)
        threading.Thread(target=(tmp_path / name).write_bytes, args=[data], daemon=True).start()
    names = ["001", "NA", "<b>é x", "1e3"]
    for old, new in zip(NAMES, names, strict=True):
        edit(tmp_path / "samples.csv", f"\n{old},", f"\n{new},")
    run(KNOWN)
    assert sorted(os.listdir("out/quant")) == sorted(names)
    assert "<b>é" not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    "line, old, new, code, message",
    [
        (KNOWN, "_2.fq.gz,B", "_3.fq.gz,B", 1, "B1_3.fq.gz.*not exist.*1 more.*'B2'"),
        (KNOWN, "B2_2.fq.gz", "genome.fa", 1, "genome.fa.*minimap2"),
        (KNOWN, "B2_2.fq.gz", "B2_1.fq.gz", 1, "same file twice"),
        (KNOWN, "B2_2.fq.gz,B", "B2_2.fq.gz,", 1, "'B2' has no condition"),
        (KNOWN, "\nB2,", "\n../x,", 1, "cannot name"),
        (f"{KNOWN} --contrast B C", "", "", 2, "no condition 'C'"),
        (f"{KNOWN} --covariates batch", "", "", 2, "no covariate 'batch'"),
        (f"{KNOWN} --fragment-length 1 1", "", "", 2, "a mean from"),
        (f"{KNOWN} --diffexpr-model bitseq --draws 0", "", "", 2, "posterior draws"),
        (f"{KNOWN} --tx2gene samples.csv", "", "", 1, "samples.csv lacks"),
        ("--samples samples.csv --genome genome.fa", "", "", 2, "--genome is for alignments"),
        ("--samples samples.csv --transcripts out/assembly/t.fa", "", "", 2, "replace an input"),
        ("--samples alignments.csv", "", "", 2, "needs --genome"),
        ("--samples alignments.csv --genome transcripts.fa", "", "", 1, "share no sequence name"),
        ("--samples alignments.csv --transcripts transcripts.fa", "", "", 1, "with --genome"),
    ],
)
def test_faults_are_found_before_any_work(run, tmp_path, line, old, new, code, message):
    edit(tmp_path / "samples.csv", old, new)
    assert re.search(message, run(line, code).splitlines()[-1])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "text, message",
    [("k: 99", "k: '99' is not"), ("method: x", "choose from"), ("contrast: B", "takes 2 values")],
)
def test_a_setting_is_checked_like_its_option(run, tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(f"\n{text}\n")
    assert re.search(f"c.yaml, line 2.*{message}", run(f"{KNOWN} --config c.yaml", 2))


def test_two_runs_cannot_share_a_folder(run, tmp_path):
    (tmp_path / "out").mkdir()
    with folder_lock(tmp_path / "out"):
        assert "another run" in run(KNOWN, 2)


def test_a_genome_and_its_annotation_are_enough(run, tmp_path):
    run("--samples samples.csv --genome genome.fa --annotation annotation.gtf")
    out = tmp_path / "out"
    for table in "diffexpr/genes", "diffexpr/usage", "events/events", "quant/A1/posterior":
        assert "NA" not in read_table(out / f"{table}.tsv").column("gene_name")
    made, listed = (
        read_fasta(folder / "transcripts.fa") for folder in (out / "annotation", tmp_path)
    )
    assert {n: made[i].tobytes() for i, n in enumerate(made.names)} == {
        n: listed[i].tobytes() for i, n in enumerate(listed.names)
    }


def test_known_transcripts_are_quantified_beside_new_ones(run, tmp_path):
    line = "--samples alignments.csv --genome genome.fa --guide annotation.gtf --prefix new"
    run(f"{line} --keep-known")
    names = read_table(tmp_path / "out/quant/A1/quant.sf").column("Name")
    assert {name[0] for name in names} == {"n", "G"}
    assert len(names) >= len({t.introns for t in read_annotation(tmp_path / "annotation.gtf")})


def test_the_first_releases_run_folder_still_serves(tmp_path):
    with tarfile.open(STORED / "v1.run.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    old = tmp_path / "results"
    sheet = ["--samples", str(old / "intermediate/design.tsv")]
    assert main(["report", str(old), *sheet, "-o", str(tmp_path / "report")]) == 0
    assert "BTX1_1" in (tmp_path / "report/report.html").read_text()
    assert (
        main(["diffexpr", *sheet, "--quant", str(old / "quant"), "-o", str(tmp_path / "new")]) == 0
    )
    before, after = (
        read_table(f / "transcripts.tsv") for f in (old / "diffexpr", tmp_path / "new")
    )
    assert sorted(before.column("transcript")) == sorted(after.column("transcript"))


@pytest.mark.parametrize(
    "table",
    [
        "assembly/transcripts.tsv",
        "diffexpr/transcripts.tsv",
        "diffexpr/genes.tsv",
        "diffexpr/usage.tsv",
        "quant/A1/posterior.tsv",
        "quant/A1/usage.tsv",
        "quant/A1/posterior.genes.tsv",
    ],
)
def test_new_columns_come_after_the_released_ones(guided_run, table):
    with tarfile.open(STORED / "v1.run.tar.xz") as archive:
        released = archive.extractfile(f"results/{table}").readline().decode().split()
    assert list(read_table(guided_run / table).header[: len(released)]) == released
