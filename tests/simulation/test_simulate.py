import json
import re
from collections import Counter

import numpy as np
import pysam
import pytest
from Bio.Seq import translate

from bayestx.cli.main import main
from bayestx.core.sequence import decode
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.sheet import read_sheet
from bayestx.formats.tables.transcript import total_length
from bayestx.formats.tables.truth import read_truth
from bayestx.simulation.expression import draw_expression
from bayestx.simulation.genes import invent_genome


def simulate(folder, *options):
    defaults = ["--replicates", "1", "--pairs", "4000", "--quiet"]
    assert main(["simulate", "-o", str(folder), *defaults, *map(str, options)]) == 0
    return folder


def fasta(path):
    with pysam.FastxFile(str(path)) as records:
        return {record.name: record.sequence for record in records}


def alignments(path):
    with pysam.AlignmentFile(path) as file:
        return list(file.fetch())  # through the index


def introns(read):
    blocks = read.get_blocks()
    return [(a[1], b[0]) for a, b in zip(blocks, blocks[1:], strict=False)]


def write_reference(folder, exons, length=3000, chrom="c"):
    bases = "".join(np.random.default_rng(0).choice(list("ACGT"), length))
    (folder / "g.fa").write_text(f">c\n{bases}\n>tiny\nACGT\n>gap\n{'N' * 500}\n")
    (folder / "a.gtf").write_text(
        "".join(
            f'{chrom}\tx\texon\t{a + 1}\t{b}\t.\t-\t.\tgene_id "g"; transcript_id "t";\n'
            for a, b in exons
        )
    )
    return ["--genome", str(folder / "g.fa"), "--annotation", str(folder / "a.gtf")]


@pytest.mark.parametrize("seed", range(3))
def test_invented_isoforms_are_distinct_and_have_canonical_motifs(seed):
    genome, transcripts = invent_genome(np.random.default_rng(seed), 150, 6)
    assert 4.5 < len(transcripts) / 150 < 7.5
    assert len({(t.gene, t.introns) for t in transcripts}) == len(transcripts)
    for t in transcripts:
        bases = genome[genome.names.index(t.chrom)]
        assert 0 <= t.start and t.end <= len(bases)
        for start, end in t.introns:
            motif = decode(bases[start : start + 2]) + decode(bases[end - 2 : end])
            assert motif == {"+": "GTAG", "-": "CTAC"}[t.strand]


def test_invented_genes_code_for_proteins_and_end_in_a_signal():
    genome, transcripts = invent_genome(np.random.default_rng(0), 150, 3)
    principal = [t for t in transcripts if t.name.endswith(".1")]
    proteins = []
    signals = 0
    for t in principal:
        text = decode(t.spliced(lambda chrom, a, b: genome[genome.names.index(chrom)][a:b]))
        signals += bool(re.search("A[AT]TAAA", text[-30:]))
        if t.cds:
            start = t.from_genome(t.cds[0][0] if t.strand == "+" else t.cds[-1][1] - 1)
            proteins.append(translate(text[start:][: total_length(t.cds)], cds=True))
    assert 0.8 < len(proteins) / 150 < 0.98 and 0.7 < signals / 150 < 0.95
    assert 250 < np.median([len(protein) for protein in proteins]) < 500


def test_files_describe_one_experiment(experiment):
    truth = read_truth(experiment / "truth.tsv")
    sequences = fasta(experiment / "transcripts.fa")
    lengths = {t.name: t.length for t in read_annotation(experiment / "annotation.gtf")}
    assert lengths == {name: len(sequences[name]) for name in truth.transcripts}
    for sheet in ("samples.csv", "alignments.csv"):
        assert [s.name for s in read_sheet(experiment / sheet)] == list(truth.counts)
    for sample, origins in json.loads((experiment / "summary.json").read_text())[
        "fragments"
    ].items():
        assert sum(origins.values()) == 10_000
        assert origins["mature"] == truth.counts[sample].sum() and min(origins.values()) > 0


@pytest.mark.parametrize("options", [[], ["--read-length", 151, "--fragment-length", 140]])
def test_alignments_are_valid_and_hold_the_fastq_reads(tmp_path, options):
    folder = simulate(tmp_path, "--genes", 12, "--noise", 3, *options)
    genome, reads = fasta(folder / "genome.fa"), alignments(folder / "A1.bam")
    mates = [fasta(folder / f"A1_{mate}.fq.gz") for mate in (1, 2)]
    places = [(read.reference_id, read.reference_start) for read in reads]
    by_name = {(read.query_name, read.is_read2): read for read in reads}
    assert places == sorted(places) and len(by_name) == len(reads) == 8000
    mismatches = 0
    for read in reads:
        assert read.get_forward_sequence() == mates[read.is_read2][read.query_name]
        mate = by_name[read.query_name, read.is_read1]
        assert read.next_reference_start == mate.reference_start
        assert read.template_length == -mate.template_length
        assert read.mate_is_reverse == mate.is_reverse != read.is_reverse
        bases, chromosome = read.query_sequence, genome[read.reference_name]
        wrong = sum(bases[q] != chromosome[r] for q, r in read.get_aligned_pairs(True))
        assert wrong == read.get_tag("NM")
        mismatches += wrong
        blocks = read.get_blocks()
        assert read.has_tag("XS") == (len(blocks) > 1)
        assert min(end - start for start, end in (blocks[0], blocks[-1])) >= 8
    assert 0.0005 < mismatches / sum(read.query_alignment_length for read in reads) < 0.01
    assert any("S" in read.cigarstring for read in reads)


