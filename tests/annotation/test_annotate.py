"""annotate: reading frames against the simulator's, and names from a reference."""

import subprocess
from dataclasses import replace

import numpy as np
import pysam
import pytest
from Bio.Seq import Seq
from commands import call, refused, summary_of
from quant_files import reverse_complement, write_fasta

from bayestx.core.sequence import decode
from bayestx.formats.sequences.fasta import Genome, iter_fasta
from bayestx.formats.tables.annotation import Transcript, read_annotation, write_gtf
from bayestx.formats.tables.delimited import read_table

CODONS = "GCTGAAAAGCTGGACTTCCAG"


def proteins_in(path):
    with pysam.FastxFile(path) as records:
        return {record.name: record.sequence for record in records}


def rows_in(folder):
    table = read_table(folder / "transcripts.tsv")
    return {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows}


@pytest.fixture(scope="module")
def genes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("genes")
    call("simulate", "-o", folder, "--genes", 120, "--pairs", 1, "--replicates", 1)
    return folder


def true_proteins(genes):
    fetch = Genome(genes / "genome.fa").fetch
    return {
        t.name: str(Seq(decode(replace(t, exons=t.cds).spliced(fetch))).translate(to_stop=True))
        for t in read_annotation(genes / "annotation.gtf")
        if t.cds and t.name.endswith(".1")
    }


@pytest.mark.parametrize("turned", [False, True])
def test_proteins_are_found_with_no_reference(genes, tmp_path, turned):
    sequences = {
        r.name: reverse_complement(decode(r.bases)) if turned and at % 2 else decode(r.bases)
        for at, r in enumerate(iter_fasta(genes / "transcripts.fa"))
    }
    fasta = write_fasta(tmp_path / "t.fa", sequences)
    call("annotate", "--transcripts", fasta, "-o", tmp_path / "out")
    found, true = proteins_in(tmp_path / "out/proteins.fa"), true_proteins(genes)
    assert np.mean([found.get(name) == protein for name, protein in true.items()]) > 0.8
    assert (summary_of(tmp_path / "out")["reversed"] > 100) == turned


def test_shuffled_sequence_seldom_codes(genes, tmp_path):
    rng = np.random.default_rng(1)
    real = {r.name: decode(r.bases) for r in iter_fasta(genes / "transcripts.fa")}
    shuffled = {f"x{name}": "".join(rng.permutation(list(text))) for name, text in real.items()}
    fasta = write_fasta(tmp_path / "t.fa", real | shuffled)
    call("annotate", "--transcripts", fasta, "-o", tmp_path / "out")
    assert len(shuffled.keys() & proteins_in(tmp_path / "out/proteins.fa")) < 0.08 * len(shuffled)


def test_the_genetic_code_decides_where_a_frame_stops(tmp_path, capsys):
    text = f"CCC{'TAAC' * 6}ATG{CODONS * 30}TAA{CODONS * 3}TGA{'TGAC' * 9}"
    fasta = write_fasta(tmp_path / "t.fa", {"t": text})
    for code, length in (1, 211), (6, 233):  # ciliates read TAA as glutamine
        call("annotate", "--transcripts", fasta, "--genetic-code", code, "-o", tmp_path / "out")
        assert len(proteins_in(tmp_path / "out/proteins.fa")["t"]) == length
    assert "decay" not in capsys.readouterr().err  # it cannot be judged without exons


@pytest.mark.parametrize("strand", "+-")
@pytest.mark.parametrize(("distance", "decay"), [(45, "no"), (60, "yes")])
def test_a_stop_far_before_the_last_junction_invites_decay(
    tmp_path, capsys, strand, distance, decay
):
    first = f"{'TAAC' * 6}ATG{CODONS * 30}TAA{'C' * distance}"
    text = first + "GT" + "C" * 96 + "AG" + "TAAC" * 50
    exons = (0, len(first)), (len(first) + 100, len(text))
    if strand == "-":
        text = reverse_complement(text)
        exons = tuple((len(text) - end, len(text) - start) for start, end in exons[::-1])
    write_gtf(tmp_path / "t.gtf", [Transcript("t", "g", "c", strand, exons, {})])
    genome = write_fasta(tmp_path / "g.fa", {"c": text})
    call("annotate", "--gtf", tmp_path / "t.gtf", "--genome", genome, "-o", tmp_path / "out")
    row = rows_in(tmp_path / "out")["t"]
    assert (row["cds_start"], row["completeness"], row["nmd"]) == ("25", "complete", decay)
    assert f"{int(decay == 'yes')} invite" in capsys.readouterr().err
    (written,) = read_annotation(tmp_path / "out/transcripts.gtf")
    assert written.cds == (((24, 660),) if strand == "+" else ((len(text) - 660, len(text) - 24),))


