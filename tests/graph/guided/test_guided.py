"""Guided graphs from alignments written by hand, and the policies for awkward records."""

import re

import numpy as np
import pytest
from alignment_files import LENGTHS, write_bam, write_sam
from commands import assemble

from bayestx.cli.main import main
from bayestx.formats.outputs import read_summary
from bayestx.formats.stored.graphs import GraphReader
from bayestx.formats.tables.annotation import read_annotation
from bayestx.formats.tables.sheet import Sample
from bayestx.graph.build import build_graphs
from bayestx.graph.guided import fragments, library, valleys

EXONS = ((1000, 1400), (2000, 2150), (3000, 3500))
INTRONS = {(1400, 2000), (2150, 3000)}
READ, FRAGMENT = 50, 200


def aligned(exons, offset):
    """The start and CIGAR of a read at this offset in a transcript."""
    places = np.concatenate([np.arange(*exon) for exon in exons])[offset : offset + READ]
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    gaps = ["", *(f"{b[0] - a[-1] - 1}N" for a, b in zip(runs, runs[1:], strict=False))]
    return places[0], "".join(f"{gap}{len(run)}M" for gap, run in zip(gaps, runs, strict=True))


def pairs(exons=EXONS, step=5, flags=(163, 83), tags="XS:A:+", chrom="chr1", name="r", bases="*"):
    """Evenly spread pairs; by default a dUTP library's, of a plus-strand transcript."""
    records = []
    for offset in range(0, sum(b - a for a, b in exons) - FRAGMENT + 1, step):
        mates = aligned(exons, offset), aligned(exons, offset + FRAGMENT - READ)
        for flag, (start, cigar), (mate, _) in zip(flags, mates, mates[::-1], strict=True):
            fields = [f"{name}{offset}", flag, chrom, start + 1, 60, cigar, "=", mate + 1, 0, bases]
            own = [tag for tag in tags.split() if "N" in cigar or not tag.startswith("XS")]
            records.append("\t".join(map(str, [*fields, "*", *own])))
    return records


def in_order(records):
    return sorted(records, key=lambda line: (line.split("\t")[2], int(line.split("\t")[3])))


def build(folder, *files, lengths=(LENGTHS,) * 3, strandedness="auto", **options):
    samples = [
        Sample(
            f"s{i}",
            bams=(write_bam(folder / f"{i}.bam", in_order(records), lengths[i]),),
            strandedness=strandedness,
        )
        for i, records in enumerate(files)
    ]
    summary = build_graphs(samples, folder / "x.graphs", **options)
    with GraphReader(folder / "x.graphs") as reader:
        return list(reader.graphs()), summary


def introns(graph):
    found = {((graph.starts + graph.lengths)[a], graph.starts[b]) for a, b in graph.edges}
    return {(a, b) for a, b in found if a != b}


def test_a_gene_becomes_one_graph_that_holds_every_fragment(tmp_path):
    (graph,), summary = build(tmp_path, pairs())
    assert (graph.chrom, graph.strand, introns(graph)) == ("chr1", "+", INTRONS)
    assert graph.lengths.sum() == 1050
    assert graph.counts.sum() == len(pairs()) / 2 == summary["samples"][0]["fragments_in_graphs"]


@pytest.mark.parametrize(
    ("records", "expected", "strand"),
    [
        (pairs(), "rf", "+"),
        (pairs(flags=(99, 147)), "fr", "+"),
        (pairs(flags=(99, 147), tags="XS:A:-"), "rf", "-"),
        (pairs() + pairs(flags=(99, 147), name="s"), "none", "."),
        (pairs(tags=""), "stranded", "."),
    ],
)
def test_strandedness_is_inferred(tmp_path, records, expected, strand):
    (graph,), summary = build(tmp_path, records)
    assert (summary["samples"][0]["strandedness"], graph.strand) == (expected, strand)


@pytest.mark.parametrize(("turned", "expected"), [(True, "none"), (False, "stranded")])
def test_reads_that_were_all_turned_one_way_are_not_stranded(
    tmp_path, monkeypatch, turned, expected
):
    monkeypatch.setattr(library, "MANY_JUNCTIONS", 4)
    flags = (163, 83) if turned else (99, 147)
    records = pairs(tags="") + pairs(flags=flags, tags="", chrom="chr2", name="s")
    assert build(tmp_path, records)[1]["samples"][0]["strandedness"] == expected


