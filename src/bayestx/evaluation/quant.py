"""Score quantifications against the true counts, and against each other."""

import logging
import os
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Floats, Int64s, sum_by
from bayestx.core.errors import DataError, UsageError
from bayestx.evaluation.plots import draw_diagonal, figure
from bayestx.formats.alignments.reference_names import examples
from bayestx.formats.outputs import METRICS_NAME, output_folder, write_summary
from bayestx.formats.stored.quant_folder import Quantification, read_quantification
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.names import match_names
from bayestx.formats.tables.truth import Truth, read_truth
from bayestx.formats.tables.tx2gene import read_gene_map

log = logging.getLogger("bayestx")

FINDABLE = 20  # true fragments that a transcript needs for its interval to be judged
DEEP_GENE = 100  # true fragments that a gene needs to count toward within_gene_error
LEVELS = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
ROUNDING = 0.5  # true counts are whole and draws are not


def _rows(names: Sequence[str], path: Path, wanted: Sequence[str], source: Path) -> Int64s:
    rows = np.array(match_names(wanted, names), int)
    if (rows < 0).any():
        raise DataError(
            f"{path} lacks {(rows < 0).sum():,} of the transcripts in {source}, such as "
            f"{wanted[int(rows.argmin())]!r}, and has {examples(names)}; use one set of transcripts"
        )
    return rows


def _shares(counts: Float64s, genes: Int64s) -> tuple[Float64s, Float64s]:
    """Each transcript's share of its gene, and the gene's count."""
    totals = sum_by(genes, counts)[genes]
    return counts / np.maximum(totals, 1e-9), totals


def _mean(values: Float64s) -> float | None:
    return float(values.mean()) if len(values) else None


def _correlation(one: Float64s, other: Float64s) -> float | None:
    return float(np.corrcoef(one, other)[0, 1]) if np.ptp(one) and np.ptp(other) else None


def _ranks(values: Float64s) -> Float64s:
    _, level, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[level]


def _interval(draws: Floats, level: float) -> Float64s:
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _coverage(draws: Floats, true: Float64s, level: float) -> float:
    low, high = _interval(draws, level)
    return float(((low - ROUNDING <= true) & (true <= high + ROUNDING)).mean())


def _score(counts: Float64s, draws: Floats, true: Float64s, genes: Int64s) -> dict[str, Any]:
    logs, true_logs = np.log1p(counts), np.log1p(true)
    true_shares, totals = _shares(true, genes)
    errors = np.abs(_shares(counts, genes)[0] - true_shares)
    correlation = _correlation(logs, true_logs)
    scale = np.log((counts + 1).sum() / (true + 1).sum())
    scores: dict[str, Any] = {
        "spearman": _correlation(_ranks(counts.round()), _ranks(true)),
        "r_squared": None if correlation is None else correlation**2,
        "log_error": float(np.abs(logs - true_logs).mean() / np.log(2)),
        "theta": float(np.abs(logs - true_logs - scale).mean()),
        "wge_true": _mean(errors[totals > 0]),
        "within_gene_error": _mean(errors[(totals >= DEEP_GENE) & (np.bincount(genes)[genes] > 1)]),
    }
    draws = draws[:, true >= FINDABLE]
    true = true[true >= FINDABLE]
    if draws.size:
        low, high = _interval(draws, 0.95)
        scores["coverage"] = {f"{level:g}": _coverage(draws, true, level) for level in LEVELS}
        scores["coverage95"] = scores["coverage"]["0.95"]
        scores["relative_width"] = float(np.median((high - low) / true))
    return scores


def _between_replicates(counts: list[Float64s], genes: Int64s) -> float | None:
    pairs = combinations([_shares(one, genes) for one in counts], 2)
    errors = [_mean(np.abs(a - b)[(m > 0) & (n > 0)]) for (a, m), (b, n) in pairs]
    return _mean(np.array([error for error in errors if error is not None]))


def _sample_names(
    results: Sequence[Path], samples: Sequence[str], truth: Truth | None
) -> list[str]:
    if samples and len(samples) != len(results):
        raise UsageError(
            f"--sample has {len(samples)} names for {len(results)} results; give one each"
        )
    if not samples and truth and len(truth.counts) == 1:
        return [*truth.counts] * len(results)
    folders = (Path(os.path.abspath(r.parent if r.is_file() else r)) for r in results)
    names = list(samples) or [folder.name for folder in folders]
    for name in names:
        if truth and name not in truth.counts:
            raise DataError(
                f"the truth table has no sample {name!r}; give --sample one of "
                f"{', '.join(truth.counts)} for each result"
            )
    return names