def test_a_reference_gives_names_and_classes_and_shows_fusions(tmp_path):
    left, right = ((100, 200), (300, 400), (500, 600)), ((2000, 2100), (2300, 2400))
    known = [
        Transcript("a1", "a", "c", "+", left, {"gene_name": "Alpha"}),
        Transcript("b1", "b", "c", "+", right, {"gene_name": "Beta"}),
    ]
    ours = {
        "same": ("+", ((90, 200), *left[1:]), "="),
        "part": ("+", left[:2], "c"),
        "retained": ("+", (left[0], (300, 600)), "m"),
        "novel": ("+", (left[0], (300, 350), left[2]), "j"),
        "intronic": ("+", ((220, 280),), "i"),
        "opposite": ("-", ((150, 190),), "x"),
        "far": ("+", ((9000, 9500),), "u"),
        "fused": ("+", left + right, "k"),
    }
    write_gtf(tmp_path / "known.gtf", known)
    write_gtf(
        tmp_path / "t.gtf", [Transcript(n, n, "c", s, e, {}) for n, (s, e, _) in ours.items()]
    )
    inputs = "--gtf", tmp_path / "t.gtf", "--reference", tmp_path / "known.gtf"
    call("annotate", *inputs, "-o", tmp_path / "out")
    rows = rows_in(tmp_path / "out")
    assert {name: row["class_code"] for name, row in rows.items()} == {
        name: code for name, (_, _, code) in ours.items()
    }
    assert (rows["novel"]["gene_name"], rows["intronic"]["gene_name"]) == ("Alpha", "NA")
    assert (rows["fused"]["spans_genes"], rows["same"]["spans_genes"]) == ("a,b", "NA")


def test_known_transcripts_join_an_assembly_once(genes, tmp_path):
    known = read_annotation(genes / "annotation.gtf")
    ours = [replace(t, name=f"new{t.name}", gene=f"new{t.gene}") for t in known[::3]]
    write_gtf(tmp_path / "t.gtf", ours)
    inputs = "--gtf", tmp_path / "t.gtf", "--genome", genes / "genome.fa", "--keep-known"
    call("annotate", *inputs, "--reference", genes / "annotation.gtf", "-o", tmp_path / "out")
    joined = read_annotation(tmp_path / "out/transcripts.gtf")
    assert {t.introns for t in joined} == {t.introns for t in known}
    assert len(joined) <= len(known) and {t.name for t in ours} <= {t.name for t in joined}
    assert {r.name for r in iter_fasta(tmp_path / "out/transcripts.fa")} == {t.name for t in joined}


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("", 2, "give the transcripts"),
        ("--gtf annotation.gtf", 2, "nothing to add"),
        ("--transcripts annotation.gtf", 1, "give it as --gtf"),
        ("--transcripts genome.fa --gtf annotation.gtf", 1, "lacks"),
        ("--transcripts transcripts.fa --genetic-code 8", 2, "NCBI"),
        ("--transcripts transcripts.fa --reference A1.bam", 1, "BAM"),
    ],
)
def test_bad_input_is_refused(genes, tmp_path, monkeypatch, capsys, line, code, words):
    monkeypatch.chdir(genes)
    assert words in refused(capsys, code, "annotate", *line.split(), "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.external
def test_tabix_and_gffread_take_the_gtf(genes, tmp_path):
    bare = [replace(t, cds=()) for t in read_annotation(genes / "annotation.gtf")]
    write_gtf(tmp_path / "t.gtf", bare)
    (tmp_path / "g.fa").write_bytes((genes / "genome.fa").read_bytes())
    call(
        "annotate", "--gtf", tmp_path / "t.gtf", "--genome", tmp_path / "g.fa", "-o", tmp_path / "o"
    )
    script = "gffread -y p.fa -g g.fa o/transcripts.gtf; bgzip o/*.gtf; tabix -p gff o/*.gtf.gz"
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True)
    ours, theirs = proteins_in(tmp_path / "o/proteins.fa"), proteins_in(tmp_path / "p.fa")
    assert len(ours) > 300 and ours == theirs


def test_workers_for_large_files_change_no_byte_and_no_error(genes, tmp_path, monkeypatch, capsys):
    ours = tmp_path / "ours.gtf"
    write_gtf(ours, [replace(t, cds=()) for t in read_annotation(genes / "annotation.gtf")[::2]])
    inputs = "--gtf", ours, "--genome", genes / "genome.fa", "--reference", genes / "annotation.gtf"
    call("annotate", *inputs, "--threads", 1, "-o", tmp_path / "one")
    monkeypatch.setattr("bayestx.annotation.annotate.LARGE_FILE_BYTES", 1)
    monkeypatch.setattr("bayestx.formats.tables.annotation.MANY_LOCI", 1)
    call("annotate", *inputs, "--threads", 2, "-o", tmp_path / "two")
    for name in ("transcripts.gtf", "transcripts.tsv", "proteins.fa"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()
    ours.write_text("not an annotation\n")
    message = refused(capsys, 1, "annotate", *inputs, "--threads", 2, "-o", tmp_path / "bad")
    assert "line 1" in message
