"""Splicing events: which there are, their inclusion, and the test."""

import numpy as np
import pytest
from commands import call, refused
from quant_files import random_bases, write_fasta
from simulated_counts import write_columns

from bayestx.annotation.events.exons import events_among_exons
from bayestx.formats.stored.quant_folder import Quantification, write_quantification
from bayestx.formats.tables.annotation import Transcript, write_gtf
from bayestx.formats.tables.delimited import read_table

MAIN = ((100, 200), (300, 400), (700, 800))
GENES, CHANGED = 400, 60


@pytest.mark.parametrize(
    ("other", "on_plus", "on_minus"),
    [
        ((MAIN[0], MAIN[2]), "skipped_exon", None),
        ((MAIN[0], (500, 600), MAIN[2]), "mutually_exclusive_exons", None),
        ((MAIN[0], (300, 800)), "retained_intron", None),
        ((MAIN[0], (300, 430), MAIN[2]), "alternative_donor", "alternative_acceptor"),
        ((MAIN[0], (270, 400), MAIN[2]), "alternative_acceptor", "alternative_donor"),
        (((10, 50), *MAIN[1:]), "alternative_first_exon", "alternative_last_exon"),
        ((*MAIN[:2], (900, 990)), "alternative_last_exon", "alternative_first_exon"),
    ],
)
def test_each_kind_of_event_is_found_alone(other, on_plus, on_minus):
    for strand, kind in ("+", on_plus), ("-", on_minus or on_plus):
        pair = [Transcript(n, "g", "c", strand, e, {}) for n, e in (("a", MAIN), ("b", other))]
        (event,) = events_among_exons(pair)
        assert (event.kind, {event.included, event.excluded}) == (kind, {("a",), ("b",)})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Each gene has a cassette exon. The first genes include it more in B."""
    folder, rng = tmp_path_factory.mktemp("events"), np.random.default_rng(1)
    models, sequences = [], {}
    for gene in range(GENES):
        exons = [random_bases(rng, 100) for _ in MAIN]
        for name, used in ("in", (0, 1, 2)), ("out", (0, 2)):
            own = tuple(MAIN[at] for at in used)
            models.append(Transcript(f"{name}{gene}", f"g{gene}", f"c{gene}", "+", own, {}))
            sequences[f"{name}{gene} gene=g{gene}"] = "".join(exons[at] for at in used)
    write_gtf(folder / "t.gtf", models)
    write_fasta(folder / "t.fa", sequences)
    lengths = np.tile([300.0, 200.0], GENES)
    samples = ["A1", "A2", "A3", "B1", "B2", "B3"]
    for sample in samples:
        share = np.where((np.arange(GENES) < CHANGED) & (sample > "B"), 0.6, 0.3)
        share += rng.normal(0, 0.02, GENES)
        counts = rng.poisson(np.column_stack([share, 1 - share]).ravel() * 2 * lengths) * 1.0
        draws = rng.gamma(counts, size=(100, len(counts)))
        table = Quantification([t.name for t in models], lengths, lengths, counts, draws)
        write_quantification(folder / "quant" / sample, table)
    write_columns(folder / "samples.tsv", {"sample": samples, "condition": "AAABBB"})
    return folder


@pytest.mark.parametrize("source", [("--gtf", "t.gtf"), ("--transcripts", "t.fa")])
def test_inclusion_is_of_molecules_and_its_changes_are_called(study, tmp_path, source):
    inputs = "--samples", study / "samples.tsv", "--quant", study / "quant"
    call("events", *inputs, source[0], study / source[1], "-o", tmp_path / "out")
    measured = read_table(tmp_path / "out/inclusion.tsv")
    assert len(measured.rows) == GENES
    assert measured.numbers("inclusion:A1").mean() == pytest.approx(0.3, abs=0.01)
    assert ((measured.numbers("low:A1") < 0.3) & (0.3 < measured.numbers("high:A1"))).mean() > 0.8
    tests = read_table(tmp_path / "out/events.tsv")
    changed = np.array([int(gene[1:]) < CHANGED for gene in tests.column("gene")])
    called = tests.numbers("qvalue") <= 0.05
    assert called[changed].all() and called[~changed].sum() <= 0.08 * called.sum()
    assert tests.numbers("difference")[changed].mean() == pytest.approx(0.3, abs=0.02)


def test_other_transcripts_than_those_quantified_are_refused(study, tmp_path, capsys):
    write_gtf(tmp_path / "t.gtf", [Transcript("x", "g", "c", "+", MAIN, {})])
    inputs = "--samples", study / "samples.tsv", "--quant", study / "quant", "-o", tmp_path / "out"
    assert "that were quantified" in refused(
        capsys, 1, "events", *inputs, "--gtf", tmp_path / "t.gtf"
    )
