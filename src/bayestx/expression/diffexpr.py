"""Differential expression: from a sheet and its quantifications to a table for each level."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s
from bayestx.core.errors import DataError, UsageError
from bayestx.core.seeds import DEFAULT_SEED
from bayestx.core.threads import thread_count
from bayestx.expression.design import Design, build_design
from bayestx.expression.experiment import Experiment, read_experiment
from bayestx.expression.levels import Level, build_levels
from bayestx.expression.results import Estimates
from bayestx.formats.outputs import SUMMARY_NAME, output_folder, write_summary
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.sheet import read_sheet

log = logging.getLogger("bayestx")

MODELS = ("default", "bitseq")
CALL_QVALUE = 0.05  # for the counts in the summary; the tables hold every q-value
FEW_FEATURES = 50  # with fewer, the priors and size factors rest mostly on their defaults
STATISTICS = ("log2fc", "log2fc_low", "log2fc_high", "log2fc_shrunk", "pplr", "qvalue")


def diffexpr(
    samples: Path,
    quant: Path,
    output: Path,
    *,
    tx2gene: Path | None = None,
    model: str = "default",
    contrast: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    min_fold_change: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
) -> dict[str, Any]:
    """Compare two conditions of the sheet `samples`, quantified in `quant/<sample>/`.

    `contrast` is (B, A) for B over A. Writes transcripts.tsv, with `tx2gene` also genes.tsv and
    usage.tsv, and returns the summary.
    """
    samples, quant, output, threads = (
        Path(samples),
        Path(quant),
        Path(output),
        thread_count(threads),
    )
    check_options(model, covariates, min_fold_change)
    design = build_design(read_sheet(samples), contrast, covariates)
    folders = [quant / name for name in design.samples]
    with output_folder(output, [samples, quant, tx2gene, *folders]) as folder:
        experiment = read_experiment(folders, tx2gene, model == "bitseq", threads)
        _check_draws(experiment, folders, model)
        levels, factors = build_levels(experiment, design)
        _describe(design, levels["transcripts"])
        tallies = {}
        for name, level in levels.items():
            options = (model, math.log(min_fold_change), seed, threads)
            statistics = _test(experiment, name, level, design, *options)
            _write(folder / f"{name}.tsv", experiment, level.means(design), statistics, design)
            tallies[name] = _tally(name, statistics)
        facts = {
            "model": model,
            "test": design.conditions[design.test],
            "reference": design.conditions[design.reference],
            "covariates": design.covariates,
            "min_fold_change": min_fold_change,
            "samples": _sample_facts(experiment, design, factors),
            "levels": tallies,
        }
        return write_summary(folder / SUMMARY_NAME, "diffexpr", facts)


def check_options(model: str, covariates: Sequence[str], min_fold_change: float) -> None:
    if model not in MODELS:
        raise UsageError(f"there is no model {model!r}; choose from {', '.join(MODELS)}")
    if model == "bitseq" and covariates:
        raise UsageError("--model bitseq has no covariates; use the default model")
    if not 1 <= min_fold_change < math.inf:
        raise UsageError("--min-fold-change must be at least 1; 2 means doubled or halved")


def _check_draws(experiment: Experiment, folders: list[Path], model: str) -> None:
    without = [f for f, count in zip(folders, experiment.draw_counts, strict=True) if count < 2]
    remedy = "quantify with --draws 100 (Salmon: --numGibbsSamples 100)"
    if without and model == "bitseq":
        raise DataError(f"{without[0]} has no posterior draws, which bitseq needs; {remedy}")
    if len(without) == len(folders):
        log.warning("without posterior draws, ambiguous isoforms can look changed; %s", remedy)
    elif without:
        log.warning("%s has no posterior draws; the other samples' stand in", without[0])


def _describe(design: Design, transcripts: Level) -> None:
    test, reference = (
        f"{design.conditions[c]!r} ({(design.group == c).sum()} samples)"
        for c in (design.test, design.reference)
    )
    adjusted = "".join(
        f", adjusted for {name} ({kind})" for name, kind in design.covariates.items()
    )
    log.info("testing %s over %s%s", test, reference, adjusted)
    if len(design.conditions) > 2:
        log.info("the other conditions inform the variance; --contrast B A tests another pair")
    if (testable := transcripts.testable(design).sum()) < FEW_FEATURES:
        log.warning(
            "only %d transcripts have enough fragments, too few to learn much about depth and "
            "variation; treat the q-values with care",
            testable,
        )


def _test(
    experiment: Experiment,
    name: str,
    level: Level,
    design: Design,
    model: str,
    threshold: float,
    seed: int,
    threads: int,
) -> dict[str, Float64s]:
    """The columns of STATISTICS, with NaN for features that have too few fragments."""
    table = np.full((len(STATISTICS), len(level.counts)), np.nan)
    tested = np.flatnonzero(level.testable(design))
    if len(tested):
        found: Estimates
        if model == "bitseq":
            from bayestx.expression import bitseq

            draws = bitseq.LogDraws(experiment, name, level, tested)
            found = bitseq.estimate(draws, design, threshold, seed, threads)
        else:
            from bayestx.expression import empirical_bayes

            found = empirical_bayes.estimate(level.select(tested), design, threshold, threads)
        effects = np.array([found.effect, found.low, found.high, found.shrunk]) / math.log(2)
        table[:, tested] = [*effects, found.pplr, found.qvalue]
    return dict(zip(STATISTICS, table, strict=True))


def _write(
    path: Path,
    experiment: Experiment,
    means: Float64s,
    statistics: dict[str, Float64s],
    design: Design,
) -> None:
    """Surest first, and untested features last."""
    genes = experiment.genes
    columns: dict[str, Float64s] = {"transcript": np.array(experiment.transcripts, object)}
    if genes and path.stem == "genes":
        columns = {"gene": np.array(genes.names, object)}
    elif genes:
        columns["gene"] = np.array(genes.names, object)[genes.index]
    columns |= {f"mean_{name}": means[:, c] for c, name in enumerate(design.conditions)}
    order = np.lexsort((-np.abs(statistics["log2fc"]), statistics["qvalue"]))
    formats = dict.fromkeys(STATISTICS[:4], ".4f")
    write_table(path, {key: v[order] for key, v in (columns | statistics).items()}, formats)


def _tally(name: str, statistics: dict[str, Float64s]) -> dict[str, int]:
    qvalue, up = statistics["qvalue"], statistics["log2fc"] > 0
    called, untested = qvalue <= CALL_QVALUE, int(np.isnan(qvalue).sum())
    tally = {
        "tested": len(qvalue) - untested,
        "untested": untested,
        "up": int((called & up).sum()),
        "down": int((called & ~up).sum()),
    }
    counts = (tally[key] for key in ("tested", "up", "down"))
    log.info("%s: %d tested, %d up and %d down at q <= %s", name, *counts, CALL_QVALUE)
    return tally


def _sample_facts(experiment: Experiment, design: Design, factors: Float64s) -> dict[str, Any]:
    return {
        name: {
            "condition": design.conditions[design.group[s]],
            "fragments": round(float(experiment.counts[:, s].sum())),
            "draws": experiment.draw_counts[s],
            "size_factor": round(math.exp(factors[s]), 5),
        }
        for s, name in enumerate(design.samples)
    }
