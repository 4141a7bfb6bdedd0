"""De novo graphs of small invented genes, judged by the sequences that their paths spell."""

import json
import re

import numpy as np
import pytest
from read_files import other_strand, write_reads

from bayestx.cli.main import main
from bayestx.core.sequence import decode
from bayestx.formats.stored.graphs import GraphReader
from bayestx.graph.denovo import clusters

ADAPTER = "AGATCGGAAGAGCACACGTCTGAACTCCAGTCAC" + "G" * 100
MARGIN = 40  # few reads reach a transcript's outermost bases


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def dna(rng, size):
    return "".join(rng.choice(list("ACGT"), size))


def mutated(rng, text, rate):
    bases = np.array(list(text))
    for at in np.flatnonzero(rng.random(len(bases)) < rate):
        bases[at] = rng.choice(sorted(set("ACGT") - {bases[at]}))
    return "".join(bases)


def fragments_of(rng, transcript, depth, mean=250):
    sizes = rng.normal(mean, mean / 6, depth * len(transcript) // 200).astype(int)
    starts = rng.integers(-mean // 4, len(transcript) - sizes + mean // 4)
    return [transcript[max(0, at) : at + size] for at, size in zip(starts, sizes, strict=True)]


def assemble(folder, rng, fragments, kind="fr", paired=True, errors=0.002, threads=1):
    mates = [[], []]
    for index in rng.permutation(len(fragments)):
        strands = [fragments[index], other_strand(fragments[index])]
        if kind == "rf" or (kind == "none" and rng.random() < 0.5):
            strands.reverse()
        for reads, strand in zip(mates, strands, strict=True):
            reads.append(mutated(rng, (strand + ADAPTER)[:100], errors))
    first, second = (write_reads(folder / f"{n}.fa", reads) for n, reads in enumerate(mates))
    shared = ["-1", first, "-2", second] if paired else ["-U", first]
    shared += ["--strandedness", kind, "--threads", str(threads)]
    kmers, graphs = str(folder / "x.kmers"), folder / "x.graphs"
    assert main(["kmerize", *shared, "-o", kmers]) == 0
    assert main(["buildgraph", *shared, "--kmers", kmers, "-o", str(graphs)]) == 0
    with GraphReader(graphs) as reader:
        return list(reader.graphs())


def spellings(graph):
    """The sequences of all paths from a source to a sink."""
    text, ending = decode(graph.sequence), []
    for segment, (start, length) in enumerate(zip(graph.starts, graph.lengths, strict=True)):
        before = [
            s for source in graph.edges[graph.edges[:, 1] == segment, 0] for s in ending[source]
        ]
        ending.append([s + text[start : start + length] for s in before or [""]])
    sinks = np.setdiff1d(np.arange(len(ending)), graph.edges[:, 0])
    return [s for sink in sinks for s in ending[sink]]


def holds(graph, transcript, margin=MARGIN):
    return any(transcript[margin:-margin] in path for path in spellings(graph))


def summary(folder):
    return json.loads((folder / "x.graphs.json").read_text())


@pytest.mark.parametrize("kind", ["fr", "rf", "none"])
@pytest.mark.parametrize("paired", [True, False])
def test_a_skipped_exon_gives_two_paths(tmp_path, rng, kind, paired):
    first, skipped, last = dna(rng, 600), dna(rng, 90), dna(rng, 600)
    isoforms = [first + skipped + last, first + last]
    fragments = fragments_of(rng, isoforms[0], 60) + fragments_of(rng, isoforms[1], 30)
    (graph,) = assemble(tmp_path, rng, fragments, kind, paired)
    assert len(spellings(graph)) == 2
    for isoform in isoforms:
        assert (
            holds(graph, isoform, 250)
            or kind == "none"
            and holds(graph, other_strand(isoform), 250)
        )
    tally = summary(tmp_path)["samples"][0]
    assert tally["used"] + sum(tally["dropped"].values()) == tally["fragments"] == len(fragments)
    assert tally["used"] > 0.98 * len(fragments) and tally["paired"] == paired


@pytest.mark.parametrize("seed", range(8))
def test_every_isoform_of_a_random_gene_is_a_path(tmp_path, seed):
    rng = np.random.default_rng(seed)
    # Exons that begin and end alike make the position of every junction ambiguous.
    exons = [f"GT{dna(rng, size)}AG" for size in rng.integers(40, 250, 7)]
    start, end = dna(rng, 300), dna(rng, 300)
    isoforms = [start + "".join(e for e in exons if rng.random() < 0.7) + end for _ in range(3)]
    fragments = [
        f for i, d in zip(isoforms, (80, 50, 30), strict=True) for f in fragments_of(rng, i, d)
    ]
    (graph,) = assemble(tmp_path, rng, fragments)
    assert all(holds(graph, isoform) for isoform in isoforms)
    paths = spellings(graph)
    assert len(set(paths)) == len(paths)


def test_snps_and_small_indels_make_no_branch(tmp_path, rng):
    allele = dna(rng, 1500)
    other = mutated(rng, allele[:700], 0.005) + allele[701:1100] + "T" + allele[1100:]
    (graph,) = assemble(tmp_path, rng, fragments_of(rng, allele, 40) + fragments_of(rng, other, 30))
    assert len(spellings(graph)) == 1 and abs(len(graph.sequence) - 1500) < MARGIN


def test_adapters_and_tails_are_trimmed(tmp_path, rng):
    transcripts = [dna(rng, 600) + "C" for _ in range(2)]
    fragments = [f for t in transcripts for f in fragments_of(rng, t + "A" * 80, 100, mean=90)]
    paths = [path for graph in assemble(tmp_path, rng, fragments) for path in spellings(graph)]
    assert len(paths) == 2
    for path in paths:
        assert len(path) > 560 and any(path.rstrip("A") in t for t in transcripts)


def test_a_shared_repeat_does_not_tie_genes(tmp_path, rng):
    repeat = dna(rng, 300)
    genes = [dna(rng, 500) + mutated(rng, repeat, 0.06) + dna(rng, 500) for _ in range(6)]
    fragments = [f for n, gene in enumerate(genes) for f in fragments_of(rng, gene, 20 + 30 * n)]
    graphs = assemble(tmp_path, rng, fragments)
    assert sorted(sum(holds(graph, gene) for gene in genes) for graph in graphs) == [1] * 6


def test_a_repeat_within_a_transcript_is_unrolled(tmp_path, rng):
    repeat = dna(rng, 50)
    transcript = repeat.join(dna(rng, 400) for _ in range(4))
    (graph,) = assemble(tmp_path, rng, fragments_of(rng, transcript, 50))
    assert len(spellings(graph)) == 1 and holds(graph, transcript)


def test_a_circle_becomes_a_line(tmp_path, rng):
    circle = dna(rng, 800)
    (graph,) = assemble(tmp_path, rng, fragments_of(rng, circle * 4, 20))
    assert all(path in circle * 3 for path in spellings(graph)) and len(graph.sequence) >= 800


@pytest.mark.parametrize("gap", [-8, 40])
def test_mates_bridge_what_no_read_overlaps(tmp_path, rng, gap):
    transcript = dna(rng, 1400)
    left_end, right_start = 700, 700 + gap
    fragments = [
        transcript[at : at + size]
        for at, size in [(left_end - 100, 250), (right_start - 150, 250)]
        + [(at, rng.integers(220, 280)) for at in range(0, 1130, 5)]
        if all(r + 100 <= left_end or r >= right_start for r in (at, at + size - 100))
    ]
    (graph,) = assemble(tmp_path, rng, fragments, errors=0)
    (path,) = spellings(graph)
    assert re.search(f"{transcript[600:left_end]}N*{transcript[max(700, right_start) : 800]}", path)
    assert abs(path.count("N") - max(gap, 0)) <= (20 if gap > 0 else 0)


def test_pre_mrna_and_antisense_leak_are_dropped(tmp_path, rng):
    first, intron, last = dna(rng, 400), dna(rng, 2500), dna(rng, 400)
    fragments = fragments_of(rng, first + last, 400) + fragments_of(rng, first + intron + last, 8)
    fragments += fragments_of(rng, other_strand(first + last), 8)
    (graph,) = assemble(tmp_path, rng, fragments)
    assert len(spellings(graph)) == 1 and holds(graph, first + last)


def test_overlapping_genes_on_opposite_strands_stay_apart(tmp_path, rng):
    locus = dna(rng, 1600)
    genes = [locus[:1000], other_strand(locus[600:])]
    graphs = assemble(tmp_path, rng, [f for gene in genes for f in fragments_of(rng, gene, 40)])
    assert sorted([holds(graph, gene) for gene in genes] for graph in graphs) == [[0, 1], [1, 0]]


def test_a_full_cluster_is_capped_and_says_so(tmp_path, rng, monkeypatch, capsys):
    monkeypatch.setattr(clusters, "MAX_CLUSTER_BASES", 1500)
    shared = dna(rng, 500)
    fragments = [f for _ in range(4) for f in fragments_of(rng, dna(rng, 600) + shared, 30)]
    assert len(assemble(tmp_path, rng, fragments)) > 1
    assert summary(tmp_path)["capped"]["joins"] and "repeats tie" in capsys.readouterr().err


@pytest.mark.parametrize("fragments", [["A" * 200] * 5, ["ACGTTGCA"], ["CA" * 100] * 300])
def test_nothing_to_assemble_gives_an_empty_file(tmp_path, rng, capsys, fragments):
    assert assemble(tmp_path, rng, fragments, errors=0) == []
    assert "nothing to assemble" in capsys.readouterr().err


def test_threads_do_not_change_the_bytes(tmp_path, experiment):
    sheet, kmers = ["--samples", str(experiment / "samples.csv")], str(tmp_path / "x.kmers")
    assert main(["kmerize", *sheet, "-o", kmers]) == 0
    for threads in "12":
        options = ["--kmers", kmers, "--threads", threads, "-o", str(tmp_path / threads)]
        assert main(["buildgraph", *sheet, *options]) == 0
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    samples = json.loads((tmp_path / "1.json").read_text())["samples"]
    assert len(samples) == 6 and all(s["used"] > 0.9 * s["fragments"] for s in samples)


def test_kmers_of_the_other_strand_are_refused(tmp_path, rng, capsys):
    assemble(tmp_path, rng, fragments_of(rng, dna(rng, 500), 10))
    options = ["-U", str(tmp_path / "0.fa"), "--kmers", str(tmp_path / "x.kmers")]
    assert main(["buildgraph", *options, "--strandedness", "rf", "-o", str(tmp_path / "y")]) == 1
    assert "same --strandedness" in capsys.readouterr().err


def test_a_pile_up_of_reads_that_start_alike_is_one_contig(tmp_path, rng):
    transcript = dna(rng, 260)
    fragments = [transcript[at : at + 200] for at in (0, 30, 60)] * 4000
    (graph,) = assemble(tmp_path, rng, fragments, errors=0.003)
    assert spellings(graph) == [transcript] and summary(tmp_path)["contigs"] < 50


def test_a_gene_that_runs_into_its_neighbours_antisense_leak_is_kept(tmp_path, rng):
    locus = dna(rng, 2400)
    gene, neighbour = locus[:800], other_strand(locus[650:])
    fragments = fragments_of(rng, gene, 60) + fragments_of(rng, neighbour, 200)
    graphs = assemble(tmp_path, rng, fragments + fragments_of(rng, locus[650:], 6))
    assert any(holds(graph, gene) for graph in graphs)


def test_inline_umis_are_clipped(tmp_path, rng, capsys):
    genes = [dna(rng, 1200) for _ in range(3)]
    tagged = [dna(rng, 9) + f for gene in genes for f in fragments_of(rng, gene, 60)]
    graphs = assemble(tmp_path, rng, tagged)
    assert "the first 9 bases of read 1" in capsys.readouterr().err
    assert len(graphs) == 3 and all(any(holds(g, gene) for g in graphs) for gene in genes)
