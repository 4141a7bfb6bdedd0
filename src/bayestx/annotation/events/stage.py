"""The events command: find splicing events, measure them in each sample, and test them."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayestx.annotation.events.bubbles import events_among_sequences
from bayestx.annotation.events.event import Event
from bayestx.annotation.events.exons import events_among_exons
from bayestx.annotation.events.inclusion import Measurement, as_level, form_matrices, measure
from bayestx.core.arrays import Float64s
from bayestx.core.errors import DataError, UsageError
from bayestx.core.progress import progress
from bayestx.core.threads import thread_count
from bayestx.expression.design import Design, Pairs, Question, designs_if_possible
from bayestx.expression.diffexpr import describe_comparison, subfolder_of
from bayestx.expression.empirical_bayes import estimate
from bayestx.expression.experiment import check_folders, in_order
from bayestx.expression.levels import Level
from bayestx.expression.tables import statistics_of, tally, write_sorted
from bayestx.formats.alignments.reference_names import examples
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, write_summary
from bayestx.formats.sequences.assemblies import Assembly, read_assembly
from bayestx.formats.stored.quant_folder import read_quantification
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.sheet import read_sheet
from bayestx.formats.tables.tx2gene import GeneMap, read_gene_map

log = logging.getLogger("bayestx")

EDGE = 0.005  # an inclusion is kept this far from 0 and 1, where its log odds would be infinite


def splicing_events(
    samples: Path,
    quant: Path,
    output: Path,
    *,
    gtf: Path | None = None,
    transcripts: Path | None = None,
    tx2gene: Path | None = None,
    design: str | None = None,
    contrast: Pairs | None = None,
    all_pairs: bool = False,
    test: Sequence[str] = (),
    covariates: Sequence[str] = (),
    threads: int | None = None,
) -> dict[str, Any]:
    """Write inclusion.tsv and, if the sheet allows a test, events.tsv. Returns the summary.

    The events are those among the exons of `gtf`, or the bubbles among the sequences `transcripts`.
    """
    source = gtf or transcripts
    if not source or (gtf and transcripts):
        raise UsageError(
            "give the transcripts either as --gtf or, with no genome, as --transcripts"
        )
    sheet = read_sheet(Path(samples))
    designs = designs_if_possible(sheet, Question(design, contrast, all_pairs, test, covariates))
    folders = [Path(quant) / sample.name for sample in sheet]
    check_folders(folders)
    with output_folder(Path(output), [samples, quant, source, tx2gene, *folders]) as folder:
        ours = read_assembly(Path(source))
        first = read_quantification(folders[0], draws=False)
        row_of = _quantified_rows(ours, first.names, folders[0])
        genes = _genes(ours, tx2gene)
        events = _find_events(ours, genes, row_of)
        forms = form_matrices(events, row_of, len(first.names))
        read = (in_order(read_quantification(each), each, first, folders[0]) for each in folders)
        each_sample = [measure(sample, forms) for sample in progress(read, "samples", len(folders))]
        measured = Measurement(*map(np.column_stack, zip(*each_sample, strict=True)))
        before, after = _labels(events, genes)
        by_sample = {
            f"{field}:{sample.name}": getattr(measured, field)[:, at]
            for field in ("inclusion", "low", "high")
            for at, sample in enumerate(sheet)
        }
        formats = dict.fromkeys(by_sample, ".4f")
        write_table(folder / "inclusion.tsv", before | by_sample | after, formats)
        level = as_level(measured)
        comparisons = []
        for each in designs:
            facts = describe_comparison(each, quietly=True)
            table = f"{subfolder_of(each, designs)}events.tsv"
            columns, counts = _test(level, each, thread_count(threads))
            (folder / table).parent.mkdir(parents=True, exist_ok=True)
            size = columns.get("difference", columns["qvalue"])
            write_sorted(folder / table, before | columns | after, size)
            comparisons.append(facts | {"tables": {"events": table}, "levels": {"events": counts}})
        kinds = dict(Counter(event.kind for event in events).most_common())
        facts = {"events": len(events), "types": kinds, "comparisons": comparisons}
        return write_summary(folder / SUMMARY_NAME, "events", facts)


def _quantified_rows(ours: Assembly, names: list[str], folder: Path) -> dict[str, int]:
    rows = match_names(ours.names, names)
    row_of = {name: row for name, row in zip(ours.names, rows, strict=True) if row >= 0}
    if 2 * len(row_of) < min(len(names), len(ours.names)) or not row_of:
        raise DataError(
            f"{ours.path} has transcripts such as {examples(ours.names)}, and {folder} has "
            f"{examples(names)}; give the transcripts that were quantified"
        )
    if missing := len(ours.names) - len(row_of):
        log.warning(
            "%d transcripts of %s were not quantified, and are left out", missing, ours.path
        )
    return row_of


def _genes(ours: Assembly, tx2gene: Path | None) -> GeneMap:
    if tx2gene:
        return read_gene_map(Path(tx2gene), ours.names, ours.path)
    return GeneMap(
        ours.names, ours.genes, ours.gene_names if any(ours.gene_names) else None, ours.confidence
    )


def _find_events(ours: Assembly, genes: GeneMap, quantified: dict[str, int]) -> list[Event]:
    named = list(zip(ours.names, genes.genes, strict=True))
    if isinstance(ours.members, list):
        events = events_among_exons(
            replace(t, gene=gene)
            for t, (name, gene) in zip(ours.members, named, strict=True)
            if name in quantified
        )
    else:
        # One that was not quantified is put in a gene of its own, which has no events.
        own = [gene if name in quantified else f" {name}" for name, gene in named]
        events = events_among_sequences(ours.members, own)
    if events:
        log.info("%d splicing events in %d genes", len(events), len({e.gene for e in events}))
    else:
        log.warning("no gene of %s has two isoforms that differ in splicing", ours.path)
    return events


def _labels(events: Sequence[Event], genes: GeneMap) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns that come before the numbers, and those after."""
    numbers: Counter[str] = Counter()
    names = []
    for event in events:
        numbers[event.gene] += 1
        names.append(f"{event.gene}_e{numbers[event.gene]}")
    before = {
        "event": names,
        "gene": [event.gene for event in events],
        "type": [event.kind for event in events],
        "chrom": [event.chrom for event in events],
        "strand": [event.strand for event in events],
        "start": [event.start + 1 for event in events],
        "end": [event.end for event in events],
    }
    after: dict[str, Any] = {
        "included": [",".join(event.included) for event in events],
        "excluded": [",".join(event.excluded) for event in events],
    }
    if genes.gene_names:
        name_of = {g: name for g, name in zip(genes.genes, genes.gene_names, strict=True) if name}
        after["gene_name"] = [name_of.get(event.gene, "NA") for event in events]
    if genes.confidence is not None:
        # A form is real if any of its transcripts is; one from the reference is beyond doubt.
        doubt = dict(zip(genes.transcripts, np.nan_to_num(1 - genes.confidence), strict=True))
        after["confidence"] = np.array(
            [
                min(
                    1 - math.prod(map(doubt.__getitem__, form)) for form in (e.included, e.excluded)
                )
                for e in events
            ]
        )
    return before, after


def _test(level: Level, design: Design, threads: int) -> tuple[dict[str, Float64s], dict[str, int]]:
    tested = np.flatnonzero(level.testable(design))
    found = estimate(level.select(tested), design, 0.0, threads) if len(tested) else None
    statistics = statistics_of(found, tested, len(level.counts), design)
    means = level.means(design)
    columns = {f"mean_{name}": means[:, c] for c, name in enumerate(design.conditions)}
    if design.kind != "any":
        # Log odds become a difference of shares about the middle of the compared groups.
        middle = logit(means[:, design.sides].clip(EDGE, 1 - EDGE)).mean(axis=1)
        for name in "", "_low", "_high":
            half = statistics[f"log2fc{name}"] * math.log(2) / 2
            columns[f"difference{name}"] = np.round(expit(middle + half) - expit(middle - half), 4)
        columns["pplr"] = statistics["pplr"]
    return columns | {"qvalue": statistics["qvalue"]}, tally("inclusion", statistics)