def test_the_genome_gives_the_strand_that_the_aligner_left_out(tmp_path):
    genome = bytearray(b"C" * LENGTHS["chr1"])
    for start, end in INTRONS:
        genome[start : start + 2], genome[end - 2 : end] = b"CT", b"AC"
    (tmp_path / "g.fa").write_bytes(b">chr1\n" + genome + b"\n")
    (graph,), summary = build(tmp_path, pairs(tags=""), genome=tmp_path / "g.fa")
    assert (summary["samples"][0]["strandedness"], graph.strand) == ("fr", "-")
    assert graph.sequence.tolist() == [1] * 1050


@pytest.mark.parametrize("slide", [-2, 1])
@pytest.mark.parametrize("same_bases", [True, False])
def test_a_junction_beside_its_motif_moves_there_if_no_base_changes(tmp_path, slide, same_bases):
    genome = bytearray(b"C" * LENGTHS["chr1"])
    for start, end in INTRONS:
        genome[start : start + 2], genome[end - 2 : end] = b"GT", b"AG"
    if same_bases:
        genome[1398:1400], genome[2000:2002] = b"AG", b"GT"
    (tmp_path / "g.fa").write_bytes(b">chr1\n" + genome + b"\n")
    slid = ((1000, 1400 + slide), (2000 + slide, 2150), EXONS[2])
    (graph,), _ = build(tmp_path, pairs(slid), genome=tmp_path / "g.fa")
    assert introns(graph) == (INTRONS if same_bases else {(slid[0][1], slid[1][0]), (2150, 3000)})


def test_a_contradicted_strandedness_is_obeyed_with_a_warning(tmp_path, caplog):
    (graph,), _ = build(tmp_path, pairs(), strandedness="fr")
    assert "STATED AS fr BUT THE READS SAY rf" in caplog.text
    assert graph.strand == "-"


def test_every_read_is_accounted_for_and_multi_mappers_share(tmp_path):
    each = len(pairs())
    records = pairs(tags="XS:A:+ NH:i:2") + pairs(flags=(163 + 512, 83 + 512), name="failed")
    records += pairs(flags=(163 + 256, 83 + 256), tags="XS:A:+ NH:i:2", chrom="chr2")
    records += pairs(flags=(163 + 2048, 83 + 2048), name="part") + pairs(tags="NH:i:50", name="x")
    records += pairs(flags=(163 + 1024, 83 + 1024), name="duplicate")
    graphs, summary = build(tmp_path, records)
    assert [graph.counts.sum() for graph in graphs] == [0.75 * each, 0.25 * each]
    (sample,) = summary["samples"]
    dropped = {"unmapped": 0, "failed_quality_control": each, "too_many_alignments": each}
    assert (sample["reads"], sample["used"], sample["dropped"]) == (4 * each, 2 * each, dropped)


def test_reads_whose_mates_are_missing_still_count(tmp_path):
    (graph,), _ = build(tmp_path, pairs()[::2])
    assert introns(graph) == INTRONS
    assert graph.counts.sum() == len(pairs()) / 2


def spliced_read(cigar, start, bases="*"):
    return f"odd\t16\tchr1\t{start + 1}\t60\t{cigar}\t*\t0\t0\t{bases}\t*\tXS:A:+"


@pytest.mark.parametrize(
    ("read", "kept"),
    [
        (spliced_read("30M5000N20M", 3470, "ACGTC" * 10), True),
        ("odd\t113\tchr1\t3471\t60\t30M5000N20M\t=\t3001\t0\t*\t*\tXS:A:+", True),
        (spliced_read("45M5000N5M", 3455), False),
        (spliced_read("30M5000N20M", 3470, "ACGTC" * 6 + "A" * 20), False),
        (spliced_read("30M5000N20M", 3470) + "\tNH:i:2", False),
    ],
    ids=["sound", "mates on one strand", "short anchor", "poly(A) tail", "only a multi-mapper"],
)
def test_junction_noise(tmp_path, read, kept):
    (graph,), _ = build(tmp_path, [*pairs(), read])
    assert introns(graph) == INTRONS | ({(3500, 8500)} if kept else set())


