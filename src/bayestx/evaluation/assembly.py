"""Score an assembly against known transcripts."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.annotation.comparison.class_codes import CLASS_CODES
from bayestx.core.arrays import Bools, Float64s, Floats, Int64s, Ints
from bayestx.core.errors import DataError, UsageError
from bayestx.core.threads import thread_count
from bayestx.evaluation.matching import (
    Matching,
    is_spliced_or_sequence,
    judged_by_rank,
    match,
)
from bayestx.evaluation.plots import draw_diagonal, figure
from bayestx.formats.outputs import METRICS_NAME, output_folder, write_summary
from bayestx.formats.sequences.assemblies import Assembly, read_assembly
from bayestx.formats.sequences.fasta import Sequences
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.truth import read_truth

MIN_FRAGMENTS = 20  # with fewer, a transcript is seldom covered from end to end
MIN_LENGTH = 300  # de novo assemblers differ in how many shorter scraps they report
CONFIDENCE_BINS = 10
FRAGMENT_EDGES = (1, 20, 50, 200, 1000)
ABUNDANCE_EDGES = (0, 1, 10, 100, 1000)
ISOFORM_EDGES = (1, 2, 3, 5, 9)

log = logging.getLogger("bayestx")


def _true_counts(
    known: Assembly, path: Path, samples: Sequence[str] | None
) -> tuple[Float64s, list[str]]:
    """Each known transcript's fragments and gene."""
    truth = read_truth(path)
    rows = match_names(known.names, truth.transcripts)
    counts = truth.total(samples)
    for row in sorted(set(np.flatnonzero(counts).tolist()) - set(rows)):
        raise DataError(
            f"{path} has {truth.transcripts[row]!r}, which {known.path} lacks; "
            "give the reference that the reads were simulated from"
        )
    named = truth.genes != truth.transcripts
    genes = [truth.genes[r] if named and r >= 0 else known.genes[i] for i, r in enumerate(rows)]
    return np.append(counts, 0)[rows], genes


def _accuracy(correct: Bools, found: Bools) -> dict[str, float]:
    """From whether each prediction is right, and whether each findable transcript was found."""
    precision = float(correct.mean()) if len(correct) else 0.0
    recall = float(found.mean()) if len(found) else 0.0
    return {
        "predicted": len(correct),
        "matched": int(correct.sum()),
        "findable": len(found),
        "found": int(found.sum()),
        "precision": precision,
        "recall": recall,
        "f1": 2 * precision * recall / (precision + recall or 1),
    }


def _isoforms_in_gene(genes: Sequence[str], counted: Bools) -> Int64s:
    sizes = Counter(gene for gene, counts in zip(genes, counted, strict=True) if counts)
    return np.array([sizes[gene] for gene in genes])


def _write_breakdown(
    stem: Path, measure: str, by: str, edges: Sequence[int], values: Ints | Floats, right: Bools
) -> None:
    bins = np.searchsorted(edges[1:], values, "right")
    totals = np.bincount(bins, minlength=len(edges))
    hits = np.bincount(bins[right], minlength=len(edges))
    shares = hits / np.where(totals, totals, np.nan)
    columns = {"from": edges, "below": [*edges[1:], np.nan], "transcripts": totals}
    write_table(stem.with_suffix(".tsv"), {**columns, "matched": hits, measure: shares})  # type: ignore[dict-item]
    ranges = [
        f"{a}" if a and b == a + 1 else f"{a} to <{b}"
        for a, b in zip(edges, edges[1:], strict=False)
    ]
    labels = [f"{r}\n(n = {n:,})" for r, n in zip([*ranges, f"{edges[-1]}+"], totals, strict=True)]
    with figure(stem.with_suffix(".png"), f"{measure.capitalize()} by {by}", by, measure) as axes:
        axes.bar(labels, np.nan_to_num(shares))
        axes.set_ylim(0, 1)


def _write_curve(folder: Path, assembled: Assembly, ranked: Int64s, correct: Bools) -> None:
    columns: dict[str, Any] = {
        "predicted": np.arange(1, len(ranked) + 1),
        "matched": np.cumsum(correct[ranked]),
    }
    if assembled.confidence is not None:
        columns["confidence"] = assembled.confidence[ranked]
    write_table(folder / "curve.tsv", columns)
    with figure(
        folder / "curve.png", "Matches among the best-ranked", "predicted", "matched"
    ) as axes:
        axes.plot(columns["predicted"], columns["matched"])
        draw_diagonal(axes)


