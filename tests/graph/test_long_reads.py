"""Long reads, from their alignments to transcripts and counts."""

import numpy as np
import pytest
from alignment_files import LENGTHS, record, write_bam
from commands import assemble, call, chains_in, refused, summary_of

from bayestx.api import evaluate_assembly, read_quantification
from bayestx.core.arrays import offsets_of
from bayestx.formats.tables.annotation import Transcript, read_annotation, write_gtf
from bayestx.formats.tables.truth import read_truth
from bayestx.graph.long_reads.introns import depth_of, depths_at, introns_of
from bayestx.graph.long_reads.reads import LongReads

EXONS = ((1000, 1500), (2000, 2150), (3000, 3200), (4000, 4900))


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    sizes = "--genes", 40, "--isoforms", 8, "--pairs", 20_000, "--long-reads", 2000
    call("simulate", "-o", folder, *sizes, "--replicates", 1, "--clumping", 1, "--seed", 5)
    return folder


def reads_of(exons, count, edits=0):
    gaps = ["", *(f"{b[0] - a[1]}N" for a, b in zip(exons, exons[1:], strict=False))]
    cigar = "".join(f"{gap}{end - start}M" for gap, (start, end) in zip(gaps, exons, strict=True))
    tags = "ts:A:+", f"NM:i:{edits}"
    return [
        record(f"{cigar}{n}", 0, "chr1", exons[0][0], cigar, "*", "*", *tags) for n in range(count)
    ]


def assembled(folder, records, *options):
    ordered = sorted(records, key=lambda line: int(line.split("\t")[3]))
    out = assemble(folder, "--bam", write_bam(folder / "long.bam", ordered), *options)
    return read_annotation(out / "transcripts.gtf")


def genome_with(folder, planted):
    """Options for a genome of C, with GT-AG around the introns and then the `planted` bases."""
    motifs = {end: "GT" for _, end in EXONS} | {start - 2: "AG" for start, _ in EXONS}
    bases = bytearray(b"C" * LENGTHS["chr1"])
    for start, text in (*motifs.items(), *planted.items()):
        bases[start : start + len(text)] = text.encode()
    (folder / "genome.fa").write_text(f">chr1\n{bases.decode()}\n")
    return "--genome", folder / "genome.fa"


def test_one_read_phases_events_that_lie_far_apart(tmp_path):
    isoforms = (EXONS[0], EXONS[1], EXONS[3]), (EXONS[0], EXONS[2], EXONS[3]), EXONS
    found = assembled(tmp_path, [read for exons in isoforms for read in reads_of(exons, 30)])
    assert {t.exons for t in found} == set(isoforms)


def test_a_junction_that_wobbles_makes_no_isoform(tmp_path):
    wobbled = (EXONS[0], (2003, 2150), *EXONS[2:])
    found = assembled(tmp_path, reads_of(EXONS, 80, 100) + reads_of(wobbled, 4, 100))
    assert [t.exons for t in found] == [EXONS]


@pytest.mark.parametrize(("edits", "isoforms"), [(175, 1), (9, 2)])
def test_only_accurate_reads_part_sites_a_codon_apart(tmp_path, edits, isoforms):
    other = (EXONS[0], (2003, 2150), *EXONS[2:])
    found = assembled(tmp_path, reads_of(EXONS, 80, edits) + reads_of(other, 40, edits))
    assert {t.exons for t in found} == set([EXONS, other][:isoforms])


@pytest.mark.parametrize(("beside", "isoforms"), [("491M", 2), ("480M2D4M2I5M", 1)])
def test_noisy_reads_part_near_sites_only_where_they_fit_cleanly(tmp_path, beside, isoforms):
    other = ((1000, 1491), *EXONS[1:])
    minor = [read.replace("\t491M", f"\t{beside}") for read in reads_of(other, 30, 175)]
    found = assembled(tmp_path, reads_of(EXONS, 200, 175) + minor)
    assert {t.exons for t in found} == set([EXONS, other][:isoforms])


