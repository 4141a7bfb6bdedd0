"""Libraries as they really come: uneven, untrimmed, of 3' tags, or from other aligners."""

import json
import subprocess

import numpy as np
import pytest
from commands import call
from quant_files import (
    fragments_of,
    quantified,
    random_bases,
    reverse_complement,
    write_fasta,
    write_pairs,
)

from bayestx.formats.tables.delimited import read_table
from bayestx.formats.tables.truth import read_truth

ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC"


def write_single(path, reads):
    path.write_text(
        "".join(f"@r{i}\n{read}\n+\n{'I' * len(read)}\n" for i, read in enumerate(reads))
    )
    return "-U", path


def test_three_prime_tags_are_not_corrected_for_length(tmp_path, capsys):
    rng = np.random.default_rng(1)
    genes = {f"t{n}": random_bases(rng, 800 + 100 * n) for n in range(40)}
    reads = [text[-back:][:70] for text in genes.values() for back in rng.integers(80, 350, 200)]
    fasta = write_fasta(tmp_path / "t.fa", genes)
    table, summary = quantified(tmp_path / "q", fasta, *write_single(tmp_path / "r.fq", reads))
    assert summary["three_prime_tags"] and "3' tag library" in capsys.readouterr().err
    assert table.tpm.max() < 1.15 * table.tpm.min()


def test_tails_and_adapters_neither_place_a_read_nor_lose_it(tmp_path):
    rng = np.random.default_rng(2)
    expressed = random_bases(rng, 900)
    silent = random_bases(rng, 400) + "A" * 80 + random_bases(rng, 400)
    reads = [(expressed[-size:] + "A" * 100)[:100] for size in range(10, 90)]
    reads += [(expressed[at : at + 40] + ADAPTER + "G" * 30)[:100] for at in range(0, 800, 4)]
    fasta = write_fasta(tmp_path / "t.fa", {"expressed": expressed, "silent": silent})
    table, summary = quantified(tmp_path / "q", fasta, *write_single(tmp_path / "r.fq", reads))
    assert table.counts[1] < 0.5 and table.counts[0] > 255
    assert summary["dropped"]["too_short"] >= 14


def uneven_genes(rng, genes, spread):
    """One expressed isoform each, with bumpy coverage, beside absent ones that could fit bumps."""
    sequences, fragments = {}, []
    for gene in range(genes):
        text = random_bases(rng, 2400)
        sequences |= {f"whole{gene}": text, f"head{gene}": text[:1000], f"tail{gene}": text[1400:]}
        odds = np.repeat(rng.lognormal(0, spread, 11), 200)
        fragments += [text[at : at + 200] for at in rng.choice(2200, 1500, p=odds / odds.sum())]
    return sequences, fragments


def test_bumps_in_coverage_are_not_taken_for_isoforms(tmp_path):
    sequences, fragments = uneven_genes(np.random.default_rng(3), 30, 0.4)
    inputs = write_fasta(tmp_path / "t.fa", sequences), *write_pairs(tmp_path, fragments)
    table, summary = quantified(tmp_path / "a", *inputs)
    plain, _ = quantified(tmp_path / "b", *inputs, "--no-bias")
    assert summary["dispersion"] > 0.04
    lost, lost_by_plain = (1 - each.counts[::3].sum() / len(fragments) for each in (table, plain))
    assert lost < 0.6 * lost_by_plain
    assert (np.quantile(table.draws[:, ::3], 0.975, axis=0) > 1450).mean() > 0.85


def test_a_gene_that_its_transcripts_do_not_explain_is_flagged(tmp_path):
    rng = np.random.default_rng(4)
    genes = {f"t{n}": random_bases(rng, 2400) for n in range(12)}
    fragments = [f for text in genes.values() for f in fragments_of(rng, text, 1000)]
    fragments += fragments_of(rng, genes["t0"][1200:], 5000)
    quantified(
        tmp_path / "q", write_fasta(tmp_path / "t.fa", genes), *write_pairs(tmp_path, fragments)
    )
    assert read_table(tmp_path / "q/posterior.tsv").numbers("poor_fit").tolist() == [1] + [0] * 11


