"""Writing the reported transcripts as a table, a GTF and a FASTA file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.assembly.sampling.calls import Call
from bayestx.core.arrays import Float64s
from bayestx.formats.sequences.fasta import write_fasta
from bayestx.formats.tables.annotation import Transcript, write_gtf
from bayestx.formats.tables.delimited import write_table

DEFAULT_PREFIX = "BTX"
EXPRESSED = 0.5  # the confidence above which a phenotype is said to have a transcript


@dataclass(frozen=True)
class OutputLayout:
    """Which files and columns there are."""

    samples: Sequence[str]
    phenotypes: Sequence[str]  # empty unless the model tells them apart
    guided: bool
    has_sequence: bool
    has_guide: bool
    prefix: str = DEFAULT_PREFIX
    phenotypes_last: bool = False  # as they are for the models that gained them later


def _names(graphs: Sequence[Sequence[Call]], prefix: str) -> tuple[list[str], list[str]]:
    transcripts: list[str] = []
    genes: list[str] = []
    number = 0
    for calls in graphs:
        for _, of_gene in groupby(calls, lambda call: call.gene):
            number += 1
            for isoform, _call in enumerate(of_gene, 1):
                genes.append(f"{prefix}{number}")
                # An underscore, because other tools strip what follows a dot as a version.
                transcripts.append(f"{prefix}{number}_{isoform}")
    return transcripts, genes


def _phenotype_columns(calls: Sequence[Call], layout: OutputLayout) -> dict[str, Any]:
    if not (phenotypes := layout.phenotypes):
        return {}
    beliefs = np.array([call.by_phenotype for call in calls]).reshape(-1, len(phenotypes))
    columns: dict[str, Any] = {
        f"confidence:{name}": beliefs[:, at] for at, name in enumerate(phenotypes)
    }
    # Doubt that a transcript is real at all says nothing of where it is expressed.
    real = np.array([[call.confidence] for call in calls]).reshape(-1, 1)
    is_there = beliefs >= EXPRESSED * (real if layout.phenotypes_last else 1)
    columns["specific_to"] = [
        "NA" if row.all() else ",".join(np.compress(row, phenotypes)) or "NA" for row in is_there
    ]
    return columns


def _per_million(values: Float64s) -> Float64s:
    return 1e6 * values / np.maximum(values.sum(axis=0), 1e-300)


def _columns(graphs: Sequence[Sequence[Call]], layout: OutputLayout) -> dict[str, Any]:
    calls = [call for own in graphs for call in own]
    transcripts, genes = _names(graphs, layout.prefix)
    effective = np.array([call.effective_length for call in calls])
    counts = np.array([call.counts for call in calls]).reshape(len(calls), len(layout.samples))
    total = counts.sum(axis=1)
    interval = np.array([call.interval for call in calls]).reshape(-1, 2)
    columns = {
        "transcript": transcripts,
        "gene": genes,
        "length": [call.length for call in calls],
        "effective_length": effective,
        "confidence": np.array([call.confidence for call in calls]),
        "expected_count": total,
        "count_low": interval[:, 0],
        "count_high": interval[:, 1],
        "TPM": _per_million(total / effective),
        "FPKM": 1e3 * _per_million(total) / effective,
    }
    if layout.has_guide:
        columns["status"] = ["known" if call.known_as else "novel" for call in calls]
        columns["reference_id"] = [call.known_as or "NA" for call in calls]
    if not layout.phenotypes_last:
        columns |= _phenotype_columns(calls, layout)
    if layout.samples[1:]:
        for kind, values in ("count", counts), ("TPM", _per_million(counts / effective[:, None])):
            columns |= {f"{kind}:{n}": v for n, v in zip(layout.samples, values.T, strict=True)}
    if layout.phenotypes_last:
        columns |= _phenotype_columns(calls, layout)
    columns["reason"] = [call.reason for call in calls]
    if any(call.gene_name for call in calls):
        columns["gene_name"] = [call.gene_name or "NA" for call in calls]
    if any(call.strand_confidence for call in calls):
        columns["strand_confidence"] = [call.strand_confidence or 1.0 for call in calls]
    return columns


def _gtf_records(calls: Sequence[Call], columns: dict[str, Any]) -> Iterator[Transcript]:
    numbers = [(key, columns[key].tolist()) for key in ("TPM", "FPKM", "expected_count")]
    keys = "status", "reference_id", "specific_to", "reason", "gene_name"
    texts = [(key, columns[key]) for key in keys if key in columns]
    for row, call in enumerate(calls):
        attributes = {"confidence": f"{call.confidence:.4f}"}
        for key, values in numbers:
            attributes[key] = f"{values[row]:.6g}"
        for key, values in texts:
            if values[row] != "NA":
                attributes[key] = values[row]
        exons = tuple([(start, end) for start, end in call.exons])
        name, gene = columns["transcript"][row], columns["gene"][row]
        yield Transcript(name, gene, call.chrom, call.strand, exons, attributes)


def write_results(folder: Path, graphs: Sequence[Sequence[Call]], layout: OutputLayout) -> None:
    """`graphs` holds each graph's calls."""
    calls = [call for own in graphs for call in own]
    columns = _columns(graphs, layout)
    formats = {name: ".4f" for name in columns if "confidence" in name.partition(":")[0]}
    write_table(folder / "transcripts.tsv", columns, formats)
    labels = [key for key in ("transcript", "gene", "gene_name") if key in columns]
    write_table(folder / "tx2gene.tsv", {key: columns[key] for key in labels})
    if layout.guided:
        write_gtf(folder / "transcripts.gtf", _gtf_records(calls, columns))
    if layout.has_sequence:
        named = zip(columns["transcript"], columns["gene"], calls, strict=True)
        write_fasta(
            folder / "transcripts.fa",
            ((f"{t} gene={g} confidence={c.confidence:.4f}", c.sequence) for t, g, c in named),
        )
