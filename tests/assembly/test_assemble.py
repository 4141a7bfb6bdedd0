"""buildgraph, enumerate and sample together, on simulated alignments."""

import numpy as np
import pytest
from alignment_files import record, write_bam
from commands import assemble, call, summary_of
from folders import STORED

from bayestx.assembly.confidence.ensemble import (
    confidence_of,
    linear_ensemble,
    stored_ensemble,
    stored_weights,
)
from bayestx.assembly.confidence.table import feature_names
from bayestx.assembly.sampling import default
from bayestx.cli.main import main
from bayestx.core.sequence import reverse_complement
from bayestx.evaluation.assembly import evaluate_assembly
from bayestx.formats.sequences.fasta import Genome, iter_fasta
from bayestx.formats.stored.candidates import CandidateReader
from bayestx.formats.tables.annotation import read_annotation, write_gtf
from bayestx.formats.tables.delimited import read_table
from bayestx.formats.tables.truth import read_truth


@pytest.fixture(scope="module")
def inputs(experiment):
    return "--samples", experiment / "alignments.csv", "--genome", experiment / "genome.fa"


@pytest.fixture(scope="module")
def assembly(inputs, tmp_path_factory):
    return assemble(tmp_path_factory.mktemp("assembly"), *inputs)


def accuracy(experiment, assembly, folder, samples=None):
    reference, truth = experiment / "annotation.gtf", experiment / "truth.tsv"
    gtf = assembly / "transcripts.gtf"
    return evaluate_assembly(gtf, reference, folder, truth=truth, samples=samples)


def test_most_transcripts_are_found_and_most_found_are_right(experiment, assembly, tmp_path):
    metrics = accuracy(experiment, assembly, tmp_path)
    assert metrics["precision"] > 0.75 and metrics["recall"] > 0.7


def test_one_thread_gives_the_same_bytes_as_two(inputs, assembly, tmp_path):
    assemble(tmp_path, *inputs, threads=1)
    files = [path for path in assembly.parent.rglob("*") if path.is_file()]
    assert len(files) == 9
    for path in files:
        assert path.read_bytes() == (tmp_path / path.relative_to(assembly.parent)).read_bytes()


def test_the_table_gtf_and_fasta_agree(experiment, assembly):
    table, genome = read_table(assembly / "transcripts.tsv"), Genome(experiment / "genome.fa")
    records = {record.name: record.bases for record in iter_fasta(assembly / "transcripts.fa")}
    transcripts = {t.name: t for t in read_annotation(assembly / "transcripts.gtf")}
    assert table.column("transcript") == list(records) and set(records) == set(transcripts)
    for name, transcript in transcripts.items():
        bases = np.concatenate([genome.fetch(transcript.chrom, *e) for e in transcript.exons])
        bases = reverse_complement(bases) if transcript.strand == "-" else bases
        assert np.array_equal(bases, records[name])
    assert table.numbers("TPM").sum() == pytest.approx(1e6, rel=1e-4)
    assert (table.numbers("count_low") < table.numbers("expected_count")).all()
    assert (table.numbers("count_high") > table.numbers("expected_count")).all()


def test_each_sample_has_its_own_counts(experiment, assembly):
    table, truth = read_table(assembly / "transcripts.tsv"), read_truth(experiment / "truth.tsv")
    known = {t.introns: t.name for t in read_annotation(experiment / "annotation.gtf") if t.introns}
    rows, true_rows = [], []
    for transcript in read_annotation(assembly / "transcripts.gtf"):
        if transcript.introns in known:
            rows.append(table.column("transcript").index(transcript.name))
            true_rows.append(truth.transcripts.index(known[transcript.introns]))
    ours, true = (
        np.log((first + 20) / (second + 20))
        for first, second in (
            (table.numbers("count:A1")[rows], table.numbers("count:B1")[rows]),
            (truth.counts["A1"][true_rows], truth.counts["B1"][true_rows]),
        )
    )
    # One or two outliers among some 50 set the correlation, so the median is the close check.
    assert np.corrcoef(ours, true)[0, 1] > 0.8 and np.median(np.abs(ours - true)) < 0.1


def test_a_guide_raises_recall_and_marks_what_is_known(experiment, tmp_path):
    guide = [t for i, t in enumerate(read_annotation(experiment / "annotation.gtf")) if i % 4]
    write_gtf(tmp_path / "guide.gtf", guide)
    bam = "--bam", experiment / "A1.bam"
    plain = assemble(tmp_path / "plain", *bam)
    guided = assemble(tmp_path / "guided", *bam, "--guide", tmp_path / "guide.gtf")
    before, after = (accuracy(experiment, a, a.parent / "e", ["A1"]) for a in (plain, guided))
    assert after["recall"] > before["recall"] and after["f1"] > before["f1"]
    names = {t.introns: t.name for t in guide}
    spliced = [t for t in read_annotation(guided / "transcripts.gtf") if t.introns]
    assert {t.attributes["status"] for t in spliced} == {"known", "novel"}
    assert all(t.attributes.get("reference_id") == names.get(t.introns) for t in spliced)