def test_samples_share_a_graph_though_their_headers_differ(tmp_path):
    lengths = {"chr0": 500, **LENGTHS}, {**LENGTHS, "chrY": 900}
    skipping = pairs((EXONS[0], EXONS[2]), step=10)
    (graph,), _ = build(tmp_path, pairs(), skipping, lengths=lengths)
    assert (graph.chrom, introns(graph)) == ("chr1", INTRONS | {(1400, 3000)})
    assert graph.counts.sum(axis=0).tolist() == [len(pairs()) / 2, len(skipping) / 2]


def test_a_pile_up_is_thinned_and_keeps_its_weight(tmp_path):
    records = [r for copy in range(80) for r in pairs(((100, 400),), step=1, name=f"c{copy}.")]
    (graph,), summary = build(tmp_path, records)
    assert summary["capped"]["fragments_thinned_in_pile_ups"] > 0
    assert graph.counts.sum() == pytest.approx(len(records) / 2, rel=0.02)


def test_a_pile_up_keeps_its_mates_together_wherever_batches_end(tmp_path, monkeypatch):
    from bayestx.graph.guided import build as front_end

    records = [r for copy in range(80) for r in pairs(((100, 400),), step=1, name=f"c{copy}.")]
    monkeypatch.setattr(front_end, "PILE_UP_CAP", 200)
    _, summary = build(tmp_path, records)
    whole = (tmp_path / "x.graphs").read_bytes()
    assert summary["capped"]["fragments_thinned_in_pile_ups"] > 0.8 * len(records) / 2
    assert summary["samples"][0]["fragments"] == pytest.approx(len(records) / 2, rel=0.1)
    monkeypatch.setattr(front_end, "BATCH_BYTES_IN_ALL", 1)
    monkeypatch.setattr(front_end, "MIN_BATCH_BYTES", 1)
    build(tmp_path, records)
    assert (tmp_path / "x.graphs").read_bytes() == whole


@pytest.mark.parametrize("held", [fragments.HELD_FRAGMENTS, (300, 900)])
def test_where_chunks_end_and_who_builds_them_changes_nothing(
    experiment, tmp_path, monkeypatch, held
):
    from bayestx.graph.guided import build as front_end

    monkeypatch.setattr(fragments, "HELD_FRAGMENTS", held)
    samples = [Sample(name, bams=(experiment / f"{name}.bam",)) for name in ("A1", "B1")]
    build_graphs(samples, tmp_path / "whole")
    monkeypatch.setattr(fragments, "CHUNK_FRAGMENTS", 50)
    monkeypatch.setattr(front_end, "BATCH_BYTES_IN_ALL", 1)
    monkeypatch.setattr(front_end, "MIN_BATCH_BYTES", 1)
    build_graphs(samples, tmp_path / "pieces", threads=2)
    assert (tmp_path / "whole").read_bytes() == (tmp_path / "pieces").read_bytes()


def test_a_locus_too_large_to_hold_is_cut_and_the_loss_counted(tmp_path, monkeypatch, caplog):
    from bayestx.graph.guided import build as front_end

    monkeypatch.setattr(fragments, "CHUNK_FRAGMENTS", 1000)
    monkeypatch.setattr(fragments, "HELD_FRAGMENTS", (500, 1000))
    monkeypatch.setattr(front_end, "BATCH_BYTES_IN_ALL", 1)
    monkeypatch.setattr(front_end, "MIN_BATCH_BYTES", 1)
    records = pairs(((0, 9000),), step=2)
    graphs, summary = build(tmp_path, records)
    lost = summary["capped"]["fragments_cut_in_huge_loci"]
    assert lost and "too large to hold" in caplog.text
    assert sum(graph.counts.sum() for graph in graphs) + lost == len(records) / 2


