"""What a run's folder holds. Any of its stages may be absent."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.errors import DataError
from bayestx.formats.outputs import SUMMARY_NAME, read_summary
from bayestx.formats.stored import quant_folder
from bayestx.formats.tables.delimited import Table, read_table
from bayestx.formats.tables.sheet import read_sheet
from bayestx.report.comparisons import Comparison, read_comparisons


@dataclass(frozen=True)
class Quantified:
    """One sample. `counts` follows `RunFolder.transcripts`; `size_factor` normalises it."""

    name: str
    condition: str
    folder: Path
    summary: dict[str, Any]
    counts: Float64s
    size_factor: float


@dataclass
class Labels:
    """What the folder's tables say of each transcript. One that they do not cover has no entry."""

    gene: dict[str, str] = field(default_factory=dict)
    gene_name: dict[str, str] = field(default_factory=dict)
    confidence: dict[str, str] = field(default_factory=dict)
    reason: dict[str, str] = field(default_factory=dict)
    class_code: dict[str, str] = field(default_factory=dict)
    reference_transcript: dict[str, str] = field(default_factory=dict)
    protein_length: dict[str, str] = field(default_factory=dict)
    nmd: dict[str, str] = field(default_factory=dict)

    def add(self, table: Table) -> None:
        """Fill in what earlier tables left open."""
        names = table.column("transcript")
        for column, known in vars(self).items():
            if column in table.header:
                for name, cell in zip(names, table.column(column), strict=True):
                    if cell and (cell != "NA" or column == "gene"):
                        known.setdefault(name, cell)


@dataclass(frozen=True)
class RunFolder:
    """`assembly` has that stage's summaries by command; the next three are summaries too.

    `confidence` is by assembled transcript. `transcripts` and `lengths` are those quantified.
    """

    folder: Path
    assembly: dict[str, dict[str, Any]]
    diffexpr: dict[str, Any]
    events: dict[str, Any]
    annotation: dict[str, Any]
    confidence: dict[str, float]
    transcripts: list[str]
    lengths: Int64s
    samples: list[Quantified]
    comparisons: list[Comparison]
    labels: Labels

    @cached_property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(sample.condition for sample in self.samples))

    @cached_property
    def names(self) -> list[str]:
        """The transcripts quantified, or else those assembled or annotated."""
        return self.transcripts or list(self.confidence or self.labels.gene)

    @cached_property
    def amounts(self) -> Float64s:
        """Mean normalised fragments, following `names`; zeros if nothing was quantified."""
        total = sum((s.counts / s.size_factor for s in self.samples), np.zeros(len(self.names)))
        return total / max(len(self.samples), 1)

    def gene_of(self, transcript: str) -> str:
        return self.labels.gene.get(transcript, transcript)


def read_run(folder: Path, sheet: Path | None) -> RunFolder:
    summaries = map(read_summary, sorted((folder / "assembly").glob("*.json")))
    assembly = {facts["command"]: facts for facts in summaries if facts}
    stages = {
        stage: read_summary(folder / stage / SUMMARY_NAME)
        for stage in ("diffexpr", "events", "annotation")
    }
    comparisons = read_comparisons(folder, stages["diffexpr"], stages["events"])
    transcripts, lengths, samples = _read_samples(folder / "quant", sheet, stages["diffexpr"])

    labels = Labels()
    # The genes that were tested come first.
    tables = [folder / "diffexpr" / "transcripts.tsv"]
    tables += [sample.folder / "usage.tsv" for sample in samples[:1]]
    tables += [folder / "annotation" / "transcripts.tsv"]
    for path in filter(Path.exists, tables):
        labels.add(read_table(path, ["transcript"]))
    confidence: dict[str, float] = {}
    if (path := folder / "assembly" / "transcripts.tsv").exists():
        table = read_table(path, ["transcript", "gene", "confidence"])
        labels.add(table)
        values = table.numbers("confidence").tolist()
        confidence = dict(zip(table.column("transcript"), values, strict=True))

    if not (assembly or labels.gene or samples or comparisons):
        raise DataError(
            f"{folder} holds no results in assembly/, annotation/, quant/, diffexpr/ or events/; "
            "give the folder of a run"
        )
    return RunFolder(
        folder,
        assembly,
        **stages,
        confidence=confidence,
        transcripts=transcripts,
        lengths=lengths,
        samples=samples,
        comparisons=comparisons,
        labels=labels,
    )


def _read_samples(
    quant: Path, sheet: Path | None, diffexpr: dict[str, Any]
) -> tuple[list[str], Int64s, list[Quantified]]:
    compared = diffexpr.get("samples", {})
    conditions = {name: facts["condition"] for name, facts in compared.items()}
    folders = {p.parent.name: p.parent for p in sorted(quant.glob(f"*/{quant_folder.TABLE}"))}
    if sheet:
        conditions = {s.name: s.condition or conditions.get(s.name) for s in read_sheet(sheet)}
    if (quant / quant_folder.TABLE).exists():
        folders = {next(iter(conditions)) if len(conditions) == 1 else "sample": quant}
    elif folders and conditions:
        folders = {name: quant / name for name in conditions}

    first = None
    counts = []
    for folder in folders.values():
        table = quant_folder.read_quantification(folder, draws=False)
        first = first or table
        if set(table.names) != set(first.names):
            raise DataError(
                f"{folder} was made from other transcripts than the samples before it; "
                "quantify every sample against the same transcripts"
            )
        counts.append(table.counts[places(first.names, table.names)])
    if first is None:
        return [], np.empty(0, np.int64), []
    depths = np.maximum([column.sum() for column in counts], 1.0)
    factors = depths / np.exp(np.log(depths).mean())
    if set(folders) <= set(compared):
        factors = np.array([compared[name]["size_factor"] for name in folders])
    samples = [
        Quantified(name, conditions.get(name) or "", folder, _summary(folder), column, factor)
        for (name, folder), column, factor in zip(folders.items(), counts, factors, strict=True)
    ]
    return first.names, first.lengths, samples


def places(wanted: list[str], names: list[str]) -> list[int]:
    """Where each wanted name stands in `names`."""
    place = {name: at for at, name in enumerate(names)}
    return [place[name] for name in wanted]


def _summary(folder: Path) -> dict[str, Any]:
    """Our summary, or as much of one as Salmon's folder gives."""
    if summary := read_summary(folder / SUMMARY_NAME):
        return summary
    try:
        meta = json.loads((folder / quant_folder.META).read_bytes())
        fragments, assigned = int(meta["num_processed"]), int(meta["num_mapped"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    dropped = {"unaligned": fragments - assigned}
    return {"fragments": fragments, "assigned": assigned, "dropped": dropped}
