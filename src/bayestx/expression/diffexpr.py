"""Differential expression: from a sheet and its counts to a table for each level and comparison."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.errors import DataError, UsageError
from bayestx.core.seeds import DEFAULT_SEED
from bayestx.core.threads import thread_count
from bayestx.expression.design import Design, Pairs, Question, build_designs
from bayestx.expression.experiment import Experiment, counted_experiment, read_experiment
from bayestx.expression.levels import Level, build_levels
from bayestx.expression.results import Estimates
from bayestx.expression.sample_checks import sample_warnings
from bayestx.expression.tables import statistics_of, tally, write_level
from bayestx.expression.variation import measure_variation
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, write_summary
from bayestx.formats.tables.counts import count_files
from bayestx.formats.tables.sheet import read_sheet

log = logging.getLogger("bayestx")

MODELS = ("default", "bitseq")
FEW_FEATURES = 50  # with fewer, the priors and size factors rest mostly on their defaults
NOTABLE_INFLATION = 1.5  # of the null; it costs about a quarter of the calls


class Method(NamedTuple):
    model: str
    threshold: float  # the log fold change that a call must exceed
    seed: int
    threads: int


def diffexpr(
    samples: Path,
    quant: Path | None,
    output: Path,
    *,
    counts: Path | Sequence[Path] = (),
    tx2gene: Path | None = None,
    model: str = "default",
    design: str | None = None,
    contrast: Pairs | None = None,
    all_pairs: bool = False,
    test: Sequence[str] = (),
    covariates: Sequence[str] = (),
    min_fold_change: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
) -> dict[str, Any]:
    """Compare the samples of a sheet, quantified in `quant/<sample>/` or counted in `counts`.

    `contrast` is (B, A) for B over A, or a list of such. Writes transcripts.tsv, with `tx2gene`
    also genes.tsv and usage.tsv, and returns the summary. Comparisons after the first have folders.
    """
    tables = count_files(counts)
    if (quant is None) == (not tables):
        raise UsageError("give either --quant or --counts")
    question = Question(design, contrast, all_pairs, test, covariates)
    check_options(model, question, min_fold_change)
    sheet = read_sheet(Path(samples))
    designs = build_designs(sheet, question)
    method = Method(model, math.log(min_fold_change), seed, thread_count(threads))
    folders = [Path(quant) / sample.name for sample in sheet] if quant else []
    inputs = [Path(samples), quant and Path(quant), tx2gene, *folders, *tables]
    with output_folder(Path(output), inputs) as folder:
        if folders:
            experiment = read_experiment(folders, tx2gene, model == "bitseq", method.threads)
            _check_draws(experiment, folders, model)
        elif model == "bitseq":
            raise UsageError("--model bitseq needs posterior draws, which --counts does not have")
        else:
            experiment = counted_experiment(tables, sheet, tx2gene)
        if len(designs) == 1 and len(designs[0].conditions) > len(designs[0].sides):
            log.info("the other conditions inform the variance; --all-pairs tests them too")
        sample_facts, warnings = _check_samples(experiment, designs[0])
        comparisons = [
            _compare(experiment, each, method, folder, subfolder_of(each, designs))
            for each in designs
        ]
        first = comparisons[0]
        facts = {
            "model": model,
            "test": first["test"],
            "reference": first["reference"],
            "covariates": designs[0].covariates,
            "min_fold_change": min_fold_change,
            "samples": sample_facts,
            "levels": first["levels"],
            "design": design,
            "warnings": warnings,
            "comparisons": comparisons,
        }
        return write_summary(folder / SUMMARY_NAME, "diffexpr", facts)


def check_options(model: str, question: Question, min_fold_change: float) -> None:
    if model not in MODELS:
        raise UsageError(f"there is no model {model!r}; choose from {', '.join(MODELS)}")
    if model == "bitseq" and (question.covariates or question.design or question.test):
        raise UsageError("--model bitseq has no covariates or terms; use the default model")
    if model == "bitseq" and question.all_pairs:
        raise UsageError("--model bitseq has no test of any difference; list each --contrast")
    if not 1 <= min_fold_change < math.inf:
        raise UsageError("--min-fold-change must be at least 1; 2 means doubled or halved")


def subfolder_of(design: Design, designs: Sequence[Design]) -> str:
    return "" if design is designs[0] else f"comparisons/{design.name}/"


def describe_comparison(design: Design, quietly: bool = False) -> dict[str, Any]:
    """Logs what is tested, and returns it for a summary."""
    is_contrast = design.kind == "contrast"
    test, reference = (design.conditions[c] for c in (design.test, design.reference))
    sizes = np.bincount(design.group)
    title = design.title
    if is_contrast:
        title = (
            f"{test!r} ({sizes[design.test]} samples) over "
            f"{reference!r} ({sizes[design.reference]} samples)"
        )
    adjusted = (f", adjusted for {name} ({kind})" for name, kind in design.covariates.items())
    log.log(logging.DEBUG if quietly else logging.INFO, "testing %s%s", title, "".join(adjusted))
    return {
        "name": design.name,
        "title": design.title,
        "kind": design.kind,
        "test": test if is_contrast else None,
        "reference": reference if is_contrast else None,
    }


def _check_draws(experiment: Experiment, folders: list[Path], model: str) -> None:
    without = [f for f, count in zip(folders, experiment.draw_counts, strict=True) if count < 2]
    remedy = "quantify with --draws 100 (Salmon: --numGibbsSamples 100; kallisto: -b 100)"
    if without and model == "bitseq":
        raise DataError(f"{without[0]} has no posterior draws, which bitseq needs; {remedy}")
    if len(without) == len(folders):
        log.warning("without posterior draws, ambiguous isoforms can look changed; %s", remedy)
    elif without:
        log.warning("%s has no posterior draws; the other samples' stand in", without[0])


def _check_samples(experiment: Experiment, design: Design) -> tuple[dict[str, Any], list[str]]:
    """What the summary says of each sample, and the warnings, which are also logged."""
    levels, sizes = build_levels(experiment, design)
    level = levels.get("genes", levels[experiment.level])
    level = level.select(level.testable(design))
    scale = np.ones(len(design.samples))
    warnings = []
    if (testable := levels[experiment.level].testable(design).sum()) < FEW_FEATURES:
        warnings.append(
            f"only {testable} {experiment.level} have enough fragments, too few to learn much "
            "about depth and variation; treat the q-values with care"
        )
    if len(level.counts):
        variation = measure_variation(level, design)
        scale = variation.own_scale
        warnings += sample_warnings(level, design, sizes, variation)
    for warning in warnings:
        log.warning("%s", warning)
    facts = {
        name: {
            "condition": design.conditions[design.group[s]],
            "fragments": round(float(experiment.counts[:, s].sum())),
            "draws": experiment.draw_counts[s],
            "size_factor": round(math.exp(sizes.logs[s]), 5),
            "relative_variance": round(float(scale[s]), 3),
        }
        for s, name in enumerate(design.samples)
    }
    return facts, warnings


def _estimate(
    experiment: Experiment, name: str, level: Level, tested: Int64s, design: Design, method: Method
) -> Estimates:
    if method.model == "bitseq":
        from bayestx.expression import bitseq

        draws = bitseq.LogDraws(experiment, name, level, tested)
        return bitseq.estimate(draws, design, method.threshold, method.seed, method.threads)
    from bayestx.expression import empirical_bayes

    return empirical_bayes.estimate(level.select(tested), design, method.threshold, method.threads)


def _compare(
    experiment: Experiment, design: Design, method: Method, folder: Path, subfolder: str
) -> dict[str, Any]:
    facts: dict[str, Any] = describe_comparison(design) | {"tables": {}, "levels": {}}
    (folder / subfolder).mkdir(parents=True, exist_ok=True)
    for name, level in build_levels(experiment, design)[0].items():
        tested = np.flatnonzero(level.testable(design))
        found = _estimate(experiment, name, level, tested, design, method) if len(tested) else None
        statistics = statistics_of(found, tested, len(level.counts), design)
        table = facts["tables"][name] = f"{subfolder}{name}.tsv"
        write_level(folder / table, experiment, level.means(design), statistics, design)
        facts["levels"][name] = tally(name, statistics)
        if found:
            facts["levels"][name]["null_inflation"] = round(found.null_inflation, 2)
        if found and found.null_inflation >= NOTABLE_INFLATION:
            log.warning(
                "%s: many shift a little and hardly any much, as under a batch that follows the "
                "design, so a call must stand out from %.1f times the replicates' variance; if you "
                "know such a factor, add it to the design",
                *(name, found.null_inflation),
            )
    return facts