@pytest.mark.parametrize(("count", "believed"), [(2, False), (6, True)])
def test_a_very_long_intron_needs_a_few_reads_and_no_share(tmp_path, count, believed):
    far = (*EXONS[:3], (150_000, 150_700))
    records = reads_of(EXONS, 100) + reads_of(far, count)
    bam = write_bam(tmp_path / "long.bam", records, {"chr1": 200_000})
    found = read_annotation(assemble(tmp_path, "--bam", bam) / "transcripts.gtf")
    assert (far in {t.exons for t in found}) == believed


def test_one_read_alone_is_reported_only_if_it_is_known_or_asked_for(tmp_path):
    lone = tuple((start + 10_000, end + 10_000) for start, end in EXONS)
    records = reads_of(EXONS, 2) + reads_of(lone, 1)
    assert {t.exons for t in assembled(tmp_path, records)} == {EXONS}
    call("sample", tmp_path / "x.candidates", "--min-confidence", 0.3, "-o", tmp_path / "cut")
    assert {t.exons for t in read_annotation(tmp_path / "cut/transcripts.gtf")} == {EXONS, lone}
    write_gtf(tmp_path / "guide.gtf", [Transcript("t", "g", "chr1", "+", lone)])
    guided = assembled(tmp_path, records, "--guide", tmp_path / "guide.gtf")
    assert {t.exons for t in guided} == {EXONS, lone}


def test_an_isoform_may_end_at_a_splice_site_of_another(tmp_path):
    isoforms = EXONS, EXONS[:3], (EXONS[0], EXONS[2])
    counts = zip(isoforms, (100, 300, 60), strict=True)
    found = assembled(tmp_path, [read for exons, n in counts for read in reads_of(exons, n)])
    assert {t.exons for t in found} == set(isoforms)


def test_a_deep_part_of_another_isoform_is_reported_whatever_one_odd_read_does(tmp_path):
    part = (2060, 2150), *EXONS[2:]
    whole = *EXONS[:3], (4000, 4500)
    records = reads_of(whole, 200) + reads_of((*part[:2], whole[3]), 150) + reads_of(part, 1)
    assert {t.introns for t in assembled(tmp_path, records)} == {
        ((1500, 2000), (2150, 3000), (3200, 4000)),
        ((2150, 3000), (3200, 4000)),
    }