@pytest.mark.parametrize("name", ["guided", "de_novo", "long"])
def test_the_confidence_was_fitted_on_todays_features(name):
    assert stored_weights(name)["features"] == list(feature_names(name))


def test_the_confidence_is_that_of_a_plain_reading_of_its_weights():
    weights = {key: np.array(values) for key, values in stored_weights("guided").items()}
    low, high = weights["low"], weights["high"]
    table = np.random.default_rng(1).uniform(low - 1, high + 1, (21, len(low))).astype(np.float32)
    held = table.clip(low, high)
    units = np.maximum(held @ weights["hidden"] + weights["hidden_bias"], 0)
    odds = units @ weights["output"] + held @ weights["linear"] + weights["bias"]
    for chain, row in enumerate(table):
        for node in weights["roots"]:
            while (child := weights["child"][node]) != node:
                node = child + (row[weights["feature"][node]] > weights["threshold"][node])
            odds[chain] += weights["value"][node]
    found = confidence_of(stored_ensemble("guided"), table)
    assert np.log(found / (1 - found)) == pytest.approx(odds / 2, abs=1e-3)


@pytest.mark.parametrize("name", ["guided", "de_novo", "long"])
def test_no_weight_is_subnormal(name):
    """CPUs multiply such numbers some fifty times slower."""
    for weights in stored_ensemble(name).network:
        assert not ((weights != 0) & (np.abs(weights) < np.finfo(np.float32).tiny)).any()


def test_version_1_graphs_and_candidates_open(tmp_path):
    assert main(["enumerate", str(STORED / "v1.graphs"), "-o", str(tmp_path / "x")]) == 0
    for candidates in tmp_path / "x", STORED / "v1.candidates":
        assert main(["sample", str(candidates), "-o", str(tmp_path / "out")]) == 0
        found = {t.introns for t in read_annotation(tmp_path / "out/transcripts.gtf")}
        assert found == {((1400, 2000), (2150, 3000)), ((1400, 3000),)}


def test_the_default_report_explains_more_than_a_cut_does(experiment, tmp_path):
    assembly = assemble(tmp_path, "--bam", experiment / "A1.bam")
    call(
        "sample", assembly.parent / "x.candidates", "--min-confidence", 0.8, "-o", tmp_path / "cut"
    )
    whole, cut = (read_table(folder / "transcripts.tsv") for folder in (assembly, tmp_path / "cut"))
    assert sorted(cut.numbers("confidence")) == sorted(
        c for c in whole.numbers("confidence") if c >= 0.8
    )
    doubtful = np.array(whole.column("reason")) != "confidence"
    assert doubtful.any() and (doubtful == (whole.numbers("confidence") < 0.3)).all()
    explained = [
        summary_of(folder)["explained_fraction"] for folder in (tmp_path / "cut", assembly)
    ]
    assert explained[0] < explained[1] > 0.93


def test_the_library_model_knows_single_reads_from_pairs(assembly, tmp_path):
    reads = [record(f"r{n}", 16, "chr1", 1000 + 7 * n, "100M") for n in range(120)]
    single = assemble(tmp_path, "--bam", write_bam(tmp_path / "x.bam", reads), "--strandedness=rf")
    for folder, unseen in (single, (1, 0)), (assembly, (0, 0)):
        with CandidateReader(folder.parent / "x.candidates") as reader:
            assert (reader.library.unseen_5p, reader.library.unseen_3p) == unseen


def test_a_prefix_names_genes_and_transcripts(assembly, tmp_path):
    call("sample", assembly.parent / "x.candidates", "--prefix", "leaf", "-o", tmp_path / "out")
    assert read_table(tmp_path / "out/tx2gene.tsv").rows[0] == ["leaf1_1", "leaf1"]


def test_bayesemblers_search_offers_every_whole_path(experiment, tmp_path):
    out = assemble(tmp_path, "--bam", experiment / "A1.bam", search=["--search", "bayesembler"])
    assert accuracy(experiment, out, tmp_path / "scores", ["A1"])["f1"] > 0.5


@pytest.mark.parametrize(("samples", "reported"), [(1, 1), (6, 0)])
def test_a_doubtful_unspliced_locus_needs_its_fragments_in_one_sample(
    tmp_path, monkeypatch, samples, reported
):
    doubter = linear_ensemble("guided", {}, np.log(0.1 / 0.9))
    monkeypatch.setattr(default, "stored_ensemble", lambda _: doubter)
    reads = [record(f"r{n}", 0, "chr1", 1000 + 7 * n, "100M") for n in range(120)]
    sheet = ["sample,bam"]
    for sample in range(samples):
        sheet.append(f"s{sample},{write_bam(tmp_path / f'{sample}.bam', reads[sample::samples])}")
    (tmp_path / "sheet.csv").write_text("\n".join(sheet) + "\n")
    out = assemble(tmp_path, "--samples", tmp_path / "sheet.csv")
    assert summary_of(out)["transcripts"] == reported
