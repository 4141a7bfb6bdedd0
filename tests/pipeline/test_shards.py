import itertools
import shutil
from pathlib import Path

import pysam
import pytest
from folders import STORED

from bayestx.cli.main import main
from bayestx.formats.stored.records import RecordReader


def run(*arguments):
    return main([*map(str, arguments), "--quiet"])


def scatter(folder, count, *command):
    shards = [folder / f"{command[0]}{i}of{count}" for i in range(1, count + 1)]
    for index, shard in enumerate(shards, 1):
        assert run(*command, "--shard", f"{index}/{count}", "-o", shard) == 0
    return shards


def contents(output):
    files = sorted(output.iterdir()) if output.is_dir() else [output, Path(f"{output}.json")]
    return [file.read_bytes() for file in files]


def graphs_in(shard):
    with RecordReader(shard, "shard", 1, "") as reader:
        return len(reader.frames())


@pytest.fixture(scope="module")
def data(small_experiment, tmp_path_factory):
    """The experiment four times over. The third copy has no reads, and B1 lacks the last."""
    folder = tmp_path_factory.mktemp("shards")
    with pysam.FastaFile(shutil.copy(small_experiment / "genome.fa", folder / "one.fa")) as fasta:
        sequences = {f"{name}_{i}": fasta[name] for i in range(4) for name in fasta.references}
    (folder / "genome.fa").write_text("".join(f">{n}\n{s}\n" for n, s in sequences.items()))
    lines = [line.split("\t", 1) for line in (small_experiment / "annotation.gtf").open()]
    (folder / "guide.gtf").write_text("".join(f"{x[0]}_1\t{x[1]}" for x in lines if x[1:]))
    for sample, copies in ("A1", 4), ("B1", 3):
        with pysam.AlignmentFile(small_experiment / f"{sample}.bam") as source:
            reads, size = (
                [read.to_dict() for read in source if read.reference_id >= 0],
                source.nreferences,
            )
        names = list(sequences)[: copies * size]
        header = {"SQ": [{"SN": name, "LN": len(sequences[name])} for name in names]}
        with pysam.AlignmentFile(folder / f"{sample}.bam", "wb", header=header) as out:
            for copy, read in itertools.product([0, 1, 3][: copies - 1], reads):
                moved = read | {"ref_name": f"{read['ref_name']}_{copy}", "next_ref_name": "="}
                out.write(pysam.AlignedSegment.from_dict(moved, out.header))
            unplaced = pysam.AlignedSegment()
            unplaced.query_name, unplaced.flag = "unplaced", 4
            out.write(unplaced)
    pysam.index(str(folder / "A1.bam"))
    (folder / "sheet.csv").write_text("sample,bam,condition\nA1,A1.bam,A\nB1,B1.bam,B\n")
    assert run(*buildgraph(folder), "-o", folder / "graphs") == 0
    assert run("enumerate", folder / "graphs", "-o", folder / "candidates") == 0
    return folder


def buildgraph(data):
    references = "--genome", data / "genome.fa", "--guide", data / "guide.gtf"
    return "buildgraph", "--samples", data / "sheet.csv", *references


@pytest.mark.parametrize("count", [1, 2, 4, 11])
def test_buildgraph_shards_give_the_same_bytes(data, tmp_path, count):
    shards = scatter(tmp_path, count, *buildgraph(data))
    assert run("gather", *reversed(shards), "-o", tmp_path / "graphs") == 0
    assert contents(tmp_path / "graphs") == contents(data / "graphs")
    assert sum(graphs_in(shard) > 0 for shard in shards) >= min(count, 3)


def test_enumerate_shards_give_the_same_bytes(data, tmp_path):
    shards = scatter(tmp_path, 3, "enumerate", data / "graphs")
    assert run("gather", *reversed(shards), "-o", tmp_path / "candidates") == 0
    assert contents(tmp_path / "candidates") == contents(data / "candidates")
    sizes = list(map(graphs_in, shards))
    assert max(sizes) - min(sizes) <= 1


@pytest.mark.parametrize(("model", "count"), [("default", 40), ("intapt", 3), ("bayesembler", 2)])
def test_sample_shards_give_the_same_bytes(data, tmp_path, model, count):
    command = "sample", data / "candidates", "--model", model
    assert run(*command, "-o", tmp_path / "whole", "--threads", 2) == 0
    shards = scatter(tmp_path, count, *command, "--threads", 1)
    assert run("gather", *shards, "-o", tmp_path / "joined") == 0
    assert contents(tmp_path / "joined") == contents(tmp_path / "whole")
    assert (tmp_path / "whole" / "transcripts.fa").read_text().count(">") > 10


def test_gather_refuses_anything_but_one_whole_run(data, tmp_path, capsys):
    one, two, three = scatter(tmp_path, 3, "sample", data / "candidates")
    other_seed, other_stage, cut = tmp_path / "seed", tmp_path / "stage", tmp_path / "cut"
    run("sample", data / "candidates", "--seed", 2, "--shard", "3/3", "-o", other_seed)
    run("enumerate", data / "graphs", "--shard", "3/3", "-o", other_stage)
    cut.write_bytes(three.read_bytes()[:-5])
    for last, message in [
        ([], "missing: 3"),
        ([two], "both shard 2"),
        ([other_seed], "differ in 'seed'"),
        ([other_stage], "differ in 'command'"),
        ([data / "graphs"], "not a bayestx shard"),
        ([cut], "cut short"),
    ]:
        assert run("gather", one, two, *last, "-o", tmp_path / "out") == 1
        assert message in capsys.readouterr().err
        assert not (tmp_path / "out").exists()
    assert run("sample", other_stage, "-o", tmp_path / "out") == 1
    assert "bayestx gather" in capsys.readouterr().err


@pytest.mark.parametrize("shard", ["0/3", "4/3", "1/100000"])
def test_impossible_shards(data, tmp_path, shard):
    assert run("enumerate", data / "graphs", "--shard", shard, "-o", tmp_path / "x") == 2


def test_a_version_1_shard_opens(tmp_path):
    assert run("gather", STORED / "v1.shard", "-o", tmp_path / "out") == 0
    assert "\texon\t" in (tmp_path / "out" / "transcripts.gtf").read_text()
