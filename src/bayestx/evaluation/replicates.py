"""How far assemblies of replicate samples agree, which needs no truth."""

import logging
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Int64s
from bayestx.core.errors import UsageError
from bayestx.core.threads import thread_count
from bayestx.evaluation.assembly import MIN_LENGTH
from bayestx.evaluation.matching import is_spliced_or_sequence, judged_by_rank, match
from bayestx.evaluation.plots import GREY, draw_diagonal, figure
from bayestx.formats.outputs import METRICS_NAME, output_folder, write_summary
from bayestx.formats.sequences.assemblies import Assembly, read_assembly
from bayestx.formats.tables.delimited import write_table

MOST_LABELLED_PAIRS = 6  # more would not fit a legend

log = logging.getLogger("bayestx")


def _spearman(first: Assembly, second: Assembly, ours: Int64s, theirs: Int64s) -> float | None:
    from scipy.stats import spearmanr

    if first.abundance is None or second.abundance is None:
        return None
    x, y = first.abundance[ours], second.abundance[theirs]
    return float(spearmanr(x, y).statistic) if min(len(set(x)), len(set(y))) > 1 else None


def _stability_curve(first: Assembly, second: Assembly, ours: Int64s, theirs: Int64s) -> Int64s:
    """Entry n - 1 counts the pairs of which both are among their assembly's n best."""
    ranks = []
    longest = 0
    for assembly, stable in ((first, ours), (second, theirs)):
        ranked = judged_by_rank(assembly)
        rank = np.zeros(len(assembly.names), np.int64)
        rank[ranked] = np.arange(len(ranked))
        ranks.append(rank[stable])
        longest = max(longest, len(ranked))
    return np.cumsum(np.bincount(np.maximum(*ranks), minlength=longest))


def _write_curves(folder: Path, curves: dict[tuple[int, int], Int64s]) -> None:
    rows = [(*pair, n, s) for pair, curve in curves.items() for n, s in enumerate(curve, 1)]
    columns = np.array(rows, np.int64).reshape(-1, 4).T
    names = ("first", "second", "predicted", "stable")
    write_table(folder / "curve.tsv", dict(zip(names, columns, strict=True)))
    title = "Transcripts among the best-ranked of both replicates"
    with figure(folder / "curve.png", title, "predicted", "stable") as axes:
        for (i, j), curve in curves.items():
            few = len(curves) <= MOST_LABELLED_PAIRS
            style: dict[str, Any] = {"label": f"{i} and {j}"} if few else {"color": GREY}
            axes.plot(np.arange(1, len(curve) + 1), curve, **style)
        draw_diagonal(axes)


def evaluate_replicates(
    assemblies: Sequence[Path],
    output: Path,
    *,
    min_length: int = MIN_LENGTH,
    threads: int | None = None,
) -> dict[str, Any]:
    """Compare each pair of assemblies, all GTF or all FASTA, and return the metrics.

    Outputs number the assemblies from 1, in the order given.
    """
    if len(assemblies) < 2:
        raise UsageError("give at least two assemblies to compare")
    loaded = [read_assembly(path, min_length) for path in assemblies]
    judged = [is_spliced_or_sequence(assembly) for assembly in loaded]
    sizes = [int(flags.sum()) for flags in judged]
    recurrence = [flags.astype(int) for flags in judged]
    pairs: list[dict[str, Any]] = []
    curves = {}
    for i, j in combinations(range(len(loaded)), 2):
        # Of two copies of one chain, the better-ranked is the one credited.
        wanted = (len(judged[j]) - np.argsort(loaded[j].ranking())) * judged[j]
        partners = match(loaded[i], loaded[j], wanted, thread_count(threads)).partners
        ours = np.flatnonzero(partners >= 0)
        theirs = partners[ours]
        recurrence[i][ours] += 1
        recurrence[j][theirs] += 1
        curves[i + 1, j + 1] = _stability_curve(loaded[i], loaded[j], ours, theirs)
        pairs.append(
            {
                "first": i + 1,
                "second": j + 1,
                "stable": len(ours),
                "jaccard": len(ours) / max(sizes[i] + sizes[j] - len(ours), 1),
                "spearman": _spearman(loaded[i], loaded[j], ours, theirs),
            }
        )
    metrics = {
        "predicted": sizes,
        "in_every_assembly": [int((times == len(loaded)).sum()) for times in recurrence],
        "mean_jaccard": float(np.mean([pair["jaccard"] for pair in pairs])),
        "pairs": pairs,
    }
    rows = [(i, at) for i, flags in enumerate(judged) for at in np.flatnonzero(flags)]
    columns = {
        "assembly": [i + 1 for i, _ in rows],
        "transcript": [loaded[i].names[at] for i, at in rows],
        "found_in": [int(recurrence[i][at]) for i, at in rows],
    }
    with output_folder(Path(output), assemblies) as folder:
        write_table(folder / "transcripts.tsv", columns)  # type: ignore[arg-type]
        _write_curves(folder, curves)
        log.info("mean Jaccard index %.3f", metrics["mean_jaccard"])
        return write_summary(folder / METRICS_NAME, "evaluate replicates", metrics)