def _write_reliability(folder: Path, confidence: Float64s, correct: Bools) -> float:
    """Returns the calibration error: the bins' gaps between confidence and precision, by size."""
    bins = np.minimum((confidence * CONFIDENCE_BINS).astype(int), CONFIDENCE_BINS - 1)
    used, members, sizes = np.unique(bins, return_inverse=True, return_counts=True)
    claimed = np.bincount(members, confidence) / sizes
    observed = np.bincount(members, correct) / sizes
    error = float(np.average(np.abs(claimed - observed), weights=sizes))
    columns = {"from": used / CONFIDENCE_BINS, "transcripts": sizes, "confidence": claimed}
    write_table(folder / "reliability.tsv", {**columns, "precision": observed})
    title = f"Reliability (calibration error {error:.3f})"
    with figure(folder / "reliability.png", title, "mean confidence", "share correct") as axes:
        spread = np.sqrt(claimed * (1 - claimed) / sizes)
        axes.errorbar(claimed, observed, spread, marker="o", clip_on=False)
        axes.set(xlim=(0, 1), ylim=(0, 1))
        draw_diagonal(axes)
    return error


def _write_transcripts(folder: Path, assembled: Assembly, known: Assembly, found: Matching) -> None:
    nearest = [relation.known for relation in found.relations]
    relatives = np.where(found.partners >= 0, found.partners, nearest)
    columns = {
        "transcript": assembled.names,
        "class_code": [relation.code for relation in found.relations],
        "reference": [known.names[n] if n >= 0 else "NA" for n in relatives],
        "correct": (found.partners >= 0).astype(int).tolist(),
    }
    write_table(folder / "transcripts.tsv", columns)


def evaluate_assembly(
    assembly: Path,
    reference: Path,
    output: Path,
    *,
    truth: Path | None = None,
    samples: Sequence[str] | None = None,
    min_fragments: int = MIN_FRAGMENTS,
    min_length: int = MIN_LENGTH,
    threads: int | None = None,
) -> dict[str, Any]:
    """Compare GTF with GTF or FASTA with FASTA, write tables and plots, and return the metrics.

    With `truth`, only transcripts with a fragment in `samples` (default: all) are correct, and
    recall counts those with `min_fragments`. Assembled sequences under `min_length` are ignored.
    """
    if samples and not truth:
        raise UsageError("--sample names columns of the truth table; give --truth too")
    assembled = read_assembly(assembly, min_length)
    known = read_assembly(reference)
    if not known.names:
        raise DataError(f"{reference} has no transcripts; give a GTF, GFF3 or FASTA file with some")
    counts, genes = _true_counts(known, truth, samples) if truth else (None, known.genes)
    wanted = np.ones(len(genes)) if counts is None else counts
    matching = match(assembled, known, wanted, thread_count(threads))
    correct = matching.partners >= 0
    found = np.isin(np.arange(len(genes)), matching.partners)
    expressed = matching.distinct & (wanted > 0)
    findable = expressed if counts is None else expressed & (counts >= min_fragments)
    ours = is_spliced_or_sequence(assembled)
    theirs = is_spliced_or_sequence(known)
    ranked = judged_by_rank(assembled)

    by_sequence = isinstance(known.members, Sequences)
    metrics: dict[str, Any] = {
        "rule": "sequence" if by_sequence else "intron chain",
        **_accuracy(correct[ours], found[findable & theirs]),
    }
    if not by_sequence:
        metrics["single_exon"] = _accuracy(correct[~ours], found[findable & ~theirs])
        metrics["all"] = _accuracy(correct, found[findable])
    tally = Counter(relation.code for relation in matching.relations)
    metrics["class_codes"] = {code: tally[code] for code in CLASS_CODES}
    metrics["class_codes"]["other"] = len(correct) - sum(tally[code] for code in "=cj")
    our_isoforms = _isoforms_in_gene(assembled.genes, np.ones(len(correct), bool))
    breakdowns = [
        ("recall", "isoforms", _isoforms_in_gene(genes, expressed), findable & theirs),
        ("recall", "fragments", counts, expressed & theirs),
        ("precision", "isoforms", our_isoforms, ours),
        ("precision", "abundance", assembled.abundance, ours),
    ]
    edges = {"isoforms": ISOFORM_EDGES, "fragments": FRAGMENT_EDGES, "abundance": ABUNDANCE_EDGES}
    with output_folder(Path(output), [assembly, reference, truth]) as folder:
        _write_transcripts(folder, assembled, known, matching)
        missed = [known.names[number] for number in np.flatnonzero(findable & ~found)]
        write_table(folder / "missed.tsv", {"transcript": missed})
        _write_curve(folder, assembled, ranked, correct)
        for measure, by, values, counted in breakdowns:
            if values is not None:
                right = (found if measure == "recall" else correct)[counted]
                stem = folder / f"{measure}_by_{by}"
                _write_breakdown(stem, measure, by, edges[by], values[counted], right)
        if assembled.confidence is not None and len(ranked):
            confidence = assembled.confidence[ranked]
            metrics["calibration_error"] = _write_reliability(folder, confidence, correct[ranked])
        log.info("precision %(precision).3f, recall %(recall).3f, F1 %(f1).3f", metrics)
        return write_summary(folder / METRICS_NAME, "evaluate assembly", metrics)
