import json

import numpy as np
import pytest

from bayestx.annotation.comparison.class_codes import classify
from bayestx.annotation.comparison.sequence_matching import find_overlaps
from bayestx.cli.main import main
from bayestx.core.arrays import offsets_of
from bayestx.core.sequence import reverse_complement
from bayestx.evaluation.chain_matching import KnownTranscripts
from bayestx.formats.sequences.fasta import Sequences, write_fasta
from bayestx.formats.tables.annotation import Transcript, write_gtf
from bayestx.formats.tables.delimited import read_table

KNOWN = {
    "long": ((100, 200), (300, 400), (500, 600), (700, 800)),
    "skipped": ((100, 200), (500, 600), (700, 800)),
    "silent": ((100, 200), (700, 800)),
    "rare": ((1100, 1200), (1300, 1400)),
    "lone": ((16000, 17000),),
}
TRUTH = "transcript\tA1\tB1\nlong\t300\t0\nskipped\t30\t0\nsilent\t0\t9\nrare\t3\t0\nlone\t50\t0\n"


def transcript(name, exons, **attributes):
    return Transcript(name, "g", "c", "+", exons, {k: str(v) for k, v in attributes.items()})


def evaluate(folder, *arguments):
    assert main(["evaluate", *map(str, arguments), "-o", str(folder / "out"), "--quiet"]) == 0
    return json.loads((folder / "out" / "metrics.json").read_text())


def sequences(*members):
    names = [str(i) for i in range(len(members))]
    return Sequences(names, np.concatenate(members), offsets_of([len(m) for m in members]))


@pytest.fixture
def reference(tmp_path):
    write_gtf(tmp_path / "known.gtf", [transcript(*item) for item in KNOWN.items()])
    (tmp_path / "truth.tsv").write_text(TRUTH)
    return ["--reference", str(tmp_path / "known.gtf"), "--truth", str(tmp_path / "truth.tsv")]


@pytest.mark.parametrize(
    ("exons", "code", "matched"),
    [
        (((50, 200), (300, 400), (500, 600), (700, 990)), "=", True),
        (((350, 400), (500, 600)), "c", False),
        (((280, 400), (500, 600)), "j", False),
        (((100, 200), (300, 401), (500, 600)), "j", False),
        (((100, 201), (301, 400)), "o", False),
        (((310, 390),), "c", False),
        (((16250, 17000),), "c", True),
        (((16251, 17000),), "c", False),
        (((15999, 17000),), "=", False),
    ],
)
def test_class_codes_and_the_stricter_matches(exons, code, matched):
    known = [transcript(name, KNOWN[name]) for name in ("long", "lone")]
    assert classify([transcript("q", exons)], known)[0].code == code
    assert bool(KnownTranscripts(known).matches(transcript("q", exons))) == matched


def test_scores_of_a_gtf(tmp_path, reference):
    assembly = [
        transcript("copy", KNOWN["long"], confidence=0.55, TPM=5),
        transcript("best", KNOWN["long"], confidence=0.95, TPM=500),
        transcript("unexpressed", KNOWN["silent"], confidence=0.51, TPM=2),
        transcript("lucky", KNOWN["rare"], confidence=1, TPM=0.5),
        transcript("single", KNOWN["lone"], confidence=0.1, TPM=20),
    ]
    write_gtf(tmp_path / "a", assembly)
    metrics = evaluate(tmp_path, "assembly", tmp_path / "a", *reference, "--sample", "A1")
    assert [metrics[key] for key in ("predicted", "matched", "findable", "found")] == [4, 2, 2, 1]
    assert (metrics["f1"], metrics["single_exon"]["f1"]) == (0.5, 1)
    assert metrics["calibration_error"] == pytest.approx((0.55 + 0.51 + 0.05) / 4)
    out = tmp_path / "out"
    table = read_table(out / "transcripts.tsv")
    right = np.array(table.column("transcript"))[table.numbers("correct") > 0]
    assert set(right) == {"best", "lucky", "single"}
    assert read_table(out / "missed.tsv").column("transcript") == ["skipped"]
    assert read_table(out / "curve.tsv").column("matched") == ["1", "2", "2", "2"]
    assert read_table(out / "recall_by_fragments.tsv").column("recall") == "1 0 NA 1 NA".split()
    assert (out / "reliability.png").read_bytes().startswith(b"\x89PNG")


def test_an_empty_assembly_scores_zero(tmp_path, reference):
    (tmp_path / "a").touch()
    metrics = evaluate(tmp_path, "assembly", tmp_path / "a", *reference)
    assert (metrics["predicted"], metrics["findable"], metrics["f1"]) == (0, 2, 0)