def _plot_accuracy(folder: Path, table: dict[str, Float64s], scores: list[dict[str, Any]]) -> None:
    dots: dict[str, Any] = {"s": 6, "alpha": 0.4, "linewidths": 0, "rasterized": True}
    with figure(folder / "counts.png", "Counts", "true + 1", "estimated + 1") as axes:
        axes.scatter(table["true"] + 1, table["estimate"] + 1, **dots)
        axes.set(xscale="log", yscale="log")
        draw_diagonal(axes)
    with figure(folder / "shares.png", "Shares within genes", "true", "estimated") as axes:
        deep = table["true_gene"] >= DEEP_GENE
        axes.scatter(table["true_share"][deep], table["share"][deep], **dots)
        draw_diagonal(axes)
    if covered := [score for score in scores if "coverage" in score]:
        with figure(folder / "coverage.png", "Intervals", "nominal", "holding the truth") as axes:
            for score in covered:
                axes.plot(LEVELS, list(score["coverage"].values()), "o-", label=score["sample"])
            draw_diagonal(axes)


def _plot_replicates(folder: Path, names: list[str], counts: list[Float64s], genes: Int64s) -> None:
    (one, first), (other, second) = (_shares(values, genes) for values in counts[:2])
    deep = np.minimum(first, second) >= DEEP_GENE
    with figure(folder / "replicates.png", "Shares within genes", *names[:2]) as axes:
        axes.scatter(one[deep], other[deep], s=6, alpha=0.4, linewidths=0)
        draw_diagonal(axes)


def _in_order(
    q: Quantification, path: Path, names: list[str], source: Path
) -> tuple[Float64s, Floats]:
    rows = _rows(q.names, path, names, source)
    _rows(names, source, q.names, path)
    return q.counts[rows], q.draws[:, rows]


def evaluate_quant(
    results: Sequence[Path],
    output: Path,
    *,
    truth: Path | None = None,
    samples: Sequence[str] = (),
    tx2gene: Path | None = None,
) -> dict[str, Any]:
    """Each result is a folder in Salmon's layout. Several are taken to be replicates."""
    if not results or not (truth or (tx2gene and len(results) > 1)):
        raise UsageError("give --truth; or, to compare replicates, --tx2gene and several results")
    known = read_truth(truth) if truth else None
    sample_names = _sample_names(results, samples, known)
    source = truth or results[0]
    names = known.transcripts if known else read_quantification(source, draws=False).names
    gene_names = known.genes if known else names
    if tx2gene:
        gene_names = read_gene_map(tx2gene, names, source).genes
    genes = np.unique(gene_names, return_inverse=True)[1]

    all_counts = []
    scores = []
    parts = []
    for result, sample in zip(results, sample_names, strict=True):
        counts, draws = _in_order(read_quantification(result, bool(known)), result, names, source)
        all_counts.append(counts)
        if known:
            true = known.counts[sample]
            scores.append({"sample": sample, **_score(counts, draws, true, genes)})
            true_shares, totals = _shares(true, genes)
            parts.append((true, counts, totals, true_shares, _shares(counts, genes)[0]))

    facts: dict[str, Any] = {"transcripts": len(names)}
    for key, value in (scores[0] if scores else {}).items():
        if value is None or isinstance(value, float):
            facts[key] = _mean(np.array([s[key] for s in scores if s.get(key) is not None]))
    with output_folder(output, [*results, truth, tx2gene]) as folder:
        if scores:
            headings = ("true", "estimate", "true_gene", "true_share", "share")
            columns = dict(zip(headings, np.concatenate(parts, axis=1), strict=True))
            labels: dict[str, Any] = {
                "sample": np.repeat(sample_names, len(names)),
                "transcript": names * len(results),
                "gene": gene_names * len(results),
            }
            write_table(folder / "transcripts.tsv", {**labels, **columns})
            _plot_accuracy(folder, columns, scores)
            facts["samples"] = scores
        if len(results) > 1:
            facts["wge_inter"] = _between_replicates(all_counts, genes)
            _plot_replicates(folder, sample_names, all_counts, genes)
        for measure in ("log_error", "wge_inter"):
            if facts.get(measure) is not None:
                log.info("%s is %.3f", measure, facts[measure])
        return write_summary(folder / METRICS_NAME, "evaluate quant", facts)
