import os
from pathlib import Path

import numpy as np
import pytest

from bayestx.core.errors import DataError
from bayestx.formats import streams
from bayestx.formats.tables import sheet
from bayestx.formats.tables.config import read_config
from bayestx.formats.tables.delimited import read_table, write_table
from bayestx.formats.tables.sheet import Lane, Sample, read_sheet
from bayestx.formats.tables.tx2gene import read_gene_map


def saved(folder, content):
    (folder / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "file"


SAVED_AS = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "padded": lambda text: text.replace(",", "\xa0, ").replace("\n", " ,,\n"),
    "quoted": lambda text: "".join(f'"{x}"\n' for x in text.replace(",", '" ,"').splitlines()),
    "title": lambda text: "Sample sheet of May,,\n\n" + text,
    "blank rows and notes": lambda text: text.replace("\n", "\n,,\n\n# a note\n"),
    "no final newline": lambda text: text[:-1],
    "capitals": lambda text: (
        text.split("\n")[0].upper().replace("_", " ") + text[text.index("\n") :]
    ),
}
SHEET = """sample,fastq_1,fastq_2,condition,strandedness,1
001,a,b,NA,reverse,1e3
1e3,c,d,a-b,,é
001,e,f,,,
NA,g,,a-b,none,0.10
"""


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_sheet_reads_the_same_however_it_was_saved(tmp_path, way):
    a, b, c, d, e, f, g = (tmp_path / name for name in "abcdefg")
    assert read_sheet(saved(tmp_path, SAVED_AS[way](SHEET))) == [
        Sample("001", (Lane(a, b), Lane(e, f)), (), "NA", "rf", {"1": "1e3"}),
        Sample("1e3", (Lane(c, d),), (), "a-b", "auto", {"1": "é"}),
        Sample("NA", (Lane(g),), (), "a-b", "none", {"1": "0.10"}),
    ]


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize(
    "text", ["TXNAME,GENEID\n001,007\n1e3,é\n", "Gene stable ID,transcript_id\n007,001\né,1e3\n"]
)
def test_tx2gene_reads_the_same_however_it_was_saved(tmp_path, way, text):
    path = saved(tmp_path, SAVED_AS[way](text))
    assert read_gene_map(path, ["001", "1e3"], "x").genes == ["007", "é"]


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    read_sheet(saved(tmp_path, SHEET.encode("cp1252")))
    assert "line 3 is not UTF-8" in caplog.text


def test_a_piped_sheets_paths_start_from_the_current_folder():
    read_end, write_end = os.pipe()
    os.write(write_end, b"sample,bam\na,a.bam\n")
    os.close(write_end)
    assert read_sheet(f"/dev/fd/{read_end}")[0].bams == (Path("a.bam"),)
    os.close(read_end)


def test_windows_paths(tmp_path):
    (sample,) = read_sheet(saved(tmp_path, "sample,bam\na,data\\a.bam\n"))
    assert sample.bams == (tmp_path / "data" / "a.bam",)


@pytest.mark.parametrize(
    "text, message",
    [
        *((f"sample\n{name}\n", "line 2.*cannot name") for name in ("../x", "/x", "..", "x" * 201)),
        ("sample\nsummary.json\n", "cannot name"),
        ("name,bam\na,b\n", "no header with 'sample'"),
        ("sample,bam\n", "lists no samples"),
        ("", "no header"),
        ("sample,bam\n,b\n", "line 2: the sample has no name"),
        ("sample,bam,BAM \na,b,c\n", "2 columns named 'bam'"),
        ("sample,bam\na,b,c\n", "line 2: 3 cells under 2"),
        ('sample,bam\n"a,b\nc,d\n', "line 2.*close the cell's quotes"),
        ("sample,fastq_2\na,b\n", "fastq_2 without fastq_1"),
        ("sample,strandedness\na,yes\n", "strandedness is 'yes'"),
        ("sample,condition\na,x\na,y\n", "line 3.*condition 'y' here and 'x' above"),
        ("sample,fastq_1\na,x\na,x\n", "line 3.*twice"),
        (b"PK\3\4....", "Excel workbook"),
        (b"\x93\0\0\1\2", "not text"),
    ],
)
def test_broken_sheets_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_sheet(saved(tmp_path, text))