@pytest.mark.parametrize("seed", range(10))
def test_sequence_rule_agrees_with_the_exons_shared(seed):
    """Isoforms are subsets of random exons, so the bases that two share are known."""
    rng = np.random.default_rng(seed)
    exons = [rng.integers(4, size=n, dtype=np.uint8) for n in rng.integers(60, 300, 10)]
    sizes = np.array([len(exon) for exon in exons])
    used = rng.random((16, 10)) < 0.8
    isoforms = [np.concatenate([exons[i] for i in np.flatnonzero(row)]) for row in used]
    queries = [q.copy() if i % 2 else reverse_complement(q) for i, q in enumerate(isoforms[:8])]
    for query in queries:
        query[rng.integers(len(query), size=3)] ^= 1
    found = find_overlaps(sequences(*queries), sequences(*isoforms[8:]), threads=2)
    pairs = zip(found.queries, found.targets, found.codes, strict=True)
    whole = {(q, t): code == "=" for q, t, code in pairs if code in "=c"}
    shared = (used[:8] * sizes) @ used[8:].T
    for (q, t), bases in np.ndenumerate(shared):
        inside, covering = bases - 0.9 * len(queries[q]), bases - 0.8 * len(isoforms[8 + t])
        if min(abs(inside), abs(covering)) > 15:
            assert whole.get((q, t)) == (None if inside < 0 else covering > 0)
    assert any(whole.values())


def test_scores_of_a_fasta(tmp_path):
    a, b, c = np.random.default_rng(0).integers(4, size=(3, 1000), dtype=np.uint8)
    write_fasta(tmp_path / "known", [("a", a), ("b", b), ("gap", np.full(400, 4))])
    contigs = {
        "shorter": a[:850],
        "whole": reverse_complement(a),
        "piece": b[:700],
        "chimera": np.concatenate([b, c[:200]]),
        "reordered": np.roll(b, 500),
        "unknown": np.full(400, 4),
        "scrap": c[:299],
    }
    write_fasta(tmp_path / "a", contigs.items())
    metrics = evaluate(tmp_path, "assembly", tmp_path / "a", "--reference", tmp_path / "known")
    assert (metrics["rule"], metrics["precision"], metrics["recall"]) == ("sequence", 1 / 6, 1 / 3)
    table = read_table(tmp_path / "out" / "transcripts.tsv")
    assert table.column("class_code") == ["=", "=", "c", "k", "o", "u"]
    assert metrics["class_codes"]["other"] == 3
    assert table.column("correct") == ["0", "1", "0", "0", "0", "0"]


def test_replicates(tmp_path):
    levels = [
        {"long": 9, "skipped": 5, "rare": 1, "lone": 3},
        {"long": 1, "skipped": 2, "silent": 8},
        {"long": 4},
    ]
    paths = [tmp_path / str(i) for i in range(3)]
    for path, level in zip(paths, levels, strict=True):
        write_gtf(path, [transcript(name, KNOWN[name], TPM=tpm) for name, tpm in level.items()])
    metrics = evaluate(tmp_path, "replicates", *paths)
    assert (metrics["predicted"], metrics["in_every_assembly"]) == ([3, 3, 1], [1, 1, 1])
    expected = {"first": 1, "second": 2, "stable": 2, "jaccard": 0.5, "spearman": -1}
    assert metrics["pairs"][0] == pytest.approx(expected)
    assert metrics["pairs"][1]["spearman"] is None
    assert read_table(tmp_path / "out" / "curve.tsv").column("stable")[:3] == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a", "c\t", "chrC\t", "share no sequence name"),
        ("a", '"0.5"', '"high"', "confidence of q"),
        ("a", "c\t", ">c " + "\n" + "A" * 300 + "\n>", "FASTA"),
        ("truth.tsv", "rare", "novel", "'novel'"),
        ("truth.tsv", "rare", "long", "no unique name"),
        ("truth.tsv", "300", "-1", "line 2"),
        ("truth.tsv", "A1", "A2", "no sample 'A1'"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, reference, capsys, name, old, new, message):
    write_gtf(tmp_path / "a", [transcript("q", KNOWN["long"], confidence=0.5)])
    text = (tmp_path / name).read_text().replace(old, new)
    (tmp_path / name).write_text(text[:305] if message == "FASTA" else text)
    arguments = [str(tmp_path / "a"), *reference, "--sample", "A1", "-o", str(tmp_path / "out")]
    assert main(["evaluate", "assembly", *arguments]) == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not (tmp_path / "out").exists()
