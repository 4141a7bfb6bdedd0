"""Matching transcripts to genes."""

import numpy as np
import pytest

from bayestx.core.errors import DataError
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.tx2gene import read_gene_map

TRANSCRIPTS = ["t1", "t2", "t3"]


def read(tmp_path, text, transcripts=TRANSCRIPTS):
    (tmp_path / "map").write_text(text.replace("/", "\n") + "\n")
    return read_gene_map(tmp_path / "map", transcripts, "the reference")


@pytest.mark.parametrize(
    "text",
    [
        "t1\ta\tx, y/t2\ta\tx, y/t3\tb\tz",
        "a\tt1/a\tt2/b\tt3",
        "a,t1.4,x/a,t2.1,x/b,t3.2,z",
        "TXID,TXNAME,GENEID/1,t1,a/2,t2,a/3,t3,b",
        '"TXNAME" "GENEID"/"1" "t1" "a"/"2" "t2" "a"/"3" "t3" "b"',
        "GENEID\tTXNAME/7\ta\tt1/8\ta\tt2/9\tb\tt3",
        "tx\tgene/t1\tt1\ta/t2\tt2\ta/t3\tt3\tb",
        '"","TXNAME","GENEID"/"1","t1","a"/"2","t2","a"/"3","t3","b"',
        '"V1" "V2"/"1" "t1" "a"/"2" "t2" "a"/"3" "t3" "b"',
        "Gene name,Transcript name,Gene ID,Transcript ID/x,x1,a,t1/x,x2,a,t2/z,z1,b,t3",
        "tx,gene/t1,a,note/t2,a,note/t3,b,note",
        "tx,gene/t1,a/t2,a/tx,gene/t3,b/t4,b/t5,c/t6,c/t7,c",
    ],
)
def test_the_usual_layouts_give_the_same_genes(tmp_path, text):
    assert read(tmp_path, text).genes == ["a", "a", "b"]


def test_a_gene_column_that_shares_the_transcripts_stems_is_not_taken_for_them(tmp_path):
    found = read(tmp_path, "AT1\tAT1.1/AT2\tAT2.1", ["AT1.1", "AT2.1"])
    assert found.genes == ["AT1", "AT2"]


def test_a_transcript_that_is_not_listed_is_a_gene_of_its_own(tmp_path, caplog):
    assert read(tmp_path, "t1,a").genes == ["a", "t2", "t3"]
    assert "2 transcripts, such as 't2', have no gene" in caplog.text


def test_names_and_confidences_are_read_and_written(tmp_path):
    found = read(tmp_path, "transcript,gene,gene_name,confidence/t3,b,,/t1,a,X,0.5/t2,a,X,1")
    assert found.gene_names == ["X", "X", ""]
    np.testing.assert_equal(found.confidence, [0.5, 1, np.nan])
    write_table(tmp_path / "copy", found.columns())
    assert (tmp_path / "copy").read_text().splitlines()[-1] == "t3\tb\tNA\tNA"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t1,a/t2,a/t1,b", "line 3: transcript 't1' is in both"),
        ("x1,a/x2,a/t1,b", "lacks 2 of the 3 transcripts in the reference"),
        ("t1/t2/t3", "a transcript and its gene are needed"),
        ("tx,gene", "lists no transcripts"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, text)
