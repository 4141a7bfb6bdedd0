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
from typing import Any, NamedTuple

from bayestx import __version__
from bayestx.annotation.annotate import annotate
from bayestx.assembly.sampling.stage import sample_transcripts
from bayestx.coding.genetic_code import genetic_code as code_numbered
from bayestx.core.errors import UsageError
from bayestx.core.seeds import DEFAULT_SEED
from bayestx.core.threads import thread_count
from bayestx.expression.design import Pairs, Question
from bayestx.expression.diffexpr import diffexpr
from bayestx.formats.digests import cached_digests
from bayestx.formats.outputs import folder_lock, read_summary, refuse_overwrite
from bayestx.formats.streams import is_pipe, spooled
from bayestx.formats.tables.counts import count_files
from bayestx.formats.tables.sheet import Sample, files_of, read_sheet
from bayestx.formats.tables.tx2gene import GeneMap
from bayestx.pipeline import checks, steps
from bayestx.pipeline.resume import RECORD_NAME, run_steps
from bayestx.pipeline.steps import Dependency, Plan, options_of
from bayestx.quantification.quantify import quantify

log = logging.getLogger("bayestx")

NUMERICAL_LIBRARIES = ("numpy", "numba", "scipy")
OWN_ENTRIES = (
    *(steps.ASSEMBLY, steps.QUANT, steps.DIFFEXPR, steps.INTERMEDIATE),
    *(steps.ANNOTATION, steps.EVENTS, steps.REPORT, steps.MULTIQC, RECORD_NAME),
)


class References(NamedTuple):
    transcripts: Path | None
    genome: Path | None
    annotation: Path | None
    guide: Path | None
    reference: Path | None
    tx2gene: Path | None
    decoys: Path | None


class Quantified(NamedTuple):
    """The transcripts that the samples are quantified against."""

    sequences: Dependency
    exons: Dependency | None
    genes: Dependency | None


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
    contrast: Pairs | None = None,
    covariates: Sequence[str] = (),
    min_fold_change: float | None = None,
    annotation: Path | None = None,
    reference: Path | None = None,
    keep_known: bool = False,
    read_type: str = "auto",
    search: str | None = None,
    prefix: str | None = None,
    genetic_code: int | None = None,
    design: str | None = None,
    all_pairs: bool = False,
    test: Sequence[str] = (),
    counts: Path | Sequence[Path] = (),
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
        sample_transcripts,
        model=assembly_model,
        min_confidence=min_confidence,
        prefix=prefix,
        seed=seed,
    )
    quantifying = options_of(
        quantify, method=method, draws=draws, fragment_length=fragment_length, seed=seed
    )
    comparing = options_of(
        diffexpr, model=diffexpr_model, min_fold_change=min_fold_change, seed=seed
    )
    annotating = options_of(annotate, genetic_code=genetic_code, keep_known=keep_known)
    question = Question(design, contrast, all_pairs, list(test), list(covariates))
    if len(question.pairs) == 1:
        question = replace(question, contrast=list(question.pairs[0]))
    checks.check_options(assembling, quantifying, comparing, question)
    code_numbered(annotating["genetic_code"])
    listed = [sample.with_defaults(strandedness, read_type) for sample in read_sheet(sheet)]
    paths = transcripts, genome, annotation, guide, reference, tx2gene, decoys
    given = References(*(Path(path) if path else None for path in paths))
    if counts:
        return _run_on_counts(
            sheet, count_files(counts), given, output, comparing | vars(question), threads
        )
    route = checks.choose_route(sheet, listed, given.transcripts or given.annotation, given.genome)
    _check_references(route, listed, given, keep_known)
    compare = checks.can_compare(listed, question)
    _check_output(output, [sheet, *files_of(listed), *given])
    listed = [_used_files(sample, route) for sample in listed]
    checks.check_each(listed, checks.check_sample_files)

    with ExitStack() as stack:
        copy_of = stack.enter_context(spooled([*files_of(listed), *filter(None, given)]))
        listed = [sample.with_files(copy_of) for sample in listed]
        files = References(*(copy_of(path) if path else None for path in given))
        if files.genome and not files.annotation and not any(sample.bams for sample in listed):
            log.warning("--genome is for BAMs, and is not used; to drop its reads, give --decoys")
            files = files._replace(genome=None)
        names: list[str] = []
        genes = None
        if files.transcripts:
            names, genes = checks.names_and_genes(files.transcripts, files.tx2gene)
        checks.check_contents(listed, files.genome, files.transcripts or files.annotation, names)
        log.info("%d samples checked; route: %s", len(listed), route)

        plan = Plan(output, threads)
        if route == "known transcripts":
            targets = _plan_known(plan, files, genes, annotating)
        else:
            kmers = plan.kmers(listed, k, memory) if route == "de novo" else None
            assembled = [replace(s, lanes=()) for s in listed] if files.genome else listed
            graphs = plan.graphs(assembled, kmers, files.genome, files.guide)
            assembly = plan.transcripts(graphs, search, assembling)
            targets = _plan_assembled(plan, assembly, files, annotating)
        quantified = _plan_quantifications(plan, listed, targets, files, quantifying)
        table = _table(plan, "design", checks.design_columns(listed, question))
        if compare:
            plan.comparison(table, quantified, targets.genes, comparing | vars(question))
        if targets.genes:
            source = {"gtf": targets.exons} if targets.exons else {"transcripts": targets.sequences}
            plan.events(table, quantified, source | {"tx2gene": targets.genes}, vars(question))
        plan.report(table, files.transcripts)
        return _carry_out(plan, output, threads)


