"""Floors of accuracy and calibration, which fail when a part of a model is broken.

The genes are not those that the confidence was fitted on. Each floor is a little under what the
whole method reaches, and above what it reaches without the part that the test names.
"""

import numpy as np
import pytest
from commands import assemble, call, chains_in, summary_of
from quant_files import reverse_complement

from bayestx import api
from bayestx.core.sequence import decode
from bayestx.formats.sequences.fasta import iter_fasta
from bayestx.formats.stored.candidates import CandidateReader
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.delimited import read_table
from bayestx.formats.tables.truth import read_truth


@pytest.fixture(scope="module")
def hard(tmp_path_factory):
    """Many isoforms, clumped coverage, and twice the usual pre-mRNA."""
    folder = tmp_path_factory.mktemp("hard")
    api.simulate(
        folder, genes=150, isoforms=6, pairs=80_000, replicates=1, clumping=1, noise=2, seed=9
    )
    return folder


@pytest.fixture(scope="module")
def assembly(hard, tmp_path_factory):
    inputs = "--bam", hard / "A1.bam", "--genome", hard / "genome.fa"
    return assemble(tmp_path_factory.mktemp("assembly"), *inputs)


def scores(hard, result, folder):
    reference = hard / ("annotation.gtf" if result.suffix == ".gtf" else "transcripts.fa")
    return api.evaluate_assembly(
        result, reference, folder, truth=hard / "truth.tsv", samples=["A1"]
    )


def test_guided_assembly_keeps_its_f1(hard, assembly, tmp_path):
    assert scores(hard, assembly / "transcripts.gtf", tmp_path)["f1"] > 0.55


def test_the_confidence_is_calibrated(hard, assembly, tmp_path):
    call(
        "sample", assembly.parent / "x.candidates", "--min-confidence", 0.05, "-o", tmp_path / "all"
    )
    truth = read_truth(hard / "truth.tsv")
    expressed = {n for n, count in zip(truth.transcripts, truth.counts["A1"], strict=True) if count}
    true = {t.introns for t in read_annotation(hard / "annotation.gtf") if t.name in expressed}
    found = chains_in(tmp_path / "all/transcripts.gtf")
    confidence = np.array([float(t.attributes["confidence"]) for t in found.values()])
    excess = confidence - [chain in true for chain in found]
    assert np.abs(np.bincount((4.999 * confidence).astype(int), excess)).sum() / len(found) < 0.05
    assert np.square(excess).mean() < 0.16


def test_the_assembler_learns_the_librarys_unevenness_and_pre_mrna(assembly):
    with CandidateReader(assembly.parent / "x.candidates") as reader:
        library = reader.library
    assert 0.05 < library.dispersion < 0.5 and 0.005 < library.noise < 0.05


@pytest.mark.parametrize("strandedness", ["auto", "none"])
def test_de_novo_transcripts_are_right_and_in_sense(hard, tmp_path, strandedness):
    reads = "-1", hard / "A1_1.fq.gz", "-2", hard / "A1_2.fq.gz", "--strandedness", strandedness
    call("kmerize", *reads, "-o", tmp_path / "x.kmers")
    out = assemble(tmp_path, *reads, "--kmers", tmp_path / "x.kmers")
    assert scores(hard, out / "transcripts.fa", tmp_path / "scores")["f1"] > 0.5
    true = " ".join(decode(record.bases) for record in iter_fasta(hard / "transcripts.fa"))
    middles = [
        decode(r.bases[len(r.bases) // 2 :][:30]) for r in iter_fasta(out / "transcripts.fa")
    ]
    sense = [m in true for m in middles if (m in true) != (reverse_complement(m) in true)]
    assert np.mean(sense) > (0.97 if strandedness == "auto" else 0.88)
    assert ("strand_confidence" in read_table(out / "transcripts.tsv").header) == (
        strandedness == "none"
    )


def test_quantify_keeps_its_error_and_its_intervals(hard, tmp_path):
    reads = "-1", hard / "A1_1.fq.gz", "-2", hard / "A1_2.fq.gz"
    call("quantify", "--transcripts", hard / "transcripts.fa", *reads, "-o", tmp_path / "q")
    table, true = (
        api.read_quantification(tmp_path / "q"),
        read_truth(hard / "truth.tsv").counts["A1"],
    )
    low, high = np.quantile(table.draws, [0.025, 0.975], axis=0)
    assert ((low <= true) & (true <= high))[true >= 20].mean() > 0.88
    assert np.abs(np.log2((table.counts + 1) / (true + 1))).mean() < 0.9
    assert summary_of(tmp_path / "q")["bias_corrected"]