@pytest.mark.parametrize("fault", ["unsorted", "truncated", "wrong kind", "other order"])
def test_bad_alignments_give_one_line_and_no_output(tmp_path, capsys, fault):
    bams, records = [tmp_path / "in.bam"], in_order(pairs())
    write_bam(bams[0], records[::-1] if fault == "unsorted" else records)
    if fault == "truncated":
        bams[0].write_bytes(bams[0].read_bytes()[:-100])
    elif fault == "wrong kind":
        bams[0].write_text("@read\nACGT\n+\nIIII\n")
    elif fault == "other order":
        bams.append(write_bam(tmp_path / "2.bam", records, dict(reversed(LENGTHS.items()))))
    out = tmp_path / "out"
    assert main(["buildgraph", "--bam", *map(str, bams), "-o", str(out / "x"), "--quiet"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "in.bam" in line and "unexpected" not in line
    assert not list(out.glob("*"))


def test_nothing_to_assemble_gives_empty_outputs_and_warnings(tmp_path, capsys):
    sam = write_sam(tmp_path / "none.sam", [])
    graphs, candidates, out = (str(tmp_path / name) for name in ("g", "c", "out"))
    assert main(["buildgraph", "--bam", str(sam), "-o", graphs]) == 0
    assert main(["enumerate", graphs, "-o", candidates]) == 0
    assert main(["sample", candidates, "-o", out]) == 0
    assert "warning: nothing to assemble" in capsys.readouterr().err
    assert (tmp_path / "out/transcripts.gtf").read_text() == ""
    assert (tmp_path / "out/transcripts.tsv").read_text().count("\n") == 1
    assert read_summary(tmp_path / "out/summary.json")["transcripts"] == 0


@pytest.mark.parametrize("crowded, graphs", [(4, 2), (5, 1)])
def test_genes_that_background_joins_are_parted_in_a_crowded_locus(
    tmp_path, monkeypatch, crowded, graphs
):
    monkeypatch.setattr(valleys, "CROWDED", crowded)
    neighbour = tuple((start + 4500, end + 4500) for start, end in EXONS)
    background = pairs(((3300, 5700),), step=40, name="b")
    records = pairs(step=1) + pairs(neighbour, step=1, name="n") + background
    found, _ = build(tmp_path, records)
    assert len(found) == graphs and len(set().union(*map(introns, found))) == 4
    assert sum(graph.counts.sum() for graph in found) == len(records) / 2


def test_introns_written_as_deletions_are_introns(tmp_path):
    deleted = [re.sub(r"(\d)N", r"\1D", line) for line in pairs(tags="")]
    (graph,), _ = build(tmp_path, deleted, strandedness="rf")
    assert introns(graph) == INTRONS


def test_the_standard_strand_tag_is_read(tmp_path):
    both = pairs(tags="TS:A:-") + pairs(tags="TS:A:-", flags=(99, 147), name="s")
    (graph,), _ = build(tmp_path, both)
    assert set(graph.edge_strands.tolist()) - {0} == {-1}


def test_each_sample_keeps_its_own_strandedness(tmp_path):
    mixed = pairs() + pairs(flags=(99, 147), name="s")
    (graph,), summary = build(tmp_path, pairs(), mixed)
    assert [sample["strandedness"] for sample in summary["samples"]] == ["rf", "none"]
    assert graph.strand == "+" and graph.counts.sum(axis=0).tolist() == [171, 342]


def test_the_splice_motif_outweighs_a_wrong_tag(tmp_path):
    genome = bytearray(b"C" * LENGTHS["chr1"])
    for start, end in INTRONS:
        genome[start : start + 2], genome[end - 2 : end] = b"GT", b"AG"
    (tmp_path / "g.fa").write_text(f">chr1\n{genome.decode()}\n>chr2\n{'C' * LENGTHS['chr2']}\n")
    (graph,), summary = build(tmp_path, pairs(tags="XS:A:-"), genome=tmp_path / "g.fa")
    assert (graph.strand, summary["samples"][0]["strandedness"]) == ("+", "rf")


def transcripts_of(folder, records):
    out = assemble(folder, "--bam", write_bam(folder / "x.bam", in_order(records)))
    return read_annotation(out / "transcripts.gtf")


def test_a_gene_of_one_exon_is_reported(tmp_path):
    found = transcripts_of(tmp_path, pairs() + pairs(((9000, 10_200),), step=8, name="lone"))
    assert [len(t.exons) for t in found] == [3, 1]


def test_reads_that_run_on_into_a_neighbour_hide_neither_gene(tmp_path):
    neighbour = tuple((start + 2900, end + 2900) for start, end in EXONS)
    records = pairs(step=1) + pairs(neighbour, step=1, name="n")
    found = transcripts_of(tmp_path, records + pairs(((3300, 4100),), step=25, name="on"))
    main = [t.exons for t in found if float(t.attributes["TPM"]) > 100_000]
    assert main == [EXONS, neighbour]