def _run_on_counts(
    sheet: Path,
    tables: Sequence[Path],
    given: References,
    output: Path,
    options: Mapping[str, Any],
    threads: int,
) -> dict[str, Any]:
    if any(given._replace(tx2gene=None)):
        raise UsageError("--counts stands for reads; of the references, give only --tx2gene")
    inputs = [sheet, *tables, *filter(None, given)]
    for path in filter(is_pipe, inputs):
        raise UsageError(f"{path} is a pipe, which run would read twice; give it to diffexpr")
    _check_output(output, inputs)
    plan = Plan(output, threads)
    plan.comparison(sheet, tables, given.tx2gene, options, counted=True)
    plan.report(sheet, None)
    return _carry_out(plan, output, threads)


def _plan_known(
    plan: Plan, files: References, genes: GeneMap | None, annotating: Mapping[str, Any]
) -> Quantified:
    if files.transcripts:
        plan.annotation(
            {"transcripts": files.transcripts, "reference": files.reference}, annotating
        )
        table = _table(plan, "tx2gene", genes.columns()) if genes else None
        return Quantified(Dependency(files.transcripts), None, table)
    sources = {"gtf": files.annotation, "genome": files.genome, "reference": files.reference}
    folder = plan.annotation(sources, annotating)
    return Quantified(folder / "transcripts.fa", folder / "transcripts.gtf", folder / "tx2gene.tsv")


def _plan_assembled(
    plan: Plan, assembly: Dependency, files: References, annotating: Mapping[str, Any]
) -> Quantified:
    sources = {
        "transcripts": assembly / "transcripts.fa",
        "gtf": assembly / "transcripts.gtf" if files.genome else None,
        "genome": files.genome,
        "reference": files.reference or files.guide,
    }
    folder = plan.annotation(sources, annotating)
    sequences = (folder if annotating["keep_known"] else assembly) / "transcripts.fa"
    exons = folder / "transcripts.gtf" if files.genome else None
    return Quantified(sequences, exons, folder / "tx2gene.tsv")


def _plan_quantifications(
    plan: Plan,
    samples: Sequence[Sample],
    targets: Quantified,
    files: References,
    options: Mapping[str, Any],
) -> list[Dependency]:
    aligning = [sample.name for sample in samples if sample.lanes or files.genome]
    index = plan.index(targets.sequences, files.decoys) if aligning else None
    return [
        plan.quantification(
            sample.with_bams({}) if sample.lanes else sample,
            targets.sequences,
            index if sample.name in aligning else None,
            targets.genes,
            None if sample.lanes else files.genome,
            options,
        )
        for sample in samples
    ]


def _check_references(
    route: checks.Route, samples: Sequence[Sample], given: References, keep_known: bool
) -> None:
    if given.annotation and (given.transcripts or not given.genome):
        raise UsageError("--annotation goes with --genome, and in the place of --transcripts")
    if given.guide and route != "guided":
        raise UsageError("--guide is for assembling BAMs; give --genome and no --transcripts")
    if keep_known and not (route == "guided" and (given.guide or given.reference)):
        raise UsageError("--keep-known is for an assembly of BAMs with --guide")
    if given.tx2gene and not given.transcripts:
        raise UsageError("--tx2gene goes with --transcripts; an assembly finds its own genes")
    if given.decoys and not any(sample.lanes for sample in samples):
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


def _table(plan: Plan, name: str, columns: Mapping[str, Sequence[str]]) -> Dependency:
    cells = {heading: list(values) for heading, values in columns.items()}
    return plan.table(name, columns, hashlib.sha256(json.dumps(cells).encode()).hexdigest())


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
