"""evaluate quant on cases worked by hand, and the reading of quantification folders."""

import gzip
import json

import numpy as np
import pytest

from bayestx.cli.main import main
from bayestx.core.errors import DataError
from bayestx.formats.stored.quant_folder import (
    DRAWS,
    META,
    Quantification,
    read_quantification,
    write_quantification,
)

TRUTH = "transcript\tgene\tA\tB\na\tg\t150\t150\nb\tg\t50\t50\nc\th\t31\t31\nd\ti\t0\t0\n"


def folder_of(path, counts, names="abcd"):
    counts = np.array(counts, float)
    draws = counts + np.linspace(-10, 10, 41)[:, None] * (counts > 10)
    lengths = np.full(len(counts), 900)
    write_quantification(path, Quantification(list(names), lengths, lengths - 200.0, counts, draws))
    return path


def evaluate(tmp_path, *arguments):
    (tmp_path / "truth").write_text(TRUTH)
    words = "evaluate", "quant", *arguments, "--truth", tmp_path / "truth", "-o", tmp_path / "out"
    return main([*map(str, words), "--quiet"])


def test_the_measures(tmp_path):
    exact = folder_of(tmp_path / "A", [0, 31, 50, 150], "dcba")
    assert evaluate(tmp_path, exact, folder_of(tmp_path / "B", [100, 100, 31, 0])) == 0
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    first, second = metrics["samples"]
    for key, perfect in {"spearman": 1, "r_squared": 1, "theta": 0, "coverage95": 1}.items():
        assert first[key] == pytest.approx(perfect)
    assert second["theta"] == pytest.approx(np.log(151 / 51) / 4)
    assert second["log_error"] == pytest.approx(np.log2(151 / 51) / 4)
    assert second["spearman"] == pytest.approx(0.9**0.5)
    assert second["within_gene_error"] == pytest.approx(0.25)
    assert second["wge_true"] == metrics["wge_inter"] == pytest.approx(0.5 / 3)
    assert second["coverage95"] == pytest.approx(1 / 3)
    assert second["relative_width"] == pytest.approx(19 / 50)
    assert metrics["coverage95"] == pytest.approx(2 / 3)
    plots = {path.stem for path in (tmp_path / "out").glob("*.png")}
    assert plots == {"counts", "shares", "coverage", "replicates"}


def test_other_transcripts_or_an_unknown_sample_are_refused(tmp_path, capsys):
    assert evaluate(tmp_path, folder_of(tmp_path / "A", [1, 2, 3, 4], "abcx")) == 1
    assert "such as 'd'" in capsys.readouterr().err
    assert evaluate(tmp_path, folder_of(tmp_path / "Z", [1, 2, 3, 4])) == 1
    assert "no sample 'Z'" in capsys.readouterr().err


def test_integer_draws_of_early_salmon_are_read(tmp_path):
    draws = np.arange(41 * 4, dtype="<i4").reshape(41, 4)
    (folder_of(tmp_path, [1, 2, 3, 4]) / DRAWS).write_bytes(gzip.compress(draws.tobytes()))
    assert (read_quantification(tmp_path).draws == draws).all()


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("quant.sf", lambda data: data.replace(b"Name", b"target_id"), "not a table of"),
        ("quant.sf", lambda data: data[:-20], "line 5"),
        ("quant.sf", lambda data: data[:-3], "cut short"),
        ("quant.sf", lambda data: data.replace(b"2.000\n", b"nan\n"), "line 3"),
        ("quant.sf", lambda data: data.replace(b"\nb", b"\na"), "'a' twice"),
        (META, lambda data: data.replace(b"41", b"40"), "does not hold 40 draws"),
        (META, lambda data: data[:-5], "is damaged"),
        (DRAWS, lambda data: data[:-9], "cut short"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, damage, words):
    path = folder_of(tmp_path, [1, 2, 3, 4]) / name
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(DataError, match=words):
        read_quantification(tmp_path)