def test_without_noise_the_reads_are_those_that_the_truth_counts(tmp_path):
    folder = simulate(tmp_path, "--genes", 10, "--isoforms", 1, "--noise", 0)
    truth = read_truth(folder / "truth.tsv")
    transcripts = read_annotation(folder / "annotation.gtf")
    known = {(t.chrom, intron) for t in transcripts for intron in t.introns}
    counts = Counter()
    for read in alignments(folder / "B1.bam"):
        assert {(read.reference_name, intron) for intron in introns(read)} <= known
        if read.is_read1:
            nearby = [t for t in transcripts if t.chrom == read.reference_name]
            counts[
                max(nearby, key=lambda t: read.get_overlap(max(t.start - 60, 0), t.end + 60)).name
            ] += 1
    errors = [
        counts[name] - n for name, n in zip(truth.transcripts, truth.counts["B1"], strict=True)
    ]
    assert np.abs(errors).sum() < 40  # only where neighbours overlap


def test_noise_adds_unannotated_junctions(experiment):
    known = {i for t in read_annotation(experiment / "annotation.gtf") for i in t.introns}
    novel = [i not in known for r in alignments(experiment / "A1.bam") for i in introns(r)]
    assert 0 < np.mean(novel) < 0.02


@pytest.mark.parametrize(("library", "sense"), [("rf", 0.01), ("fr", 0.99), ("none", 0.5)])
def test_strandedness_of_single_reads(tmp_path, library, sense):
    folder = simulate(tmp_path, "--genes", 8, "--single-end", "--strandedness", library)
    spliced = [read for read in alignments(folder / "A1.bam") if read.has_tag("XS")]
    assert not any(read.is_paired for read in spliced)
    assert read_sheet(folder / "samples.csv")[0].lanes[0].second is None
    share = np.mean([(read.get_tag("XS") == "-") == read.is_reverse for read in spliced])
    assert share == pytest.approx(sense, abs=0.05)


def test_fragment_lengths_and_bias_on_a_users_genome(tmp_path):
    reference = write_reference(tmp_path, [(0, 3000)])
    unevenness = []
    for bias in (0, 2):
        options = ["--bias", bias, "--noise", 0, "--fragment-length", 200, "--fragment-sd", 20]
        folder = simulate(tmp_path / str(bias), *reference, *options, "--changed", 0)
        left = [read for read in alignments(folder / "A1.bam") if not read.is_reverse]
        lengths = [read.template_length for read in left]
        assert (np.mean(lengths), np.std(lengths)) == pytest.approx((200, 20), abs=4)
        starts = np.histogram([read.reference_start for read in left], range(100, 2600, 50))[0]
        unevenness.append(starts.var() / starts.mean())
    assert unevenness[0] < 2 and unevenness[1] > 5


def test_changes_have_the_stated_share_and_size():
    rng = np.random.default_rng(1)
    expression = draw_expression(rng, np.arange(9000) // 3, np.ones(9000, bool), 0.2)
    expressed = expression.level > 0
    assert (expression.log2fc[expressed] != 0).mean() == pytest.approx(0.2, abs=0.025)
    a, b = (np.mean([expression.in_sample(rng, c) for _ in range(100)], axis=0) for c in "AB")
    both = expressed & ~expression.exclusive
    assert np.abs(np.log2(b[both] / a[both]) - expression.log2fc[both]).mean() < 0.05
    assert ((a == 0) == (expression.log2fc > 0))[expression.exclusive].all()


def test_bytes_depend_on_the_seed_and_not_on_threads(tmp_path):
    def files(name, *options):
        folder = simulate(
            tmp_path / name, "--genes", 5, "--pairs", 34_000, "--single-end", *options
        )
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    one = files("one", "--threads", 1)
    assert one == files("two", "--threads", 2)
    assert one["genome.fa"] != files("other", "--seed", 2, "--pairs", 1)["genome.fa"]


@pytest.mark.parametrize(
    ("exons", "chrom", "message"),
    [
        ([(2000, 3001)], "c", "ends beyond"),
        ([(0, 900)], "other", "share no sequence name"),
        ([(0, 50)], "c", "as long as a fragment"),
        ([(0, 500)], "gap", "free of N"),
    ],
)
def test_unusable_reference_is_refused(tmp_path, capsys, exons, chrom, message):
    reference = write_reference(tmp_path, exons, chrom=chrom)
    assert main(["simulate", "-o", str(tmp_path / "out"), *reference]) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_options_that_conflict_are_refused(tmp_path):
    reference = write_reference(tmp_path, [(0, 900)])
    for options in (reference[:2], [*reference, "--genes", "3"]):
        assert main(["simulate", "-o", str(tmp_path / "out"), *options]) == 2


def test_clumping_piles_fragment_ends_on_single_bases(tmp_path):
    reference, excess = write_reference(tmp_path, [(0, 3000)]), []
    for clumping in (0, 1):
        options = ["--clumping", clumping, "--bias", 0, "--noise", 0, "--changed", 0]
        folder = simulate(tmp_path / str(clumping), *reference, *options)
        left = [r.reference_start for r in alignments(folder / "A1.bam") if not r.is_reverse]
        starts = np.bincount(left)[100:2500]
        excess.append((starts.var() - starts.mean()) / starts.mean() ** 2)
    assert excess[0] < 0.2 and excess[1] > 1
