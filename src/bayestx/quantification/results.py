"""Writes a sample's folder: a row for every input transcript, and for every gene."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayestx.core.arrays import Float64s, Floats
from bayestx.formats.stored.quant_folder import (
    Quantification,
    write_counts_table,
    write_quantification,
)
from bayestx.formats.tables.delimited import write_table
from bayestx.formats.tables.tx2gene import GeneMap
from bayestx.quantification.inference.posterior import Estimates
from bayestx.quantification.inference.unevenness import Unevenness
from bayestx.quantification.mapping.targets import Targets

log = logging.getLogger("bayestx")


def _summaries(estimate: Floats, draws: Floats) -> dict[str, Floats]:
    if not len(draws):
        return {"mean": estimate, **dict.fromkeys(("sd", "lower95", "upper95"), estimate * np.nan)}
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    mean, sd = draws.mean(axis=0, dtype=float), draws.std(axis=0, dtype=float)
    return {"mean": mean, "sd": sd, "lower95": lower, "upper95": upper}


def _write_genes(
    folder: Path, q: Quantification, genes: list[str], notes: Mapping[str, Any]
) -> None:
    """`notes` are further columns by transcript. A gene has those of its main isoform."""
    numbers: dict[str, int] = {}
    gene_of = np.array([numbers.setdefault(gene, len(numbers)) for gene in genes])
    counts = np.bincount(gene_of, q.counts).astype(float)
    rates = q.counts / q.effective_lengths
    weights = np.where(np.bincount(gene_of, rates)[gene_of] > 0, rates, 1)
    lengths, effective_lengths = (
        np.bincount(gene_of, weights * values) / np.bincount(gene_of, weights)
        for values in (q.lengths, q.effective_lengths)
    )
    draws = np.array([np.bincount(gene_of, draw) for draw in q.draws], float)
    draws = draws.reshape(-1, len(counts))
    by_gene = Quantification(
        list(numbers), np.rint(lengths).astype(int), effective_lengths, counts, draws
    )
    write_counts_table(folder / "quant.genes.sf", by_gene)
    by_count = np.lexsort((-q.counts, gene_of))
    main = by_count[np.unique(gene_of[by_count], return_index=True)[1]]
    table: dict[str, Any] = {"gene": by_gene.names, **_summaries(counts, draws)}
    table |= {name: [values[row] for row in main] for name, values in notes.items()}
    write_table(folder / "posterior.genes.tsv", table)

    def shares(values: Floats) -> Float64s:
        totals = np.bincount(gene_of, values)[gene_of]
        return np.divide(values, totals, out=1 / np.bincount(gene_of)[gene_of], where=totals > 0)

    drawn = np.array([shares(draw) for draw in q.draws], np.float32).reshape(-1, len(genes))
    columns = {"share": shares(q.counts), **_summaries(shares(q.counts), drawn)}
    names = {key: values for key, values in notes.items() if key == "gene_name"}
    silent = np.where(counts[gene_of] > 0, 1, np.nan)
    columns = {name: np.round(values * silent, 6) for name, values in columns.items()}
    write_table(folder / "usage.tsv", {"transcript": q.names, "gene": genes, **columns, **names})


def write_results(
    folder: Path,
    targets: Targets,
    effective_lengths: Float64s,
    estimates: Estimates,
    genes: GeneMap | None,
    options: Mapping[str, Any],
    meta: Mapping[str, Any],
    unevenness: Unevenness | None,
) -> None:
    rows = targets.target_of_row
    copies = np.bincount(rows)[rows]
    counts = np.round(estimates.counts[rows] / copies, 3)
    draws = estimates.draws.take(rows, axis=1).astype(float)
    for draw in draws:
        # Each draw shares out the same fragments. Rounding drops digits that no gzip could.
        draw /= copies
        draw[:] = np.round(draw * (counts.sum() / max(draw.sum(), 1e-300)), 3)
    q = Quantification(targets.names, targets.lengths[rows], effective_lengths[rows], counts, draws)
    write_quantification(folder, q, options, {**meta, **targets.salmon_digests})
    diagnostics = {"rhat": estimates.rhat[rows], "ess": estimates.ess[rows]}
    unknown = np.full(len(rows), np.nan)
    fit = {
        "dispersion": np.round(unevenness.own_dispersion[rows], 3) if unevenness else unknown,
        "poor_fit": unevenness.poor_fit[rows] if unevenness else unknown,
    }
    names = {"gene_name": genes.columns()["gene_name"]} if genes and genes.gene_names else {}
    write_table(
        folder / "posterior.tsv",
        {"transcript": q.names, **_summaries(counts, draws), **diagnostics, **fit, **names},
        {**dict.fromkeys(("mean", "sd", "lower95", "upper95", "rhat"), ".3f"), "ess": ".0f"},
    )
    if genes:
        _write_genes(folder, q, genes.genes, fit | names)
