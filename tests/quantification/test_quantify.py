"""quantify from end to end: accuracy, the folder, alignments as input, and refusals."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from alignment_files import write_bam, write_sam
from quant_files import (
    files_under,
    fragments_of,
    quantified,
    random_bases,
    reverse_complement,
    run,
    write_fasta,
    write_pairs,
)

from bayestx.formats.tables.delimited import read_table
from bayestx.formats.tables.truth import read_truth
from bayestx.quantification.inference import posterior as inference
from bayestx.quantification.inference import variational

RNG = np.random.default_rng(1)
START, MIDDLE, END, OTHER, INTRON = (random_bases(RNG, n) for n in (400, 300, 400, 700, 900))
GENE = {"long.1": START + MIDDLE + END, "short.1": START + END, "other.1": OTHER}
OVERHANG = 14.4  # the places that fragments over a transcript's two ends are worth
TRUE = [600, 300, 100]
FRAGMENTS = [f for s, n in zip(GENE.values(), TRUE, strict=True) for f in fragments_of(RNG, s, n)]


@pytest.fixture
def fasta(tmp_path):
    return write_fasta(tmp_path / "t.fa", GENE)


@pytest.fixture
def reads(tmp_path):
    return write_pairs(tmp_path, FRAGMENTS)


def first_sample(experiment):
    mates = "-1", experiment / "A1_1.fq.gz", "-2", experiment / "A1_2.fq.gz"
    return experiment / "transcripts.fa", *mates


def misassigned(table, experiment):
    """The share of fragments given to the wrong transcript, and to the wrong gene."""
    truth = read_truth(experiment / "truth.tsv")
    errors = (table.counts - truth.counts["A1"]) / truth.counts["A1"].sum() / 2
    by_gene = np.bincount(np.unique(truth.genes, return_inverse=True)[1], errors)
    return np.array([np.abs(errors).sum(), np.abs(by_gene).sum()])


def refusal(capsys, code, output, *arguments):
    assert run("-o", output, "--transcripts", *arguments) == code
    assert not output.exists()
    return capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize("method", ["vb", "gibbs"])
def test_simulated_counts_are_recovered_with_honest_intervals(experiment, tmp_path, method):
    table, summary = quantified(tmp_path, *first_sample(experiment), "--method", method)
    true = read_truth(experiment / "truth.tsv").counts["A1"]
    low, high = np.quantile(table.draws, [0.025, 0.975], axis=0)
    assert (misassigned(table, experiment) < (0.07, 0.02)).all()
    assert ((low <= true) & (true <= high))[true >= 20].mean() > 0.8
    assert table.draws.sum(axis=1) == pytest.approx(summary["assigned"], abs=0.2)
    assert summary["strandedness"] == "rf" and summary["convergence"]["max_rhat"] < 1.15


def test_threads_and_a_stored_index_change_no_byte(experiment, tmp_path):
    index = "--index", tmp_path / "index"
    assert run("--transcripts", experiment / "transcripts.fa", *index) == 0
    quantified(tmp_path / "a", *first_sample(experiment), "--threads", 1)
    quantified(tmp_path / "b", *first_sample(experiment), "--threads", 3, *index)
    quantified(tmp_path / "c", *first_sample(experiment), "--seed", 2)
    assert files_under(tmp_path / "a") == files_under(tmp_path / "b") != files_under(tmp_path / "c")


def test_single_reads_decoys_and_genome_alignments(experiment, tmp_path):
    fasta, *mates = first_sample(experiment)
    genome = experiment / "genome.fa"
    for name, arguments in {
        "single": ["-U", mates[1]],
        "decoys": [*mates, "--decoys", genome],
        "bam": ["--bam", experiment / "A1.bam", "--genome", genome],
    }.items():
        table, summary = quantified(tmp_path / name, fasta, *arguments, "--draws", 0)
        assert (misassigned(table, experiment) < (0.12, 0.03)).all() and not len(table.draws)
        assert (summary["dropped"]["decoy"] > 0) == (name == "decoys")
        assert summary["paired"] == (name != "single")


def test_fragment_lengths_are_measured_or_taken_as_stated(fasta, reads, tmp_path):
    table, _ = quantified(tmp_path / "pairs", fasta, *reads)
    assert table.lengths - table.effective_lengths == pytest.approx(199 - OVERHANG, abs=3)
    assert table.counts == pytest.approx(TRUE, abs=40)
    table, _ = quantified(tmp_path / "single", fasta, "-U", reads[1], "--fragment-length", 150, 10)
    assert table.lengths - table.effective_lengths == pytest.approx(149 - OVERHANG, abs=1)


def test_a_lone_sample_left_beside_a_sheets_samples_is_kept_with_a_warning(
    fasta, reads, tmp_path, capsys
):
    output, sheet = tmp_path / "out", tmp_path / "sheet.csv"
    sheet.write_text(f"sample,fastq_1,fastq_2,condition\nA,{reads[1]},{reads[3]},a\n")
    for inputs, warned in (reads, False), (["--samples", sheet], True):
        assert run("-o", output, "--transcripts", fasta, *inputs, "--draws", 0) == 0
        assert ("an earlier run" in capsys.readouterr().err) == warned
    assert (output / "quant.sf").exists() and (output / "A/quant.sf").exists()


def test_unspliced_rna_does_not_switch_on_a_retained_intron(tmp_path):
    rng = np.random.default_rng(2)
    exons = [random_bases(rng, 170) for _ in range(9)]
    introns = [random_bases(rng, 1200) for _ in exons]
    spliced, retained = "".join(exons), "".join([*exons[:4], introns[3], *exons[4:]])
    fasta = write_fasta(tmp_path / "t.fa", {"spliced": spliced, "retained": retained})
    nascent = "".join(exon + intron for exon, intron in zip(exons, introns, strict=True))
    fragments = fragments_of(rng, spliced, 5000) + fragments_of(rng, nascent, 250)
    table, _ = quantified(tmp_path / "a", fasta, *write_pairs(tmp_path, fragments))
    plain, _ = quantified(tmp_path / "b", fasta, *write_pairs(tmp_path, fragments), "--no-bias")
    assert plain.counts[1] > max(35, 2 * table.counts[1])
    real = write_pairs(tmp_path, fragments + fragments_of(rng, retained, 400))
    assert quantified(tmp_path / "c", fasta, *real)[0].counts[1] == pytest.approx(400, rel=0.15)


def test_bias_correction_evens_out_equally_abundant_transcripts(tmp_path):
    rng, sequences, fragments = np.random.default_rng(3), {}, []
    for number, gc in enumerate(np.linspace(0.35, 0.65, 400)):
        chances = np.array([1 - gc, gc, gc, 1 - gc]) / 2
        sequences[number] = "".join(rng.choice(list("ACGT"), 500, p=chances))
        drawn = fragments_of(rng, sequences[number], 1500)
        fragments += [f for f in drawn if rng.random() < (0.6 if f[0] in "AT" else 0.06)]
    inputs = write_fasta(tmp_path / "t.fa", sequences), *write_pairs(tmp_path, fragments)
    corrected, _ = quantified(tmp_path / "a", *inputs, "--draws", 0)
    plain, _ = quantified(tmp_path / "b", *inputs, "--draws", 0, "--no-bias")
    assert np.log(corrected.tpm).std() < 0.5 * np.log(plain.tpm).std()


def test_every_transcript_keeps_its_row_and_copies_share_evenly(reads, tmp_path):
    odd = {"copy": OTHER.lower(), "tiny": "ACGT", "unknown": "N" * 500, "NA": INTRON}
    table, _ = quantified(tmp_path / "q", write_fasta(tmp_path / "t.fa", GENE | odd), *reads)
    assert table.names == [*GENE, *odd]
    assert table.counts[2:].tolist() == [50, 50, 0, 0, 0]
    assert (table.draws[:, 2] == table.draws[:, 3]).all() and table.effective_lengths.min() >= 1


def test_genes_are_summed_inside_each_draw(reads, tmp_path):
    names = [
        f"ENST0000000000{i}.3|ENSG00000000001.1|-|-|X-20{i}|X|9|protein_coding|" for i in "123"
    ]
    fasta = write_fasta(tmp_path / "t.fa", dict(zip(names, GENE.values(), strict=True)))
    (tmp_path / "genes").write_text("ENST00000000001.2\t001\nENST00000000002.9\t001\n")
    table, _ = quantified(tmp_path / "q", fasta, *reads, "--tx2gene", tmp_path / "genes")
    genes, usage = (read_table(tmp_path / "q" / n) for n in ("posterior.genes.tsv", "usage.tsv"))
    assert genes.column("gene") == ["001", "ENST00000000003.3"]
    sums = table.draws[:, :2].sum(axis=1)
    assert genes.numbers("sd")[0] == pytest.approx(sums.std(), rel=1e-4)
    assert usage.numbers("sd")[0] == pytest.approx((table.draws[:, 0] / sums).std(), rel=1e-3)
    assert usage.numbers("share") == pytest.approx([2 / 3, 1 / 3, 1], abs=0.05)
    assert read_table(tmp_path / "q" / "quant.genes.sf").numbers("NumReads") == pytest.approx(
        [900, 100], abs=0.1
    )


def aligned_records(bare_secondaries=False):
    """Every exact placement of FRAGMENTS as SAM lines, grouped by name; and an unaligned pair."""
    lines = [f"lost\t{flag}\t*\t0\t0\t*\t*\t0\t0\tACGT\tIIII" for flag in (77, 141)]
    for number, fragment in enumerate(FRAGMENTS):
        left, right, secondary = fragment[:60], fragment[-60:], 0
        for name, sequence in GENE.items():
            if left in sequence and right in sequence:
                a, b = sequence.index(left) + 1, sequence.index(right) + 1
                for flag, own, mate, bases in ((83, b, a, right), (163, a, b, left)):
                    text = "*\t*" if secondary and bare_secondaries else f"{bases}\t{'I' * 60}"
                    where = f"{name}\t{own}\t1\t60M\t=\t{mate}\t0"
                    lines.append(f"r{number}\t{flag | secondary}\t{where}\t{text}\tNM:i:0")
                secondary = 256
    return lines


LENGTHS = {name: len(sequence) for name, sequence in GENE.items()}


def test_alignments_in_any_order_agree_with_the_reads(fasta, reads, tmp_path):
    expected, _ = quantified(tmp_path / "reads", fasta, *reads)
    by_place = sorted(aligned_records(), key=lambda x: (x.split()[2], int(x.split()[3])))
    versions = {name.replace(".1", ".7"): length for name, length in LENGTHS.items()}
    renamed = [line.replace(".1\t", ".7\t") for line in aligned_records(bare_secondaries=True)]
    for name, path in {
        "grouped": write_sam(tmp_path / "a.sam", aligned_records(), LENGTHS),
        "sorted": write_bam(tmp_path / "b.bam", by_place, LENGTHS),
        "bare": write_bam(tmp_path / "c.bam", renamed, versions),
    }.items():
        table, summary = quantified(tmp_path / name, fasta, "--bam", path)
        assert table.counts == pytest.approx(expected.counts, abs=2)
        assert (summary["fragments"], summary["dropped"]["unaligned"]) == (1001, 1)
    assert files_under(tmp_path / "grouped") == files_under(tmp_path / "sorted")


def test_mismatches_in_alignments_decide_between_paralogues(tmp_path):
    variant = OTHER[:300] + reverse_complement(OTHER[300]) + OTHER[301:]
    fasta = write_fasta(tmp_path / "t.fa", {"a": OTHER, "b": variant})
    lines = [
        f"r{at}\t{flag}\t{name}\t{at + 3}\t1\t2S58M\t*\t0\t0\t{variant[at : at + 60]}\t{'I' * 60}"
        for at in range(250, 290)
        for flag, name in ((0, "a"), (256, "b"))
    ]
    sam = write_sam(tmp_path / "a.sam", lines, {"a": 700, "b": 700})
    assert quantified(tmp_path / "q", fasta, "--bam", sam)[0].counts == pytest.approx(
        [0, 40], abs=0.1
    )


@pytest.mark.parametrize(
    ("lengths", "words"),
    [
        ({"chr1": 9_000_000}, ["aligned to a genome", "'chr1'", "'long.1'"]),
        ({"NM_1": 1100, "short.1": 800}, ["name different transcripts", "'NM_1'", "'long.1'"]),
        ({**LENGTHS, "short.1": 801}, ["'short.1' has 801 bases", "800"]),
        (LENGTHS, ["holds no reads"]),
    ],
)
def test_alignments_to_other_sequences_are_refused(fasta, tmp_path, capsys, lengths, words):
    bam = write_bam(tmp_path / "a.bam", [], lengths)
    message = refusal(capsys, 1, tmp_path / "q", fasta, "--bam", bam)
    assert all(word in message for word in words), message


def test_a_repeated_name_is_refused(fasta, reads, tmp_path, capsys):
    fasta.write_text(fasta.read_text() + ">short.1 again\nACGT\n")
    assert "'short.1' is used twice" in refusal(capsys, 1, tmp_path / "q", fasta, *reads)


def test_nearly_no_assigned_read_names_the_cause(fasta, reads, tmp_path, capsys):
    foreign = write_fasta(tmp_path / "foreign.fa", {"yeast": INTRON})
    message = refusal(capsys, 1, tmp_path / "q", foreign, *reads)
    assert "only 0 of 1,000" in message and "one species" in message and "'yeast'" in message
    assert "other strand" in refusal(
        capsys, 1, tmp_path / "q", fasta, *reads, "--strandedness", "fr"
    )
    short = write_pairs(tmp_path, FRAGMENTS, length=20)
    assert "under 25 bases" in refusal(capsys, 1, tmp_path / "q", fasta, *short)


def test_a_contradicted_strandedness_is_obeyed_with_a_warning(fasta, tmp_path, capsys):
    reads = write_pairs(tmp_path, FRAGMENTS + [*map(reverse_complement, FRAGMENTS)])
    _, summary = quantified(tmp_path / "auto", fasta, *reads)
    assert (summary["strandedness"], round(summary["assigned"])) == ("none", 2000)
    assert not capsys.readouterr().err
    _, summary = quantified(tmp_path / "stated", fasta, *reads, "--strandedness", "rf")
    assert summary["dropped"]["wrong_strand"] == 1000
    assert "CONTRADICT THE STATED STRANDEDNESS rf" in capsys.readouterr().err


@pytest.mark.parametrize("fragments", [FRAGMENTS[:1], [f + INTRON[:200] for f in FRAGMENTS[::20]]])
def test_one_fragment_or_only_partial_ones_are_still_counted(fasta, tmp_path, fragments):
    table, _ = quantified(tmp_path / "q", fasta, *write_pairs(tmp_path, fragments))
    assert table.counts.sum() == pytest.approx(len(fragments), rel=0.05)


def test_an_index_that_does_not_fit_is_refused(fasta, reads, tmp_path, capsys):
    index, output = tmp_path / "index", tmp_path / "q"
    assert run("--transcripts", fasta, "--index", index) == 0
    others = write_fasta(tmp_path / "o.fa", {**GENE, "other.1": OTHER[::-1]})
    assert "other transcripts" in refusal(capsys, 1, output, others, *reads, "--index", index)
    arguments = fasta, *reads, "--index", index
    assert "not made with the decoys" in refusal(capsys, 1, output, *arguments, "--decoys", others)
    data = bytearray(index.read_bytes())
    data[len(data) // 2] ^= 1
    index.write_bytes(data)
    assert "is damaged" in refusal(capsys, 1, output, *arguments)


@pytest.mark.parametrize(
    "options", ["--prior 0", "--prior nan", "--fragment-length 5 1", "--bam x", "--draws 99999"]
)
def test_senseless_options_are_usage_errors(fasta, reads, tmp_path, capsys, options):
    assert "error" in refusal(capsys, 2, tmp_path / "q", fasta, *reads, *options.split())


R_PROGRAM = """
folder <- commandArgs(TRUE)
txi <- tximport::tximport(file.path(folder, "quant.sf"), "salmon", txOut = TRUE)
caught <- edgeR::catchSalmon(folder, verbose = FALSE)
cat(jsonlite::toJSON(list(counts = c(txi$counts), draws = t(txi$infReps[[1]]),
  caught = c(caught$counts), overdispersion = caught$annotation$Overdispersion)))
"""


@pytest.mark.external
def test_tximport_and_edger_read_the_folder_and_its_draws(fasta, reads, tmp_path):
    table, _ = quantified(tmp_path / "q", fasta, *reads)
    (tmp_path / "read.R").write_text(R_PROGRAM)
    command = ["Rscript", tmp_path / "read.R", tmp_path / "q"]
    seen = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert seen["counts"] == seen["caught"] == table.counts.tolist()
    assert np.array(seen["draws"]) == pytest.approx(table.draws, abs=1e-3)
    assert seen["overdispersion"][1] > 1.2 * seen["overdispersion"][2]


def test_capped_work_is_reported(fasta, reads, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(variational, "MAX_WORK", 0)
    monkeypatch.setattr(variational, "MIN_ITERATIONS", 2)
    monkeypatch.setattr(inference, "FOR_DRAWS", replace(inference.FOR_DRAWS, min_ess=1e9))
    convergence = quantified(tmp_path / "q", fasta, *reads)[1]["convergence"]
    assert (convergence["vb_unconverged"], convergence["unconverged"]) == (2, 3)
    assert "2 transcripts was capped" in capsys.readouterr().err
