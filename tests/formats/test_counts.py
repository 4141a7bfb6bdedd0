"""Tables of counts, and kallisto's folders."""

import h5py
import numpy as np
import pytest

from bayestx.core.errors import DataError
from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.formats.tables.counts import count_files, read_counts
from bayestx.formats.tables.sheet import Sample

SAMPLES = [Sample("wt1"), Sample("ko-1")]
STAR = "".join(
    f"N_{kind}\t9\t9\t9\n" for kind in ("unmapped", "multimapping", "noFeature", "ambiguous")
)
FEATURE_COUNTS = (
    "# Program:featureCounts v2.0.3\nGeneid\tChr\tStart\tEnd\tStrand\tLength\tb/ko-1.sorted.bam\t"
    "b/wt1.sorted.bam\na\t1;1\t5;90\t50;99\t+;+\t56\t7\t1200\nb\t2\t5\t50\t-\t46\t0\t3\n"
)


def read(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_counts(count_files(folder), SAMPLES)


@pytest.mark.parametrize(
    "files",
    [
        {"counts.txt": FEATURE_COUNTS},
        {"r.tsv": '"wt1"\t"ko.1"\n"a"\t1200\t7\n"b"\t3\t0\n'},
        {"excel.csv": "\ufeffMy counts\r\n\r\nGene;wt1;ko-1\r\na;1 200;7\r\nb;3;0\r\n"},
        {"quoted.csv": 'gene,ko-1,wt1\na,7,"1,200"\nb,0,3\n'},
        {"summed.csv": "gene,ko-1,wt1\na,7,1200\nb,0,3\nTotal,7,1203\n"},
        {"wt1.counts": "a\t1200\nb\t3\n__no_feature\t9\n", "ko-1.counts": "b\t0\na\t7\n"},
        {
            "wt1_ReadsPerGene.out.tab": STAR + "a\t1210\t10\t1200\nb\t3\t0\t3\n",
            "ko-1_ReadsPerGene.out.tab": STAR + "a\t7\t3\t4\nb\t0\t0\t0\n",
        },
    ],
)
def test_each_counter_gives_the_same_table(tmp_path, files):
    table = read(tmp_path, files)
    assert (table.features, table.counts.tolist()) == (["a", "b"], [[1200, 7], [3, 0]])


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"t": "gene\twt1\tko-1\na\t1\tNA\nb\t1\t1\n"}, "line 2.*'NA'"),
        ({"t": "gene\twt1\tko-1\na\t1\t-2\nb\t1\t1\n"}, "raw counts"),
        ({"t": "gene\twt1\tko-1\na\t1\t2\na\t1\t1\n"}, "listed twice"),
        ({"t": "gene\twt1\tko2\na\t1\t2\n"}, "'ko-1' has no columns"),
        ({"t": "a\t1\t2\nb\t3\t4\n"}, "no header"),
        ({"wt1": "a\t1\nb\t2\n", "ko-1": "a\t1\nc\t2\n"}, "different features"),
        ({"t": "gene\twt1\tko-1\na\t1.200\t2\nb\t31\t1\n"}, "thousands or decimals"),
        ({}, "holds no file"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, files, words):
    with pytest.raises(DataError, match=words):
        read(tmp_path, files)


@pytest.mark.parametrize("plain", [True, False])
def test_kallistos_bootstraps_are_draws(tmp_path, plain):
    def table(counts):
        rows = (f"t{at}\t900\t700\t{count}\t1\n" for at, count in enumerate(counts))
        return "target_id\tlength\teff_length\test_counts\ttpm\n" + "".join(rows)

    draws = np.array([[4.0, 8.5], [6.0, 6.5]])
    (tmp_path / "abundance.tsv").write_text(table([5, 7.5]))
    for number, draw in enumerate(draws):
        if plain:
            (tmp_path / f"bs_abundance_{number}.tsv").write_text(table(draw))
        else:
            with h5py.File(tmp_path / "abundance.h5", "a") as file:
                file[f"bootstrap/bs{number}"] = draw
    found = read_quantification(tmp_path)
    assert (found.names, found.counts.tolist()) == (["t0", "t1"], [5, 7.5])
    assert np.array_equal(found.draws, draws)
