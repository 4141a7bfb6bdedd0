"""One call from a sample sheet to transcripts, abundances, calls and a report."""

import hashlib
import json
import logging
import platform
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from bayestx import __version__
from bayestx.assembly.sampling.stage import sample_transcripts
from bayestx.core.errors import UsageError
from bayestx.core.seeds import DEFAULT_SEED
from bayestx.core.threads import thread_count
from bayestx.expression.diffexpr import diffexpr
from bayestx.formats.digests import cached_digests
from bayestx.formats.outputs import folder_lock, read_summary, refuse_overwrite
from bayestx.formats.streams import spooled
from bayestx.formats.tables.sheet import STRANDEDNESS, Sample, files_of, read_sheet
from bayestx.pipeline import checks, steps
from bayestx.pipeline.resume import RECORD_NAME, run_steps
from bayestx.pipeline.steps import Dependency, Plan, options_of
from bayestx.quantification.quantify import quantify

log = logging.getLogger("bayestx")

NUMERICAL_LIBRARIES = ("numpy", "numba", "scipy")
OWN_ENTRIES = (
    *(steps.ASSEMBLY, steps.QUANT, steps.DIFFEXPR, steps.INTERMEDIATE),
    *(steps.REPORT, steps.MULTIQC, RECORD_NAME),
)


def run(
    samples: Path,
    output: Path,
    *,
    transcripts: Path | None = None,
    genome: Path | None = None,
    guide: Path | None = None,
    tx2gene: Path | None = None,
    decoys: Path | None = None,
    strandedness: str = "auto",
    k: int | None = None,
    memory: float | None = None,
    assembly_model: str | None = None,
    min_confidence: float | None = None,
    method: str | None = None,
    draws: int | None = None,
    fragment_length: Sequence[float] | None = None,
    diffexpr_model: str | None = None,
    contrast: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    min_fold_change: float | None = None,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
) -> dict[str, Any]:
    """Run, or resume, every stage that the sheet `samples` allows; returns what run.json holds.

    An option left as None takes its stage's default.
    """
    sheet = Path(samples)
    output = Path(output)
    threads = thread_count(threads)
    assembling = options_of(
        sample_transcripts, model=assembly_model, min_confidence=min_confidence, seed=seed
    )
    quantifying = options_of(
        quantify, method=method, draws=draws, fragment_length=fragment_length, seed=seed
    )
    comparing = options_of(
        diffexpr,
        model=diffexpr_model,
        contrast=contrast,
        covariates=list(covariates),
        min_fold_change=min_fold_change,
        seed=seed,
    )
    checks.check_options(assembling, quantifying, comparing)
    listed = _with_strandedness(read_sheet(sheet), strandedness)
    route = checks.choose_route(sheet, listed, transcripts, genome)
    _check_references(route, listed, guide, tx2gene, decoys)
    compare = checks.can_compare(listed, contrast, covariates)
    given = [Path(p) if p else None for p in (transcripts, genome, guide, tx2gene, decoys)]
    _check_output(output, [sheet, *files_of(listed), *given])
    listed = [_used_files(sample, route) for sample in listed]
    checks.check_each(listed, checks.check_sample_files)

    with ExitStack() as stack:
        copy_of = stack.enter_context(spooled([*files_of(listed), *filter(None, given)]))
        listed = [sample.with_files(copy_of) for sample in listed]
        transcripts, genome, guide, tx2gene, decoys = (copy_of(p) if p else None for p in given)
        if genome and not any(sample.bams for sample in listed):
            log.warning("--genome is for BAMs, and is not used; to drop its reads, give --decoys")
            genome = None
        names, genes = checks.names_and_genes(transcripts, tx2gene) if transcripts else ([], None)
        checks.check_contents(listed, genome, transcripts, names)
        log.info("%d samples checked; route: %s", len(listed), route)

        plan = Plan(output, threads)
        if transcripts:
            reference = Dependency(transcripts)
            gene_table = _table(plan, "tx2gene", genes.columns()) if genes else None
        else:
            kmers = plan.kmers(listed, k, memory) if route == "de novo" else None
            assembled = [replace(s, lanes=()) for s in listed] if genome else listed
            graphs = plan.graphs(assembled, kmers, genome, guide)
            reference, gene_table = plan.transcripts(graphs, assembling)
        aligning = [sample.name for sample in listed if sample.lanes or genome]
        index = plan.index(reference, decoys) if aligning else None
        quantified = [
            plan.quantification(
                sample.with_bams({}) if sample.lanes else sample,
                reference,
                index if sample.name in aligning else None,
                gene_table,
                None if sample.lanes else genome,
                quantifying,
            )
            for sample in listed
        ]
        design = _table(plan, "design", _design_columns(listed, covariates))
        if compare:
            plan.comparison(design, quantified, gene_table, comparing)
        plan.report(design)
        return _carry_out(plan, output, threads)


def _with_strandedness(samples: Sequence[Sample], stated: str) -> list[Sample]:
    if stated not in STRANDEDNESS.values():
        raise UsageError(f"there is no strandedness {stated!r}; choose auto, rf, fr or none")
    return [replace(s, strandedness=stated) if s.strandedness == "auto" else s for s in samples]


def _check_references(
    route: checks.Route,
    samples: Sequence[Sample],
    guide: Path | None,
    tx2gene: Path | None,
    decoys: Path | None,
) -> None:
    if guide and route != "guided":
        raise UsageError("--guide is for assembling BAMs; give --genome and no --transcripts")
    if tx2gene and route != "known transcripts":
        raise UsageError("--tx2gene goes with --transcripts; an assembly finds its own genes")
    if decoys and not any(sample.lanes for sample in samples):
        raise UsageError("--decoys is for FASTQ reads, and the sheet has none; leave it out")


def _check_output(output: Path, inputs: Sequence[Path | None]) -> None:
    if output.exists() and not output.is_dir():
        raise UsageError(f"{output} is a file; give -o the name of a folder")
    refuse_overwrite([output / name for name in OWN_ENTRIES], inputs)
    record = output / RECORD_NAME
    if record.exists() and read_summary(record).get("command") != "run":
        raise UsageError(f"{record} is not a record of a run; delete it, or choose another -o")


def _used_files(sample: Sample, route: checks.Route) -> Sample:
    """Only a guided assembly reads the BAMs of a sample that has FASTQ files."""
    return sample.with_bams({}) if sample.lanes and route != "guided" else sample


def _design_columns(samples: Sequence[Sample], covariates: Sequence[str]) -> dict[str, list[str]]:
    return {
        "sample": [sample.name for sample in samples],
        "condition": [sample.condition or "" for sample in samples],
        **{name: [sample.covariates[name] for sample in samples] for name in covariates},
    }


def _table(plan: Plan, name: str, columns: Mapping[str, Sequence[str]]) -> Dependency:
    return plan.table(name, columns, hashlib.sha256(json.dumps(columns).encode()).hexdigest())


def _carry_out(plan: Plan, output: Path, threads: int) -> dict[str, Any]:
    versions = {"bayestx": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in NUMERICAL_LIBRARIES}
    output.mkdir(parents=True, exist_ok=True)
    with folder_lock(output) as held:
        if not held:
            raise UsageError(f"another run is writing to {output}; wait, or choose another -o")
        inputs = dict.fromkeys(path for step in plan.steps for path in step.inputs)
        digests = cached_digests(inputs, output / steps.INTERMEDIATE / "checksums.json", threads)
        return run_steps(output, plan.steps, digests, versions)