@pytest.mark.parametrize(("used", "least", "most"), [(1, 0, 0.12), (4, 0.5, 1)])
def test_the_prior_follows_how_many_isoforms_are_in_use(tmp_path, used, least, most):
    rng, sequences, fragments = np.random.default_rng(5), {}, []
    for gene in range(25):
        start, end = random_bases(rng, 300), random_bases(rng, 300)
        own = [start + random_bases(rng, 150) + end for _ in range(4)]
        sequences |= {f"g{gene}t{at}": text for at, text in enumerate(own)}
        fragments += [f for text in own[:used] for f in fragments_of(rng, text, 200 // used)]
    inputs = write_fasta(tmp_path / "t.fa", sequences), *write_pairs(tmp_path, fragments)
    assert least <= quantified(tmp_path / "q", *inputs, "--draws", 0)[1]["prior"] <= most


def test_a_partial_reference_keeps_its_effective_length_in_step(tmp_path):
    rng = np.random.default_rng(6)
    rnas = [random_bases(rng, 1500) for _ in range(20)]
    listed = {n: text[600 : 900 + 30 * n] for n, text in enumerate(rnas)}
    fragments = [f for text in rnas for f in fragments_of(rng, text, 1500)]
    reads = write_single(tmp_path / "r.fq", [reverse_complement(f)[:60] for f in fragments])
    fasta = write_fasta(tmp_path / "t.fa", listed)
    table, _ = quantified(tmp_path / "q", fasta, *reads, "--fragment-length", 200, 15, "--draws", 0)
    assert table.tpm[:5].mean() == pytest.approx(table.tpm[-8:-3].mean(), rel=0.2)


ALIGNERS = {
    "minimap2": "minimap2 -ax sr --secondary=yes -N 30 $0/transcripts.fa $0/A1_?.fq.gz",
    "bowtie2": "bowtie2 -k 30 -X 1000 -x index -1 $0/A1_1.fq.gz -2 $0/A1_2.fq.gz",
    "best hit": "bowtie2 -X 1000 -x index -1 $0/A1_1.fq.gz -2 $0/A1_2.fq.gz",
}


@pytest.mark.external
@pytest.mark.parametrize("aligner", ALIGNERS)
def test_other_aligners_secondary_records_count(experiment, tmp_path, capsys, aligner):
    script = f"bowtie2-build -q $0/transcripts.fa index; {ALIGNERS[aligner]} >x.sam"
    subprocess.run(["sh", "-ec", script, experiment], cwd=tmp_path, check=True)
    table, _ = quantified(
        tmp_path / "q", experiment / "transcripts.fa", "--bam", tmp_path / "x.sam"
    )
    true = read_truth(experiment / "truth.tsv").counts["A1"]
    misassigned = np.abs(table.counts - true).sum() / true.sum() / 2
    warned = "only the best alignment" in capsys.readouterr().err
    assert warned if aligner == "best hit" else misassigned < 0.1 and not warned


SWISH = """
suppressMessages({library(tximeta); library(fishpond); library(SummarizedExperiment)})
setTximetaBFC(file.path(getwd(), "cache"), quiet = TRUE)
names <- list.files("quant")
samples <- data.frame(files = file.path("quant", names, "quant.sf"), names = names)
samples$condition <- factor(substr(names, 1, 1))
y <- labelKeep(scaleInfReps(tximeta(samples), quiet = TRUE))
y <- swish(y[mcols(y)$keep, ], x = "condition", quiet = TRUE)
cat(jsonlite::toJSON(list(names = rownames(y), change = mcols(y)$log2FC)))
"""


@pytest.mark.external
def test_tximeta_and_swish_read_the_folders(experiment, tmp_path):
    inputs = "--transcripts", experiment / "transcripts.fa", "--samples", experiment / "samples.csv"
    call("quantify", *inputs, "--draws", 20, "-o", tmp_path / "quant")
    (tmp_path / "cache").mkdir()
    (tmp_path / "swish.R").write_text(SWISH)
    done = subprocess.run(["Rscript", "swish.R"], cwd=tmp_path, stdout=subprocess.PIPE, check=True)
    seen, truth = json.loads(done.stdout), read_truth(experiment / "truth.tsv")
    true = truth.log2fc[[truth.transcripts.index(name) for name in seen["names"]]]
    assert np.corrcoef(seen["change"], true)[0, 1] > 0.6