@pytest.mark.parametrize("seed", range(5))
def test_introns_and_depth_match_a_plain_count(seed):
    rng = np.random.default_rng(seed)
    edges = [np.sort(rng.choice(30, 2 * rng.integers(1, 5), replace=False)) for _ in range(80)]
    blocks = np.concatenate(edges).reshape(-1, 2)
    unused = np.zeros(len(edges), np.int8)
    reads = LongReads(offsets_of([len(e) // 2 for e in edges]), blocks, blocks * 0, *[unused] * 4)
    listed = np.array([[3, 90], [5, 6]])
    introns = introns_of(reads, listed)
    crossed = np.concatenate([e[1:-1] for e in edges]).reshape(-1, 2)
    assert np.array_equal(introns.distinct, np.unique(np.vstack((crossed, listed)), axis=0))
    assert np.array_equal(introns.distinct[introns.crossed], crossed)
    assert np.array_equal(introns.distinct[introns.listed], listed)
    plain = [((blocks[:, 0] <= at) & (at < blocks[:, 1])).sum() for at in range(31)]
    depth = depth_of(reads.extents, introns.distinct, introns.reads)
    assert depths_at(depth, np.arange(31)).tolist() == plain


@pytest.mark.parametrize("unbent", [0, 40])
def test_reads_bent_to_a_commoner_motif_return_to_their_own(tmp_path, unbent):
    """The intron is GC-AG. Reads were given a GT 8 bases on, at the cost of a deletion."""
    bent = [
        read.replace("\t508M", "\t500M8D") for read in reads_of([(1000, 1508), *EXONS[1:]], 60, 20)
    ]
    genome = genome_with(tmp_path, {1500: "GC", 1508: "GT"})
    found = assembled(tmp_path, reads_of(EXONS, unbent, 20) + bent, *genome)
    assert [t.exons for t in found] == [EXONS]


@pytest.mark.parametrize(("intron_start", "slides_back"), [("ATACCC", True), ("ATTTTT", False)])
def test_a_junction_slides_back_to_its_motif_only_along_a_repeat(
    tmp_path, intron_start, slides_back
):
    slid = ((1000, 1506), (2006, 2150), *EXONS[2:])
    genome = genome_with(tmp_path, {1500: intron_start, 1998: "ACATACGG"})
    found = assembled(tmp_path, reads_of(slid, 40, 20), *genome)
    assert [t.exons for t in found] == [EXONS if slides_back else slid]


def test_reads_that_are_cut_short_make_no_isoform(tmp_path):
    places = np.concatenate([np.arange(*exon) for exon in EXONS])
    records = reads_of(EXONS, 60)
    for start in places[20:1100:18]:
        records += reads_of([(max(a, start), b) for a, b in EXONS if b > start], 1)
    assert [t.exons for t in assembled(tmp_path, records)] == [EXONS]


def f1(both, folder, *bams):
    sheet = folder / "samples.csv"
    folder.mkdir()
    sheet.write_text("sample,bam\n" + "".join(f"A1,{both / bam}\n" for bam in bams))
    out = assemble(folder, "--samples", sheet, "--genome", both / "genome.fa")
    files = out / "transcripts.gtf", both / "annotation.gtf", folder / "scores"
    return evaluate_assembly(*files, truth=both / "truth.tsv", samples=["A1"])["f1"]


def test_both_kinds_together_beat_either_alone(both, tmp_path):
    short, long = f1(both, tmp_path / "s", "A1.bam"), f1(both, tmp_path / "l", "A1.long.bam")
    assert long > 0.6
    assert f1(both, tmp_path / "both", "A1.bam", "A1.long.bam") > max(short, long)


def test_long_reads_are_recognised_and_threads_change_nothing(both, tmp_path, capsys):
    call("buildgraph", "--bam", both / "A1.long.bam", "-o", tmp_path / "x.graphs")
    assert "long reads, taken for" in capsys.readouterr().err
    one, two = (
        assemble(tmp_path / str(n), "--bam", both / "A1.long.bam", threads=n) for n in (1, 2)
    )
    assert chains_in(one / "transcripts.gtf") and (
        (one / "transcripts.gtf").read_bytes() == (two / "transcripts.gtf").read_bytes()
    )


def test_each_read_counts_as_one_molecule(both, tmp_path):
    inputs = "--transcripts", both / "transcripts.fa", "--genome", both / "genome.fa"
    call("quantify", *inputs, "--bam", both / "A1.long.bam", "-o", tmp_path / "q")
    table, true = (
        read_quantification(tmp_path / "q"),
        read_truth(both / "long_truth.tsv").counts["A1"],
    )
    assert summary_of(tmp_path / "q")["read_type"] == "long" and len(table.draws) == 100
    assert np.abs(table.counts - true).sum() / true.sum() < 0.2
    assert table.tpm == pytest.approx(1e6 * table.counts / table.counts.sum())


def test_run_takes_a_sheet_of_long_reads(both, tmp_path):
    inputs = "--samples", both / "long_alignments.csv", "--genome", both / "genome.fa"
    call("run", *inputs, "--draws", 5, "-o", tmp_path / "out")
    assert read_quantification(tmp_path / "out/quant/B1").counts.sum() > 1800


def test_what_cannot_take_long_reads_says_so(both, tmp_path, capsys):
    out = "-o", tmp_path / "refused"
    reads = "--transcripts", both / "transcripts.fa", "-U", both / "A1.long.fq.gz"
    assert "minimap2 -ax" in refused(capsys, 1, "quantify", *reads, *out)
    stated = "--bam", both / "A1.bam", "--read-type", "long"
    assert "are paired" in refused(capsys, 1, "buildgraph", *stated, *out)
    assemble(tmp_path, "--bam", both / "A1.long.bam")
    model = tmp_path / "x.candidates", "--model", "intapt"
    assert "short reads alone" in refused(capsys, 2, "sample", *model, *out)
