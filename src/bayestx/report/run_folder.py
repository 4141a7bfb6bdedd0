"""What a run's folder holds. Any of its three stages may be absent."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Int64s
from bayestx.core.errors import DataError
from bayestx.formats.outputs import SUMMARY_NAME, read_summary
from bayestx.formats.stored import quant_folder
from bayestx.formats.tables.delimited import Table, read_table
from bayestx.formats.tables.sheet import read_sheet

CALL_QVALUE = 0.05


@dataclass(frozen=True)
class Quantified:
    """One sample. `counts` follows `RunFolder.transcripts`; `size_factor` normalises it."""

    name: str
    condition: str
    folder: Path
    summary: dict[str, Any]
    counts: Float64s
    size_factor: float


@dataclass(frozen=True)
class RunFolder:
    """`assembly` has the summaries of that stage by command, and `results` a table by level."""

    folder: Path
    assembly: dict[str, dict[str, Any]]
    confidence: dict[str, float]
    transcripts: list[str]
    lengths: Int64s
    samples: list[Quantified]
    comparison: dict[str, Any]
    results: dict[str, Table]
    gene_of: dict[str, str]

    @property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(sample.condition for sample in self.samples))


def read_run(folder: Path, sheet: Path | None) -> RunFolder:
    summaries = map(read_summary, sorted((folder / "assembly").glob("*.json")))
    assembly = {facts["command"]: facts for facts in summaries if facts}
    confidence: dict[str, float] = {}
    gene_of: dict[str, str] = {}
    if (path := folder / "assembly" / "transcripts.tsv").exists():
        table = read_table(path, ["transcript", "gene", "confidence"])
        names = table.column("transcript")
        confidence = dict(zip(names, table.numbers("confidence").tolist(), strict=True))
        gene_of = dict(zip(names, table.column("gene"), strict=True))

    comparison = read_summary(folder / "diffexpr" / SUMMARY_NAME)
    if "levels" not in comparison and (folder / "diffexpr" / "transcripts.tsv").exists():
        raise DataError(
            f"{folder / 'diffexpr' / SUMMARY_NAME} is missing or damaged; run diffexpr again"
        )
    results = {
        level: read_table(folder / "diffexpr" / f"{level}.tsv", ["log2fc", "qvalue"])
        for level in ("genes", "transcripts", "usage")
        if level in comparison.get("levels", ())
    }
    if "genes" in results:
        columns = map(results["transcripts"].column, ("transcript", "gene"))
        gene_of = dict(zip(*columns, strict=True))

    transcripts, lengths, samples = _read_samples(folder / "quant", sheet, comparison)
    if not (assembly or confidence or samples or results):
        raise DataError(
            f"{folder} holds no results in assembly/, quant/ or diffexpr/; give the folder of a run"
        )
    return RunFolder(
        folder, assembly, confidence, transcripts, lengths, samples, comparison, results, gene_of
    )


def _read_samples(
    quant: Path, sheet: Path | None, comparison: dict[str, Any]
) -> tuple[list[str], Int64s, list[Quantified]]:
    compared = comparison.get("samples", {})
    conditions = {name: facts["condition"] for name, facts in compared.items()}
    folders = {p.parent.name: p.parent for p in sorted(quant.glob(f"*/{quant_folder.TABLE}"))}
    if sheet:
        conditions = {sample.name: sample.condition for sample in read_sheet(sheet)}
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