def test_limits(tmp_path, monkeypatch):
    names = "".join(f"s{n}\n" for n in range(sheet.MAX_SAMPLES))
    assert len(read_sheet(saved(tmp_path, "sample\n" + names))) == sheet.MAX_SAMPLES
    with pytest.raises(DataError, match="limit of 10,000 samples"):
        read_sheet(saved(tmp_path, "sample\nextra\n" + names))
    monkeypatch.setattr(streams, "MAX_LINE_BYTES", 100)
    with pytest.raises(DataError, match="line 2: longer than the limit"):
        read_sheet(saved(tmp_path, "sample\n" + "x" * 200))


def test_table_round_trip_keeps_text_as_typed(tmp_path):
    names = ["001", '"q"', "a\tb", "=1+1", "5'x\"", "#1", 'a" \tb']
    values = np.array([1e-300, np.nan, 0.5, 2.0, -np.inf, 0, 1])
    write_table(tmp_path / "t", {"name": names, "value": values})
    table = read_table(tmp_path / "t")
    assert table.column("name") == names
    np.testing.assert_array_equal(table.numbers("value"), values)


def test_a_lone_cell_that_needs_quotes_gets_them(tmp_path):
    write_table(tmp_path / "t", {"name": ["a", '"q"'], "n": [1, 2], "mixed": [0.1234567, "x"]})
    assert (tmp_path / "t").read_text().splitlines()[1:] == ["a\t1\t0.123457", '"""q"""\t2\tx']


def test_an_ambiguous_number_is_refused(tmp_path):
    with pytest.raises(DataError, match="line 2: n is '1,234'"):
        read_table(saved(tmp_path, "name;n\na;1,234\n")).numbers("n")


SETTINGS = ["contrast", "min-confidence", "genome"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_config_values_stay_text(tmp_path, encoding):
    text = "---\r\ncontrast:\r\n\t- no\r\n\t- 001é\r\nMin_Confidence:\t1e-1 # low\r\ngenome:\r\n"
    assert read_config(saved(tmp_path, text.encode(encoding)), SETTINGS) == {
        "contrast": (["no", "001é"], 2),
        "min-confidence": (["1e-1"], 5),
    }


@pytest.mark.parametrize(
    "text, message",
    [
        ("genom: x\n", "line 1.*did you mean 'genome'"),
        ("genome: x\ngenome: y\n", "line 2.*also set on line 1"),
        ("genome: {a: b}\n", "cannot be nested"),
        ("genome: &a [*a]\n", "cannot be nested"),
        ("genome: x\ncontrast: [a\n", "line 2: not YAML"),
        ("- genome\n", "not a list of settings"),
        ("[" * 5000, "not YAML"),
    ],
)
def test_broken_configs_are_refused(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_config(saved(tmp_path, text), SETTINGS)


def test_each_bam_of_a_sample_has_its_own_read_type(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_text("sample,bam,Read type\na,s.bam,\na,l.bam,ONT\nb,t.bam,\n")
    hybrid, plain = read_sheet(path)
    assert (hybrid.read_types, plain.read_types, plain.covariates) == (("auto", "long"), (), {})
    assert hybrid.with_defaults(read_type="short").read_types == ("short", "long")
    for text, message in (
        ("sample,bam,read_type\na,l.bam,medium\n", "line 2.*auto, short or long"),
        ("sample,bam,read_type\na,l.bam,long\na,l.bam,short\n", "line 3.*'short' here"),
        ("sample,fastq_1,read_type\na,l.fq,long\n", "line 2.*minimap2"),
    ):
        path.write_text(text)
        with pytest.raises(DataError, match=message):
            read_sheet(path)
